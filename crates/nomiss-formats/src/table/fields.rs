//! Cells as fields: scalars, lists of scalars, and nested objects under dotted names.

use half::f16;
use nomiss::{Field, Label};

use super::numbers::is_missing;
use super::roles::LONG_LIST;
use super::{ColumnProfile, Marks, Sort, TableCell, label, literal, names};
use crate::error::excerpt;
use crate::remarks::Remarks;

const MAX_DEPTH: usize = 32;

/// Adds the cells of one row to its label.
pub(crate) struct FieldSink<'a> {
    pub(crate) label: &'a mut Label,
    pub(crate) remarks: &'a Remarks,
    /// The dotted names of the nested cells that are the item or the id.
    pub(crate) taken: &'a [String],
    /// Whether a long list of fractions is a field too, and not another embedding.
    pub(crate) keeps_all: bool,
}

/// The value of one field of a label.
enum ScalarOrList {
    Scalar(Field),
    List(Vec<Field>),
}

/// Returns the f64 that a narrow float's shortest decimal form names, so that 0.7 stays 0.7.
fn widen(number: f32) -> f64 {
    number.to_string().parse().unwrap_or(number.into())
}

fn widen_half(number: f16) -> f64 {
    let exact = f64::from(number);
    let rounded = (0..5).filter_map(|digits| format!("{exact:.digits$e}").parse().ok());
    { rounded }.find(|&rounded| f16::from_f64(rounded) == number).unwrap_or(exact)
}

/// Converts a cell to a scalar field, or to `None` for a missing value, which pandas writes as NaN.
/// The error says what the cell is instead.
pub(super) fn scalar(cell: TableCell) -> Result<Option<Field>, &'static str> {
    let number = |number: f64| (!number.is_nan()).then_some(Field::Float(number));
    Ok(match cell {
        TableCell::Null => None,
        TableCell::Bool(flag) => Some(flag.into()),
        TableCell::Integer(whole) if (i64::MIN.into()..=u64::MAX.into()).contains(&whole) => {
            Some(Field::Integer(whole))
        }
        TableCell::Integer(whole) => number(whole as f64),
        TableCell::F64(wide) => number(wide),
        TableCell::F32(narrow) => number(widen(narrow)),
        TableCell::F16(half) => number(widen_half(half)),
        TableCell::Decimal(digits) => {
            return scalar(TableCell::of_number(&digits).ok_or("a bad decimal")?);
        }
        TableCell::Text(text) => Some(text.into_owned().into()),
        TableCell::Written(text) => Some(text.into()),
        TableCell::Json(json) if !json.starts_with(['[', '{']) => return scalar(cell.expanded()),
        TableCell::Json(_) | TableCell::List(_) | TableCell::Object(_) => {
            return Err("a list of lists or of objects");
        }
        TableCell::Bytes(_) => return Err("bytes"),
        TableCell::Other(what) => return Err(what),
    })
}

/// Whether a text is one that the index takes for a number or a boolean in an untyped field.
fn spells_a_value(text: &str) -> bool {
    match text.as_bytes() {
        [b'0'..=b'9' | b'-' | b'+', ..] => text.parse::<f64>().is_ok(),
        _ => text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false"),
    }
}

