//! Inserts, replacements and deletes, what readers see of them, and the upkeep behind them.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc;

use fastrand::Rng;
use nomiss::{
    Builder, CopyOptions, Error, Field, Id, Index, Items, Label, Metric, Mode, Schema, Search,
    StoreError, Tuning,
};
use nomiss_store::Disk;
use nomiss_tests::data::Shape;
use nomiss_tests::model::{self, Model, Step, points};
use nomiss_tests::oracle::exact;
use nomiss_tests::{backends, eventually};
use tempfile::tempdir;

fn open_small(path: &Path, log_bytes: u64) -> Index {
    Index::open_in(Arc::new(Disk::at(path).unwrap()), Tuning { log_bytes, background: true })
        .unwrap()
}

fn texts(ids: &[Id]) -> Vec<String> {
    ids.iter().map(Id::to_string).collect()
}

fn empty() -> Index {
    Index::build(&points(&[]), Metric::L2).unwrap()
}

#[test]
fn random_writes_agree_with_a_list_on_every_backend() {
    for (seed, (backend, _)) in (0..).zip(backends()) {
        let (folder, random) = (tempdir().unwrap(), &mut Rng::with_seed(seed));
        Builder::create(&folder, model::schema(), model::options(20)).unwrap().finish().unwrap();
        let (mut index, reader) = (open_small(folder.path(), 400), Index::open(&folder).unwrap());
        index.set_backend(&backend);
        let mut model = Model::default();
        for _ in 0..100 {
            let step = Step::draw(random);
            step.run(&index).unwrap();
            model = model.after(&step);
            model.check(&index);
            reader.refresh().unwrap();
            model.check(&reader);
            assert_eq!(reader.snapshot(), index.snapshot());
        }
    }
}

#[test]
fn ids_do_not_shift_after_a_delete() {
    let index = Index::build(&points(&[10.0, 20.0, 30.0]), Metric::L2).unwrap();
    index.delete(&["0"]).unwrap();
    for _ in 0..2 {
        let answer = index.search(&points(&[30.0]), &Search::nearest(1)).unwrap();
        assert_eq!(exact(&answer.results[0]), [(2, 0.0)]);
        index.compact().unwrap();
    }
    assert_eq!((index.info().deleted, index.info().original_bytes), (0, 8));
}

#[test]
fn the_counter_skips_taken_ids_and_never_goes_back() {
    let index = empty();
    let labels = [Label::default(), Label::default(), Label::new("1"), Label::new("03")];
    assert_eq!(
        texts(&index.add_labelled(&points(&[0.0; 4]), &labels).unwrap().ids),
        ["0", "2", "1", "03"]
    );
    index.add_labelled(&points(&[0.0]), &[Label::new("4")]).unwrap();
    let deleted = index.delete(&["2", "2", "3", "x"]).unwrap();
    assert_eq!((deleted.deleted, deleted.unknown_ids), (1, vec!["3".into(), "x".into()]));
    index.compact().unwrap();
    let added = index.add(&points(&[0.0; 2])).unwrap();
    assert_eq!((texts(&added.ids), added.replaced), (vec!["3".into(), "5".into()], 0));
}

#[test]
fn labels_come_back_exactly() {
    let (index, long) = (empty(), "é".repeat(nomiss::MAX_ID_BYTES / 2));
    let ids =
        ["007", "+7", "7", " a/b\t\0\"", "18446744073709551615", "18446744073709551616", &long];
    let labels = ids.map(|id| {
        let label =
            Label::new(id).with("", "").with("whole", 1).with("real", 1.0).with("flag", true);
        label.with("most", u64::MAX).with("least", i64::MIN)
    });
    index.add_labelled(&points(&[0.0; 7]), &labels).unwrap();
    for _ in 0..2 {
        for (id, label) in ids.iter().zip(&labels) {
            let item = index.get(id).unwrap().unwrap();
            assert_eq!((&*item.id.to_string(), &item.fields), (*id, &label.fields));
        }
        index.compact().unwrap();
    }
}

