//! The fields of a segment, and the rows that pass a filter.
//!
//! The file is a table of three tables: each row's fields, the names in order, and for each name
//! the rows that have it, in order of value. So what passes a test is a stretch of such an order,
//! and a selective filter never looks at the other rows.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::Range;

use fixedbitset::FixedBitSet;
use nomiss_store::{Draft, File, Role, StoreError};
use serde::{Deserialize, Serialize};

use super::table::{Order, Table, TableWriter, number, partition_point};
use crate::{Field, Fields, Filter, Test};

const NOT_FIELDS: &str = "it is not a list of fields";

/// A [`Field`] as it is stored. The order of the variants is part of the format.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Value<'a> {
    Bool(bool),
    Integer(i128),
    Float(f64),
    Text(&'a str),
}

impl<'a> Value<'a> {
    fn of(field: &'a Field) -> Self {
        match field {
            Field::Bool(flag) => Self::Bool(*flag),
            Field::Integer(integer) => Self::Integer(*integer),
            Field::Float(float) => Self::Float(*float),
            Field::Text(text) => Self::Text(text),
        }
    }

    fn to_field(self) -> Field {
        match self {
            Self::Bool(flag) => flag.into(),
            Self::Integer(integer) => Field::Integer(integer),
            Self::Float(float) => float.into(),
            Self::Text(text) => text.into(),
        }
    }

    /// Values of one type lie together, in this order.
    fn type_rank(self) -> u8 {
        match self {
            Self::Bool(_) => 0,
            Self::Integer(_) | Self::Float(_) => 1,
            Self::Text(_) => 2,
        }
    }

    /// A number as the nearest f64, and then as an integer. Rounding never swaps two numbers, and
    /// those that it makes equal are whole, so these pairs order as the numbers do.
    fn number(self) -> (f64, i128) {
        match self {
            Self::Integer(integer) => (integer as f64, integer),
            // Adding zero turns −0 into 0.
            Self::Float(float) => (float + 0.0, float as i128),
            Self::Bool(flag) => (0.0, flag.into()),
            Self::Text(_) => (0.0, 0),
        }
    }

    fn compare(self, other: Self) -> Ordering {
        if let (Self::Text(left), Self::Text(right)) = (self, other) {
            return left.cmp(right);
        }
        let (left, right) = (self.number(), other.number());
        let by_type = self.type_rank().cmp(&other.type_rank());
        by_type.then(left.0.total_cmp(&right.0)).then(left.1.cmp(&right.1))
    }
}

/// One item's fields: each name and value in turn, in postcard's encoding.
pub(crate) fn encode(fields: &Fields) -> Vec<u8> {
    fields.iter().fold(Vec::new(), |bytes, (name, field)| {
        postcard::to_extend(&(name, Value::of(field)), bytes).expect("a Vec takes any field")
    })
}

/// An entry that cannot be read is None, and the last.
fn entries(mut bytes: &[u8]) -> impl Iterator<Item = Option<(&str, Value<'_>)>> {
    std::iter::from_fn(move || {
        let (entry, rest) =
            (!bytes.is_empty()).then(|| postcard::take_from_bytes(bytes).ok())?.unzip();
        bytes = rest.unwrap_or_default();
        Some(entry)
    })
}

pub(super) fn decode(bytes: &[u8]) -> Option<Fields> {
    entries(bytes).map(|entry| entry.map(|(name, value)| (name.into(), value.to_field()))).collect()
}

/// The encoded fields of one row.
pub(super) fn of_row(file: &File, row: usize) -> Result<&[u8], StoreError> {
    let row = Table::read(file.whole()?).and_then(|parts| parts.table(0)?.get(row));
    row.ok_or_else(|| file.damaged(NOT_FIELDS))
}

