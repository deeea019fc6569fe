//! Filters as the command line writes them.

use serde_json::Value;

use super::condition::{Filter, ID, Test};
use crate::{Error, Field};

impl Filter {
    /// Reads expressions such as `lang=en`, `year>=2020` and `tag=["a","b"]`. One may also be a whole
    /// filter as JSON.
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
        let inside = expression.trim_start().strip_prefix('{').map(str::trim_start);
        if inside.is_some_and(|inside| inside.starts_with(['"', '}'])) {
            return Ok(self.and_all(serde_json::from_str(expression).map_err(|it| it.to_string())?));
        }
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
        if let (ID, [_, Field::Text(spelt)], false) = (name, &values[..], text.starts_with('[')) {
            // An id such as 12e4 is not the number that it spells.
            let (own, as_field) = match operator {
                "!=" => (Test::Ne(spelt[..].into()), Test::Nin(values.clone())),
                _ => (Test::Eq(spelt[..].into()), Test::In(values.clone())),
            };
            if matches!(operator, "=" | "==" | "!=") {
                return Ok(self.and_id(own, as_field));
            }
        }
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
}
