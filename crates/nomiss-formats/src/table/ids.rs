//! Which column gives the ids, where no flag or name settles it.

use super::names::{self, Numbering};
use super::{ColumnProfile, Sort};
use crate::options::{Context, Purpose};

/// Whether a column is no coordinate, since its name says that it numbers things.
pub(super) fn numbers_things(column: &ColumnProfile) -> bool {
    let is_number = column.sort.is_number() || column.sort == Sort::Decimal;
    match names::numbering(&column.name).filter(|_| column.is_named && !column.is_nested()) {
        Some(Numbering::Perhaps) => column.sort == Sort::Integer,
        // Sixteen digits look like a hash, as does a database's key.
        Some(_) => is_number || column.sort == Sort::Hash,
        None => false,
    }
}

/// Whether the labels that a program gave the rows are the ids. In `add`, ones that only count the
/// rows would replace the items that had those numbers.
pub(super) fn index_gives_ids(
    index: &ColumnProfile,
    context: &Context,
    warnings: &mut Vec<String>,
) -> bool {
    let Purpose::Add(known) = context.purpose else { return true };
    let counts_from = index.counts_from().filter(|_| index.has_generated_name());
    let only_counts = counts_from == Some(0) || counts_from == Some(1) && known.rows_from_one;
    if !only_counts && index.has_generated_name() && index.integers.is_some() {
        warnings.push(replacement(index));
    }
    !only_counts
}

/// The warning for row numbers that give the ids in `add`. A filter or a shuffle leaves such
/// behind.
pub(super) fn replacement(numbers: &ColumnProfile) -> String {
    format!(
        "{numbers} numbers the rows and gives the ids, so items with those are replaced; \
         --id-column none adds the rows instead"
    )
}

/// Chooses the id column among the `numbered` ones, for items that are coordinates.
pub(super) fn among_numbered(
    columns: &[ColumnProfile],
    numbered: &[usize],
    context: &Context,
    warnings: &mut Vec<String>,
) -> Option<usize> {
    let could_be = |at: &usize| {
        let it = &columns[*at];
        it.sort != Sort::Hash || it.integers.is_some()
    };
    let mut distinct = numbered.iter().copied().filter(could_be);
    let mut distinct =
        distinct.by_ref().filter(|&at| columns[at].are_distinct && !columns[at].has_gaps);
    match context.purpose {
        Purpose::Add(_) => None,
        Purpose::Query(_) => distinct.next(),
        Purpose::Build => {
            let (first, second) = (distinct.next()?, distinct.next());
            warnings.extend(second.map(|second| {
                format!(
                    "either {} or {} could give the ids, and the first is taken; --id-column \
                     settles that",
                    columns[first], columns[second]
                )
            }));
            Some(first)
        }
    }
}

/// The column that gave the index its ids, if this table has it.
pub(super) fn recorded(columns: &[ColumnProfile], context: &Context) -> Option<usize> {
    let name = context.purpose.known()?.id_column.as_ref()?;
    columns.iter().position(|it| it.is_named && it.name.eq_ignore_ascii_case(name))
}

/// The warning for a first coordinate that looks like the numbers of the rows, or like their keys.
pub(super) fn counting_coordinate(
    first: &ColumnProfile,
    others_are_fractions: bool,
) -> Option<String> {
    let is_plain_counter = ["n", "i"].iter().any(|name| first.name.eq_ignore_ascii_case(name));
    let could_be_id = first.integers.is_some_and(|integers| integers.rows >= 2)
        && first.source == 0
        && (!first.has_words_as_name() || is_plain_counter);
    let is_a_key = first.sort == Sort::Integer && first.are_distinct && others_are_fractions;
    let sign = match first.counts_from() {
        Some(start @ 0..=1) => format!("counts from {start}"),
        _ if is_a_key && !first.is_named => "alone holds whole numbers".into(),
        _ => return None,
    };
    could_be_id.then(|| {
        format!(
            "its first column {sign}, and is read as a coordinate; --id-column 1 makes it the id, \
             and --id-column none settles that it is not"
        )
    })
}