#[test]
fn a_refused_batch_changes_nothing() {
    let index = Index::build(&points(&[1.0]), Metric::L2).unwrap();
    let (before, first) = (index.snapshot(), Label::new("0"));
    for (value, second, cause) in [
        (f32::NAN, Label::default(), "row 1 holds NaN"),
        (2.0, Label::new("0"), "two of the items have the id \"0\""),
        (2.0, Label::new(""), "row 1 has an id of 0 bytes"),
        (2.0, Label::new("x".repeat(4097)), "1 to 4096"),
        (2.0, Label::default().with("n", f64::NAN), "out of range in the field \"n\""),
        (2.0, Label::default().with("n", Field::Integer(1 << 64)), "out of range"),
        (2.0, Label::default().with("t", "x".repeat(1 << 20)), "1048577 bytes of fields"),
    ] {
        let (items, labels) = (points(&[5.0, value]), vec![first.clone(), second]);
        let streamed = index.add_stream([Ok((items.clone(), Some(labels.clone())))]);
        for error in [index.add_labelled(&items, &labels).unwrap_err(), streamed.unwrap_err()] {
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
    assert!(index.add_labelled(&points(&[1.0]), &[]).is_err());
    assert!(index.add_stream([Ok((points(&[1.0]), None)), Err(Error::Cancelled)]).is_err());
    assert_eq!(
        (index.snapshot(), index.get("0").unwrap().unwrap().value),
        (before, points(&[1.0]))
    );
    assert_eq!(texts(&index.add(&points(&[2.0])).unwrap().ids), ["1"]);
}

#[test]
fn a_build_refuses_an_id_that_comes_twice_however_far_apart() {
    let build = |ids: &[Option<&str>], segment_rows| {
        let mut builder = Builder::in_memory(model::schema(), model::options(segment_rows))?;
        for id in ids {
            builder.push_labelled(&points(&[0.0]), &[id.map(Label::new).unwrap_or_default()])?;
        }
        builder
            .finish()?
            .items()?
            .map(|item| Ok(item?.id.to_string()))
            .collect::<Result<Vec<_>, Error>>()
    };
    for rows in [1, 2, 9] {
        assert_eq!(build(&[Some("1"), None, Some("a"), None], rows).unwrap(), ["1", "0", "a", "2"]);
        for (ids, twice) in [
            ([Some("a"), Some("b"), Some("c"), Some("a")], "a"),
            ([None, None, Some("x"), Some("1")], "1"),
            ([Some("5"), Some("6"), Some("6"), Some("7")], "6"),
        ] {
            assert!(matches!(build(&ids, rows), Err(Error::DuplicateId(id)) if id == twice.into()));
        }
    }
}

#[test]
fn a_second_writer_is_refused_until_the_first_has_gone() {
    let folder = tempdir().unwrap();
    let (first, second) =
        (Index::create(&folder, model::schema()).unwrap(), Index::open(&folder).unwrap());
    first.add(&points(&[1.0])).unwrap();
    for refused in [second.add(&points(&[2.0])).map(drop), second.compact(), Index::remove(&folder)]
    {
        assert!(matches!(refused, Err(Error::Store(StoreError::Locked(_)))), "{refused:?}");
    }
    first.add(&points(&[3.0])).unwrap();
    first.close();
    assert!(matches!(first.delete(&["0"]), Err(Error::Closed)));
    assert_eq!(texts(&second.add(&points(&[2.0])).unwrap().ids), ["2"]);
    first.refresh().unwrap();
    assert_eq!(first.len(), 3);
}

#[test]
fn a_write_to_a_folder_that_was_removed_is_not_acknowledged() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("index");
    let index = Index::create(&path, model::schema()).unwrap();
    index.add(&points(&[1.0])).unwrap();
    let batches = std::iter::once_with(|| {
        std::fs::rename(&path, folder.path().join("moved")).unwrap();
        Index::create(&path, model::schema())?;
        Ok((points(&[2.0]), None))
    });
    assert!(matches!(index.add_stream(batches), Err(Error::Store(StoreError::NotAnIndex(_)))));
    assert!(Index::open(&path).unwrap().is_empty());
}

#[test]
fn a_search_does_not_wait_for_a_write_or_see_part_of_it() {
    let index = Index::build(&points(&[1.0]), Metric::L2).unwrap();
    let (feed, fed) = mpsc::sync_channel(0);
    std::thread::scope(|scope| {
        scope.spawn(|| index.add_stream(fed.into_iter().map(Ok::<_, Error>)).unwrap());
        feed.send((points(&[5.0]), Some(vec![Label::new("0")]))).unwrap();
        feed.send((points(&[6.0]), None)).unwrap();
        index.refresh().unwrap();
        let answer = index.search(&points(&[0.0]), &Search::nearest(9)).unwrap();
        assert_eq!(exact(&answer.results[0]), [(0, 1.0)]);
        drop(feed);
    });
    let answer = index.search(&points(&[0.0]), &Search::nearest(9)).unwrap();
    assert_eq!(exact(&answer.results[0]), [(0, 5.0), (1, 6.0)]);
}

/// Each write moves two items to one new place, so a search that finds one of them saw half a write.
#[test]
fn readers_see_every_acknowledged_write_whole_during_upkeep() {
    const WRITES: usize = 600;
    const PAIRS: usize = 150;
    let folder = tempdir().unwrap();
    Builder::create(&folder, model::schema(), model::options(100)).unwrap().finish().unwrap();
    let (index, done) = (open_small(folder.path(), 500), AtomicUsize::new(0));
    let read = |index: &Index| loop {
        let least = done.load(SeqCst);
        index.refresh().unwrap();
        let answer = index.search(&points(&[0.0]), &Search::within(1e9)).unwrap();
        let found: Vec<_> = exact(&answer.results[0]).iter().map(|hit| hit.1 as usize).collect();
        let last = found.last().copied().unwrap_or(0);
        let expected: Vec<_> =
            (last.saturating_sub(PAIRS) + 1..=last).flat_map(|n| [n, n]).collect();
        assert!(last >= least && found == expected, "{found:?} after {least}");
        if least == WRITES {
            break;
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| read(&index));
        scope.spawn(|| read(&Index::open(&folder).unwrap()));
        scope.spawn(|| (0..5).for_each(|_| index.compact().unwrap()));
        for number in 1..=WRITES {
            let labels = [0, PAIRS].map(|first| Label::new((first + number % PAIRS).to_string()));
            index.add_labelled(&points(&[number as f32; 2]), &labels).unwrap();
            done.store(number, SeqCst);
        }
    });
}

