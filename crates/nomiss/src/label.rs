//! What an item carries besides its value: an id, and fields.

use std::collections::{BTreeMap, HashSet};

use itertools::Itertools;
use nomiss_signatures::{Fault, InputError};
use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

use crate::id::Counter;
use crate::{Error, Id, MAX_ID_BYTES};

/// The most bytes in the names and values of one item's fields. A number or a boolean counts as 8.
pub const MAX_FIELDS_BYTES: usize = 1 << 20;

/// An item's fields, by name.
pub type Fields = BTreeMap<String, Field>;

/// An item's fields that are lists, by name. A test holds for a list if it holds for any element.
pub type Lists = BTreeMap<String, Vec<Field>>;

/// The value of a field. It comes back with the type that it was given.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, try_from = "Value")]
pub enum Field {
    /// True or false.
    Bool(bool),
    /// A whole number, within the range of an `i64` or a `u64`.
    Integer(i128),
    /// A finite number.
    Float(f64),
    /// Any text.
    Text(String),
}

/// The id and the fields of a new item.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Label {
    /// An item that has this id is replaced. None takes the next default id.
    pub id: Option<Id>,
    /// What filters test.
    pub fields: Fields,
    /// Further fields, whose names are not among those.
    pub lists: Lists,
}

/// Serialises as one object of scalars and lists, in order of name.
pub(crate) struct AllFields<'a>(pub(crate) &'a Fields, pub(crate) &'a Lists);

impl Serialize for AllFields<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        #[serde(untagged)]
        enum Either<'a> {
            Scalar(&'a Field),
            List(&'a [Field]),
        }
        let scalars = self.0.iter().map(|(name, field)| (name, Either::Scalar(field)));
        let lists = self.1.iter().map(|(name, list)| (name, Either::List(list)));
        serializer.collect_map(scalars.merge_by(lists, |left, right| left.0 <= right.0))
    }
}

