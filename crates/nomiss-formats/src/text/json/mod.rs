//! JSON and JSON Lines. Objects are the rows of a table, and anything else is an item by itself.

mod split;

use std::collections::{HashMap, VecDeque};
use std::fmt;

use nomiss::{Field, Fields, Id, Kind};
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::lines::{Line, Lines};
use crate::columns::{Column, Look, Roles, Row, Sort, bare_hex, names_fields};
use crate::error::excerpt;
use crate::options::Context;
use crate::records::{JUDGED, MOST_JUDGED_BYTES, Parser, Record};
use crate::{JsonItem, JsonValue, Position, Problem};
use split::Splitter;

pub(super) struct Objects<'a> {
    splitter: Splitter<'a>,
    ahead: VecDeque<Line>,
    /// The keys of the first rows.
    columns: Vec<Column>,
    places: HashMap<String, usize>,
    /// None if the first rows are not objects.
    roles: Option<Roles>,
}

/// An object's keys in their order, which a map would lose.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Any;
        impl<'de> Visitor<'de> for Any {
            type Value = Members<'de>;

            fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
                out.write_str("an object, as the other items are")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Members<'de>, A::Error> {
                std::iter::from_fn(|| map.next_entry().transpose())
                    .collect::<Result<_, _>>()
                    .map(Members)
            }
        }
        deserializer.deserialize_map(Any)
    }
}

fn parse<'a, T: Deserialize<'a>>(json: &'a str) -> Result<T, String> {
    serde_json::from_str(json).map_err(|error| {
        match ["NaN", "Infinity"].into_iter().find(|word| json.contains(word)) {
            Some(word) if error.is_syntax() => {
                format!("it holds {word}, and every number must be finite")
            }
            _ => error.to_string().replace("at line 1 ", "at "),
        }
    })
}

fn look<'a>(key: &str, json: &'a str) -> Look<'a> {
    match json.as_bytes() {
        [b'"', ..] => Look::of_text(&json[1..json.len() - 1]),
        [b'[', rest @ ..]
            if rest.trim_ascii().first().is_some_and(|first| b"-0123456789".contains(first)) =>
        {
            Look::of(Sort::Vector)
        }
        [b'{', ..] if names_fields(key) => Look::of(Sort::Fields),
        [b'{', ..] if json.contains("\"base64\"") => Look::of(Sort::Bytes),
        [b'[' | b'{', ..] => Look::of(Sort::Other),
        b"null" => Look::of(Sort::Empty),
        b"true" | b"false" => Look::of(Sort::Bool),
        _ => Look::of(Sort::Float),
    }
}

impl<'a> Objects<'a> {
    pub(super) fn new(lines: Lines<'a>, context: &mut Context) -> Result<Self, Problem> {
        let ((mut splitter, form), mut ahead, mut bytes) =
            (Splitter::new(lines)?, VecDeque::new(), 0);
        while ahead.len() < JUDGED
            && bytes < MOST_JUDGED_BYTES
            && let Some(line) = splitter.next()?
        {
            bytes += line.text.len();
            ahead.push_back(line);
        }
        let (mut places, mut keys) = (HashMap::new(), Vec::<(String, Vec<Look>)>::new());
        for (key, value) in ahead
            .iter()
            .filter_map(|line| parse::<Members>(&line.text).ok())
            .flat_map(|members| members.0)
        {
            let at = *places.entry(key.clone()).or_insert(keys.len());
            keys.extend((at == keys.len()).then(|| (key.clone(), Vec::new())));
            keys[at].1.push(look(&key, value.get()));
        }
        let columns: Vec<_> = keys
            .iter()
            .enumerate()
            .map(|(at, (key, cells))| Column::new(Some(key), at, cells))
            .collect();
        let mut objects = Self { splitter, ahead, columns, places, roles: None };
        if objects.is_an_export()
            && context.dialect.value_columns.is_empty()
            && context.dialect.id_column.is_none()
        {
            let [id, value, fields] = ["id", "value", "fields"].map(|key| objects.place(key));
            objects.roles = Some(Roles {
                id: Some(id),
                values: vec![value],
                are_coordinates: false,
                fields: vec![fields],
            });
        } else if !objects.columns.is_empty() {
            let roles = objects.roles.insert(Roles::assign(&objects.columns, None, context)?);
            context.notes.add(format!("read as {form}: {}", roles.describe(&objects.columns)));
            if objects.columns[roles.values[0]].sort == Sort::Bytes {
                context.expected.settle(Kind::Blob)?;
            }
        }
        Ok(objects)
    }

