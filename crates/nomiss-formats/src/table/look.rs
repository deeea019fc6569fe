//! What one cell looks like.

use super::numbers::is_missing;
use super::{Marks, TableCell, literal, vector};

/// The type of value that a cell or a column appears to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sort {
    Empty,
    Bool,
    Integer,
    Float,
    /// A fixed-point number, as prices are.
    Decimal,
    /// A list of numbers, or a printed one.
    Vector,
    /// Hex or bits, too long to be anything else.
    Hash,
    /// Nucleotides, which are mostly A, C, G and T.
    Bases,
    Text,
    Bytes,
    /// A list that is not a vector.
    List,
    Object,
    /// A value that no index can hold.
    Other,
}

impl Sort {
    pub(crate) fn is_number(self) -> bool {
        matches!(self, Self::Integer | Self::Float)
    }

    /// Whether a cell of this sort is data, and so could hardly be a heading.
    pub(crate) fn is_data(self) -> bool {
        self.is_number() || matches!(self, Self::Vector | Self::Hash | Self::Bases)
    }
}

/// The sort of one cell, with its text.
#[derive(Clone, Copy)]
pub(crate) struct Look<'a> {
    pub(crate) sort: Sort,
    /// The cell's text, which is empty if the cell is not text.
    pub(crate) text: &'a str,
}

impl<'a> Look<'a> {
    pub(super) fn of(cell: &'a TableCell) -> Self {
        let sort = match cell {
            TableCell::Text(text) => return Self::of_text(text),
            TableCell::Written(text) => return Self::of_written(text),
            TableCell::Json(_) => Look::of(&cell.clone().expanded()).sort,
            TableCell::Null => Sort::Empty,
            TableCell::Bool(_) => Sort::Bool,
            TableCell::Integer(_) => Sort::Integer,
            TableCell::F64(_) | TableCell::F32(_) | TableCell::F16(_) => Sort::Float,
            TableCell::Decimal(_) => Sort::Decimal,
            TableCell::Bytes(_) => Sort::Bytes,
            TableCell::List(all) if all.first().is_some_and(starts_a_vector) => Sort::Vector,
            TableCell::List(_) => Sort::List,
            TableCell::Object(all) if matches!(&all[..], [(key, _)] if key == "base64") => {
                Sort::Bytes
            }
            TableCell::Object(_) if vector::of_cell(cell.clone()).is_ok() => Sort::Vector,
            TableCell::Object(_) => Sort::Object,
            TableCell::Other(_) => Sort::Other,
        };
        Self { sort, text: "" }
    }

    /// Classifies a text. Digits alone are a hash only if they are bits or whole words, since long
    /// ids are digits too.
    fn of_text(text: &'a str) -> Self {
        let (bytes, count) = (text.as_bytes(), |all: &[u8]| {
            text.bytes().filter(|byte| all.contains(&byte.to_ascii_uppercase())).count()
        });
        let is_a_long_id = || {
            count(b"0123456789") == bytes.len()
                && count(b"01") < bytes.len()
                && !bytes.len().is_multiple_of(8)
        };
        let sort = match bytes.len() {
            0 => Sort::Empty,
            length @ 4..
                if 4 * count(b"ACGTUN") >= 3 * length
                    && count(b"ACGTUNRYSWKMBDHV-") == length
                    && count(b"ACGT") > length / 2 =>
            {
                Sort::Bases
            }
            16.. if is_hex(text) && !is_a_long_id() => Sort::Hash,
            _ => Sort::Text,
        };
        Self { sort, text }
    }

    /// Classifies a cell of CSV, under either decimal mark.
    pub(crate) fn of_written(text: &'a str) -> Self {
        let is = |word: &str| text.eq_ignore_ascii_case(word);
        let sort = match Self::of_text(text).sort {
            Sort::Text if is_missing(text) => Sort::Empty,
            Sort::Text if hash_integer(text).is_some() => Sort::Integer,
            Sort::Text if Marks::any_reads(text) => Sort::Float,
            Sort::Text if is_a_ledger_s_negative(text) => Sort::Float,
            Sort::Text if is("true") || is("false") => Sort::Bool,
            Sort::Text if is_printed_vector(text) => Sort::Vector,
            Sort::Text => match literal::parse(text).filter(|it| !it.has_bare_words) {
                Some(literal) if matches!(literal.cell, TableCell::List(_)) => Sort::List,
                Some(_) => Sort::Object,
                None => Sort::Text,
            },
            sort => sort,
        };
        Self { sort, text }
    }
}

/// Whether `text` is a negative number as ledgers write it, `(2.5)` or `2.5-`. Such a cell is a bad
/// number, and must not turn its column into something else.
fn is_a_ledger_s_negative(text: &str) -> bool {
    let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let number = bracketed.or(text.strip_suffix('-'));
    number.is_some_and(|number| number.contains('.') && number.parse::<f64>().is_ok())
}

/// Whether a list that starts with `first` is a vector. Only that element is looked at, since a
/// vector with a null further on is an error and not some other list.
fn starts_a_vector(first: &TableCell) -> bool {
    match first {
        TableCell::List(inner) => inner.first().is_some_and(starts_a_vector),
        TableCell::Json(json) => !json.starts_with(['[', '{']),
        TableCell::Integer(_)
        | TableCell::F64(_)
        | TableCell::F32(_)
        | TableCell::F16(_)
        | TableCell::Decimal(_) => true,
        _ => false,
    }
}

/// Whether `text` is a vector, or was one before it was cut short or damaged.
pub(super) fn is_printed_vector(text: &str) -> bool {
    if !literal::may_start(text) {
        return vector::printed(text).is_ok_and(|numbers| numbers.len() >= 3);
    }
    // Codes in quotes and booleans are more often a field, so a vector of those needs more signs.
    let is_number = |word: &str| word.parse::<f64>().is_ok() || word.contains("...");
    let words = text.split(|mark: char| mark.is_whitespace() || "[](){},;".contains(mark));
    let (numbers, others): (Vec<_>, Vec<_>) =
        words.filter(|word| !word.is_empty()).partition(|word| is_number(word));
    let is_enclosed = text.ends_with([']', ')', '}']) || numbers.len() >= 3;
    match vector::printed(text) {
        Ok(_) => !numbers.is_empty() || text.contains('/'),
        Err(_) => is_enclosed && numbers.len() > others.len() && numbers.len() >= 2,
    }
}

/// Parses a signed or unsigned decimal integer into its 64 bits.
pub(crate) fn hash_integer(text: &str) -> Option<u64> {
    let parsed = text.parse().ok().or_else(|| text.parse().map(i64::cast_unsigned).ok());
    // A long string of 0 and 1 may start with zeros enough to parse.
    parsed.filter(|_| text.len() <= 20)
}

/// Strips the `0x` from a text, if hex follows it.
pub(crate) fn bare_hex(text: &str) -> &str {
    text.strip_prefix("0x").or(text.strip_prefix("0X")).filter(|rest| is_hex(rest)).unwrap_or(text)
}

pub(super) fn is_hex(text: &str) -> bool {
    let digits = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text);
    !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_hexdigit())
}

pub(super) fn is_letters(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphabetic() || b"*-".contains(&byte))
}
