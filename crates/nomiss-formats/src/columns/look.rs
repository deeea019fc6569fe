//! What a cell looks like, and so what a column holds.

use std::fmt;

use itertools::Itertools;

use crate::error::excerpt;
use crate::records::usual;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sort {
    Empty,
    Bool,
    Integer,
    Float,
    Vector,
    /// Hex or bits, too long to be anything else.
    Hash,
    /// Mostly A, C, G and T.
    Bases,
    Text,
    Bytes,
    /// The fields of a row, as one object.
    Fields,
    /// Nothing that an index can hold.
    Other,
}

impl Sort {
    pub(crate) fn is_number(self) -> bool {
        matches!(self, Self::Integer | Self::Float)
    }

    /// Whether it could hardly be a heading.
    pub(crate) fn is_data(self) -> bool {
        self.is_number() || matches!(self, Self::Vector | Self::Hash | Self::Bases)
    }

    pub(super) fn can_be_a_field(self) -> bool {
        !matches!(self, Self::Vector | Self::Bytes | Self::Other)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Look<'a> {
    pub(crate) sort: Sort,
    /// Empty unless the cell is text.
    pub(crate) text: &'a str,
}

impl<'a> Look<'a> {
    pub(crate) fn of(sort: Sort) -> Self {
        Self { sort, text: "" }
    }

    /// Digits alone are a hash only if they are bits or whole words, since long ids are digits too.
    pub(crate) fn of_text(text: &'a str) -> Self {
        let (bytes, count) = (text.as_bytes(), |all: &[u8]| {
            text.bytes().filter(|byte| all.contains(&byte.to_ascii_uppercase())).count()
        });
        let is_a_long_id = count(b"0123456789") == bytes.len()
            && count(b"01") < bytes.len()
            && !bytes.len().is_multiple_of(8);
        let sort = match bytes.len() {
            0 => Sort::Empty,
            length @ 4..
                if 4 * count(b"ACGTUN") >= 3 * length
                    && count(b"ACGTUNRYSWKMBDHV-") == length
                    && count(b"ACGT") > length / 2 =>
            {
                Sort::Bases
            }
            16.. if is_hex(text) && !is_a_long_id => Sort::Hash,
            _ => Sort::Text,
        };
        Self { sort, text }
    }
}

/// Without its `0x`, if that is followed by hex.
pub(crate) fn bare_hex(text: &str) -> &str {
    text.strip_prefix("0x").or(text.strip_prefix("0X")).filter(|rest| is_hex(rest)).unwrap_or(text)
}

fn is_hex(text: &str) -> bool {
    let digits = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text);
    !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_hexdigit())
}

pub(crate) struct Column {
    /// Its heading, or else one made from its number.
    pub(crate) name: String,
    pub(crate) is_named: bool,
    pub(crate) sort: Sort,
    pub(crate) is_hex: bool,
    pub(crate) is_letters: bool,
    /// Whether the file says that it names the rows.
    pub(crate) is_index: bool,
    are_distinct: bool,
}

impl Column {
    /// Most cells decide, so that a few bad ones are faults of their rows. Numbers win a tie, since a
    /// coordinate that was taken for text would be left out of every item.
    pub(crate) fn new(heading: Option<&str>, at: usize, cells: &[Look]) -> Self {
        let filled: Vec<_> = cells.iter().filter(|cell| cell.sort != Sort::Empty).collect();
        let mostly = |test: &dyn Fn(&Look) -> bool| {
            2 * filled.iter().filter(|cell| test(cell)).count() >= filled.len().max(1)
        };
        let sort = match mostly(&|cell| cell.sort.is_number()) {
            true if filled.iter().any(|cell| cell.sort == Sort::Float) => Sort::Float,
            true => Sort::Integer,
            false => usual(filled.iter().map(|cell| cell.sort)).unwrap_or(Sort::Empty),
        };
        let have_one_width = filled.iter().all(|cell| is_hex(cell.text))
            && filled.iter().map(|cell| cell.text.len()).all_equal();
        Self {
            name: heading.map_or_else(|| format!("column_{}", at + 1), Into::into),
            is_named: heading.is_some(),
            sort,
            is_hex: mostly(&|cell| is_hex(cell.text)) && (have_one_width || !sort.is_number()),
            is_letters: mostly(&|cell| {
                !cell.text.is_empty()
                    && cell
                        .text
                        .bytes()
                        .all(|byte| byte.is_ascii_alphabetic() || b"*-".contains(&byte))
            }),
            is_index: false,
            are_distinct: filled.iter().map(|cell| cell.text).all_unique()
                && filled.iter().all(|cell| cell.text != "pdq"),
        }
    }

    /// As the words before GloVe's vectors are. The `pdq` before a hash says only what that is.
    pub(super) fn is_a_bare_name(&self) -> bool {
        !self.is_named
            && self.are_distinct
            && matches!(self.sort, Sort::Text | Sort::Hash | Sort::Bases)
    }
}

impl fmt::Display for Column {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match &self.name[..] {
            "" => out.write_str("the unnamed column"),
            name if self.is_named => out.write_str(&excerpt(name)),
            name => out.write_str(name),
        }
    }
}
