//! Field values as they are stored, and their order.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::Field;

/// A [`Field`] or a list of them. The order of the variants is part of the format.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Value<'a> {
    Bool(bool),
    Integer(i128),
    Float(f64),
    Text(&'a str),
    /// The encoded elements, end to end.
    List(#[serde(with = "serde_bytes")] &'a [u8]),
}

impl<'a> Value<'a> {
    pub(super) fn of(field: &'a Field) -> Self {
        match field {
            Field::Bool(flag) => Self::Bool(*flag),
            Field::Integer(integer) => Self::Integer(*integer),
            Field::Float(float) => Self::Float(*float),
            Field::Text(text) => Self::Text(text),
        }
    }

    /// The value as a field, unless it is a list.
    pub(super) fn to_field(self) -> Option<Field> {
        Some(match self {
            Self::Bool(flag) => flag.into(),
            Self::Integer(integer) => Field::Integer(integer),
            Self::Float(float) => float.into(),
            Self::Text(text) => text.into(),
            Self::List(_) => return None,
        })
    }

    pub(super) fn text(self) -> Option<&'a str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The elements of a list, or else the value itself. One that cannot be read is None.
    pub(super) fn elements(self) -> impl Iterator<Item = Option<Self>> {
        let (scalar, encoded) = match self {
            Self::List(encoded) => (None, encoded),
            scalar => (Some(Some(scalar)), &[][..]),
        };
        scalar.into_iter().chain(decode_each(encoded))
    }

    /// The number or boolean that a text spells. A code such as `01234` spells none.
    pub(super) fn spelt(self) -> Option<Value<'static>> {
        let text = self.text()?;
        match text.strip_prefix(['-', '+']).unwrap_or(text).as_bytes() {
            [b'0', b'0'..=b'9', ..] => None,
            [b'0'..=b'9', ..] => (text.parse().map(Value::Integer).ok())
                .or_else(|| text.parse().ok().filter(|it: &f64| it.is_finite()).map(Value::Float)),
            _ if text.eq_ignore_ascii_case("true") => Some(Value::Bool(true)),
            _ => text.eq_ignore_ascii_case("false").then_some(Value::Bool(false)),
        }
    }

    /// Values of one type lie together, in this order.
    pub(super) fn type_rank(self) -> u8 {
        match self {
            Self::Bool(_) => 0,
            Self::Integer(_) | Self::Float(_) => 1,
            Self::Text(_) => 2,
            Self::List(_) => 3,
        }
    }

    /// A number as the nearest f64, and then as an integer. Rounding never swaps two numbers, and
    /// those that it makes equal are whole, so these pairs order as the numbers do.
    pub(super) fn number(self) -> (f64, i128) {
        match self {
            Self::Integer(integer) => (integer as f64, integer),
            // Adding zero turns −0 into 0.
            Self::Float(float) => (float + 0.0, float as i128),
            Self::Bool(flag) => (0.0, flag.into()),
            Self::Text(_) | Self::List(_) => (0.0, 0),
        }
    }

    /// Orders by type, and then numbers by value and texts by their bytes.
    pub(super) fn compare(self, other: Value) -> Ordering {
        match (self, other) {
            (Self::Text(left), Value::Text(right)) => return left.cmp(right),
            (Self::Integer(left), Value::Integer(right)) => return left.cmp(&right),
            (Self::Float(left), Value::Float(right)) => {
                return (left + 0.0).total_cmp(&(right + 0.0));
            }
            _ => {}
        }
        let (left, right) = (self.number(), other.number());
        let by_type = self.type_rank().cmp(&other.type_rank());
        by_type.then(left.0.total_cmp(&right.0)).then(left.1.cmp(&right.1))
    }
}

pub(super) fn append(value: &impl Serialize, bytes: Vec<u8>) -> Vec<u8> {
    postcard::to_extend(value, bytes).expect("a Vec takes any field")
}

/// Decodes values that lie end to end. One that cannot be read is None, and the last.
fn decode_each<'a, T: Deserialize<'a>>(mut bytes: &'a [u8]) -> impl Iterator<Item = Option<T>> {
    std::iter::from_fn(move || {
        let (value, rest) =
            (!bytes.is_empty()).then(|| postcard::take_from_bytes(bytes).ok())?.unzip();
        bytes = rest.unwrap_or_default();
        Some(value)
    })
}

/// The names and values of one row. An entry that cannot be read is None, and the last.
pub(super) fn entries(row: &[u8]) -> impl Iterator<Item = Option<(&str, Value<'_>)>> {
    decode_each(row)
}
