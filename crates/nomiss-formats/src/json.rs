//! Items as JSON: in the bodies of requests, and one to a line in files.

use std::{fmt, io};

use base64::prelude::{BASE64_STANDARD, Engine};
use nomiss::{Id, Item, Label, Values};
use serde::de::{MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer};
use serde::{Deserialize, Deserializer, Serialize};

use crate::JsonFields;

/// An item or a query.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = ItemValue))]
#[serde(untagged)]
pub enum JsonValue {
    /// A vector, or bits as one number for each bit or for each packed byte.
    Numbers(Vec<f64>),
    /// Bits in hex, a sequence, or a blob.
    Text(String),
    /// A hash of 64 bits, highest bit first. It may be signed.
    #[cfg_attr(feature = "openapi", schema(value_type = i128))]
    Integer(u64),
    /// A blob of any bytes.
    Base64 {
        /// The bytes as base64 in the standard alphabet, with padding.
        base64: String,
    },
}

/// How a blob of any bytes starts in a cell of text.
pub(crate) const BASE64_START: &str = r#"{"base64":"#;

impl JsonValue {
    /// Prepares the value for a cell of CSV or TSV, where text has no JSON quotes. A text that
    /// would pass for base64 there is encoded as base64.
    pub fn apart_from_base64(self) -> Self {
        match self {
            Self::Text(text) if text.starts_with(BASE64_START) => {
                Self::Base64 { base64: BASE64_STANDARD.encode(text) }
            }
            other => other,
        }
    }

    /// Estimates the memory that the value takes.
    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Numbers(numbers) => size_of_val(&numbers[..]),
            Self::Integer(_) => 8,
            Self::Text(text) | Self::Base64 { base64: text } => text.len(),
        }
    }
}

/// An item with its id and fields.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = Item))]
#[serde(deny_unknown_fields, expecting = "an object with a value, and perhaps an id and fields")]
pub struct JsonItem {
    /// The item's id. An item that already has it is replaced. Without one, the next default id is
    /// taken.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub id: Option<Id>,
    /// The item itself.
    pub value: JsonValue,
    /// The fields that filters test.
    #[serde(default)]
    #[cfg_attr(feature = "openapi", schema(value_type = Object))]
    pub fields: JsonFields,
}

/// This is written by hand, since serde's untagged enums would buffer every number and hide where
/// an error is.
impl<'de> Deserialize<'de> for JsonValue {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = JsonValue;

            fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
                out.write_str(r#"an array of numbers, text, a 64-bit hash, or {"base64": …}"#)
            }

            fn visit_str<E>(self, text: &str) -> Result<JsonValue, E> {
                Ok(JsonValue::Text(text.into()))
            }

            fn visit_u64<E>(self, hash: u64) -> Result<JsonValue, E> {
                Ok(JsonValue::Integer(hash))
            }

            fn visit_i64<E>(self, hash: i64) -> Result<JsonValue, E> {
                Ok(JsonValue::Integer(hash.cast_unsigned()))
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<JsonValue, A::Error> {
                #[derive(Deserialize)]
                #[serde(deny_unknown_fields)]
                struct Blob {
                    base64: String,
                }
                let Blob { base64 } = Blob::deserialize(MapAccessDeserializer::new(map))?;
                Ok(JsonValue::Base64 { base64 })
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut all: A) -> Result<JsonValue, A::Error> {
                let numbers = std::iter::from_fn(|| all.next_element::<f64>().transpose());
                numbers.collect::<Result<_, _>>().map(JsonValue::Numbers)
            }
        }
        deserializer.deserialize_any(Either)
    }
}

impl JsonItem {
    /// Splits the item into its value and its label.
    pub fn into_parts(self) -> (JsonValue, Label) {
        (self.value, self.fields.into_label(self.id))
    }
}

/// An f32 is written as the f64 that it equals, so it reads back the same at either precision.
impl From<Item> for JsonItem {
    fn from(item: Item) -> Self {
        let value = match item.value.values() {
            Values::F32(all) => JsonValue::Numbers(all.iter().map(|&value| value.into()).collect()),
            Values::F64(all) => JsonValue::Numbers(all.to_vec()),
            Values::Bits(bytes) => JsonValue::Text(to_hex(bytes)),
            _ => match str::from_utf8(item.value.as_bytes()) {
                Ok(text) => JsonValue::Text(text.into()),
                Err(_) => {
                    JsonValue::Base64 { base64: BASE64_STANDARD.encode(item.value.as_bytes()) }
                }
            },
        };
        let mut label = Label::from_parts(None, item.fields);
        label.lists = item.lists;
        Self { id: Some(item.id), value, fields: JsonFields(label) }
    }
}

/// Writes compact JSON that is safe on a terminal: it escapes the control codes that JSON need not.
///
/// # Errors
///
/// Fails if `out` does, or if `value` cannot be serialized as JSON.
pub fn write_json(out: impl io::Write, value: &(impl Serialize + ?Sized)) -> io::Result<()> {
    struct Printable;
    impl serde_json::ser::Formatter for Printable {
        fn write_string_fragment<W: io::Write + ?Sized>(
            &mut self,
            out: &mut W,
            text: &str,
        ) -> io::Result<()> {
            if !text.contains(char::is_control) {
                return out.write_all(text.as_bytes());
            }
            text.chars().try_for_each(|letter| match letter.is_control() {
                true => write!(out, "\\u{:04x}", u32::from(letter)),
                false => write!(out, "{letter}"),
            })
        }
    }
    Ok(value.serialize(&mut serde_json::Serializer::with_formatter(out, Printable))?)
}

pub(crate) fn to_hex(bytes: impl AsRef<[u8]>) -> String {
    hex_simd::encode_to_string(bytes, hex_simd::AsciiCase::Lower)
}