/// Untrained, a frame at the origin prunes nothing of a cloud this far from it.
#[test]
fn an_index_that_grows_by_small_writes_ends_up_like_one_built_at_once() {
    const LENGTH: usize = 48;
    let all = Shape::Falling.draw(&mut Rng::with_seed(1), 3020, LENGTH).concat();
    let all = Items::new(all.iter().map(|value| value + 1e3).collect::<Vec<_>>(), LENGTH).unwrap();
    let (items, queries) = (all.slice(0..3000), all.slice(3000..3020));
    let alone = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let search =
        |index: &Index| alone.install(|| index.search(&queries, &Search::nearest(5))).unwrap();
    let built = search(&Index::build(&items, Metric::L2).unwrap());

    let folder = tempdir().unwrap();
    Index::create(&folder, Schema::new(Metric::L2, LENGTH, all.dtype()).unwrap()).unwrap();
    let index = open_small(folder.path(), 30_000);
    for first in (0..3000).step_by(10) {
        index.add(&items.slice(first..first + 10)).unwrap();
    }
    let prunes_as_well = || search(&index).stats.candidates <= 2 * built.stats.candidates;
    eventually(|| index.info().segments <= 8 && prunes_as_well());
    assert_eq!(search(&index).results, built.results);
    index.compact().unwrap();
    assert_eq!(
        (index.info().segments, search(&index).stats.candidates),
        (1, built.stats.candidates)
    );
}

