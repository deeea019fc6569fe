//! Turns each row of a table into an item with its label, once the columns have their roles.

use std::collections::BTreeSet;

use base64::prelude::{BASE64_STANDARD, Engine};
use nomiss::{Field, Id, Kind, Label};

use super::fields::{FieldSink, scalar};
use super::look::{is_hex, is_letters};
use super::{
    ColumnProfile, ItemForm, Look, Marks, Roles, Sort, TableCell, TableRow, bare_hex, hash_integer,
    ids, names, vector,
};
use crate::element::Element;
use crate::error::excerpt;
use crate::json::to_hex;
use crate::options::Context;
use crate::records::RawItem;
use crate::remarks::Remarks;
use crate::{JsonValue, Problem};

/// From this magnitude up, an f64 does not hold every integer.
const MIN_INEXACT: f64 = (1_u64 << 53) as f64;

/// The most names that are watched for mixed types, since an export's keys may never repeat.
const MAX_MIXED: usize = 4096;

/// Decodes the rows of one table, according to the roles of its columns.
pub(crate) struct RowDecoder {
    pub(crate) columns: Vec<ColumnProfile>,
    roles: Roles,
    pub(crate) marks: Marks,
    are_blobs: bool,
    /// Whether fields are read. Queries have no use for them.
    reads_fields: bool,
    /// Whether the id is a number, which reads the same as `700` and as `700.0`.
    is_id_a_number: bool,
    /// The names of the nested columns that are the item or the id, and so not fields.
    taken: Vec<String>,
    /// For each column, whether it is already recorded as untyped.
    is_untyped: Vec<bool>,
    /// Watches the fields of an export, which has no other way to say that a field is untyped.
    mixed: Option<MixedFields>,
    remarks: Remarks,
}

/// The fields that have held a code such as `01234`, and those that have held an integer.
#[derive(Default)]
struct MixedFields([BTreeSet<String>; 2]);

impl MixedFields {
    fn observe(&mut self, label: &Label, remarks: &Remarks) {
        for (name, field) in &label.fields {
            let own = match field {
                Field::Text(text)
                    if text.len() > 1
                        && text.starts_with('0')
                        && text.bytes().all(|it| it.is_ascii_digit()) =>
                {
                    0
                }
                Field::Integer(_) => 1,
                _ => continue,
            };
            if !self.0[own].contains(name) && self.0[own].len() < MAX_MIXED {
                self.0[own].insert(name.clone());
                self.0[1 - own].get(name).inspect(|name| remarks.record_untyped(name));
            }
        }
    }
}

impl RowDecoder {
    /// Warns of the guesses behind the roles, and tells `context` what the table has settled.
    pub(crate) fn new(
        mut columns: Vec<ColumnProfile>,
        mut roles: Roles,
        context: &mut Context,
    ) -> Result<Self, Problem> {
        roles.warnings.drain(..).for_each(|warning| context.remarks.warn(warning));
        context.remarks.record(|conventions| roles.record(&columns, conventions));
        settle(&columns, &roles, context)?;
        for column in columns.iter_mut().filter(|it| it.name.is_empty()) {
            (column.name, column.is_named) = (format!("column_{}", column.source + 1), false);
        }
        // A column's own field keeps its name against a key of `metadata`.
        roles.fields.sort_by_key(|&at| names::names_fields(&columns[at].name));
        let used = roles.values.iter().chain(&roles.id).map(|&at| &columns[at]);
        Ok(Self {
            marks: Marks::Unknown,
            are_blobs: context.expected.kind() == Some(Kind::Blob),
            reads_fields: !context.purpose.is_query(),
            is_id_a_number: roles
                .id
                .is_some_and(|at| ids::numbers_things(&columns[at]) && roles.fields.contains(&at)),
            taken: used.filter(|it| it.is_nested()).map(|it| it.name.clone()).collect(),
            is_untyped: vec![false; columns.len()],
            mixed: None,
            remarks: context.remarks.clone(),
            columns,
            roles,
        })
    }

    /// Makes a decoder for an export in text, which also watches for fields of mixed types.
    pub(crate) fn of_export(
        columns: Vec<ColumnProfile>,
        roles: Roles,
        context: &mut Context,
    ) -> Result<Self, Problem> {
        Ok(Self { mixed: Some(MixedFields::default()), ..Self::new(columns, roles, context)? })
    }

