//! Indexes on disk: building, replacing, and damage.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nomiss::{
    BuildOptions, Builder, CopyOptions, Dtype, Error, Index, Items, Label, Metric, Schema, Search,
    StoreError, Tuning,
};
use nomiss_store::Disk;
use nomiss_tests::model::{self, Model, Step};
use nomiss_tests::oracle::exact;
use tempfile::tempdir;

fn start(path: &Path, force: bool) -> Result<Builder, Error> {
    let mut options = BuildOptions::default();
    (options.force, options.segment_bytes) = (force, 8);
    Builder::create(path, Schema::new(Metric::L2, 1, Dtype::F32)?, options)
}

fn build(path: &Path, values: &[f32], force: bool) -> Result<Index, Error> {
    let mut builder = start(path, force)?;
    builder.push(&Items::new(values, 1)?)?;
    builder.finish()
}

fn everything(index: &Index) -> Result<Vec<(usize, f64)>, Error> {
    Ok(exact(&index.search(&Items::new(vec![0.0_f32], 1)?, &Search::nearest(9))?.results[0]))
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> =
        fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

#[test]
fn an_index_opens_as_it_was_built() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("new/index");
    let built = build(&path, &[5.0, 1.0, 3.0], false).unwrap();
    let opened = Index::open(&path).unwrap();
    assert_eq!(everything(&opened).unwrap(), [(1, 1.0), (2, 3.0), (0, 5.0)]);
    assert_eq!(opened.snapshot(), built.snapshot());
    assert_eq!(entries(path.parent().unwrap()), [path]);
}

/// An index with a file of every role, and two writes in its log.
fn lived_in(path: &Path) -> Model {
    let labelled = |value, id: &str| (value, Label::new(id).with("group", 1));
    let builder = Builder::create(path, model::schema(), model::options(9));
    builder.unwrap().finish().unwrap();
    let tuning = Tuning { background: false, ..Tuning::default() };
    let index = Index::open_in(Arc::new(Disk::at(path).unwrap()), tuning).unwrap();
    let steps = [
        Step::Stream(vec![labelled(5.0, "a"), labelled(1.0, "b"), (2.0, Label::default())]),
        Step::Stream(vec![labelled(4.0, "a")]),
        Step::Add(vec![labelled(3.0, "c")]),
        Step::Delete(vec!["b".into()]),
    ];
    steps.iter().for_each(|step| step.run(&index).unwrap());
    steps.iter().fold(Model::default(), |model, step| model.after(step))
}

#[test]
fn any_altered_truncated_or_missing_file_is_an_error_that_names_it_or_is_harmless() {
    let folder = tempdir().unwrap();
    let path = folder.path();
    let model = lived_in(path);
    let files: Vec<_> = entries(path).into_iter().filter(|file| !file.ends_with("lock")).collect();
    assert_eq!(files.len(), 12);

    for file in files {
        let sound = fs::read(&file).unwrap();
        let is_log = file.extension().is_some_and(|role| role == "log");
        let blames_it = |outcome: Result<(), Error>| matches!(outcome, Err(Error::Store(StoreError::Damaged { path, .. })) if path == file);
        let is_caught = || {
            let read = |index: Index| everything_in(&index);
            blames_it(Index::open(path).and_then(|index| index.check(drop)))
                && blames_it(Index::open(path).and_then(read))
        };
        // Most of the log's header is padding.
        for place in (0..sound.len()).filter(|place| !is_log || place % 4096 < 200) {
            let mut altered = sound.clone();
            altered[place] ^= 1 << (place % 8);
            fs::write(&file, altered).unwrap();
            if is_log && place < 8192 {
                model.check(&Index::open(path).unwrap());
            } else {
                assert!(is_caught(), "{file:?} at {place}");
            }
            fs::write(&file, &sound[..place]).unwrap();
            assert!(is_caught(), "{file:?} cut at {place}");
        }
        fs::write(&file, [&sound[..], b"\n"].concat()).unwrap();
        if is_log {
            model.check(&Index::open(path).unwrap());
        } else {
            assert!(is_caught(), "{file:?} grew");
        }
        fs::remove_file(&file).unwrap();
        assert!(is_caught(), "{file:?} is gone");
        fs::write(&file, sound).unwrap();
    }
    model.check(&Index::open(path).unwrap());
}

fn everything_in(index: &Index) -> Result<(), Error> {
    let mut search = Search::nearest(9);
    search.with_fields = true;
    index.search(&model::points(&[0.0]), &search).map(drop)
}

#[test]
fn damage_is_never_copied_or_merged_under_new_checksums() {
    let folder = tempdir().unwrap();
    let (path, out) = (folder.path().join("index"), folder.path().join("out"));
    lived_in(&path);
    for file in entries(&path)
        .iter()
        .filter(|file| file.extension().is_some_and(|role| role == "originals"))
    {
        let mut bytes = fs::read(file).unwrap();
        bytes[0] ^= 1;
        fs::write(file, bytes).unwrap();
    }
    let index = Index::open(&path).unwrap();
    for outcome in [index.copy(&out, CopyOptions::default()).map(drop), index.compact()] {
        assert!(matches!(outcome, Err(Error::Store(StoreError::Damaged { .. }))), "{outcome:?}");
    }
    assert_eq!(entries(folder.path()), [path]);
}

