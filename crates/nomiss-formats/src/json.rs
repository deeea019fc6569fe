//! Items as JSON: in the bodies of requests, and one to a line in files.

use std::{fmt, io};

use base64::prelude::{BASE64_STANDARD, Engine};
use nomiss::{
    BitOrder, BitsFrom, Conventions, Fault, Id, InputError, Item, Items, Kind, Label, Schema,
    Values,
};
use serde::de::{MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer};
use serde::{Deserialize, Deserializer, Serialize};

use crate::JsonFields;
use crate::bits::{BitCoding, pack_bits};
use crate::table::{bare_hex, hash_integer, vector_in_text};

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

/// Collects JSON values of one kind and length into a batch of items.
pub struct JsonValues {
    kind: Kind,
    length: usize,
    bit_order: BitOrder,
    /// How numbers stand for bits, if the items are bits.
    pub(crate) coding: Option<BitCoding>,
    numbers: Vec<f64>,
    bytes: Vec<u8>,
    blobs: Vec<Vec<u8>>,
}

impl JsonValues {
    pub(crate) fn new(kind: Kind, length: usize, bit_order: Option<BitOrder>) -> Self {
        Self {
            kind,
            length,
            bit_order: bit_order.unwrap_or_default(),
            coding: None,
            numbers: Vec::new(),
            bytes: Vec::new(),
            blobs: Vec::new(),
        }
    }

    /// Converts `values` to items, and also returns the conventions that an index should record for
    /// them. `bits_from` is how the index's own bits were written.
    pub fn collect(
        schema: &Schema,
        bits_from: Option<BitsFrom>,
        values: Vec<JsonValue>,
    ) -> Result<(Items<'static>, Conventions), InputError> {
        let mut conventions = Conventions::default();
        let mut all = Self::new(schema.kind(), schema.length(), schema.bit_order());
        // Sixteen digits are hex, unless others of the batch show that all are decimal.
        let decimal = |value: &JsonValue| match value {
            JsonValue::Text(text) => hash_integer(text).map(|hash| (hash, text.len())),
            _ => None,
        };
        let are_decimal = bits_from == Some(BitsFrom::Integers)
            && values.iter().all(|value| decimal(value).is_some())
            && values
                .iter()
                .filter_map(decimal)
                .any(|(hash, width)| width != 16 || hash >> 63 == 1);
        for (row, value) in values.into_iter().enumerate() {
            let value = match value {
                _ if are_decimal && let Some((hash, _)) = decimal(&value) => {
                    JsonValue::Integer(hash)
                }
                JsonValue::Numbers(ref numbers) if schema.kind() == Kind::Bits => {
                    all.coding = BitCoding::for_index(numbers, schema.length(), bits_from);
                    value
                }
                JsonValue::Text(text) if schema.kind() == Kind::Vector => {
                    vector_in_text(&text).map_or(JsonValue::Text(text), JsonValue::Numbers)
                }
                value => value,
            };
            if row == 0 && schema.kind() == Kind::Bits {
                conventions.bits_from = Some(all.how_written(&value));
            }
            all.push(value).map_err(|fault| InputError::Row { row, fault })?;
        }
        Ok((all.finish()?, conventions))
    }

    /// Whether `text` has a digit for each bit. Hex has that only at a width of 1 or 2.
    fn are_digits(&self, text: &str) -> bool {
        text.len() == self.length && self.length > 2 && text.bytes().all(|it| b"01".contains(&it))
    }

    fn how_written(&self, bits: &JsonValue) -> BitsFrom {
        match bits {
            JsonValue::Integer(_) => BitsFrom::Integers,
            JsonValue::Text(text) if self.are_digits(text) => BitsFrom::Positions,
            _ => self.coding.map_or(BitsFrom::Bytes, BitCoding::written),
        }
    }

