//! The columns that a user picks with flags.

use std::ops::Range;

use itertools::Itertools;

use super::ColumnProfile;
use super::names::is_among;
use crate::error::malformed;
use crate::{Dialect, Problem};

/// The columns that flags name.
#[derive(Clone, Copy)]
pub(super) struct Picks<'a> {
    pub(super) id: Option<&'a str>,
    pub(super) values: &'a [String],
    pub(super) labels: &'a [String],
}

impl<'a> Picks<'a> {
    pub(super) fn of(dialect: &'a Dialect) -> Self {
        let Dialect { id_column, value_columns, label_columns, .. } = dialect;
        Self { id: id_column.as_deref(), values: value_columns, labels: label_columns }
    }

    /// Yields every way to fill these picks in from `inherited`, those that inherit the most first.
    pub(super) fn filled_from(self, inherited: Self) -> impl Iterator<Item = Self> {
        let choices = |own: &'a [String], other| {
            [if own.is_empty() { other } else { own }, own].into_iter().dedup()
        };
        let ids = [self.id.or(inherited.id), self.id].into_iter().dedup();
        let (values, labels) =
            (choices(self.values, inherited.values), choices(self.labels, inherited.labels));
        itertools::iproduct!(values, ids, labels).map(|(values, id, labels)| Self {
            id,
            values,
            labels,
        })
    }
}

/// Finds the columns that a user means by a name, a number from 1, or `FIRST:LAST` with either left
/// open.
pub(super) fn find_columns(
    columns: &[ColumnProfile],
    wanted: &str,
) -> Result<Range<usize>, Problem> {
    let width = columns.iter().filter(|column| !column.is_nested()).count();
    let one = |wanted: &str| {
        let named = |test: &dyn Fn(&str) -> bool| {
            columns.iter().position(|column| column.is_named && test(&column.name))
        };
        let by_number = wanted
            .parse::<usize>()
            .ok()
            .and_then(|number| number.checked_sub(1))
            .filter(|&at| at < width);
        named(&|name| name == wanted).or(named(&|name| is_among(name, &[wanted]))).or(by_number)
    };
    let range = || {
        let (first, last) = wanted.split_once(':')?;
        let end = if last.is_empty() { width } else { one(last)? + 1 };
        Some(if first.is_empty() { 0 } else { one(first)? }..end).filter(|range| !range.is_empty())
    };
    one(wanted).map(|at| at..at + 1).or_else(range).ok_or_else(|| {
        malformed(format!(
            "it has no column {wanted:?}: its {} start with {}",
            width,
            columns.iter().take(8).join(", ")
        ))
    })
}
