//! Ids, and the counter behind those that the user does not give.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize, Serializer};

use crate::{Field, Test};

/// The longest id, in bytes.
pub const MAX_ID_BYTES: usize = 4096;

/// An item's id, which is text: display or serialise it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(from = "String")]
pub struct Id(IdForm);

/// Most ids are numbers, which then cost no allocation.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum IdForm {
    Number(u64),
    /// Any other id. It is never the text that a number prints as.
    Text(Box<str>),
}

impl Id {
    pub(crate) fn of_number(number: u64) -> Self {
        Self(IdForm::Number(number))
    }

    pub(crate) fn number(&self) -> Option<u64> {
        match self.0 {
            IdForm::Number(number) => Some(number),
            IdForm::Text(_) => None,
        }
    }

    /// The id that a filter means by a value. A whole number stands for its digits.
    pub(crate) fn named_by(value: &Field) -> Option<Self> {
        match value {
            Field::Text(text) => Some(text.as_str().into()),
            Field::Integer(integer) => Some(match u64::try_from(*integer) {
                Ok(number) => Self::of_number(number),
                Err(_) => integer.to_string().into(),
            }),
            // Adding zero turns −0 into 0.
            Field::Float(float) if float.fract() == 0.0 => Some((float + 0.0).to_string().into()),
            Field::Float(_) | Field::Bool(_) => None,
        }
    }

    /// Whether the id passes a test of order or of its start. It compares with a text by its bytes,
    /// and with a number by value, if it is a whole number itself.
    pub(crate) fn passes(&self, test: &Test) -> bool {
        let whole = || self.with_text(|text| text.parse::<i128>().ok());
        let order = match (test, test.values()) {
            (Test::Prefix(prefix), _) => return self.with_text(|text| text.starts_with(prefix)),
            (Test::Exists(_), _) => return true,
            (_, [Field::Text(given)]) => Some(self.with_text(|text| text.cmp(given))),
            (_, [Field::Integer(given)]) => whole().map(|own| own.cmp(given)),
            (_, [Field::Float(given)]) => whole().map(|own| {
                own.cmp(&(given.floor() as i128)).then(0.0_f64.total_cmp(&(given - given.floor())))
            }),
            _ => None,
        };
        order.is_some_and(|order| test.marks(order))
    }

    /// Calls `take` with the id as text. That is several times faster than formatting it.
    #[inline]
    pub fn with_text<T>(&self, take: impl FnOnce(&str) -> T) -> T {
        match &self.0 {
            IdForm::Number(number) => take(itoa::Buffer::new().format(*number)),
            IdForm::Text(text) => take(text),
        }
    }

    pub(crate) fn text(&self) -> Cow<'_, str> {
        match &self.0 {
            IdForm::Number(number) => number.to_string().into(),
            IdForm::Text(text) => Cow::Borrowed(text),
        }
    }
}

impl From<&str> for Id {
    fn from(text: &str) -> Self {
        // "07" and "+7" are not "7".
        let plain = text == "0" || text.starts_with(|first| ('1'..='9').contains(&first));
        Self(
            text.parse()
                .ok()
                .filter(|_| plain)
                .map_or_else(|| IdForm::Text(text.into()), IdForm::Number),
        )
    }
}

impl From<String> for Id {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl fmt::Display for Id {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match &self.0 {
            IdForm::Number(number) => number.fmt(out),
            IdForm::Text(text) => text.fmt(out),
        }
    }
}

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            IdForm::Number(number) => serializer.serialize_str(itoa::Buffer::new().format(*number)),
            IdForm::Text(text) => serializer.serialize_str(text),
        }
    }
}

/// Hands out default ids. It only ever goes up, so none is handed out twice.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Counter {
    next: u64,
    /// The highest number that a user gave as an id. None above it can be taken.
    highest_given: Option<u64>,
}

impl Counter {
    pub(crate) fn note_given(&mut self, id: &Id) {
        self.highest_given = self.highest_given.max(id.number());
    }

    pub(crate) fn next_free<E>(
        &mut self,
        is_taken: impl Fn(&Id) -> Result<bool, E>,
    ) -> Result<Id, E> {
        loop {
            let id = Id::of_number(self.next);
            self.next = self.next.wrapping_add(1);
            if id.number() > self.highest_given || !is_taken(&id)? {
                return Ok(id);
            }
        }
    }
}
