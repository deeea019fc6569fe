//! `nomiss info`, `check` and `backends`

use std::io::{self, Write};
use std::path::Path;

use anyhow::Result;
use indicatif::HumanBytes;
use nomiss::{Backend, Conventions, Index, Info, Kernels};

use crate::args::{Common, Format, InfoArgs};
use crate::table::escape;
use crate::{counted, indexing, progress};

pub fn info(args: &InfoArgs, common: &Common) -> Result<()> {
    let info = indexing::open(&args.index, &args.items)?.info();
    let mut out = io::stdout().lock();
    if args.json || common.format == Some(Format::Jsonl) {
        return Ok(writeln!(out, "{}", serde_json::to_string(&info)?)?);
    }
    let format = Format::or_default(common.format);
    let size = |bytes: u64| match format {
        Format::Table => format!("{bytes} ({})", HumanBytes(bytes)),
        _ => bytes.to_string(),
    };
    let lines = [
        ("items", info.items.to_string()),
        ("kind", info.kind.to_string()),
        ("length", info.length.to_string()),
        ("dtype", info.dtype.to_string()),
        ("metric", info.metric.to_string()),
        ("signature", info.signature.to_string()),
        ("signature_bits", info.signature_bits.to_string()),
        ("signature_bytes", size(info.signature_bytes)),
        ("model_bytes", size(info.model_bytes)),
        ("original_bytes", size(info.original_bytes)),
        ("label_bytes", size(info.label_bytes)),
        ("signatures_only", info.signatures_only.to_string()),
        ("segments", info.segments.to_string()),
        ("deleted", info.deleted.to_string()),
        ("format_version", info.format_version.to_string()),
        ("snapshot", info.snapshot),
    ];
    let Conventions { columns, id_column, .. } = info.conventions;
    let printable = |name: &str| escape(name, |letter| letter.is_control()).replace(',', " ");
    let optional = [
        ("alphabet", info.alphabet.map(|it| it.to_string())),
        ("bit_order", info.bit_order.map(|it| it.to_string())),
        ("whole_files", info.whole_files.map(|it| it.to_string())),
        ("z_normalize", info.z_normalize.map(|it| it.to_string())),
        ("side_info", info.side_info.map(|it| it.to_string())),
        ("basis", info.basis.map(|it| it.to_string())),
        ("coefficients", info.coefficients.map(|it| it.to_string())),
        ("energy", info.energy.map(|it| it.to_string())),
        ("sketch_rows", info.sketch_rows.map(|it| it.to_string())),
        ("seed", info.seed.map(|it| it.to_string())),
        ("columns", (!columns.is_empty()).then(|| printable(&columns.join(" ")))),
        ("id_column", id_column.as_deref().map(printable)),
    ];
    for (name, value) in lines
        .into_iter()
        .chain(optional.into_iter().filter_map(|(name, value)| Some((name, value?))))
    {
        match format {
            Format::Table => writeln!(out, "{name:<16} {value}")?,
            Format::Csv => writeln!(out, "{name},{value}")?,
            _ => writeln!(out, "{name}\t{value}")?,
        }
    }
    Ok(())
}

pub fn stored_bytes(info: &Info) -> u64 {
    info.signature_bytes + info.model_bytes + info.original_bytes + info.label_bytes
}

pub fn check(path: &Path, common: &Common) -> Result<()> {
    let index = Index::open(path)?;
    let info = index.info();
    let bytes = stored_bytes(&info);
    let bar = progress::bytes("checking", Some(bytes));
    index.check(|done| bar.set_position(done))?;
    drop(bar);
    if common.format == Some(Format::Jsonl) {
        let line = serde_json::json!({ "ok": true, "items": info.items, "bytes": bytes });
        return Ok(writeln!(io::stdout(), "{line}")?);
    }
    let (items, bytes) = (counted(info.items, "item"), HumanBytes(bytes));
    Ok(writeln!(io::stdout(), "ok: every checksum matches ({items}, {bytes})")?)
}

pub fn backends(common: &Common) -> Result<()> {
    let mut out = io::stdout().lock();
    for kernels in Kernels::available() {
        let (instructions, in_use) = (kernels.instructions(), kernels == common.kernel);
        if common.format == Some(Format::Jsonl) {
            let line = serde_json::json!({
                "backend": "cpu", "kernel": kernels.name(), "instructions": instructions, "in_use": in_use,
            });
            writeln!(out, "{line}")?;
        } else {
            writeln!(
                out,
                "cpu  {kernels:<9} {instructions}{}",
                if in_use { " (in use)" } else { "" }
            )?;
        }
    }
    for adapter in Backend::adapters() {
        if common.format == Some(Format::Jsonl) {
            let line = serde_json::json!({ "backend": "gpu", "adapter": adapter.name, "software": adapter.software });
            writeln!(out, "{line}")?;
        } else {
            let note = if adapter.software { " (software: auto never picks it)" } else { "" };
            writeln!(out, "gpu  {}{note}", adapter.name)?;
        }
    }
    Ok(())
}
