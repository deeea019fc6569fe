//! One value of a table, with the type that its format gives it.

use std::borrow::Cow;
use std::fmt;

use half::f16;
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// One value of a table that is being read.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum TableCell<'a> {
    Null,
    Bool(bool),
    Integer(i128),
    F64(f64),
    #[cfg_attr(not(feature = "arrow"), expect(dead_code, reason = "only Arrow has it"))]
    F32(f32),
    #[cfg_attr(not(feature = "arrow"), expect(dead_code, reason = "only Arrow has it"))]
    F16(f16),
    /// The digits of a fixed-point number.
    #[cfg_attr(not(feature = "arrow"), expect(dead_code, reason = "only Arrow has it"))]
    Decimal(String),
    /// Text that its format knows to be text.
    Text(Cow<'a, str>),
    /// A cell of CSV, whose type shows only in what it says.
    Written(&'a str),
    #[cfg_attr(not(feature = "arrow"), expect(dead_code, reason = "only Arrow has it"))]
    Bytes(&'a [u8]),
    List(Vec<TableCell<'a>>),
    Object(Vec<(Cow<'a, str>, TableCell<'a>)>),
    /// A well-formed JSON number, list or object. It is parsed once its role is known.
    Json(&'a str),
    /// A type that no index holds, such as "a duration".
    Other(&'static str),
}

impl<'a> TableCell<'a> {
    pub(crate) fn of_json(json: &'a str) -> Self {
        match json.as_bytes() {
            b"null" => Self::Null,
            b"true" => Self::Bool(true),
            b"false" => Self::Bool(false),
            [b'"', ..] if !json.contains('\\') => Self::Text(json[1..json.len() - 1].into()),
            [b'"', ..] => serde_json::from_str::<String>(json)
                .map_or(Self::Other("text with a broken escape"), |text| Self::Text(text.into())),
            _ => Self::Json(json),
        }
    }

    /// Parses the outermost level of [`Self::Json`]. Any other cell stays as it is.
    pub(crate) fn expanded(self) -> Self {
        let Self::Json(json) = self else { return self };
        let parsed = match json.as_bytes()[0] {
            b'[' => serde_json::from_str::<Vec<&RawValue>>(json).ok().map(|all| {
                Self::List(all.into_iter().map(|element| Self::of_json(element.get())).collect())
            }),
            b'{' => serde_json::from_str::<Members>(json).ok().map(|Members(all)| {
                let member = |(key, value): (_, &'a RawValue)| (key, Self::of_json(value.get()));
                Self::Object(all.into_iter().map(member).collect())
            }),
            _ => Self::of_number(json),
        };
        parsed.unwrap_or(Self::Other("malformed JSON"))
    }

    /// Parses a number. Whole numbers stay exact.
    pub(super) fn of_number(text: &str) -> Option<Self> {
        // The sign of −0 is part of a coordinate.
        let whole = text.parse().ok().filter(|_| text != "-0").map(TableCell::Integer);
        whole.or_else(|| text.parse().ok().map(TableCell::F64))
    }

    /// Returns the cell at `path` within nested objects.
    pub(super) fn descend(self, path: &[String]) -> Self {
        path.iter().fold(self, |cell, wanted| match cell.expanded() {
            Self::Object(members) => {
                members.into_iter().find(|(key, _)| key == wanted).map_or(Self::Null, |it| it.1)
            }
            _ => Self::Null,
        })
    }

    pub(super) fn text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Written(text) => Some(text),
            _ => None,
        }
    }
}

/// A JSON object's members in their order, which a map would lose.
pub(crate) struct Members<'a>(pub(crate) Vec<(Cow<'a, str>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        /// serde borrows a `Cow` only where a field asks for that.
        #[derive(Deserialize)]
        struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

        struct Any;
        impl<'de> Visitor<'de> for Any {
            type Value = Members<'de>;

            fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
                out.write_str("an object, as the other items are")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Members<'de>, A::Error> {
                let mut members = Vec::new();
                while let Some((Key(key), value)) = map.next_entry()? {
                    members.push((key, value));
                }
                Ok(Members(members))
            }
        }
        deserializer.deserialize_map(Any)
    }
}

/// Parses JSON. The error names `NaN` and `Infinity`, which Python writes and JSON lacks.
pub(crate) fn parse_json<'a, T: Deserialize<'a>>(json: &'a str) -> Result<T, String> {
    serde_json::from_str(json).map_err(|error| {
        match ["NaN", "Infinity"].into_iter().find(|word| json.contains(word)) {
            Some(word) if error.is_syntax() => {
                format!("it holds {word}, and every number must be finite")
            }
            _ => error.to_string().replace("at line 1 ", "at "),
        }
    })
}
