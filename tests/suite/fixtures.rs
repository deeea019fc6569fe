//! Indexes that earlier releases wrote. They open whole, and take writes. Never make them again.
//!
//! Each in `format-1` comes from the same [`history`], so it has a file of every role, and a log.
//! Format 2 is not released, so its fixture follows the code: remove it, and run [`write_fixtures`].

use std::fs;
use std::path::Path;
use std::sync::Arc;

use nomiss::{
    Alphabet, Basis, BitOrder, BitsFrom, BuildOptions, Builder, Conventions, Dtype, Field, Filter,
    Index, Items, Label, Metric, Mode, Schema, Search, SideInfo, Signature, Tuning,
};
use nomiss_store::Disk;
use nomiss_tests::model::points;

use crate::filters::{TIMESTAMPS, draw_test, passes};
use crate::signatures::options;
use crate::sketches::sketch;
use crate::spectral::spectral;

const FORMAT_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/format-1");

/// Written by the last release of format 1. The field `x` has each of [`TIMESTAMPS`], and more.
const FORMAT_1_TIMESTAMPS: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/format-1-timestamps");
const FORMAT_2: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/format-2");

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

/// Holds random filters on the field `x` to a plain test of each item.
fn check_filters(index: &Index) {
    let random = &mut fastrand::Rng::with_seed(1);
    let items = Vec::from_iter(index.items().unwrap().map(Result::unwrap));
    for test in (0..2000).map(|_| draw_test(random)) {
        let wanted = items.iter().filter(|item| {
            let list = item.lists.get("x").map(Vec::as_slice);
            passes(list.or(item.fields.get("x").map(std::slice::from_ref)).unwrap(), &test)
        });
        let wanted = Vec::from_iter(wanted.map(|item| &item.id));
        let search = Search::within(0.0).filtered(Filter::default().and("x", test));
        let hits = index.search(&items[0].value, &search).unwrap().results.remove(0);
        assert_eq!(Vec::from_iter(hits.iter().map(|hit| &hit.id)), wanted, "{search:?}");
    }
}

#[test]
fn format_1_compares_timestamps_and_becomes_format_2_for_a_list() {
    let upgrades: [fn(&Index); 2] = [
        |index| index.compact().unwrap(),
        |index| {
            drop(
                index
                    .add_labelled(&points(&[0.0]), &[Label::default().with_list("x", [1, 7])])
                    .unwrap(),
            )
        },
    ];
    for upgrade in upgrades {
        let folder = tempfile::tempdir().unwrap();
        let (path, tuning) =
            (folder.path().join("old"), Tuning { background: false, ..Tuning::default() });
        copy_folder(Path::new(FORMAT_1_TIMESTAMPS), &path);
        let index = Index::open_in(Arc::new(Disk::at(&path).unwrap()), tuning).unwrap();
        let stored = index.items().unwrap().map(|item| item.unwrap().fields["x"].clone());
        assert!(stored.take(TIMESTAMPS.len()).eq(TIMESTAMPS.map(|(text, _)| Field::from(text))));
        index.add_labelled(&points(&[0.0]), &[Label::default().with("x", 3)]).unwrap();
        for format in [1, 2] {
            let opened = Index::open(&path).unwrap();
            assert_eq!(
                (opened.info().format_version, index.info().format_version),
                (format, format)
            );
            check_filters(&opened);
            upgrade(&index);
        }
    }
}

/// Lists and timestamps in a segment and in the log, and every convention.
fn format_2_history(path: &Path) -> Index {
    let schema = Schema::new(Metric::Hamming, 64, Dtype::Bit).unwrap();
    let zeros = |rows: usize| Items::new(vec![0_u8; 8 * rows], 64).unwrap();
    let mut conventions = Conventions::default();
    (conventions.columns, conventions.id_column) = (vec!["phash".into()], Some("doc_id".into()));
    (conventions.rows_from_one, conventions.bits_from) = (true, Some(BitsFrom::Integers));
    conventions.untyped_fields.insert("zip".into());
    let mut labels = Vec::from(TIMESTAMPS.map(|(text, _)| Label::default().with("x", text)));
    labels.push(Label::new("empty").with_list("x", [0; 0]).with("zip", "01234"));
    let mixed = [Field::from(true), 2.5.into(), TIMESTAMPS[2].0.into(), 7.into(), "a".into()];
    labels.push(Label::new("mixed").with_list("x", mixed).with("zip", 10115));
    let mut builder = Builder::create(path, schema, BuildOptions::default()).unwrap();
    builder.push_labelled(&zeros(labels.len()), &labels).unwrap();
    builder.record(&conventions);
    builder.finish().unwrap();
    let tuning = Tuning { background: false, ..Tuning::default() };
    let index = Index::open_in(Arc::new(Disk::at(path).unwrap()), tuning).unwrap();
    index.add_labelled(&zeros(1), &[Label::new("logged").with_list("x", [3, 1])]).unwrap();
    index
}

#[test]
fn format_2_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let (old, new) = (Index::open(FORMAT_2).unwrap(), format_2_history(folder.path()));
    let seen = |index: &Index| {
        (Vec::from_iter(index.items().unwrap().map(Result::unwrap)), index.conventions())
    };
    assert_eq!((seen(&old), old.info().format_version), (seen(&new), 2));
    check_filters(&old);
}

#[test]
#[ignore = "it writes the fixture of the format that is not released, if that is missing"]
fn write_fixtures() {
    if !Path::new(FORMAT_2).exists() {
        format_2_history(Path::new(FORMAT_2));
    }
}
