//! Filters as JSON.

use std::fmt;

use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::condition::{Condition, Filter, MAX_FILTER_DEPTH, Test, too_deep};
use crate::Field;

const NOT: &str = "$not";
const OPERATORS: &str = "eq, ne, lt, lte, gt, gte, in, nin, prefix or exists";

/// Unlike a [`Value`], this keeps both entries of a key that is given twice.
enum Json {
    Scalar(Value),
    List(Vec<Json>),
    Object(Vec<(String, Json)>),
}

struct JsonVisitor;

macro_rules! visit_scalars {
    ($($method:ident($scalar:ty)),*) => {$(
        fn $method<E>(self, value: $scalar) -> Result<Json, E> {
            Ok(Json::Scalar(value.into()))
        }
    )*};
}

impl<'de> Visitor<'de> for JsonVisitor {
    type Value = Json;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("an object with a condition for each field")
    }

    visit_scalars!(
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_f64(f64),
        visit_str(&str)
    );

    fn visit_unit<E>(self) -> Result<Json, E> {
        Ok(Json::Scalar(Value::Null))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Json, A::Error> {
        let elements = std::iter::from_fn(|| list.next_element().transpose());
        elements.collect::<Result<_, _>>().map(Json::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Json, A::Error> {
        let entries = std::iter::from_fn(|| object.next_entry().transpose());
        entries.collect::<Result<_, _>>().map(Json::Object)
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(JsonVisitor)
    }
}

impl<'de> Deserialize<'de> for Filter {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = deserializer.deserialize_map(JsonVisitor)?;
        json.to_filter(MAX_FILTER_DEPTH).map_err(de::Error::custom)
    }
}

impl Json {
    /// Reads a filter inside which `levels` more may nest.
    fn to_filter(&self, levels: usize) -> Result<Filter, String> {
        let Self::Object(entries) = self else {
            return Err("a filter is an object with a condition for each field".into());
        };
        let inner = |json: &Self| json.to_filter(levels.checked_sub(1).ok_or_else(too_deep)?);
        let each = |all: &[Self]| all.iter().map(inner).collect::<Result<Vec<_>, _>>();
        entries.iter().try_fold(Filter::default(), |filter, (name, json)| {
            let of_field = |tests: Vec<Test>| {
                tests.into_iter().fold(Filter::default(), |all, test| all.and(name, test))
            };
            Ok(filter.and_all(match (&name[..], json, json.to_tests()) {
                ("$and", Self::List(all), _) => {
                    each(all)?.into_iter().fold(Filter::default(), Filter::and_all)
                }
                ("$or", Self::List(all), _) => Filter::any(each(all)?),
                ("$and" | "$or", _, Err(_)) => {
                    return Err(format!("`{name}` takes a list of filters"));
                }
                (NOT, _, Err(_)) => !inner(json)?,
                (NOT, _, Ok(as_field)) => match inner(json) {
                    Ok(negated) => Filter(vec![Condition::Reserved {
                        name: NOT,
                        as_field,
                        otherwise: !negated,
                    }]),
                    Err(_) => of_field(as_field),
                },
                (_, _, Ok(tests)) => of_field(tests),
                (_, _, Err(cause)) => {
                    return Err(format!("the filter on {name:?} is wrong: {cause}"));
                }
            }))
        })
    }

    fn to_tests(&self) -> Result<Vec<Test>, String> {
        match self {
            Self::Object(tests) if tests.is_empty() => Err("it has no test".into()),
            Self::Object(tests) => tests.iter().map(|(name, json)| json.to_test(name)).collect(),
            Self::List(_) => Err(r#"to test for one of a list, write {"in": […]}"#.into()),
            Self::Scalar(_) => Ok(vec![Test::Eq(self.to_field()?)]),
        }
    }

    fn to_test(&self, operator: &str) -> Result<Test, String> {
        let list = || match self {
            Self::List(all) => all.iter().map(Self::to_field).collect(),
            _ => Err(format!("`{operator}` takes a list")),
        };
        Ok(match (operator.strip_prefix('$').unwrap_or(operator), self) {
            ("in", _) => Test::In(list()?),
            ("nin", _) => Test::Nin(list()?),
            ("eq", _) => Test::Eq(self.to_field()?),
            ("ne", _) => Test::Ne(self.to_field()?),
            ("lt", _) => Test::Lt(self.to_field()?),
            ("lte", _) => Test::Lte(self.to_field()?),
            ("gt", _) => Test::Gt(self.to_field()?),
            ("gte", _) => Test::Gte(self.to_field()?),
            ("prefix", Self::Scalar(Value::String(text))) => Test::Prefix(text.clone()),
            ("prefix", _) => return Err(format!("`{operator}` takes a text")),
            ("exists", Self::Scalar(Value::Bool(flag))) => Test::Exists(*flag),
            ("exists", _) => return Err(format!("`{operator}` takes true or false")),
            _ => return Err(format!("`{operator}` is not {OPERATORS}")),
        })
    }

    fn to_field(&self) -> Result<Field, String> {
        Field::try_from(match self {
            Self::Scalar(value) => value.clone(),
            Self::List(_) => Value::Array(Vec::new()),
            Self::Object(_) => Value::Object(serde_json::Map::new()),
        })
    }
}
