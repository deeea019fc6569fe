//! An item's fields in a request. A request can be corrected and sent again, so a field that a
//! file's reader would leave out is an error here.

use std::collections::BTreeMap;

use itertools::Itertools;
use nomiss::{Field, Id, Label};
use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

/// An item's fields as one object of scalars and lists. The keys of a nested object get dotted
/// names.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "BTreeMap<String, Nested>")]
pub struct JsonFields(pub Label);

/// The value of one key, before nested objects are flattened.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub enum Nested {
    Scalar(Field),
    List(Vec<Field>),
    Object(Vec<(String, Nested)>),
}

impl TryFrom<Value> for Nested {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let member = |(key, value)| Self::try_from(value).map(|value| (key, value));
        match value {
            Value::Object(members) => {
                members.into_iter().map(member).try_collect().map(Self::Object)
            }
            Value::Array(all) => {
                (all.into_iter().map(Field::try_from).try_collect().map(Self::List))
                    .map_err(|cause| format!("within a list, {cause}"))
            }
            scalar => scalar.try_into().map(Self::Scalar),
        }
    }
}

impl TryFrom<BTreeMap<String, Nested>> for JsonFields {
    type Error = String;

    fn try_from(object: BTreeMap<String, Nested>) -> Result<Self, String> {
        let mut fields = Self::default();
        object.into_iter().try_for_each(|(name, value)| fields.add(name, value))?;
        Ok(fields)
    }
}

impl Serialize for JsonFields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.all_fields().serialize(serializer)
    }
}

impl JsonFields {
    fn add(&mut self, name: String, value: Nested) -> Result<(), String> {
        let Label { fields, lists, .. } = &mut self.0;
        match value {
            Nested::Object(members) => {
                for (key, value) in members {
                    self.add(format!("{name}.{key}"), value)?;
                }
            }
            _ if fields.contains_key(&name) || lists.contains_key(&name) => {
                return Err(format!("two fields are named {name:?}"));
            }
            Nested::List(list) => drop(lists.insert(name, list)),
            Nested::Scalar(field) => drop(fields.insert(name, field)),
        }
        Ok(())
    }

    /// Makes a label of these fields and `id`.
    pub fn into_label(mut self, id: Option<Id>) -> Label {
        self.0.id = id;
        self.0
    }
}
