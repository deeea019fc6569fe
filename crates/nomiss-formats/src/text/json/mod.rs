//! JSON and JSON Lines. Objects are the rows of a table, and anything else is an item by itself.

mod outline;
mod split;

use std::borrow::Cow;
use std::collections::{HashMap, VecDeque};

use itertools::Itertools;

use super::lines::{Lines, NumberedLine};
use crate::error::excerpt;
use crate::options::Context;
use crate::records::{JUDGED, MAX_JUDGED_BYTES, RawItem, RawRecord, RecordParser};
use crate::table::{ColumnProfile, Members, Roles, RowDecoder, TableCell, TableRow, parse_json};
use crate::{Position, Problem};
use split::Splitter;

const EXPORT_KEYS: [&str; 3] = ["id", "value", "fields"];

/// Parses JSON or JSON Lines into records.
pub(super) struct JsonParser<'a> {
    splitter: Splitter<'a>,
    ahead: VecDeque<NumberedLine>,
    /// The column of each key that the first rows have.
    places: HashMap<String, usize>,
    /// The decoder of objects, or `None` if the first rows are not objects.
    decoder: Option<RowDecoder>,
}

/// One JSON object as a row: the JSON of each column's value, and the members whose keys have no
/// column.
struct Object<'a> {
    cells: Vec<Option<&'a str>>,
    others: Vec<(Cow<'a, str>, &'a str)>,
}

impl<'a> Object<'a> {
    fn parse(json: &'a str, places: &HashMap<String, usize>) -> Result<Self, String> {
        let mut object = Self { cells: vec![None; places.len()], others: Vec::new() };
        for (key, value) in parse_json::<Members>(json)?.0 {
            match places.get(&*key) {
                Some(&at) if object.cells[at].replace(value.get()).is_some() => {
                    return Err(format!("it has the key {} twice", excerpt(&key)));
                }
                Some(_) => {}
                None => object.others.push((key, value.get())),
            }
        }
        Ok(object)
    }
}

impl TableRow for Object<'_> {
    fn cell(&self, column: usize) -> TableCell<'_> {
        self.cells[column].map_or(TableCell::Null, TableCell::of_json)
    }

    fn absence(&self, column: &ColumnProfile) -> String {
        format!("its {column} is missing or null")
    }
}

impl<'a> JsonParser<'a> {
    pub(super) fn new(lines: Lines<'a>, context: &mut Context) -> Result<Self, Problem> {
        let mut splitter = Splitter::new(lines, context)?;
        let (is_a_map, mut ahead, mut bytes) = (splitter.is_a_map(), VecDeque::new(), 0);
        while ahead.len() < JUDGED
            && bytes < MAX_JUDGED_BYTES
            && let Some(line) = splitter.next()?
        {
            bytes += line.text.len();
            ahead.push_back(line);
        }
        let members = ahead.iter().filter_map(|line| parse_json::<Members>(&line.text).ok());
        let keys = members.flat_map(|members| members.0).map(|(key, _)| key).unique();
        let mut keys = Vec::from_iter(keys.map(Cow::into_owned));
        // An export's first rows may lack a key that later ones have.
        let has_own_keys = keys.iter().any(|key| key == "value")
            && keys.iter().all(|key| EXPORT_KEYS.contains(&&key[..]));
        if has_own_keys || is_a_map {
            keys = EXPORT_KEYS.map(String::from).into();
        }
        let places = keys.iter().cloned().zip(0..).collect();
        let rows =
            Vec::from_iter(ahead.iter().filter_map(|line| Object::parse(&line.text, &places).ok()));
        let columns = ColumnProfile::all(keys.iter().map(|key| Some(&key[..])), &rows, context);
        let is_an_export = has_own_keys && !columns[1].sort.is_number();
        context.is_hex |= is_an_export && !is_a_map;

        let form = &splitter.description;
        let decoder = if is_a_map || is_an_export && !context.dialect.picks_roles() {
            if is_a_map {
                context.remarks.note(format!("read as {form}"));
            }
            let roles = Roles::of_export(&columns, Some(0), 1, context)?;
            Some(RowDecoder::of_export(columns, roles, context)?)
        } else if columns.is_empty() {
            None
        } else {
            let roles = Roles::assign(&columns, context)?;
            context.remarks.note(format!("read as {form}: {}", roles.describe(&columns)));
            Some(RowDecoder::new(columns, roles, context)?)
        };
        Ok(Self { splitter, ahead, places, decoder })
    }

    fn item(&mut self, json: &str) -> Result<RawItem, String> {
        let Some(decoder) = &mut self.decoder else {
            return Ok(RawItem::without_fields(None, parse_json(json)?));
        };
        let object = Object::parse(json, &self.places)?;
        let mut entry = decoder.entry(&object)?;
        for (key, value) in object.others {
            decoder.add_late_field(&key, TableCell::of_json(value), &mut entry.label);
        }
        Ok(entry)
    }
}

impl RecordParser for JsonParser<'_> {
    fn next(&mut self) -> Result<Option<RawRecord>, Problem> {
        let line =
            self.ahead.pop_front().map_or_else(|| self.splitter.next(), |line| Ok(Some(line)))?;
        Ok(line.map(|NumberedLine { number, text }| RawRecord {
            position: Position::Line(number),
            item: self.item(&text),
        }))
    }
}
