//! Field values as keys to group and sort items by.

use super::timestamp::instant;
use super::value::Value;

/// Values that a filter finds equal have the same key, and keys of one type are in a filter's order.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum FieldKey {
    /// The bits of the nearest f64, turned so that they order as it does, and the whole part.
    Number {
        rounded: i64,
        whole: i128,
    },
    /// A timestamp is rewritten in UTC.
    Text(Box<str>),
    Bool(bool),
}

impl FieldKey {
    /// The key of a scalar. In an untyped field, an integer's text stands for the integer.
    pub(super) fn of(value: Value, is_untyped: bool) -> Self {
        let spelt = value.spelt().filter(|it| is_untyped && matches!(it, Value::Integer(_)));
        match spelt.unwrap_or(value) {
            Value::Bool(flag) => Self::Bool(flag),
            Value::Text(text) => {
                Self::Text(instant(text).map_or_else(|| text.into(), |it| it.to_string().into()))
            }
            number => {
                let (rounded, whole) = number.number();
                let bits = rounded.to_bits().cast_signed();
                Self::Number { rounded: bits ^ (bits >> 63 & i64::MAX), whole }
            }
        }
    }

    /// Numbers come first, then texts, then booleans.
    pub(crate) fn type_rank(&self) -> u8 {
        match self {
            Self::Number { .. } => 0,
            Self::Text(_) => 1,
            Self::Bool(_) => 2,
        }
    }
}