    /// Decodes one row. An error says why the row is bad.
    pub(crate) fn entry(&mut self, row: &impl TableRow) -> Result<RawItem, String> {
        let (value, mut label) = (self.value(row)?, Label::default());
        if let Some(at) = self.roles.id {
            let column = &self.columns[at];
            label.id = self.id(column, row)?;
            // In nomiss's own JSON, an item is free to have no id.
            if label.id.is_none() && self.mixed.is_none() {
                self.remarks.warn_once(format!("a row has no id in {column}, so it gets a number"));
            }
        }
        for &at in self.roles.fields.iter().filter(|_| self.reads_fields) {
            let (column, keeps_all) = (&self.columns[at], self.roles.asked_fields.contains(&at));
            if column.sort == Sort::Empty && !keeps_all {
                self.warn_of_a_late_coordinate(column, &row.cell(column.source));
            }
            let mut sink = FieldSink {
                label: &mut label,
                remarks: &self.remarks,
                taken: &self.taken,
                keeps_all,
            };
            match row.cell(column.source) {
                TableCell::Null => {}
                TableCell::Written(text) => {
                    let is_in_doubt = sink.add_written(column, text, self.marks);
                    if is_in_doubt && !std::mem::replace(&mut self.is_untyped[at], true) {
                        self.remarks.record_untyped(&column.name);
                    }
                }
                cell => sink.add_column(&column.name, cell),
            }
        }
        if let Some(mixed) = &mut self.mixed {
            mixed.observe(&label, &self.remarks);
        }
        Ok(RawItem { value, label })
    }

    fn warn_of_a_late_coordinate(&self, column: &ColumnProfile, cell: &TableCell) {
        if self.roles.form == ItemForm::Coordinates
            && Look::of(cell).sort.is_number()
            && !names::has_a_role(&column.name)
        {
            self.remarks.warn_once(format!(
                "{column} is empty in its first rows, so its numbers are a field and no part of \
                 the item; --label-column or --value-column settles that"
            ));
        }
    }

    /// Adds a cell whose key the first rows did not have.
    pub(crate) fn add_late_field(&self, name: &str, cell: TableCell, label: &mut Label) {
        let is_number = matches!(cell, TableCell::Json(json) if !json.starts_with(['[', '{']));
        let could_be_coordinate =
            self.roles.form == ItemForm::Coordinates && is_number && !names::has_a_role(name);
        if could_be_coordinate || self.roles.id.is_none() && names::names_an_id(name) {
            self.remarks.warn_once(format!(
                "its first rows lack the key {}, so that is only a field; a first row that has it \
                 settles that",
                excerpt(name)
            ));
        }
        if self.reads_fields {
            let mut sink =
                FieldSink { label, remarks: &self.remarks, taken: &[], keeps_all: false };
            sink.add_column(name, cell);
        }
    }

    /// Whether a row holds an item of the sort that the others do.
    pub(crate) fn holds_an_item(&self, row: &impl TableRow) -> bool {
        let column = &self.columns[self.roles.values[0]];
        match self.value(row) {
            Ok(JsonValue::Text(text)) if !self.are_blobs => match column.sort {
                Sort::Hash | Sort::Bases => Look::of_written(&text).sort == column.sort,
                _ => {
                    column.is_hex && is_hex(&text)
                        || column.is_letters
                            && is_letters(&text)
                            && !text.contains(char::is_lowercase)
                }
            },
            value => value.is_ok(),
        }
    }

    /// Whether a row that holds no item has the start of a number or a vector in any of its places.
    pub(crate) fn holds_a_bad_item(&self, row: &impl TableRow) -> bool {
        let is_start = |first: char| first.is_ascii_digit() || "[-".contains(first);
        let mut cells = self.roles.values.iter().map(|&at| self.columns[at].cell(row));
        cells.any(|cell| cell.text().is_some_and(|text| text.starts_with(is_start)))
    }

    fn value(&self, row: &impl TableRow) -> Result<JsonValue, String> {
        if self.roles.form == ItemForm::Coordinates {
            let mut numbers = Vec::with_capacity(self.roles.values.len());
            for &at in &self.roles.values {
                numbers.push(self.coordinate(&self.columns[at], row)?);
            }
            return Ok(JsonValue::Numbers(numbers));
        }
        let column = &self.columns[self.roles.values[0]];
        let is_plain = self.roles.form == ItemForm::Vector && !column.is_nested();
        if let Some(numbers) = is_plain.then(|| row.numbers(column.source)).flatten() {
            return Ok(JsonValue::Numbers(numbers));
        }
        let value = match (self.roles.form, column.cell(row)) {
            (_, TableCell::Null) => return Err(row.absence(column)),
            (ItemForm::Vector, cell) => vector::of_cell(cell).map(JsonValue::Numbers),
            (ItemForm::Integer, cell) => integer(cell).map(JsonValue::Integer),
            (_, cell) => self.text(column, cell),
        };
        value.map_err(|cause| format!("its {column} {cause}"))
    }

    #[inline]
    fn coordinate(&self, column: &ColumnProfile, row: &impl TableRow) -> Result<f64, String> {
        let cell = if column.is_nested() { column.cell(row) } else { row.cell(column.source) };
        let (number, digits) = match cell {
            TableCell::Null => return Err(row.absence(column)),
            TableCell::Written(text) if let Some(number) = self.marks.number(text) => {
                (number, text)
            }
            TableCell::Written(text) if column.sort != Sort::Bool => {
                return Err(not_a_number(column, text));
            }
            TableCell::Written(text) => {
                let flag = text.to_ascii_lowercase().parse::<bool>();
                return flag.map(f64::from).map_err(|_| not_a_number(column, text));
            }
            TableCell::Json(json) if let Ok(number) = json.parse() => (number, json),
            cell => return vector::number(cell).map_err(|cause| format!("its {column} {cause}")),
        };
        if f64::abs(number) >= MIN_INEXACT
            && hash_integer(digits).is_some()
            && digits.parse() != Ok(number as i128)
        {
            self.remarks.warn_once(format!(
                "{column} holds integers that lose digits as a coordinate; --integers reads them \
                 as 64-bit hashes, and --label-column as a field"
            ));
        }
        Ok(number)
    }

