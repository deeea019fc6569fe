//! `nomiss build`

use std::time::Instant;

use anyhow::Result;
use indicatif::HumanBytes;
use nomiss::Builder;

use crate::args::{BuildArgs, Common};
use crate::{counted, indexing, tell, tell_write_stats};

pub fn run(args: &BuildArgs, common: &Common) -> Result<()> {
    let started = Instant::now();
    let index = indexing::build(&args.files, &args.items, |schema, mut options| {
        options.force = args.force;
        Builder::create(&args.index, schema, options)
    })?;
    let (info, seconds) = (index.info(), started.elapsed().as_secs_f64());
    tell(format_args!(
        "built {} in {seconds:.1} s: {} ({}, length {}, {}), {} of signatures, {} of originals",
        args.index.display(),
        counted(info.items, "item"),
        info.kind,
        info.length,
        info.metric,
        HumanBytes(info.signature_bytes),
        HumanBytes(info.original_bytes),
    ));
    if common.stats {
        tell_write_stats(info.items, seconds);
    }
    Ok(())
}
