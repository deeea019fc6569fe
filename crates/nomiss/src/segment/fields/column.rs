//! The rows that have one field, in order of value, and which of them pass a test.

use std::cmp::Ordering;
use std::ops::Range;

use chrono::NaiveDateTime;
use fixedbitset::FixedBitSet;

use super::timestamp::{dates_around, instant};
use super::value::{Value, entries};
use super::{ELEMENTS, NAMES, ORDERS, ROWS};
use crate::segment::table::{Order, Table, number, partition_point};
use crate::{Field, Test};

/// Scalars in order. A row is there once for each element of its list.
#[derive(Clone, Copy)]
struct Sorted<'a> {
    name: &'a str,
    fields: Table<'a>,
    rows: &'a Order,
    /// Each scalar's place in its list. It is empty where all are 0.
    elements: &'a Order,
}

/// Two timestamps compare as instants, and all other texts by their bytes. No single order serves
/// both, so timestamps are kept apart and sorted both ways.
pub(super) struct FieldColumn<'a> {
    is_named: bool,
    plain: Sorted<'a>,
    /// The timestamps, in order of instant. Format 1 has none here: they lie among the other texts.
    timestamps: Option<Timestamps<'a>>,
}

struct Timestamps<'a> {
    by_bytes: Sorted<'a>,
    by_instant: Sorted<'a>,
}

/// Compares a text with a timestamp.
fn compare_with_timestamp(value: Value, given: Value, given_instant: NaiveDateTime) -> Ordering {
    let by_instant = value.text().and_then(instant).map(|own| own.cmp(&given_instant));
    by_instant.unwrap_or_else(|| value.compare(given))
}

impl<'a> Sorted<'a> {
    fn value(&self, place: usize) -> Option<Value<'a>> {
        let mut row = entries(self.fields.get(number(self.rows.get(place)?))?).flatten();
        let (_, value) = row.find(|(name, _)| *name == self.name)?;
        value.elements().nth(self.elements.get(place).map_or(0, number))?
    }

    /// Where the values stop being `before`.
    fn point(&self, before: impl Fn(Value) -> bool) -> Option<usize> {
        partition_point(self.rows.len(), |place| self.value(place).map(&before))
    }

    /// The texts from the start of `range` up to its end, by their bytes.
    fn texts(&self, range: Range<&str>) -> Option<Range<usize>> {
        let point = |text| self.point(|value| value.compare(Value::Text(text)).is_lt());
        Some(point(range.start)?..point(range.end)?)
    }

    /// The values of the type of `given` for which `test` holds. They are sorted as `compare`
    /// orders them against `given`.
    fn stretch(
        &self,
        test: &Test,
        given: Value,
        compare: impl Fn(Value) -> Ordering,
    ) -> Option<Range<usize>> {
        let start = match test.marks(Ordering::Less) {
            true => self.point(|value| value.type_rank() < given.type_rank()),
            false => self.point(|value| compare(value).is_le() && !test.marks(compare(value))),
        };
        let end = match test.marks(Ordering::Greater) {
            true => self.point(|value| value.type_rank() <= given.type_rank()),
            false => self.point(|value| compare(value).is_lt() || test.marks(compare(value))),
        };
        Some(start?..end?)
    }

    fn mark(&self, stretch: Range<usize>, marks: &mut FixedBitSet) -> Option<()> {
        for row in self.rows.get(stretch)?.iter().map(number) {
            (row < marks.len()).then(|| marks.insert(row))?;
        }
        Some(())
    }

    fn mark_by_value(&self, test: &Test, given: Value, marks: &mut FixedBitSet) -> Option<()> {
        self.mark(self.stretch(test, given, |value| value.compare(given))?, marks)
    }

    /// Looks at each value of a stretch.
    fn mark_each(
        &self,
        stretch: Range<usize>,
        passes: impl Fn(Value) -> bool,
        marks: &mut FixedBitSet,
    ) -> Option<()> {
        for place in stretch {
            if passes(self.value(place)?) {
                self.mark(place..place + 1, marks)?;
            }
        }
        Some(())
    }

    /// Marks the timestamps of format 1, which are in order of their bytes. Bytes and instants can
    /// disagree only within a few days of the operand.
    fn mark_by_nearby_instants(
        &self,
        test: &Test,
        given: Value,
        given_instant: NaiveDateTime,
        marks: &mut FixedBitSet,
    ) -> Option<()> {
        let dates = dates_around(given_instant);
        let near = self.texts(&dates.start[..]..&dates.end[..])?;
        let by_bytes = self.stretch(test, given, |value| value.compare(given))?;
        self.mark(by_bytes.start.min(near.start)..by_bytes.end.min(near.start), marks)?;
        self.mark(by_bytes.start.max(near.end)..by_bytes.end.max(near.end), marks)?;
        let passes = |value: Value| test.marks(compare_with_timestamp(value, given, given_instant));
        self.mark_each(near, passes, marks)
    }
}