macro_rules! field_from {
    ($($variant:ident($from:ty)),*) => {$(
        impl From<$from> for Field {
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}
field_from!(Bool(bool), Integer(i32), Integer(i64), Integer(u64), Float(f64));
field_from!(Text(&str), Text(String));

impl TryFrom<Value> for Field {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let wrong = |found| Err(format!("a field is text, a number or a boolean, not {found}"));
        match value {
            Value::Bool(flag) => Ok(flag.into()),
            Value::String(text) => Ok(text.into()),
            Value::Number(number) => match (number.as_i128(), number.as_f64()) {
                (Some(integer), _) => Ok(Self::Integer(integer)),
                (None, Some(float)) => Ok(float.into()),
                (None, None) => wrong("a number this large"),
            },
            Value::Null => wrong("null"),
            Value::Array(_) => wrong("a list"),
            Value::Object(_) => wrong("an object"),
        }
    }
}

/// This is not derived, since a whole number would match two of the derived alternatives.
#[cfg(feature = "openapi")]
impl utoipa::PartialSchema for Field {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        use utoipa::openapi::schema::{ObjectBuilder, SchemaType, Type};
        let types = SchemaType::from_iter([Type::String, Type::Number, Type::Boolean]);
        ObjectBuilder::new().schema_type(types).into()
    }
}

#[cfg(feature = "openapi")]
impl utoipa::ToSchema for Field {}

impl Field {
    pub(crate) fn is_in_range(&self) -> bool {
        match *self {
            Self::Integer(integer) => (i64::MIN.into()..=u64::MAX.into()).contains(&integer),
            Self::Float(float) => float.is_finite(),
            Self::Bool(_) | Self::Text(_) => true,
        }
    }
}

impl Label {
    /// An id, and no fields yet.
    pub fn new(id: impl Into<Id>) -> Self {
        Self { id: Some(id.into()), ..Self::default() }
    }

    /// An id or none, and all the fields.
    pub fn from_parts(id: Option<Id>, fields: Fields) -> Self {
        Self { id, fields, lists: Lists::new() }
    }

    /// The same label with one more field.
    pub fn with(mut self, name: impl Into<String>, value: impl Into<Field>) -> Self {
        self.fields.insert(name.into(), value.into());
        self
    }

    /// The same label with one more field that is a list.
    pub fn with_list(
        mut self,
        name: impl Into<String>,
        elements: impl IntoIterator<Item = impl Into<Field>>,
    ) -> Self {
        self.lists.insert(name.into(), elements.into_iter().map(Into::into).collect());
        self
    }

    /// The fields and the lists as one object, as the command line prints them.
    pub fn all_fields(&self) -> impl Serialize {
        AllFields(&self.fields, &self.lists)
    }

    /// What counts towards [`MAX_FIELDS_BYTES`].
    #[doc(hidden)]
    pub fn fields_bytes(&self) -> usize {
        let size = |value: &Field| if let Field::Text(text) = value { text.len() } else { 8 };
        let scalars = self.fields.iter().map(|(name, value)| name.len() + size(value));
        // An empty text takes room too, and a list may have any number of them.
        let list_size = |list: &[Field]| list.iter().map(|one| size(one).max(1)).sum::<usize>();
        scalars.chain(self.lists.iter().map(|(name, list)| name.len() + list_size(list))).sum()
    }

    /// What keeps an index from taking this label.
    #[doc(hidden)]
    pub fn fault(&self) -> Option<Fault> {
        let id_bytes = self.id.as_ref().map_or(1, |id| id.text().len());
        if !(1..=MAX_ID_BYTES).contains(&id_bytes) {
            let cause = format!("an id of {id_bytes} bytes, where 1 to {MAX_ID_BYTES} are allowed");
            return Some(Fault::Label(cause));
        }
        let elements =
            self.lists.iter().flat_map(|(name, all)| all.iter().map(move |it| (name, it)));
        let mut scalars = self.fields.iter().chain(elements);
        if let Some((name, _)) = scalars.find(|(_, value)| !value.is_in_range()) {
            return Some(Fault::Label(format!("a number out of range in the field {name:?}")));
        }
        if let Some(name) = self.lists.keys().find(|&name| self.fields.contains_key(name)) {
            return Some(Fault::Label(format!("the field {name:?} twice")));
        }
        let bytes = self.fields_bytes();
        (bytes > MAX_FIELDS_BYTES).then(|| {
            Fault::Label(format!("{bytes} bytes of fields, where {MAX_FIELDS_BYTES} are allowed"))
        })
    }
}

/// Checks the labels of `rows` items, if they have any, and returns the id of each.
///
/// A default id passes over those that `is_taken`, and those that the batch gives.
pub(crate) fn assign_ids(
    labels: Option<&[Label]>,
    rows: usize,
    counter: &mut Counter,
    is_taken: impl Fn(&Id) -> Result<bool, Error>,
) -> Result<Vec<Id>, Error> {
    if let Some(count) = labels.map(<[_]>::len).filter(|&count| count != rows) {
        return Err(Error::option(format!("there are {rows} items, but {count} labels")));
    }
    let labels = labels.unwrap_or_default();
    let mut given = HashSet::with_capacity(labels.iter().filter(|it| it.id.is_some()).count());
    for (row, label) in labels.iter().enumerate() {
        label.fault().map_or(Ok(()), |fault| Err(InputError::Row { row, fault }))?;
        if let Some(id) = label.id.as_ref().filter(|&id| !given.insert(id)) {
            return Err(Error::DuplicateId(id.clone()));
        }
    }
    given.iter().for_each(|id| counter.note_given(id));
    let id = |row: usize| match labels.get(row).and_then(|label| label.id.clone()) {
        Some(id) => Ok(id),
        None => counter.next_free(|id| Ok(given.contains(id) || is_taken(id)?)),
    };
    (0..rows).map(id).collect()
}