#[test]
fn an_original_that_changes_after_it_has_passed_is_not_encoded_again() {
    let folder = tempdir().unwrap();
    let index = build(folder.path(), &[1.0, 2.0], false).unwrap();
    everything(&index).unwrap();
    let is_originals = |path: &PathBuf| path.extension().is_some_and(|role| role == "originals");
    let file = entries(folder.path()).into_iter().find(is_originals).unwrap();
    fs::File::options().write(true).open(file).unwrap().write_all(&[1]).unwrap();
    index.add(&model::points(&[3.0])).unwrap();
    assert!(matches!(index.compact(), Err(Error::Store(StoreError::Damaged { .. }))));
}

#[test]
fn an_original_is_checked_when_it_is_read() {
    let folder = tempdir().unwrap();
    let schema = Schema::new(Metric::L2, 1, Dtype::F32).unwrap();
    let mut builder = Builder::create(folder.path(), schema, BuildOptions::default()).unwrap();
    builder
        .push(&Items::new((0..100_000).map(|n| n as f32).collect::<Vec<_>>(), 1).unwrap())
        .unwrap();
    drop(builder.finish().unwrap());
    let is_originals = |path: &PathBuf| path.extension().is_some_and(|role| role == "originals");
    let file = entries(folder.path()).into_iter().find(is_originals).unwrap();
    let mut bytes = fs::read(&file).unwrap();
    bytes[4 * 70_000] ^= 1;
    fs::write(&file, bytes).unwrap();

    let index = Index::open(folder.path()).unwrap();
    let find = |query: f32, search| index.search(&Items::new(vec![query], 1).unwrap(), &search);
    // With a radius, the bounds alone say which originals are read. With k, so does the order in
    // which threads finish their tiles.
    for sound in [5.0, 68_000.0, 72_000.0] {
        let hits = find(sound, Search::within(0.5)).unwrap().results.remove(0);
        assert_eq!(exact(&hits), [(sound as usize, 0.0)]);
    }
    for search in [Search::nearest(1), Search::within(0.5), Search::nearest(1)] {
        let error = find(70_000.0, search).unwrap_err();
        assert!(error.to_string().contains("do not match their checksum"));
    }
    assert!(index.check(drop).is_err());
}

#[test]
fn a_failed_build_leaves_nothing() {
    let folder = tempdir().unwrap();
    for path in [&folder.path().join("index"), folder.path()] {
        let mut builder = start(path, false).unwrap();
        builder.push(&Items::new(vec![1.0_f32; 5], 1).unwrap()).unwrap();
        builder.push(&Items::new(vec![f32::NAN], 1).unwrap()).unwrap_err();
        assert!(!Index::exists(path));
        drop(builder);
        assert_eq!(entries(folder.path()), [] as [PathBuf; 0]);
    }
}

#[test]
fn a_refused_batch_adds_nothing() {
    let folder = tempdir().unwrap();
    let mut builder = start(folder.path(), false).unwrap();
    builder.push(&Items::new(vec![1.0, f32::NAN], 1).unwrap()).unwrap_err();
    builder.push(&Items::new(vec![2.0_f32], 1).unwrap()).unwrap();
    assert_eq!(everything(&builder.finish().unwrap()).unwrap(), [(0, 2.0)]);
}

#[test]
fn only_a_forced_build_that_succeeds_replaces_an_index() {
    let folder = tempdir().unwrap();
    let path = folder.path();
    let old = build(path, &[1.0], false).unwrap();
    fs::write(path.join("notes.txt"), "mine").unwrap();
    let before = entries(path);

    assert!(matches!(build(path, &[2.0], false), Err(Error::Store(StoreError::Exists(_)))));
    build(path, &[2.0, 2.0, f32::NAN], true).unwrap_err();
    old.refresh().unwrap();
    assert!(everything(&old).unwrap() == [(0, 1.0)] && entries(path) == before);

    let new = build(path, &[2.0], true).unwrap();
    assert_eq!(everything(&Index::open(path).unwrap()).unwrap(), [(0, 2.0)]);
    assert_eq!(everything(&old).unwrap(), [(0, 1.0)], "an open index keeps its snapshot");
    assert_ne!(old.snapshot(), new.snapshot());
    old.refresh().unwrap();
    assert_eq!(everything(&old).unwrap(), [(0, 2.0)]);
    assert!(entries(path).len() == before.len() && path.join("notes.txt").exists());
}

#[test]
fn what_is_not_an_index_is_never_overwritten() {
    for name in ["manifest", "lock", "photo.jpg"] {
        let folder = tempdir().unwrap();
        let file = folder.path().join(name);
        fs::write(&file, "mine").unwrap();
        for path in [folder.path(), &file] {
            assert!(matches!(
                build(path, &[1.0], true),
                Err(Error::Store(StoreError::Occupied(_)))
            ));
        }
        let hidden = build(&folder.path().join(".index.building"), &[1.0], false);
        assert!(matches!(hidden, Err(Error::Store(StoreError::Reserved(_)))));
        assert_eq!(fs::read(&file).unwrap(), b"mine");
        assert_eq!(entries(folder.path()), [file]);
    }
}

#[test]
fn a_second_writer_is_refused_and_harms_nothing() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("index");
    for force in [false, true] {
        let mut first = start(&path, force).unwrap();
        first.push(&Items::new(vec![1.0_f32; 3], 1).unwrap()).unwrap();
        assert!(matches!(start(&path, true), Err(Error::Store(StoreError::Locked(_)))));
        assert_eq!(everything(&first.finish().unwrap()).unwrap().len(), 3);
    }
}