/// Takes the rows that fail `filter` out of `rows`.
pub(super) fn retain_passing(
    file: Option<&File>,
    filter: &Filter,
    rows: &mut FixedBitSet,
) -> Result<(), StoreError> {
    for (name, test) in &filter.0 {
        let mut found = FixedBitSet::with_capacity(rows.len());
        if let Some(file) = file {
            let column = Table::read(file.whole()?).and_then(|parts| Column::find(parts, name));
            let marked = column.and_then(|column| column.mark(test, &mut found));
            marked.ok_or_else(|| file.damaged(NOT_FIELDS))?;
        }
        match test {
            Test::Ne(_) => rows.difference_with(&found),
            _ => rows.intersect_with(&found),
        }
    }
    Ok(())
}

/// The rows that have one field.
struct Column<'a> {
    name: &'a str,
    rows: Table<'a>,
    order: &'a Order,
}

impl<'a> Column<'a> {
    fn find(parts: Table<'a>, name: &'a str) -> Option<Self> {
        let names = parts.table(1)?;
        let place = partition_point(names.len(), |at| Some(names.get(at)? < name.as_bytes()))?;
        let known = names.get(place) == Some(name.as_bytes());
        let order = if known { parts.table(2)?.order(place)? } else { &[] };
        Some(Self { name, rows: parts.table(0)?, order })
    }

    /// Where the values stop being `before`.
    fn point(&self, before: impl Fn(Value) -> bool) -> Option<usize> {
        partition_point(self.order.len(), |place| {
            let mut entries = entries(self.rows.get(number(&self.order[place]))?).flatten();
            entries.find(|(name, _)| *name == self.name).map(|(_, value)| before(value))
        })
    }

    /// Marks the rows that pass, or under `ne` those that fail.
    fn mark(&self, test: &Test, marks: &mut FixedBitSet) -> Option<()> {
        let mut stretches: Vec<Range<usize>> = Vec::new();
        for given in test.values().iter().map(Value::of) {
            let start = || self.point(|value| value.compare(given).is_lt());
            let end = || self.point(|value| value.compare(given).is_le());
            let type_start = || self.point(|value| value.type_rank() < given.type_rank());
            let type_end = || self.point(|value| value.type_rank() <= given.type_rank());
            stretches.push(match test {
                Test::Eq(_) | Test::Ne(_) | Test::In(_) => start()?..end()?,
                Test::Lt(_) => type_start()?..start()?,
                Test::Lte(_) => type_start()?..end()?,
                Test::Gt(_) => end()?..type_end()?,
                Test::Gte(_) => start()?..type_end()?,
            });
        }
        // A list may name one value many times.
        stretches.sort_unstable_by_key(|stretch| (stretch.start, stretch.end));
        stretches.dedup();
        for stretch in stretches {
            for row in self.order.get(stretch)?.iter().map(number) {
                (row < marks.len()).then(|| marks.insert(row))?;
            }
        }
        Some(())
    }
}

#[derive(Default)]
pub(super) struct FieldsWriter {
    /// Rows before the first that has a field. Most segments have only those.
    bare: usize,
    rows: TableWriter,
}

impl FieldsWriter {
    #[inline]
    pub(super) fn push(&mut self, encoded: &[u8]) {
        if encoded.is_empty() && self.bytes() == 0 {
            self.bare += 1;
        } else {
            (0..std::mem::take(&mut self.bare)).for_each(|_| self.rows.push(&[]));
            self.rows.push(encoded);
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.rows.bytes()
    }

    pub(super) fn finish(self, draft: &mut Draft) -> Result<Option<File>, StoreError> {
        if self.bytes() == 0 {
            return Ok(None);
        }
        let (rows, mut columns) = (self.rows.as_table(), BTreeMap::<_, Vec<_>>::new());
        for row in 0..rows.len() {
            for (name, value) in entries(rows.get(row).unwrap_or_default()).flatten() {
                columns.entry(name).or_default().push((value, row));
            }
        }
        let [mut names, mut orders, mut parts] = [(); 3].map(|()| TableWriter::default());
        for (name, mut column) in columns {
            column.sort_by(|left, right| left.0.compare(right.0));
            names.push(name.as_bytes());
            orders.push_order(column.into_iter().map(|(_, row)| row));
        }
        [self.rows, names, orders].into_iter().for_each(|table| parts.push(&table.finish()));
        draft.write(Role::Fields, &parts.finish()).map(Some)
    }
}
