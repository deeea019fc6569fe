//! Conditions on fields, as Rust values, as JSON, and as the expressions of the command line.

mod warnings;

use std::fmt;

use itertools::Itertools;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::{Error, Field};

/// Conditions that must all hold. The default has none, and passes every item.
///
/// ```
/// use nomiss::{Filter, Test};
///
/// let filter = Filter::default().and("lang", Test::Eq("en".into())).and("year", Test::Gte(2020.into()));
/// assert_eq!(filter, Filter::parse(["lang=en", "year>=2020"])?);
/// # Ok::<(), nomiss::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Filter(pub(crate) Vec<(String, Test)>);

/// A test of one field. A field that is missing, or of another type, fails every test but
/// [`Self::Ne`]. Numbers compare by value, text by its bytes, and false is less than true. Two texts
/// such as `2024-01-02 12:00` and `2024-01-02T13:00+01:00` compare as instants.
///
/// A test holds for a list if it holds for any element, and [`Self::Ne`] if none is equal.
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
}

impl Filter {
    /// The same filter with one more condition.
    pub fn and(mut self, field: impl Into<String>, test: Test) -> Self {
        self.0.push((field.into(), test));
        self
    }

    /// Whether there are no conditions.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Reads expressions such as `lang=en`, `year>=2020` and `tag=["a","b"]`.
    ///
    /// A value is JSON, or else text. A shell strips quotes, so under `=` and `!=` a bare number or
    /// boolean stands for its text too.
    ///
    /// # Errors
    ///
    /// [`Error::Input`] names the first expression that cannot be read, and why.
    pub fn parse(expressions: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self, Error> {
        expressions.into_iter().try_fold(Self::default(), |filter, expression| {
            let expression = expression.as_ref();
            filter.and_expression(expression).map_err(|cause| {
                Error::option(format!("the filter {expression:?} cannot be read: {cause}"))
            })
        })
    }

    fn and_expression(self, expression: &str) -> Result<Self, String> {
        const FORM: &str = "write a field, one of = != < <= > >=, and a value";
        let (name, rest) = expression.split_at(expression.find(['=', '!', '<', '>']).ok_or(FORM)?);
        let operators = ["==", "!=", "<=", ">=", "=", "<", ">"];
        let operator = operators.into_iter().find(|sign| rest.starts_with(sign)).ok_or(FORM)?;
        let (name, text) = (name.trim(), rest[operator.len()..].trim());
        if name.is_empty() || text.starts_with(['=', '<', '>']) {
            return Err(FORM.into());
        }
        let mut values = match serde_json::from_str(text) {
            Ok(Value::Array(all)) => {
                all.into_iter().map(Field::try_from).collect::<Result<_, _>>()?
            }
            Ok(Value::String(text)) => vec![text.into()],
            Ok(bare @ (Value::Bool(_) | Value::Number(_))) => vec![bare.try_into()?, text.into()],
            _ if text.starts_with('[') => return Err(r#"write a list as JSON: ["a","b"]"#.into()),
            _ if text.contains(['=', '<', '>']) => {
                return Err("give each condition apart, or put the value in double quotes".into());
            }
            _ => vec![text.into()],
        };
        let test = match operator {
            "!=" => {
                return Ok(values.into_iter().fold(self, |all, not| all.and(name, Test::Ne(not))));
            }
            "=" | "==" if values.len() == 1 => Test::Eq(values.remove(0)),
            "=" | "==" => Test::In(values),
            _ if text.starts_with('[') => return Err("a list goes only with = and !=".into()),
            "<" => Test::Lt(values.remove(0)),
            "<=" => Test::Lte(values.remove(0)),
            ">" => Test::Gt(values.remove(0)),
            _ => Test::Gte(values.remove(0)),
        };
        Ok(self.and(name, test))
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        match self.0.iter().find(|(_, test)| !test.values().iter().all(Field::is_in_range)) {
            Some((name, _)) => {
                Err(Error::option(format!("the filter on {name:?} has a number out of range")))
            }
            None => Ok(()),
        }
    }
}

/// This is not derived, so that a field that is named twice keeps both of its conditions.
impl<'de> Deserialize<'de> for Filter {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Conditions)
    }
}

struct Conditions;

impl<'de> Visitor<'de> for Conditions {
    type Value = Filter;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("an object with a condition for each field")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut conditions: A) -> Result<Filter, A::Error> {
        let mut filter = Filter::default();
        while let Some((name, condition)) = conditions.next_entry::<String, Value>()? {
            let tests: Result<_, String> = match condition {
                Value::Object(tests) if tests.is_empty() => Err("it has no test".into()),
                Value::Object(tests) => {
                    tests.into_iter().map(Test::from_json).flatten_ok().collect()
                }
                Value::Array(_) => Err(r#"to test for one of a list, write {"in": […]}"#.into()),
                value => Field::try_from(value).map(|value| vec![Test::Eq(value)]),
            };
            let tests = tests.map_err(|cause| {
                de::Error::custom(format!("the filter on {name:?} is wrong: {cause}"))
            })?;
            filter = tests.into_iter().fold(filter, |filter, test| filter.and(&name, test));
        }
        Ok(filter)
    }
}

impl Test {
    /// `nin` is one [`Self::Ne`] for each of its values.
    fn from_json((operator, value): (String, Value)) -> Result<Vec<Self>, String> {
        let list = || match &value {
            Value::Array(all) => all.iter().cloned().map(Field::try_from).collect(),
            _ => Err(format!("`{operator}` takes a list")),
        };
        let test = match operator.as_str() {
            "in" => return Ok(vec![Self::In(list()?)]),
            "nin" => return Ok(list()?.into_iter().map(Self::Ne).collect()),
            "eq" => Self::Eq,
            "ne" => Self::Ne,
            "lt" => Self::Lt,
            "lte" => Self::Lte,
            "gt" => Self::Gt,
            "gte" => Self::Gte,
            _ => return Err(format!("`{operator}` is not eq, ne, lt, lte, gt, gte, in or nin")),
        };
        Ok(vec![test(value.try_into()?)])
    }

    /// What the field is compared with.
    pub(crate) fn values(&self) -> &[Field] {
        match self {
            Self::In(values) => values,
            Self::Eq(value)
            | Self::Ne(value)
            | Self::Lt(value)
            | Self::Lte(value)
            | Self::Gt(value)
            | Self::Gte(value) => std::slice::from_ref(value),
        }
    }
}
