//! Alters the files of the fixtures, and puts the result through all that an index can do.
//!
//! Under the fuzzer every checksum matches, so that it reaches the code behind them. Any error is
//! fine then, and so is any answer.

use std::io::Write;
use std::sync::{Arc, LazyLock};

use nomiss::{Error, Filter, Index, Items, Label, Mode, Search, Tuning};
use nomiss_store::{Folder, Memory};

type Files = Vec<(String, Vec<u8>)>;

static FIXTURES: LazyLock<Vec<Files>> = LazyLock::new(|| {
    let sorted = |folder: std::path::PathBuf| {
        let mut paths: Vec<_> = folder.read_dir().unwrap().map(|it| it.unwrap().path()).collect();
        paths.sort();
        paths.into_iter()
    };
    let read = |path: std::path::PathBuf| {
        (path.file_name().unwrap().to_str().unwrap().into(), std::fs::read(path).unwrap())
    };
    let all = std::path::Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures"));
    let later = ["format-1-timestamps", "format-2"].map(|name| all.join(name));
    sorted(all.join("format-1"))
        .chain(later)
        .map(|index| sorted(index).map(read).collect())
        .collect()
});

/// `input` picks a fixture, and then edits to the files whose names are `wanted`.
pub fn run(input: &[u8], wanted: impl Fn(&str) -> bool) {
    let Some((&fixture, edits)) = input.split_first() else { return };
    let mut files = FIXTURES[usize::from(fixture) % FIXTURES.len()].clone();
    let mut targets: Vec<_> = files.iter_mut().filter(|(name, _)| wanted(name)).collect();
    for &[choice, high, low, byte] in edits.as_chunks().0 {
        let count = targets.len();
        let (name, bytes) = &mut *targets[usize::from(choice >> 2) % count];
        let at = usize::from(u16::from_be_bytes([high, low])) % bytes.len().max(1);
        match choice & 3 {
            _ if bytes.is_empty() => {}
            // Only these two may change their length and still be read.
            0 if name == "manifest" || name.ends_with("log") => bytes.insert(at, byte),
            1 if name == "manifest" || name.ends_with("log") => drop(bytes.remove(at)),
            _ => bytes[at] = byte,
        }
    }

    let folder = Memory::default();
    for (name, bytes) in files {
        let mut file = folder.create(&name).unwrap();
        file.write_all(&bytes).and_then(|()| file.finish()).unwrap();
    }
    let tuning = Tuning { background: false, ..Tuning::default() };
    if let Ok(index) = Index::open_in(Arc::new(folder), tuning) {
        let schema = index.schema();
        let item = Items::from_rows(&schema, [&vec![b'A'; schema.row_bytes()][..]]);
        read(&index, &item).ok();
        index.add_labelled(&item, &[Label::new("a").with("year", 1)]).ok();
        index.add(&item).ok();
        index.delete(&["1", "b"]).ok();
        index.compact().and_then(|()| read(&index, &item)).ok();
    }
}

fn read(index: &Index, query: &Items) -> Result<(), Error> {
    index.info();
    index.check(drop)?;
    for mode in [Mode::Candidates, Mode::Exact, Mode::Estimate] {
        for filter in [
            &[][..],
            &["year>=2001", "lang!=en"],
            &["score=[0.5,true]"],
            &["x>2024-01-02T06:00"],
            &["x=[7,\"a\"]"],
            &["zip>5"],
        ] {
            let mut search = Search::nearest(3).in_mode(mode).filtered(Filter::parse(filter)?);
            search.with_fields = true;
            index.filter_warnings(&search.filter).ok();
            index.search(query, &search).ok();
        }
    }
    index.verify(query, &[vec!["0", "7", "a", "zz"]], &Search::within(1.0)).ok();
    index.items()?.try_for_each(|item| index.get(&item?.id.to_string()).map(drop))
}
