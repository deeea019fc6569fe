//! Converts values as JSON has them into a batch of items.

use base64::prelude::{BASE64_STANDARD, Engine};
use nomiss::{BitOrder, BitsFrom, Conventions, Fault, InputError, Items, Kind, Schema};

use crate::JsonValue;
use crate::bits::{BitCoding, pack_bits};
use crate::table::{bare_hex, hash_integer, vector_in_text};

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
    ///
    /// # Errors
    ///
    /// Fails with [`InputError::Row`] at the first value that is not of the schema's kind and
    /// length.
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