#[test]
fn training_that_was_cut_short_is_resumed() {
    let folder = tempdir().unwrap();
    Index::create(&folder, Schema::new(Metric::L2, 2, nomiss::Dtype::F32).unwrap()).unwrap();
    let tuning = Tuning { background: false, ..Tuning::default() };
    let cut_short = Index::open_in(Arc::new(Disk::at(folder.path()).unwrap()), tuning).unwrap();
    cut_short
        .add(&Items::new(Vec::from_iter((0..999_u16).map(f32::from).skip(1)), 2).unwrap())
        .unwrap();
    let untrained = cut_short.info().model_bytes;
    drop(cut_short);

    let index = Index::open(&folder).unwrap();
    index.resume_upkeep().unwrap();
    eventually(|| index.info().model_bytes > untrained);
}

#[test]
fn a_replica_answers_candidates_and_the_full_index_notices_when_it_is_outdated() {
    let folder = tempdir().unwrap();
    let index = Index::build(&points(&[1.0, 2.0, 9.0]), Metric::L2).unwrap();
    index.add_labelled(&points(&[1.5]), &[Label::new("new").with("tag", "x")]).unwrap();
    index.delete(&["0"]).unwrap();
    let mut options = CopyOptions::default();
    options.signatures_only = true;
    assert_eq!(index.copy(&folder, options).unwrap().original_bytes, 0);
    let names = std::fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(names.filter(|name| name.to_string_lossy().ends_with("originals")).count(), 0);

    let (replica, query) = (Index::open(&folder).unwrap(), points(&[0.0]));
    let found = replica.search(&query, &Search::nearest(2).in_mode(Mode::Candidates)).unwrap();
    let ids = [found.results[0].iter().map(|hit| hit.id.to_string()).collect::<Vec<_>>()];
    let mut search = Search::nearest(2);
    search.snapshot = Some(found.snapshot);
    index.compact().unwrap();
    let verified = index.verify(&query, &ids, &search).unwrap();
    assert_eq!(verified.results, index.search(&query, &Search::nearest(2)).unwrap().results);
    index.add(&points(&[0.0])).unwrap();
    assert!(matches!(index.verify(&query, &ids, &search), Err(Error::StaleSnapshot { .. })));

    for (refused, cause) in [
        (replica.search(&query, &Search::within(0.0)).map(drop), "mode candidates"),
        (replica.verify(&query, &ids, &Search::nearest(1)).map(drop), "no originals"),
        (replica.get("1").map(drop), "no originals"),
        (replica.items().map(drop), "no originals"),
        (replica.add(&query).map(drop), "read-only"),
        (replica.delete(&["1"]).map(drop), "read-only"),
        (replica.compact(), "read-only"),
    ] {
        assert!(refused.unwrap_err().to_string().contains(cause));
    }
}

#[test]
fn copies_that_were_changed_apart_never_share_a_snapshot() {
    let folder = tempdir().unwrap();
    let index = Index::build(&points(&[1.0]), Metric::L2).unwrap();
    index.copy(&folder, CopyOptions::default()).unwrap();
    let backup = Index::open(&folder).unwrap();
    assert_eq!(backup.snapshot(), index.snapshot());
    assert!(
        backup.copy(&folder, CopyOptions::default()).unwrap_err().to_string().contains("itself")
    );
    assert_ne!(
        backup.add(&points(&[2.0])).unwrap().snapshot,
        index.add(&points(&[3.0])).unwrap().snapshot
    );
}

#[test]
fn removing_an_index_spares_other_files() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("index");
    for notes in [false, true] {
        Index::create(&path, model::schema()).unwrap().add(&points(&[1.0])).unwrap();
        if notes {
            std::fs::write(path.join("notes.txt"), "mine").unwrap();
        }
        Index::remove(&path).unwrap();
        assert_eq!(std::fs::read_dir(&path).map(Iterator::count).ok(), notes.then_some(1));
        for gone in [Index::open(&path).map(drop), Index::remove(&path)] {
            assert!(matches!(gone, Err(Error::Store(StoreError::NotAnIndex(_)))));
        }
    }
}
