//! Items as JSON: in the bodies of requests, and one to a line in files.

use std::fmt;

use nomiss::{Dtype, Fault, Fields, Id, InputError, Item, Items, Kind, Label, Values};
use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::hex_lines::append_hex;

/// An item or a query: a vector as an array of numbers, or bits as hex text.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = ItemValue))]
#[serde(untagged)]
pub enum JsonValue {
    /// A vector.
    Numbers(Vec<f64>),
    /// Bits.
    Text(String),
}

/// An item with its id and fields.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = Item))]
#[serde(deny_unknown_fields, expecting = "an object with a value, and perhaps an id and fields")]
pub struct JsonItem {
    /// An item that has this id is replaced. Without one, the next default id is taken.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub id: Option<Id>,
    /// The item itself.
    pub value: JsonValue,
    /// What filters test.
    #[serde(default)]
    #[cfg_attr(feature = "openapi", schema(value_type = std::collections::BTreeMap<String, nomiss::Field>))]
    pub fields: Fields,
}

/// By hand, since serde's untagged enums would buffer every number and hide where an error is.
impl<'de> Deserialize<'de> for JsonValue {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = JsonValue;

            fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
                out.write_str("a vector as an array of numbers, or bits as hex text")
            }

            fn visit_str<E>(self, text: &str) -> Result<JsonValue, E> {
                Ok(JsonValue::Text(text.into()))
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
    /// Splits off the value.
    pub fn into_parts(self) -> (JsonValue, Label) {
        (self.value, Label { id: self.id, fields: self.fields })
    }
}

/// An f32 is written as the f64 that it equals, so it reads back the same at either precision.
impl From<Item> for JsonItem {
    fn from(item: Item) -> Self {
        let value = match item.value.values() {
            Values::F32(all) => JsonValue::Numbers(all.iter().map(|&value| value.into()).collect()),
            Values::F64(all) => JsonValue::Numbers(all.to_vec()),
            _ => JsonValue::Text(hex::encode(item.value.as_bytes())),
        };
        Self { id: Some(item.id), value, fields: item.fields }
    }
}

/// Collects values of one kind and length.
pub struct JsonValues {
    kind: Kind,
    length: usize,
    numbers: Vec<f64>,
    bytes: Vec<u8>,
}

impl JsonValues {
    pub(crate) fn new(kind: Kind, length: usize) -> Self {
        Self { kind, length, numbers: Vec::new(), bytes: Vec::new() }
    }

    /// All of `values`, unless one is not of this kind and length.
    pub fn collect(
        kind: Kind,
        length: usize,
        values: impl IntoIterator<Item = JsonValue>,
    ) -> Result<Items<'static>, InputError> {
        let mut all = Self::new(kind, length);
        for (row, value) in values.into_iter().enumerate() {
            all.push(&value).map_err(|fault| InputError::Row { row, fault })?;
        }
        all.finish()
    }

    pub(crate) fn push(&mut self, value: &JsonValue) -> Result<(), Fault> {
        match (value, self.kind) {
            (JsonValue::Text(text), Kind::Bits) => append_hex(text, self.length, &mut self.bytes),
            (JsonValue::Numbers(_), Kind::Bits) => Err(Fault::WrongForm("bits, as hex text")),
            (JsonValue::Text(_), _) => Err(Fault::WrongForm("a vector, as an array of numbers")),
            (JsonValue::Numbers(numbers), _) if numbers.len() == self.length => {
                self.numbers.extend(numbers);
                Ok(())
            }
            (JsonValue::Numbers(numbers), _) => {
                let (expected, found) = (self.length, numbers.len());
                Err(Fault::WrongLength { expected, found, unit: "dimensions" })
            }
        }
    }

    /// Stands in for a value that is at fault.
    pub(crate) fn push_zeros(&mut self) {
        match self.kind {
            Kind::Bits => {
                self.bytes.resize(self.bytes.len() + Dtype::Bit.row_bytes(self.length), 0)
            }
            _ => self.numbers.resize(self.numbers.len() + self.length, 0.0),
        }
    }

    pub(crate) fn finish(self) -> Result<Items<'static>, InputError> {
        match self.kind {
            Kind::Bits => Items::new(self.bytes, self.length),
            _ => Items::new(self.numbers, self.length),
        }
    }
}