/// The operands of a test in order, each once. A list may name one value many times.
fn operands(test: &Test) -> Vec<Value<'_>> {
    let mut all = Vec::from_iter(test.values().iter().map(Value::of));
    all.sort_unstable_by(|left, right| left.compare(*right));
    all.dedup_by(|left, right| left.compare(*right).is_eq());
    all
}

impl<'a> FieldColumn<'a> {
    /// Finds a field's column. An outer None, here and below, means that the file is damaged.
    pub(super) fn find(tables: Table<'a>, name: &'a str) -> Option<Self> {
        let (names, fields) = (tables.table(NAMES)?, tables.table(ROWS)?);
        let place = partition_point(names.len(), |at| Some(names.get(at)? < name.as_bytes()))?;
        let empty = Sorted { name, fields, rows: &[], elements: &[] };
        if names.get(place) != Some(name.as_bytes()) {
            return Some(Self { is_named: false, plain: empty, timestamps: None });
        }
        let orders = tables.table(ORDERS)?;
        if tables.len() == ELEMENTS {
            let plain = Sorted { rows: orders.order(place)?, ..empty };
            return Some(Self { is_named: true, plain, timestamps: None });
        }
        let elements = tables.table(ELEMENTS)?;
        let [plain, by_bytes, by_instant] = [0, 1, 2].map(|order| {
            let at = 3 * place + order;
            Some(Sorted { rows: orders.order(at)?, elements: elements.order(at)?, ..empty })
        });
        let timestamps = Timestamps { by_bytes: by_bytes?, by_instant: by_instant? };
        Some(Self { is_named: true, plain: plain?, timestamps: Some(timestamps) })
    }

    /// Whether a live row has the field. Empty lists are in no order, and count as live.
    pub(super) fn is_in_use(&self, is_live: impl Fn(usize) -> bool) -> bool {
        let timestamps = self.timestamps.as_ref().map_or(&[][..], |it| it.by_bytes.rows);
        let mut rows = self.plain.rows.iter().chain(timestamps).map(number).peekable();
        if rows.peek().is_none() { self.is_named } else { rows.any(is_live) }
    }

    /// The least value of each type, and the first timestamp.
    pub(super) fn samples(&self) -> Option<Vec<Field>> {
        let mut samples = Vec::new();
        for sorted in self.orders() {
            let mut place = 0;
            while place < sorted.rows.len() {
                let least = sorted.value(place)?;
                samples.push(least.to_field()?);
                place =
                    sorted.point(|value| value.type_rank() <= least.type_rank())?.max(place + 1);
            }
        }
        Some(samples)
    }

