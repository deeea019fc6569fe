//! Filters as Rust values.

use std::fmt::Display;

use crate::{Error, Field};

/// The most levels of *or* and *not* that may lie inside each other.
pub const MAX_FILTER_DEPTH: usize = 32;

/// The name under which a filter tests ids.
pub(super) const ID: &str = "$id";

/// Conditions that must all hold. The default has none, and passes every item.
///
/// It is also read from JSON, such as `{"$or": [{"lang": "en"}, {"year": {"gte": 2020}}]}`.
///
/// ```
/// use nomiss::{Filter, Test};
///
/// let english = Filter::default().and("lang", Test::Eq("en".into()));
/// let filter = english.clone().and("year", Test::Gte(2020.into()));
/// assert_eq!(filter, Filter::parse(["lang=en", "year>=2020"])?);
///
/// let either = Filter::any([english, !Filter::parse(["year<2020"])?]);
/// let json = r#"{"$or": [{"lang": "en"}, {"$not": {"year": {"lt": 2020}}}]}"#;
/// assert_eq!(either, Filter::parse([json])?);
/// # Ok::<(), nomiss::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Filter(pub(super) Vec<Condition>);

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Condition {
    Field(String, Test),
    Id(Test),
    Any(Vec<Filter>),
    Not(Filter),
    /// A name such as `$id` has a meaning of its own only while no item has a field of that name.
    Reserved {
        name: &'static str,
        as_field: Vec<Test>,
        otherwise: Filter,
    },
}

/// A test of one field. A field that is missing, or of another type, fails every test but
/// [`Self::Ne`] and [`Self::Nin`]. Numbers compare by value, text by its bytes, and false is less
/// than true. Two texts such as `2024-01-02 12:00` and `2024-01-02T13:00+01:00` compare as instants.
///
/// A test holds for a list if it holds for any element, and those two if none is equal.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Test {
    /// The field equals the value.
    Eq(Field),
    /// The field differs from the value.
    Ne(Field),
    /// The field is less than the value.
    Lt(Field),
    /// Less or equal.
    Lte(Field),
    /// The field is greater than the value.
    Gt(Field),
    /// Greater or equal.
    Gte(Field),
    /// Equal to one of these.
    In(Vec<Field>),
    /// Equal to none of these.
    Nin(Vec<Field>),
    /// The field is a text that starts with this one.
    Prefix(String),
    /// Whether the item has the field. An empty list is a field too.
    Exists(bool),
}

impl Filter {
    /// The same filter with one more condition. The name `$id` tests the ids, unless an item has a
    /// field of that name.
    pub fn and(mut self, field: impl Into<String>, test: Test) -> Self {
        match field.into() {
            name if name == ID => return self.and_id(test.clone(), test),
            name => self.0.push(Condition::Field(name, test)),
        }
        self
    }

    /// Adds a test of the id, or `as_field` if an item has a field of that name.
    pub(super) fn and_id(mut self, test: Test, as_field: Test) -> Self {
        let otherwise = Self(vec![Condition::Id(test)]);
        self.0.push(Condition::Reserved { name: ID, as_field: vec![as_field], otherwise });
        self
    }

    /// The items that pass both filters.
    pub fn and_all(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }

    /// The items that pass at least one of the filters.
    pub fn any(filters: impl IntoIterator<Item = Self>) -> Self {
        Self(vec![Condition::Any(filters.into_iter().collect())])
    }

    /// The items that have one of these ids.
    pub fn ids(ids: impl IntoIterator<Item = impl Display>) -> Self {
        let texts = ids.into_iter().map(|id| id.to_string().into());
        Self(vec![Condition::Id(Test::In(texts.collect()))])
    }

    /// Whether there are no conditions.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        self.check_within(MAX_FILTER_DEPTH)
    }

    fn check_within(&self, levels: usize) -> Result<(), Error> {
        let in_range = |name: &str, test: &Test| match test.values().iter().all(Field::is_in_range)
        {
            true => Ok(()),
            false => {
                Err(Error::option(format!("the filter on {name:?} has a number out of range")))
            }
        };
        let deeper = |inner: &Self| match levels.checked_sub(1) {
            Some(levels) => inner.check_within(levels),
            None => Err(Error::option(too_deep())),
        };
        self.0.iter().try_for_each(|condition| match condition {
            Condition::Field(name, test) => in_range(name, test),
            Condition::Id(test) => in_range(ID, test),
            Condition::Any(all) => all.iter().try_for_each(deeper),
            Condition::Not(inner) => deeper(inner),
            Condition::Reserved { otherwise, .. } => otherwise.check_within(levels),
        })
    }
}

pub(super) fn too_deep() -> String {
    format!("a filter may nest at most {MAX_FILTER_DEPTH} levels deep")
}

/// The items that fail the filter.
impl std::ops::Not for Filter {
    type Output = Self;

    fn not(self) -> Self {
        Self(vec![Condition::Not(self)])
    }
}

impl Test {
    /// What the field is compared with.
    pub(crate) fn values(&self) -> &[Field] {
        match self {
            Self::In(values) | Self::Nin(values) => values,
            Self::Eq(value)
            | Self::Ne(value)
            | Self::Lt(value)
            | Self::Lte(value)
            | Self::Gt(value)
            | Self::Gte(value) => std::slice::from_ref(value),
            Self::Prefix(_) | Self::Exists(_) => &[],
        }
    }

    /// Whether it passes the items that another test fails. A search marks those of the other.
    pub(crate) fn is_negation(&self) -> bool {
        matches!(self, Self::Ne(_) | Self::Nin(_) | Self::Exists(false))
    }

    /// Whether it asks only if the field equals some values.
    pub(crate) fn is_equality(&self) -> bool {
        matches!(self, Self::Eq(_) | Self::Ne(_) | Self::In(_) | Self::Nin(_))
    }

    /// Whether a value that compares so with an operand is marked.
    pub(crate) fn marks(&self, order: std::cmp::Ordering) -> bool {
        match self {
            Self::Lt(_) => order.is_lt(),
            Self::Lte(_) => order.is_le(),
            Self::Gt(_) => order.is_gt(),
            Self::Gte(_) => order.is_ge(),
            _ => order.is_eq(),
        }
    }
}
