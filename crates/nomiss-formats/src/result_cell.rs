//! The values in a table of results, and the types of its columns.

/// One value in a row of results.
#[derive(Clone, Copy, Debug)]
pub enum Cell<'a> {
    /// A user's text.
    Text(&'a str),
    /// Text of nomiss's own, which needs no quotes and no guard.
    Word(&'a str),
    /// Text that is JSON already.
    Json(&'a str),
    /// A whole number.
    Count(u64),
    /// A floating-point number, which may be infinite.
    Number(f64),
}

impl<'a> Cell<'a> {
    pub(crate) fn text(self) -> Option<&'a str> {
        if let Self::Text(text) | Self::Word(text) | Self::Json(text) = self {
            Some(text)
        } else {
            None
        }
    }
}

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellType {
    /// [`Cell::Text`], [`Cell::Word`] or [`Cell::Json`].
    Text,
    /// Whole numbers, stored as i64s.
    Count,
    /// Floating-point numbers, stored as f64s.
    Number,
}