impl FieldSink<'_> {
    /// Adds the cell of a column. The keys of an object such as `metadata` get no prefix, and it
    /// may be written as text.
    pub(crate) fn add_column(&mut self, name: &str, cell: TableCell) {
        let text = cell.text().filter(|_| names::names_fields(name));
        match text.and_then(literal::parse).filter(|it| !it.has_bare_words).map(|it| it.cell) {
            Some(object @ TableCell::Object(_)) => self.add_typed(name, object),
            _ if text == Some("{}") => {}
            _ => self.add_typed(name, cell),
        }
    }

    /// Adds a cell as [`Self::add_column`] does, but text stays text whatever its column is called.
    pub(crate) fn add_typed(&mut self, name: &str, cell: TableCell) {
        match cell.expanded() {
            TableCell::Object(members) if names::names_fields(name) => {
                for (key, value) in members {
                    self.add(&key, &format!("{name}.{key}"), value, 1);
                }
            }
            other => self.add(name, name, other, 0),
        }
    }

    /// Adds a cell of CSV, which keeps its own type. Returns whether that type is in doubt, since
    /// the column has others.
    pub(super) fn add_written(&mut self, column: &ColumnProfile, text: &str, marks: Marks) -> bool {
        let (name, sort) = (&column.name, column.sort);
        if sort.is_number() && (is_missing(text) || text.eq_ignore_ascii_case("nan")) {
            return false;
        }
        if let Some(cell) = self.printed(column, text) {
            self.add_column(name, cell);
            return false;
        }
        let is_padded = matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..] | [b'+', ..]);
        let flag = || text.to_ascii_lowercase().parse().ok().map(Field::Bool);
        let typed = match sort {
            _ if column.is_class => Some(label(text)),
            _ if is_padded => None,
            Sort::Integer | Sort::Float => written_number(text, sort, marks),
            Sort::Empty => written_number(text, Sort::Integer, marks).or_else(flag),
            Sort::Bool => flag(),
            _ => None,
        };
        if sort.is_number() && typed.is_none() && text.parse().is_ok_and(f64::is_infinite) {
            let doubt = format!("{column} holds infinity, which stays text and passes no range");
            self.remarks.warn_once(doubt);
        }
        let is_in_doubt = (typed.is_none() || sort == Sort::Empty) && spells_a_value(text);
        match typed {
            Some(field) => self.insert(name, name, ScalarOrList::Scalar(field)),
            None => self.add_column(name, TableCell::Written(text)),
        }
        is_in_doubt
    }

    /// Parses the list or the object that a cell of CSV holds, if it holds one.
    fn printed<'t>(&self, column: &ColumnProfile, text: &'t str) -> Option<TableCell<'t>> {
        let is_of_lists = matches!(column.sort, Sort::Vector | Sort::List | Sort::Object);
        let Some(literal) = literal::parse(text) else {
            if column.sort == Sort::List && literal::may_start(text) {
                self.remarks
                    .warn_once(format!("a list in {column} cannot be read, and stays text"));
            }
            return None;
        };
        let is_sure = match literal.has_bare_words {
            true => column.has_bare_lists,
            false => is_of_lists || column.has_bare_lists || text.contains(['"', '\'']),
        };
        let is_empty_object = text == "{}" && column.sort != Sort::Text;
        if is_empty_object {
            Some(TableCell::Object(Vec::new()))
        } else {
            is_sure.then_some(literal.cell)
        }
    }

    /// Adds a cell under `name`, and flattens its objects. `full_name` has the column's prefix,
    /// which `name` may lack.
    fn add(&mut self, name: &str, full_name: &str, cell: TableCell, depth: usize) {
        if depth > 0 && self.taken.iter().any(|taken| taken == full_name) {
            return;
        }
        let added = match cell.expanded() {
            TableCell::Object(_) if depth == MAX_DEPTH => Err("objects that are nested too deeply"),
            TableCell::Object(members) => {
                for (key, value) in members {
                    let names = [name, full_name].map(|parent| format!("{parent}.{key}"));
                    self.add(&names[0], &names[1], value, depth + 1);
                }
                Ok(())
            }
            TableCell::List(all) => {
                self.list(all).map(|list| self.insert(name, full_name, ScalarOrList::List(list)))
            }
            other => scalar(other).map(|field| {
                field
                    .into_iter()
                    .for_each(|field| self.insert(name, full_name, ScalarOrList::Scalar(field)))
            }),
        };
        if let Err(what) = added {
            let name = excerpt(full_name);
            self.remarks
                .warn_once(format!("{name} holds {what}, which no field can, and is left out"));
        }
    }

    fn list(&self, elements: Vec<TableCell>) -> Result<Vec<Field>, &'static str> {
        let all = elements.into_iter().filter_map(|element| scalar(element).transpose());
        let list: Vec<_> = all.collect::<Result<_, _>>()?;
        let is_embedding = list.len() >= LONG_LIST && matches!(list[0], Field::Float(_));
        if is_embedding && !self.keeps_all { Err("a further vector") } else { Ok(list) }
    }

    /// Inserts a field. A name that is in use gets its prefix or a number, so that no value is
    /// lost.
    fn insert(&mut self, name: &str, full_name: &str, value: ScalarOrList) {
        let Label { fields, lists, .. } = &mut *self.label;
        let is_free = |name: &String| !fields.contains_key(name) && !lists.contains_key(name);
        let mut free = name.to_owned();
        if !is_free(&free) {
            let is_same = match &value {
                ScalarOrList::List(list) => lists.get(name) == Some(list),
                ScalarOrList::Scalar(field) => fields.get(name) == Some(field),
            };
            if is_same && name != full_name {
                return;
            }
            let numbered = (1..).map(|number| format!("{full_name}.{number}"));
            free = [full_name.to_owned()].into_iter().chain(numbered).find(is_free).unwrap_or(free);
            let (name, free) = (excerpt(name), excerpt(&free));
            self.remarks.warn_once(format!("two fields are named {name}, so the second is {free}"));
        }
        match value {
            ScalarOrList::List(list) => drop(lists.insert(free, list)),
            ScalarOrList::Scalar(field) => drop(fields.insert(free, field)),
        }
    }
}

/// Parses a number in CSV. Returns `None` for digits that no number holds exactly, which stay text.
fn written_number(text: &str, sort: Sort, marks: Marks) -> Option<Field> {
    match text.parse::<i128>() {
        Ok(whole) if sort == Sort::Float && whole as f64 as i128 == whole => {
            Some(Field::Float(whole as f64))
        }
        Ok(whole) => {
            (i64::MIN.into()..=u64::MAX.into()).contains(&whole).then_some(Field::Integer(whole))
        }
        Err(_) => marks.number(text).filter(|number| number.is_finite()).map(Field::Float),
    }
}