    /// Whether the keys are nomiss's own, which need no guess.
    fn is_an_export(&self) -> bool {
        let has_items =
            self.places.get("value").is_some_and(|&at| !self.columns[at].sort.is_number());
        has_items && self.places.keys().all(|key| ["id", "value", "fields"].contains(&&key[..]))
    }

    fn place(&mut self, key: &str) -> usize {
        let at = *self.places.entry(key.into()).or_insert(self.columns.len());
        self.columns.extend((at == self.columns.len()).then(|| Column::new(Some(key), at, &[])));
        at
    }

    fn item(&self, json: &str) -> Result<JsonItem, String> {
        let Some(roles) = &self.roles else {
            return Ok(JsonItem { id: None, value: parse(json)?, fields: Fields::new() });
        };
        let (mut cells, mut others) = (vec![None; self.columns.len()], Fields::new());
        for (key, value) in parse::<Members>(json)?.0 {
            match self.places.get(&key) {
                Some(&at) if cells[at].replace(value.get()).is_some() => {
                    return Err(format!("it has the key {} twice", excerpt(&key)));
                }
                Some(_) => {}
                None => add_field(&key, value.get(), &mut others)?,
            }
        }
        let mut item = roles.item(&Object { columns: &self.columns, cells })?;
        item.fields.extend(others);
        Ok(item)
    }
}

/// A null is a missing field. Lists and objects are left out, but for the object of fields.
fn add_field(key: &str, json: &str, fields: &mut Fields) -> Result<(), String> {
    match look(key, json).sort {
        Sort::Fields if key == "fields" => {
            let all = parse::<HashMap<String, Option<Field>>>(json)?;
            fields.extend(all.into_iter().filter_map(|(key, field)| Some((key, field?))));
        }
        Sort::Fields => parse::<Members>(json)?
            .0
            .iter()
            .filter(|(key, _)| !names_fields(key))
            .try_for_each(|(key, value)| add_field(key, value.get(), fields))?,
        Sort::Vector | Sort::Bytes | Sort::Other => {}
        _ => fields.extend(parse::<Option<Field>>(json)?.map(|field| (key.into(), field))),
    }
    Ok(())
}

struct Object<'a> {
    columns: &'a [Column],
    cells: Vec<Option<&'a str>>,
}

impl Object<'_> {
    fn required<T: for<'de> Deserialize<'de>>(&self, column: usize) -> Result<T, String> {
        let name = &self.columns[column];
        let json = self.cells[column]
            .filter(|&json| json != "null")
            .ok_or_else(|| format!("its {name} is missing or null"))?;
        parse(json).map_err(|cause| format!("in its {name}: {cause}"))
    }
}

impl Row for Object<'_> {
    /// A number is an id as it is written.
    fn id(&self, column: usize) -> Result<Option<Id>, String> {
        match self.cells[column] {
            None | Some("null") => Ok(None),
            Some(json) if look("", json).sort.is_number() => Ok(Some(json.into())),
            Some(_) => self.required(column).map(Some),
        }
    }

    fn number(&self, column: usize) -> Result<f64, String> {
        self.required(column)
    }

    fn value(&self, column: usize) -> Result<JsonValue, String> {
        Ok(match self.required(column)? {
            JsonValue::Text(text)
                if self.columns[column].name != "value" && self.columns[column].is_hex =>
            {
                JsonValue::Text(bare_hex(&text).into())
            }
            value => value,
        })
    }

    fn add_field(&self, column: usize, fields: &mut Fields) -> Result<(), String> {
        self.cells[column]
            .map_or(Ok(()), |json| add_field(&self.columns[column].name, json, fields))
    }
}

impl Parser for Objects<'_> {
    fn next(&mut self) -> Result<Option<Record>, Problem> {
        let line =
            self.ahead.pop_front().map_or_else(|| self.splitter.next(), |line| Ok(Some(line)))?;
        Ok(line.map(|Line { number, text }| Record {
            position: Position::Line(number),
            item: self.item(&text),
        }))
    }

    fn is_hex(&self) -> bool {
        self.is_an_export()
    }
}
