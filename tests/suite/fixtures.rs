//! Indexes that earlier releases wrote. They open whole, and take writes. Never make them again.
//!
//! Each in `format-1` comes from the same [`history`], so it has a file of every role, and a log.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use nomiss::{
    Alphabet, Basis, BitOrder, BuildOptions, Builder, CopyOptions, Dtype, Filter, Index, Items,
    Label, Metric, Mode, Schema, Search, SideInfo, Signature, Tuning,
};
use nomiss_store::Disk;

use crate::signatures::options;
use crate::sketches::sketch;
use crate::spectral::spectral;

const FORMAT_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/format-1");

type Case = (Schema, BuildOptions);

fn cases() -> [(&'static str, Case); 18] {
    let (plain, series) =
        (BuildOptions::default(), Schema::new(Metric::L2, 22, Dtype::F32).unwrap());
    let schema = |metric, length, dtype| Schema::new(metric, length, dtype).unwrap();
    let mut joint = options(Signature::Trellis, 45);
    joint.side_info = Some(SideInfo::JointType);
    let bases = schema(Metric::Hamming, 45, Dtype::Symbol);
    [
        ("cosine", (schema(Metric::Cosine, 37, Dtype::F32), plain)),
        ("dot", (schema(Metric::Dot, 3, Dtype::F64), plain)),
        ("stops", (schema(Metric::L2, 300, Dtype::F32), plain)),
        (
            "lowest-first",
            (
                schema(Metric::Hamming, 72, Dtype::Bit)
                    .with_bit_order(BitOrder::LowestFirst)
                    .unwrap(),
                plain,
            ),
        ),
        ("protein", (bases.with_alphabet("protein".parse::<Alphabet>().unwrap()).unwrap(), plain)),
        ("joint-type", (schema(Metric::Hamming, 72, Dtype::Bit), joint)),
        ("tanimoto", (schema(Metric::Tanimoto, 72, Dtype::Bit), plain)),
        ("bases", (bases, plain)),
        ("trellis-bases", (bases, options(Signature::Trellis, 70))),
        (
            "trellis-bits",
            (schema(Metric::Hamming, 72, Dtype::Bit), options(Signature::Trellis, 45)),
        ),
        ("shape-gain", (schema(Metric::L2, 10, Dtype::F32), options(Signature::ShapeGain, 27))),
        ("blobs", (schema(Metric::Exact, 0, Dtype::Byte), plain)),
        ("dft", (series.with_z_normalize(true).unwrap(), spectral(Basis::Dft, Some(5), None))),
        ("dct", (series, spectral(Basis::Dct, None, Some(0.95)))),
        ("haar", (series, spectral(Basis::Haar, Some(12), None))),
        ("sketch", (series, sketch(70, 5))),
        ("sketch-bits", (schema(Metric::Hamming, 72, Dtype::Bit), sketch(9, 5))),
        ("sketch-bases", (bases, sketch(9, 5))),
    ]
}

/// No random generator is involved, since its numbers could change.
fn items(schema: &Schema, rows: std::ops::Range<usize>) -> Items<'static> {
    let width = if schema.dtype() == Dtype::Bit { schema.row_bytes() } else { schema.length() };
    let bytes =
        (rows.start * width..rows.end * width).map(|at| (at * at % 1009 * 7 + at / 5) as u8);
    match schema.dtype() {
        Dtype::Symbol => Items::sequences(
            Vec::from_iter(bytes.map(|byte| b"ACGTACGTN"[usize::from(byte) % 9])),
            width,
        ),
        Dtype::Byte => Ok(Items::blobs(rows.map(|row| row.to_string().repeat(1 + row % 9)))),
        Dtype::Bit => Items::new(bytes.collect::<Vec<_>>(), schema.length()),
        _ => Items::new(bytes.map(|byte| f64::from(byte) / 7.0 - 9.0).collect::<Vec<_>>(), width),
    }
    .unwrap()
}

