//! The order in which `dedup` goes through the items.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use rayon::prelude::*;

use crate::Error;
use crate::segment::{FieldKey, Place};
use crate::view::View;

/// Which of some near items [`Index::dedup`](crate::Index::dedup) keeps. Ties go to the item that
/// was inserted first. It is written `first`, `last`, `max:FIELD` or `min:FIELD`.
///
/// By a field, numbers come before texts and those before booleans. Items without the field come
/// last. A list counts as its best element.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// The one that was inserted first.
    #[default]
    First,
    /// The one that was inserted last.
    Last,
    /// The one with the greatest value of this field.
    Max(String),
    /// The one with the least value of this field.
    Min(String),
}

impl Keep {
    /// Sorts places, which are in order of insertion.
    pub(crate) fn sort(&self, view: &View, mut places: Vec<Place>) -> Result<Vec<Place>, Error> {
        let (Self::Max(field) | Self::Min(field)) = self else {
            if *self == Self::Last {
                places.reverse();
            }
            return Ok(places);
        };
        view.require_field(field)?;
        let best = |place| {
            let keys = view.field_keys(place, field)?;
            Ok((keys.into_iter().min_by(|one, other| self.compare(one, other)), place))
        };
        let mut keyed: Vec<_> = places.into_par_iter().map(best).collect::<Result<_, Error>>()?;
        keyed.par_sort_by(|(one, _), (other, _)| match (one, other) {
            (Some(one), Some(other)) => self.compare(one, other),
            _ => one.is_none().cmp(&other.is_none()),
        });
        Ok(keyed.into_iter().map(|(_, place)| place).collect())
    }

    fn compare(&self, one: &FieldKey, other: &FieldKey) -> Ordering {
        let by_value = if let Self::Max(_) = self { other.cmp(one) } else { one.cmp(other) };
        one.type_rank().cmp(&other.type_rank()).then(by_value)
    }
}

impl FromStr for Keep {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match (text, text.split_once(':').filter(|(_, field)| !field.is_empty())) {
            ("first", _) => Ok(Self::First),
            ("last", _) => Ok(Self::Last),
            (_, Some(("max", field))) => Ok(Self::Max(field.into())),
            (_, Some(("min", field))) => Ok(Self::Min(field.into())),
            _ => Err(Error::option(format!(
                "keep is first, last, max:FIELD or min:FIELD, not {text:?}"
            ))),
        }
    }
}

impl fmt::Display for Keep {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::First => out.write_str("first"),
            Self::Last => out.write_str("last"),
            Self::Max(field) => write!(out, "max:{field}"),
            Self::Min(field) => write!(out, "min:{field}"),
        }
    }
}
