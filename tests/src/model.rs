//! An index of points on a line, as a plain list, and random writes to hold the real one to it.

use fastrand::Rng;
use nomiss::{
    BuildOptions, Distance, Dtype, Error, Field, Filter, Index, Items, Label, Metric, Schema,
    Search, Values,
};

/// The schema of the points.
pub fn schema() -> Schema {
    Schema::new(Metric::L2, 1, Dtype::F32).unwrap()
}

/// Options that make segments of at most `rows` points.
pub fn options(rows: usize) -> BuildOptions {
    let mut options = BuildOptions::default();
    options.segment_bytes = rows * schema().row_bytes();
    options
}

/// Points as a batch.
pub fn points(values: &[f32]) -> Items<'static> {
    Items::new(values.to_vec(), 1).unwrap()
}

/// An item, and its label, whose id is set.
pub type Entry = (f32, Label);

/// What an index should hold.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Model {
    /// In insertion order.
    pub entries: Vec<Entry>,
    next_id: u64,
}

/// Something to do to an index.
#[derive(Clone, Debug)]
pub enum Step {
    /// A batch of items.
    Add(Vec<Entry>),
    /// The same, through `add_stream`.
    Stream(Vec<Entry>),
    /// A batch of ids.
    Delete(Vec<String>),
    /// The work that is due.
    Tidy,
    /// All the work.
    Compact,
}

impl Step {
    /// Ids are few, so that they are often replaced, and some are numbers that the counter reaches.
    pub fn draw(random: &mut Rng) -> Self {
        let id = |random: &mut Rng| format!("{}{}", ["", "k"][random.usize(..2)], random.u8(..12));
        let entries = |random: &mut Rng| {
            let (mut all, count) = (Vec::<Entry>::new(), random.choice([1, 1, 2, 5, 14]).unwrap());
            let gives_ids = random.u8(..4) > 0;
            for _ in 0..count {
                let mut label = Label::new(id(random));
                if !gives_ids || random.u8(..4) == 0 || all.iter().any(|(_, it)| it.id == label.id)
                {
                    label.id = None;
                }
                if random.bool() {
                    label = label.with("group", random.i32(0..3));
                }
                all.push((random.i8(-20..20).into(), label));
            }
            all
        };
        match random.u8(..12) {
            0..6 => Self::Add(entries(random)),
            6 => Self::Stream(entries(random)),
            7..10 => Self::Delete((0..random.usize(1..6)).map(|_| id(random)).collect()),
            10 => Self::Tidy,
            _ => Self::Compact,
        }
    }

    /// Does it to the real index.
    pub fn run(&self, index: &Index) -> Result<(), Error> {
        let batch = |entries: &[Entry]| {
            let (values, labels): (Vec<_>, Vec<_>) = entries.iter().cloned().unzip();
            (points(&values), labels)
        };
        match self {
            Self::Add(entries) => {
                let (items, labels) = batch(entries);
                index.add_labelled(&items, &labels).map(drop)
            }
            Self::Stream(entries) => {
                let (items, labels) = batch(entries);
                index.add_stream([Ok((items, Some(labels)))]).map(drop)
            }
            Self::Delete(ids) => index.delete(ids).map(drop),
            Self::Tidy => index.tidy(),
            Self::Compact => index.compact(),
        }
    }
}

impl Model {
    /// What it holds after a step.
    pub fn after(&self, step: &Step) -> Self {
        let Self { mut entries, mut next_id } = self.clone();
        match step {
            Step::Add(new) | Step::Stream(new) => {
                for (value, mut label) in new.iter().cloned() {
                    while label.id.is_none() {
                        let id = Some(next_id.to_string().into());
                        next_id += 1;
                        if !self.entries.iter().chain(new).any(|(_, taken)| taken.id == id) {
                            label.id = id;
                        }
                    }
                    entries.retain(|(_, old)| old.id != label.id);
                    entries.push((value, label));
                }
            }
            Step::Delete(ids) => entries
                .retain(|(_, label)| !ids.iter().any(|id| label.id == Some(id.as_str().into()))),
            Step::Tidy | Step::Compact => {}
        }
        Self { entries, next_id }
    }

    /// Checks searches with and without a filter, and each item's lookup.
    pub fn check(&self, index: &Index) {
        assert_eq!(entries(index).unwrap(), self.entries);
        for group in [None, Some(Field::from(1))] {
            let mut search = Search::nearest(6);
            if group.is_some() {
                search.filter = Filter::parse(["group=1"]).unwrap();
            }
            let passes = |(_, label): &&Entry| {
                group.is_none() || label.fields.get("group") == group.as_ref()
            };
            let mut expected: Vec<_> = self.entries.iter().filter(passes).collect();
            expected.sort_by(|a, b| (a.0 - 3.0).abs().total_cmp(&(b.0 - 3.0).abs()));
            let expected = expected.into_iter().take(6).map(|(value, label)| {
                (label.id.clone().unwrap(), Distance::Exact((value - 3.0).abs().into()))
            });
            let hits = index.search(&points(&[3.0]), &search).unwrap().results.remove(0);
            let hits: Vec<_> = hits.into_iter().map(|hit| (hit.id, hit.distance)).collect();
            assert_eq!(hits, expected.collect::<Vec<_>>());
        }
        for (value, label) in &self.entries {
            let item = index.get(label.id.as_ref().unwrap()).unwrap().unwrap();
            assert_eq!((item.value, &item.fields), (points(&[*value]), &label.fields));
        }
    }
}

/// What the real index holds.
pub fn entries(index: &Index) -> Result<Vec<Entry>, Error> {
    let entry = |item: nomiss::Item| {
        let Values::F32(value) = item.value.values() else { panic!("{item:?} is no point") };
        (value[0], Label::from_parts(Some(item.id), item.fields))
    };
    index.items()?.map(|item| item.map(entry)).collect()
}