    pub(crate) fn push(&mut self, value: JsonValue) -> Result<(), Fault> {
        let expected = self.length;
        let wrong_length = |found, unit| Err(Fault::WrongLength { expected, found, unit });
        match (self.kind, value) {
            (Kind::Vector, JsonValue::Numbers(numbers)) if numbers.len() == expected => {
                self.numbers.extend(numbers)
            }
            (Kind::Vector, JsonValue::Numbers(numbers)) => {
                return wrong_length(numbers.len(), "dimensions");
            }
            (Kind::Bits, JsonValue::Text(text)) if self.are_digits(&text) => {
                return self.push_digits(&text);
            }
            (Kind::Bits, JsonValue::Text(text)) => {
                return append_hex(bare_hex(&text), expected, self.bit_order, &mut self.bytes);
            }
            (Kind::Bits, JsonValue::Integer(hash)) if expected == 64 => {
                self.bytes.extend(hash.to_be_bytes())
            }
            (Kind::Bits, JsonValue::Integer(_)) => return wrong_length(64, "bits"),
            (Kind::Bits, JsonValue::Numbers(numbers)) if let Some(coding) = self.coding => {
                return coding.append(&numbers, expected, self.bit_order, &mut self.bytes);
            }
            (Kind::Sequence, JsonValue::Text(text)) if text.len() == expected => {
                self.bytes.extend(text.bytes())
            }
            (Kind::Sequence, JsonValue::Text(text)) if text.is_ascii() => {
                return wrong_length(text.len(), "symbols");
            }
            (Kind::Blob, JsonValue::Text(text)) => self.blobs.push(text.into()),
            (Kind::Blob, JsonValue::Base64 { base64 }) => {
                let unreadable = |error| Fault::Unreadable(format!("it is not base64: {error}"));
                self.blobs.push(BASE64_STANDARD.decode(base64).map_err(unreadable)?);
            }
            (Kind::Vector, _) => return Err(Fault::WrongForm("a vector, as an array of numbers")),
            (Kind::Bits, _) => return Err(Fault::WrongForm("bits, as hex text")),
            (Kind::Sequence, _) => return Err(Fault::WrongForm("a sequence, as ASCII text")),
            _ => return Err(Fault::WrongForm(r#"a blob, as text or {"base64": …}"#)),
        }
        Ok(())
    }

    /// Appends an item of bits that is written as a string of 0 and 1.
    pub(crate) fn push_digits(&mut self, digits: &str) -> Result<(), Fault> {
        let (expected, found) = (self.length, digits.len());
        if found != expected {
            return Err(Fault::WrongLength { expected, found, unit: "bits" });
        }
        if digits.bytes().any(|digit| !b"01".contains(&digit)) {
            return Err(Fault::WrongForm("bits, each of them 0 or 1"));
        }
        self.bytes.extend(pack_bits(digits.as_bytes(), |&digit| digit == b'1', self.bit_order));
        Ok(())
    }

    /// Appends an item of zeros in the place of an invalid value.
    pub(crate) fn push_placeholder(&mut self) {
        match self.kind {
            Kind::Vector => self.numbers.resize(self.numbers.len() + self.length, 0.0),
            Kind::Blob => self.blobs.push(Vec::new()),
            kind => {
                self.bytes.resize(self.bytes.len() + kind.default_dtype().row_bytes(self.length), 0)
            }
        }
    }

    pub(crate) fn finish(self) -> Result<Items<'static>, InputError> {
        match self.kind {
            Kind::Vector => Items::new(self.numbers, self.length),
            Kind::Bits => Items::new(self.bytes, self.length),
            Kind::Sequence => Items::sequences(self.bytes, self.length),
            _ => Ok(Items::blobs(self.blobs)),
        }
    }
}

/// Writes compact JSON that is safe on a terminal: it escapes the control codes that JSON need not.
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

/// Appends the bytes of a string of `length` bits, or nothing if `text` is not one. It may have as
/// many digits as their bytes need, or as the bits do if the highest come first.
fn append_hex(
    text: &str,
    length: usize,
    order: BitOrder,
    bytes: &mut Vec<u8>,
) -> Result<(), Fault> {
    if hex_simd::check(text.as_bytes()).is_err()
        && let Some(stray) = text.chars().find(|digit| !digit.is_ascii_hexdigit())
    {
        return Err(Fault::NotHex(stray));
    }
    let expected = 2 * length.div_ceil(8);
    if text.len() != expected
        && (text.len() != length.div_ceil(4) || order != BitOrder::HighestFirst)
    {
        return Err(Fault::WrongLength { expected, found: text.len(), unit: "hex digits" });
    }
    let padded = if text.len() == expected { text } else { &format!("{text}0") };
    hex_simd::decode_append(padded, bytes).expect("the digits were checked");
    Ok(())
}
