//! The fields of a segment, and the rows that pass a filter.
//!
//! The file holds each row's fields, and for each name the rows in order of value. So what passes a
//! test is a stretch of such an order, and a selective filter never looks at the other rows.

mod column;
mod key;
mod timestamp;
mod value;
mod writer;

use fixedbitset::FixedBitSet;
use nomiss_store::{File, StoreError};

use super::table::Table;
use crate::{Field, Fields, Label, Lists, Test};
use column::FieldColumn;
pub(crate) use key::FieldKey;
use value::{Value, entries};
pub(super) use writer::FieldsWriter;

const NOT_FIELDS: &str = "it is not a list of fields";

/// The tables of a file. Format 1 has the first three.
const ROWS: usize = 0;
const NAMES: usize = 1;
const ORDERS: usize = 2;
const ELEMENTS: usize = 3;

/// One item's fields: each name and value in turn, in postcard's encoding.
pub(crate) fn encode(label: &Label) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (name, field) in &label.fields {
        bytes = value::append(&(name, Value::of(field)), bytes);
    }
    for (name, list) in &label.lists {
        let elements = list.iter().fold(Vec::new(), |all, one| value::append(&Value::of(one), all));
        bytes = value::append(&(name, Value::List(&elements)), bytes);
    }
    bytes
}

pub(super) fn decode(bytes: &[u8]) -> Option<(Fields, Lists)> {
    let (mut fields, mut lists) = (Fields::new(), Lists::new());
    for entry in entries(bytes) {
        match entry? {
            (name, list @ Value::List(_)) => {
                let elements = list.elements().map(|element| element?.to_field());
                lists.insert(name.into(), elements.collect::<Option<_>>()?);
            }
            (name, scalar) => drop(fields.insert(name.into(), scalar.to_field()?)),
        }
    }
    Some((fields, lists))
}

/// Runs `read` on the tables of a file. If it returns None, the file is damaged.
fn read_tables<'a, T>(
    file: &'a File,
    read: impl FnOnce(Table<'a>) -> Option<T>,
) -> Result<T, StoreError> {
    Table::read(file.whole()?).and_then(read).ok_or_else(|| file.damaged(NOT_FIELDS))
}

/// The encoded fields of one row.
pub(super) fn of_row(file: &File, row: usize) -> Result<&[u8], StoreError> {
    read_tables(file, |tables| tables.table(ROWS)?.get(row))
}

/// Whether the file lacks the orders that format 2 has for timestamps.
pub(super) fn is_format_1(file: &File) -> Result<bool, StoreError> {
    read_tables(file, |tables| Some(tables.len() == ELEMENTS))
}

pub(super) fn names(file: &File) -> Result<Vec<&str>, StoreError> {
    read_tables(file, |tables| {
        let names = tables.table(NAMES)?;
        (0..names.len()).map(|at| str::from_utf8(names.get(at)?).ok()).collect()
    })
}

/// Whether a row that `is_live` has this field.
pub(super) fn is_in_use(
    file: &File,
    name: &str,
    is_live: impl Fn(usize) -> bool,
) -> Result<bool, StoreError> {
    read_tables(file, |tables| Some(FieldColumn::find(tables, name)?.is_in_use(is_live)))
}

/// The least value of each type that a field has.
pub(super) fn samples(file: &File, name: &str) -> Result<Vec<Field>, StoreError> {
    read_tables(file, |tables| FieldColumn::find(tables, name)?.samples())
}

/// Marks the rows whose field passes a test, or under a negation those that fail it.
pub(super) fn mark(
    file: &File,
    name: &str,
    test: &Test,
    is_untyped: bool,
    marks: &mut FixedBitSet,
) -> Result<(), StoreError> {
    read_tables(file, |tables| {
        let column = FieldColumn::find(tables, name)?;
        match test {
            Test::Exists(_) => column.mark_present(marks),
            Test::Prefix(prefix) => column.mark_prefixed(prefix, is_untyped, marks),
            _ if is_untyped => column.mark(test, marks).and(column.mark_across_types(test, marks)),
            _ => column.mark(test, marks),
        }
    })
}

/// The key of one row's field, or of each element if that is a list. There is none if it is missing.
pub(super) fn keys(
    file: &File,
    row: usize,
    name: &str,
    is_untyped: bool,
) -> Result<Vec<FieldKey>, StoreError> {
    read_tables(file, |tables| {
        for entry in entries(tables.table(ROWS)?.get(row)?) {
            let (own, value) = entry?;
            if own == name {
                return value.elements().map(|it| Some(FieldKey::of(it?, is_untyped))).collect();
            }
        }
        Some(Vec::new())
    })
}