fn history(path: &Path, (schema, options): Case) -> Index {
    let label = |id: &str, year: i32| {
        Label::new(id).with("year", year).with("lang", ["en", "de"][year as usize % 2])
    };
    let mut builder = Builder::create(path, schema, options).unwrap();
    builder.push(&items(&schema, 0..80)).unwrap();
    builder.finish().unwrap();
    let tuning = Tuning { background: false, ..Tuning::default() };
    let index = Index::open_in(Arc::new(Disk::at(path).unwrap()), tuning).unwrap();
    let labels = vec![
        label("a", 2000).with("score", 0.5),
        label("7", 2001),
        label("b", 2002).with("score", true),
    ];
    index.add_stream([Ok::<_, nomiss::Error>((items(&schema, 80..83), Some(labels)))]).unwrap();
    index.add_labelled(&items(&schema, 83..85), &[label("a", 2003), Label::default()]).unwrap();
    index.delete(&["3"]).unwrap();
    index
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        fs::write(to.join(entry.file_name()), fs::read(entry.path()).unwrap()).unwrap();
    }
}

#[test]
fn format_1_opens_whole_and_takes_writes() {
    for (name, case @ (schema, _)) in cases() {
        let folder = tempfile::tempdir().unwrap();
        copy_folder(&Path::new(FORMAT_1).join(name), &folder.path().join("old"));
        let old = Index::open(folder.path().join("old")).unwrap();
        let new = history(&folder.path().join("new"), case);
        old.check(drop).unwrap();
        assert_eq!(
            (old.len(), old.get("a").unwrap().unwrap().fields["year"].clone()),
            (82, 2003.into())
        );

        let mode = if name.starts_with("sketch") { Mode::Estimate } else { Mode::Exact };
        let seen = |index: &Index| {
            let hits = [&[][..], &["year>2000", "lang=de"]].map(|filter| {
                let search =
                    Search::nearest(5).in_mode(mode).filtered(Filter::parse(filter).unwrap());
                index.search(&items(&schema, 0..90), &search).unwrap().results
            });
            (index.items().unwrap().map(Result::unwrap).collect::<Vec<_>>(), hits)
        };
        assert!(seen(&old) == seen(&new), "{name}");
        // A signature that was decoded differently would lose its own item.
        for item in old.items().unwrap().map(Result::unwrap).filter(|_| name != "dot") {
            let hits = old
                .search(&item.value, &Search::within(0.0).in_mode(mode))
                .unwrap()
                .results
                .remove(0);
            assert!(hits.iter().any(|hit| hit.id == item.id), "{name}: {item:?}");
        }
        for index in [&old, &new] {
            index.add(&items(&schema, 85..87)).and_then(|_| index.compact()).unwrap();
        }
        assert!(seen(&old) == seen(&new), "{name}");
    }
}

#[test]
fn a_format_1_replica_holds_every_hit() {
    let (folder, case @ (schema, _)) = (tempfile::tempdir().unwrap(), cases()[0].1);
    let replica = Index::open(Path::new(FORMAT_1).join("replica")).unwrap();
    let (queries, search) = (items(&schema, 0..90), Search::nearest(5));
    let hits = history(folder.path(), case).search(&queries, &search).unwrap().results;
    let candidates = replica.search(&queries, &search.in_mode(Mode::Candidates)).unwrap().results;
    for (hits, candidates) in hits.iter().zip(candidates) {
        assert!(
            hits.len() == 5 && hits.iter().all(|hit| candidates.iter().any(|it| it.id == hit.id))
        );
    }
}

/// Enough rows for a segment to have summaries.
fn many() -> Items<'static> {
    items(&Schema::new(Metric::L2, 5, Dtype::F32).unwrap(), 0..1100)
}

#[test]
fn format_1_summaries_hide_no_item() {
    let (old, search) =
        (Index::open(Path::new(FORMAT_1).join("summaries")).unwrap(), Search::within(9.0));
    let new = Index::build(&many(), Metric::L2).unwrap();
    let [old, new] = [old, new].map(|index| index.search(&many(), &search).unwrap().results);
    assert!(old == new && old.iter().all(|hits| (1..1100).contains(&hits.len())));
}

#[test]
#[ignore = "it writes the fixtures that are missing, as for a new format version"]
fn write_fixtures() {
    let path = |name| Some(Path::new(FORMAT_1).join(name)).filter(|path| !path.exists());
    for (name, case) in cases() {
        path(name).map(|path| history(&path, case));
    }
    if let Some(path) = path("summaries") {
        Index::build(&many(), Metric::L2).unwrap().copy(path, CopyOptions::default()).unwrap();
    }
    if let Some(path) = path("replica") {
        let mut options = CopyOptions::default();
        options.signatures_only = true;
        Index::open(path.with_file_name("cosine")).unwrap().copy(path, options).unwrap();
    }
}
