//! Writes the fields of a segment, with the orders that filters search.

use std::collections::BTreeMap;

use nomiss_store::{Draft, File, Role, StoreError};

use super::timestamp::instant;
use super::value::{Value, entries};
use crate::segment::table::TableWriter;

#[derive(Default)]
pub(in crate::segment) struct FieldsWriter {
    /// Rows before the first that has a field. Most segments have only those.
    bare: usize,
    rows: TableWriter,
}

/// Where a scalar is: its row, and its place in that row's list, or 0.
#[derive(Clone, Copy)]
struct ValueSource {
    row: u32,
    element: u32,
}

/// The scalars of one name, for each of its orders.
#[derive(Default)]
struct Scalars<'a> {
    plain: Vec<(Value<'a>, ValueSource)>,
    timestamps: Vec<(&'a str, chrono::NaiveDateTime, ValueSource)>,
}

impl FieldsWriter {
    #[inline]
    pub(in crate::segment) fn push(&mut self, encoded: &[u8]) {
        if encoded.is_empty() && self.bytes() == 0 {
            self.bare += 1;
        } else {
            (0..std::mem::take(&mut self.bare)).for_each(|_| self.rows.push(&[]));
            self.rows.push(encoded);
        }
    }

    pub(in crate::segment) fn bytes(&self) -> usize {
        self.rows.bytes()
    }

    pub(in crate::segment) fn finish(self, draft: &mut Draft) -> Result<Option<File>, StoreError> {
        if self.bytes() == 0 {
            return Ok(None);
        }
        let [mut names, mut orders, mut elements, mut tables] = Default::default();
        for (name, Scalars { mut plain, mut timestamps }) in self.scalars() {
            TableWriter::push(&mut names, name.as_bytes());
            plain.sort_by(|left, right| left.0.compare(right.0));
            push_order(&mut orders, &mut elements, plain.iter().map(|it| it.1));
            // Instants sort faster than texts, and leave the texts of one zone in order already.
            timestamps.sort_by_key(|&(_, instant, _)| instant);
            let by_instant = Vec::from_iter(timestamps.iter().map(|it| it.2));
            timestamps.sort_by_key(|&(text, ..)| text);
            push_order(&mut orders, &mut elements, timestamps.iter().map(|it| it.2));
            push_order(&mut orders, &mut elements, by_instant.into_iter());
        }
        for table in [self.rows, names, orders, elements] {
            tables.push(&table.finish());
        }
        draft.write(Role::Fields, &tables.finish()).map(Some)
    }

    fn scalars(&self) -> BTreeMap<&str, Scalars<'_>> {
        let (rows, mut all) = (self.rows.as_table(), BTreeMap::<_, Scalars>::new());
        for row in 0..rows.len() {
            for (name, value) in entries(rows.get(row).unwrap_or_default()).flatten() {
                let scalars = all.entry(name).or_default();
                for (element, scalar) in (0..).zip(value.elements().flatten()) {
                    let source = ValueSource { row: row as u32, element };
                    match scalar.text().and_then(|text| Some((text, instant(text)?))) {
                        Some((text, instant)) => scalars.timestamps.push((text, instant, source)),
                        None => scalars.plain.push((scalar, source)),
                    }
                }
            }
        }
        all
    }
}

/// The places in lists are left out where all are 0, so that scalar fields pay nothing for them.
fn push_order(
    orders: &mut TableWriter,
    elements: &mut TableWriter,
    sources: impl Iterator<Item = ValueSource> + Clone,
) {
    let has_lists = sources.clone().any(|source| source.element > 0);
    orders.push_order(sources.clone().map(|source| source.row as usize));
    elements.push_order(sources.filter(|_| has_lists).map(|source| source.element as usize));
}
