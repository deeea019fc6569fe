//! What the name of a column says, in any letter case.

use std::ops::Range;

use itertools::Itertools;

use super::Column;
use crate::Problem;
use crate::error::malformed;

fn is_among(name: &str, all: &[&str]) -> bool {
    all.iter().any(|known| name.trim().eq_ignore_ascii_case(known))
}

pub(crate) fn names_an_id(name: &str) -> bool {
    is_among(name, &["id", "ids", "_id", "item_id", "identifier", "uuid"])
}

pub(crate) fn names_a_value(name: &str) -> bool {
    is_among(
        name,
        &["value", "values", "vector", "vectors", "embedding", "embeddings", "emb", "features"],
    )
}

/// A column of objects, whose keys are the fields.
pub(crate) fn names_fields(name: &str) -> bool {
    is_among(name, &["fields", "metadata"])
}

pub(super) fn names_a_label(name: &str) -> bool {
    is_among(name, &["label", "class", "target"])
}

/// A hash or a sequence.
pub(super) fn names_text(name: &str) -> bool {
    const WORDS: &[&str] = &[
        "hash",
        "phash",
        "dhash",
        "ahash",
        "pdq",
        "hex",
        "bits",
        "fingerprint",
        "fp",
        "seq",
        "sequence",
        "guide",
        "pattern",
        "primer",
        "barcode",
        "spacer",
        "peptide",
    ];
    let is_a_word = |word: &str| {
        is_among(word, WORDS)
            || word.strip_suffix(['s', 'S']).is_some_and(|one| is_among(one, WORDS))
    };
    name.rsplit(['_', ' ', '-']).next().is_some_and(is_a_word) || is_among(name, &["hashes"])
}

/// Whether a cell is far more likely a heading than data.
pub(crate) fn is_known(name: &str) -> bool {
    names_an_id(name) || names_a_value(name) || names_a_label(name) || names_text(name)
}

/// The row names that pandas and R write.
pub(super) fn is_index(column: &Column, at: usize) -> bool {
    column.is_index
        || column.is_named
            && (at == 0 && is_among(&column.name, &["", "unnamed: 0"])
                || column.name == "__index_level_0__")
}

/// The columns that a user means by a name, a number from 1, or `FIRST:LAST` with either left open.
pub(super) fn find(columns: &[Column], wanted: &str) -> Result<Range<usize>, Problem> {
    let one = |wanted: &str| {
        let named = |test: &dyn Fn(&str) -> bool| {
            columns.iter().position(|column| column.is_named && test(&column.name))
        };
        let by_number = wanted
            .parse::<usize>()
            .ok()
            .and_then(|number| number.checked_sub(1))
            .filter(|&at| at < columns.len());
        named(&|name| name == wanted).or(named(&|name| is_among(name, &[wanted]))).or(by_number)
    };
    let range = || {
        let (first, last) = wanted.split_once(':')?;
        let end = if last.is_empty() { columns.len() } else { one(last)? + 1 };
        Some(if first.is_empty() { 0 } else { one(first)? }..end).filter(|range| !range.is_empty())
    };
    one(wanted).map(|at| at..at + 1).or_else(range).ok_or_else(|| {
        malformed(format!(
            "it has no column {wanted:?}: its {} start with {}",
            columns.len(),
            columns.iter().take(8).join(", ")
        ))
    })
}