    /// Every scalar once, in at most two orders by bytes.
    fn orders(&self) -> impl Iterator<Item = Sorted<'a>> {
        [self.plain].into_iter().chain(self.timestamps.as_ref().map(|it| it.by_bytes))
    }

    /// Marks the rows that have the field.
    pub(super) fn mark_present(&self, marks: &mut FixedBitSet) -> Option<()> {
        self.orders().try_for_each(|sorted| sorted.mark(0..sorted.rows.len(), marks))?;
        // An empty list is in no order. Format 1 has no lists.
        let Sorted { name, fields, .. } = self.plain;
        for row in self.timestamps.as_ref().map_or(Vec::new(), |_| marks.zeroes().collect()) {
            marks.set(row, entries(fields.get(row)?).flatten().any(|(own, _)| own == name));
        }
        Some(())
    }

    /// Marks the texts that start with `prefix`. In an untyped field, an integer counts as its text.
    pub(super) fn mark_prefixed(
        &self,
        prefix: &str,
        is_untyped: bool,
        marks: &mut FixedBitSet,
    ) -> Option<()> {
        let is_before = |value: Value| value.compare(Value::Text(prefix)).is_lt();
        let starts = |value: Value| value.text().is_some_and(|text| text.starts_with(prefix));
        for sorted in self.orders() {
            let end = sorted.point(|value| is_before(value) || starts(value))?;
            sorted.mark(sorted.point(is_before)?..end, marks)?;
        }
        let spells = |value: Value| match value {
            Value::Integer(integer) => itoa::Buffer::new().format(integer).starts_with(prefix),
            _ => false,
        };
        let numbers = if is_untyped { self.plain.point(|it| it.text().is_none())? } else { 0 };
        self.plain.mark_each(0..numbers, spells, marks)
    }

    /// Marks the rows that pass a comparison, or under its negation those that fail.
    pub(super) fn mark(&self, test: &Test, marks: &mut FixedBitSet) -> Option<()> {
        for given in operands(test) {
            match (given.text().and_then(instant), &self.timestamps) {
                (Some(instant), None) => {
                    self.plain.mark_by_nearby_instants(test, given, instant, marks)?;
                    continue;
                }
                (Some(instant), Some(Timestamps { by_instant, .. })) => {
                    let compare = |value: Value| compare_with_timestamp(value, given, instant);
                    by_instant.mark(by_instant.stretch(test, given, compare)?, marks)?;
                }
                (None, Some(Timestamps { by_bytes, .. })) => {
                    by_bytes.mark_by_value(test, given, marks)?
                }
                (None, None) => {}
            }
            self.plain.mark_by_value(test, given, marks)?;
        }
        Some(())
    }

    /// Marks the further rows of an untyped field: a number or a boolean that equals a given text,
    /// and a text that spells a value which passes.
    pub(super) fn mark_across_types(&self, test: &Test, marks: &mut FixedBitSet) -> Option<()> {
        let (texts, others): (Vec<_>, Vec<_>) =
            operands(test).into_iter().partition(|given| given.text().is_some());
        let is_equality = test.is_equality();
        for spelt in texts.into_iter().filter_map(Value::spelt).filter(|_| is_equality) {
            self.plain.mark_by_value(test, spelt, marks)?;
        }
        let passes = |text: Value| {
            text.spelt().is_some_and(|spelt| match others[..] {
                [given] => {
                    spelt.type_rank() == given.type_rank() && test.marks(spelt.compare(given))
                }
                _ => others.binary_search_by(|given| given.compare(spelt)).is_ok(),
            })
        };
        // A number starts with a sign or a digit, and a boolean with one of four letters.
        let numbers = ["+"..".", "0"..":"].into_iter();
        let booleans = ["F".."G", "T".."U", "f".."g", "t".."u"].into_iter();
        let has = |test: fn(&Value) -> bool| others.iter().any(test);
        let ranges = (numbers.filter(|_| has(|it| !matches!(it, Value::Bool(_)))))
            .chain(booleans.filter(|_| has(|it| matches!(it, Value::Bool(_)))));
        for range in ranges {
            self.plain.mark_each(self.plain.texts(range)?, passes, marks)?;
        }
        Some(())
    }
}
