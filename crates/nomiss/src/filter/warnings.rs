//! Filters that are valid, but most likely do not mean what they say.

use itertools::Itertools;

use super::condition::{Condition, Filter, Test};
use super::passing::is_stored;
use crate::segment::Segment;
use crate::{Conventions, Field, StoreError};

impl Filter {
    /// A warning for each field that no item has, or whose values its tests do not suit. `ne`
    /// and `nin` pass values of another type and so miss none, which is a slip only `for_delete`.
    pub(crate) fn warnings(
        &self,
        segments: &[Segment],
        conventions: &Conventions,
        for_delete: bool,
    ) -> Result<Vec<String>, StoreError> {
        let mut warnings = Vec::new();
        let mut all_tests = Vec::new();
        self.list_tests(segments, &mut all_tests)?;
        for name in all_tests.iter().map(|&(name, _)| name).unique() {
            if let Some(warning) = unknown_field(name, segments)? {
                warnings.push(warning);
                continue;
            }
            let samples = segments.iter().map(|segment| segment.rows.field_samples(name));
            let samples: Vec<Field> = samples.flatten_ok().try_collect()?;
            let is_typed = !conventions.untyped_fields.contains(name);
            let mut tests = all_tests.iter().filter(|(own, _)| *own == name).map(|&(_, it)| it);
            warnings.extend(tests.find_map(|test| {
                let of_types = of_another_type(name, test, &samples)
                    .filter(|_| is_typed && (for_delete || !test.is_negation()));
                of_types
                    .or_else(|| of_local_dates(name, test, &samples))
                    .or_else(|| of_dates_and_timestamps(name, test, &samples))
            }));
        }
        Ok(warnings)
    }

    /// Adds each test of a field, at any depth, with the field's name.
    fn list_tests<'a>(
        &'a self,
        segments: &[Segment],
        tests: &mut Vec<(&'a str, &'a Test)>,
    ) -> Result<(), StoreError> {
        for condition in &self.0 {
            match condition {
                Condition::Field(name, test) => tests.push((name, test)),
                Condition::Id(_) => {}
                Condition::Any(all) => {
                    all.iter().try_for_each(|it| it.list_tests(segments, tests))?
                }
                Condition::Reserved { name, as_field, .. } if is_stored(name, segments)? => {
                    tests.extend(as_field.iter().map(|test| (*name, test)));
                }
                Condition::Not(inner) | Condition::Reserved { otherwise: inner, .. } => {
                    inner.list_tests(segments, tests)?;
                }
            }
        }
        Ok(())
    }
}

/// If no item has the field, a message that says so, with the nearest name.
pub(crate) fn unknown_field(
    name: &str,
    segments: &[Segment],
) -> Result<Option<String>, StoreError> {
    if is_stored(name, segments)? {
        return Ok(None);
    }
    let known: Vec<_> = segments.iter().map(|it| it.rows.field_names()).try_collect()?;
    let others = known.into_iter().flatten().filter(|known| *known != name);
    Ok(Some(match others.unique().min_by_key(|known| remoteness(name, known)) {
        Some(nearest) => format!("no item has the field {name:?}; the nearest name is {nearest:?}"),
        None => format!("no item has the field {name:?}, or any other"),
    }))
}

/// How unlike two names are. `lang` and `metadata.lang` count as one slip apart.
fn remoteness(given: &str, known: &str) -> usize {
    let comparable = |name: &str| name.chars().take(64).collect::<String>().to_lowercase();
    let (given, known) = (comparable(given), comparable(known));
    let last_part = |name: &str| name.rsplit('.').next().unwrap_or_default().to_owned();
    let by_last_parts = 1 + strsim::osa_distance(&last_part(&given), &last_part(&known));
    strsim::osa_distance(&given, &known).min(by_last_parts)
}

fn type_name(value: &Field) -> &'static str {
    match value {
        Field::Bool(_) => "booleans",
        Field::Integer(_) | Field::Float(_) => "numbers",
        Field::Text(_) => "text",
    }
}

fn of_another_type(name: &str, test: &Test, samples: &[Field]) -> Option<String> {
    let text = [Field::Text(String::new())];
    let values = if let Test::Prefix(_) = test { &text } else { test.values() };
    let (held, given) = (samples.first()?, values.first()?);
    let is_held = |given| samples.iter().any(|held| type_name(held) == type_name(given));
    (!values.iter().any(is_held)).then(|| {
        let (held, given) = (type_name(held), type_name(given));
        let which = if test.is_negation() { "every" } else { "no" };
        format!("the field {name:?} holds {held} and no {given}, so {which} item passes its test")
    })
}

/// Warns of a range over dates such as 24/12/2026. Only those of ISO 8601 sort as their bytes do.
fn of_local_dates(name: &str, test: &Test, samples: &[Field]) -> Option<String> {
    let (Test::Lt(Field::Text(given))
    | Test::Lte(Field::Text(given))
    | Test::Gt(Field::Text(given))
    | Test::Gte(Field::Text(given))) = test
    else {
        return None;
    };
    let is_iso = |text: &str| shape(text).starts_with("9999-99");
    let is_local = |text: &&String| {
        let shape = shape(text).replace(['.', '-'], "/");
        !is_iso(text)
            && ["/9/9999", "/99/9999", "9999/99/", " 9999"].iter().any(|it| shape.contains(it))
    };
    let local = Some(given)
        .filter(is_local)
        .or_else(|| texts(samples).find(is_local).filter(|_| is_iso(given)))?;
    Some(format!(
        "the field {name:?} is compared as text, which does not put dates such as {local:?} in \
         order; write them as YYYY-MM-DD"
    ))
}

/// A date is less than every timestamp of its day, midnight too.
fn of_dates_and_timestamps(name: &str, test: &Test, samples: &[Field]) -> Option<String> {
    let is_date = |text: &String| shape(text) == "9999-99-99";
    let is_timestamp =
        |text: &String| shape(text).replace('T', " ").starts_with("9999-99-99 99:99");
    let starts_the_day = matches!(test, Test::Gte(_) | Test::Lt(_));
    let is_doubtful = texts(samples).any(is_date) && texts(test.values()).any(is_timestamp)
        || texts(samples).any(is_timestamp) && texts(test.values()).any(is_date) && !starts_the_day;
    is_doubtful.then(|| {
        format!(
            "the test of {name:?} compares dates with timestamps, and a date is less than any time \
             of its day; test with >= or < and a date"
        )
    })
}

fn texts(values: &[Field]) -> impl Iterator<Item = &String> {
    values.iter().filter_map(|value| match value {
        Field::Text(text) => Some(text),
        _ => None,
    })
}

/// The start of a text, with a 9 for each digit.
fn shape(text: &str) -> String {
    text.chars().take(24).map(|it| if it.is_ascii_digit() { '9' } else { it }).collect()
}