    /// Decodes a cell that holds hex, a sequence or a blob.
    fn text(&self, column: &ColumnProfile, cell: TableCell) -> Result<JsonValue, String> {
        let is_hex = column.is_hex && !self.are_blobs;
        Ok(match cell {
            TableCell::Bytes(bytes) if self.are_blobs => {
                JsonValue::Base64 { base64: BASE64_STANDARD.encode(bytes) }
            }
            TableCell::Bytes(bytes) => JsonValue::Text(to_hex(bytes)),
            TableCell::Json(json) => {
                super::parse_json(json).map_err(|cause| format!("is wrong: {cause}"))?
            }
            _ => match cell.text() {
                Some(text) => {
                    JsonValue::Text(if is_hex { bare_hex(text.trim()) } else { text }.into())
                }
                None => JsonValue::Numbers(vector::of_cell(cell)?),
            },
        })
    }

    /// Decodes the row's id. A number in text is an id as it is written.
    fn id(&self, column: &ColumnProfile, row: &impl TableRow) -> Result<Option<Id>, String> {
        let as_written = |text: &str| match text.strip_suffix(".0") {
            Some(whole) if self.is_id_a_number => whole.into(),
            Some(whole) if column.sort == Sort::Float && hash_integer(whole).is_some() => {
                self.remarks.warn_once(format!(
                    "the ids in {column} are taken as they are written, so 1.0 is not the id 1"
                ));
                text.into()
            }
            _ => text.into(),
        };
        Ok(match column.cell(row) {
            TableCell::Written(text) => Some(as_written(text)),
            TableCell::Json(json) if !json.starts_with(['[', '{']) => Some(as_written(json)),
            TableCell::Decimal(digits) => Some(digits.into()),
            TableCell::Bytes(bytes) => Some(to_hex(bytes).into()),
            // MongoDB exports its keys as `{"$oid": …}`.
            object @ TableCell::Json(_)
                if let TableCell::Text(key) = object.clone().descend(&["$oid".into()]) =>
            {
                Some((&*key).into())
            }
            cell => match scalar(cell) {
                Ok(None) => None,
                Ok(Some(Field::Text(text))) => Some(text.into()),
                Ok(Some(Field::Integer(whole))) => Some(whole.to_string().into()),
                Ok(Some(Field::Float(number))) => Some(number.to_string().into()),
                _ => return Err(format!("its id in {column} is neither text nor a number")),
            },
        })
    }
}

/// Tells `context` what the item's columns say of its kind and its precision.
fn settle(columns: &[ColumnProfile], roles: &Roles, context: &mut Context) -> Result<(), Problem> {
    let values = || roles.values.iter().map(|&at| &columns[at]);
    let is_binary = |it: &ColumnProfile| {
        roles.form == ItemForm::Vector && it.vectors.is_some_and(|it| it.are_binary)
    };
    let element = |it: &ColumnProfile| if is_binary(it) { Some(Element::F32) } else { it.element };
    context.element = values().map(element).reduce(Element::common).flatten();
    context.are_ids_tentative |= roles.are_ids_tentative;
    let first = &columns[roles.values[0]];
    context.is_hex |= first.sort == Sort::Bytes;
    let are_flags =
        context.element == Some(Element::Bool) || values().all(|it| it.sort == Sort::Bool);
    let implied = match roles.form {
        ItemForm::Integer => Some(Kind::Bits),
        // Only an object with `base64` is bytes without a declared type.
        ItemForm::Text if first.sort == Sort::Bytes && first.element.is_none() => Some(Kind::Blob),
        ItemForm::Text => (first.sort == Sort::Bytes).then_some(Kind::Bits),
        _ => are_flags.then_some(Kind::Bits),
    };
    match implied {
        Some(kind) if context.expected.kind().is_none() => Ok(context.expected.settle(kind)?),
        _ => Ok(()),
    }
}

fn not_a_number(column: &ColumnProfile, text: &str) -> String {
    let has_other_mark = text.contains([',', '.']) && Marks::any_reads(text);
    let hint =
        if has_other_mark { " with this file's decimal mark; --decimal sets that" } else { "" };
    format!("its {column} is {}, which is not a number{hint}", excerpt(text))
}

/// Returns the 64 bits of an integer, without rounding it through a float.
fn integer(cell: TableCell) -> Result<u64, String> {
    let digits = match &cell {
        TableCell::Integer(whole) => &whole.to_string(),
        TableCell::Decimal(digits) => digits,
        TableCell::Json(json) => *json,
        _ => cell.text().ok_or("is not an integer of 64 bits")?,
    };
    hash_integer(digits.trim())
        .ok_or_else(|| format!("is {}, which is not an integer of 64 bits", excerpt(digits)))
}
