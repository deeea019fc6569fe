//! The rows of a Parquet or Arrow table, as records.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use base64::prelude::{BASE64_STANDARD, Engine};
use nomiss::{Field, Fields, Id, Kind, Schema};

use super::batches::Batches;
use super::{SCHEMA_KEY, cells};
use crate::columns::{Column, Look, Roles, Row, Sort, names_fields};
use crate::input::Input;
use crate::options::Context;
use crate::records::{JUDGED, Parser, Record};
use crate::{Expected, JsonValue, Position, Problem};

pub(crate) struct Table {
    batches: Batches,
    columns: Vec<Column>,
    roles: Roles,
    /// Whether bytes are a blob, and not packed bits.
    are_blobs: bool,
    wants_bits: bool,
    batch: Vec<ArrayRef>,
    /// The next row, within the batch and within the file.
    row: usize,
    rows_read: u64,
}

pub(crate) fn open(input: Input, context: &mut Context) -> Result<Table, Problem> {
    let mut batches = Batches::open(input)?;
    let (schema, batch) = (batches.schema.clone(), batches.next()?.unwrap_or_default());
    let pandas = schema.metadata().get("pandas").and_then(|json| serde_json::from_str(json).ok());
    let pandas: serde_json::Value = pandas.unwrap_or_default();
    let column = |(at, field): (usize, &arrow_schema::FieldRef)| {
        let looks = match (cells::sort(field.data_type()), batch.get(at)) {
            (Sort::Text, Some(array)) => Vec::from_iter(
                (0..array.len().min(JUDGED))
                    .filter_map(|row| cells::text(array, row))
                    .map(Look::of_text),
            ),
            _ if names_fields(field.name()) && matches!(field.data_type(), DataType::Struct(_)) => {
                vec![Look::of(Sort::Fields)]
            }
            (sort, _) => vec![Look::of(sort)],
        };
        let mut column = Column::new(Some(field.name()), at, &looks);
        column.is_index = pandas["index_columns"]
            .as_array()
            .is_some_and(|all| all.iter().any(|name| name == field.name()));
        column
    };
    let columns: Vec<_> = schema.fields().iter().enumerate().map(column).collect();
    let exported = schema
        .metadata()
        .get(SCHEMA_KEY)
        .and_then(|json| serde_json::from_str::<Schema>(json).ok()?.checked().ok());
    let is_an_export = columns.len() >= 2
        && columns[0].name == "id"
        && columns[1].name == "value"
        && context.dialect.value_columns.is_empty();
    let roles = match exported.filter(|_| is_an_export) {
        Some(exported) => {
            adopt(&exported, &mut context.expected)?;
            Roles {
                id: Some(0),
                values: vec![1],
                are_coordinates: false,
                fields: (2..columns.len()).collect(),
            }
        }
        None => Roles::assign(&columns, None, context).inspect(|roles| {
            context.notes.add(format!("read as {}: {}", batches.format, roles.describe(&columns)))
        })?,
    };
    let (value_type, expected) = (schema.field(roles.values[0]).data_type(), &mut context.expected);
    if expected.kind().is_none()
        && (cells::sort(value_type) == Sort::Bytes
            || cells::element(value_type) == &DataType::Boolean)
    {
        expected.settle(Kind::Bits)?;
    }
    let (are_blobs, wants_bits) = (expected.kind() == Some(Kind::Blob), expected.wants_bits());
    Ok(Table { batches, columns, roles, are_blobs, wants_bits, batch, row: 0, rows_read: 0 })
}

/// An export says what its index was, wherever the caller does not.
fn adopt(exported: &Schema, expected: &mut Expected) -> Result<(), Problem> {
    expected.settle(exported.kind())?;
    if expected.length.is_none() {
        let own = Expected::from(exported);
        *expected = Expected {
            metric: expected.metric.or(own.metric),
            dtype: expected.dtype.or(own.dtype),
            alphabet: expected.alphabet.or(own.alphabet),
            bit_order: expected.bit_order.or(own.bit_order),
            whole_files: expected.whole_files || own.whole_files,
            z_normalize: expected.z_normalize || own.z_normalize,
            ..own
        };
    }
    Ok(())
}

impl Table {
    fn numbers(&self, column: usize) -> Result<Vec<f64>, String> {
        let mut numbers = Vec::new();
        let appended = cells::append_numbers(&self.batch[column], self.row, &mut numbers);
        appended.map(|()| numbers).map_err(|fault| format!("its {} {fault}", self.columns[column]))
    }

    fn value_types(&self) -> impl Iterator<Item = &DataType> {
        self.roles
            .values
            .iter()
            .map(|&at| cells::element(self.batches.schema.field(at).data_type()))
    }
}

impl Row for Table {
    fn id(&self, column: usize) -> Result<Option<Id>, String> {
        Ok(match cells::scalar(&self.batch[column], self.row) {
            Some(Field::Text(text)) => Some(text.into()),
            Some(Field::Integer(whole)) => Some(whole.to_string().into()),
            Some(Field::Float(number)) => Some(number.to_string().into()),
            _ if self.batch[column].is_null(self.row) => None,
            _ => Some(
                hex::encode(
                    cells::bytes(&self.batch[column], self.row)
                        .ok_or("its id is neither text nor a number")?,
                )
                .into(),
            ),
        })
    }

    fn number(&self, column: usize) -> Result<f64, String> {
        <[f64; 1]>::try_from(self.numbers(column)?)
            .map(|[number]| number)
            .map_err(|_| format!("its {} is not one number", self.columns[column]))
    }

    fn value(&self, column: usize) -> Result<JsonValue, String> {
        let (array, row) = (&self.batch[column], self.row);
        if array.is_null(row) {
            return Err(format!("its {} is null", self.columns[column]));
        }
        Ok(match (cells::text(array, row), cells::bytes(array, row)) {
            (Some(text), _) => JsonValue::Text(text.into()),
            (_, Some(bytes)) if self.are_blobs => {
                JsonValue::Base64 { base64: BASE64_STANDARD.encode(bytes) }
            }
            (_, Some(bytes)) => JsonValue::Text(hex::encode(bytes)),
            _ if self.wants_bits && cells::element(array.data_type()) == &DataType::UInt8 => {
                JsonValue::Text(hex::encode(Vec::from_iter(
                    self.numbers(column)?.into_iter().map(|byte| byte as u8),
                )))
            }
            _ => JsonValue::Numbers(self.numbers(column)?),
        })
    }

    /// pandas writes a missing number as NaN.
    fn add_field(&self, column: usize, fields: &mut Fields) -> Result<(), String> {
        let (array, name) = (&self.batch[column], &self.columns[column].name);
        let field = |name: &str, array: &ArrayRef| {
            cells::scalar(array, self.row)
                .filter(|field| !matches!(field, Field::Float(number) if number.is_nan()))
                .map(|field| (name.into(), field))
        };
        let as_json = cells::text(array, self.row)
            .filter(|_| name == "fields")
            .and_then(|json| serde_json::from_str::<Fields>(json).ok());
        match (array.as_struct_opt().filter(|_| array.is_valid(self.row)), as_json) {
            (Some(all), _) => fields.extend(
                all.column_names()
                    .into_iter()
                    .zip(all.columns())
                    .filter_map(|(name, array)| field(name, array)),
            ),
            (_, Some(all)) => fields.extend(all),
            _ => fields.extend(field(name, array)),
        }
        Ok(())
    }
}

impl Parser for Table {
    fn next(&mut self) -> Result<Option<Record>, Problem> {
        if self.batch.first().is_none_or(|column| self.row == column.len()) {
            let Some(batch) = self.batches.next()? else { return Ok(None) };
            (self.batch, self.row) = (batch, 0);
        }
        let record =
            Record { position: Position::Row(self.rows_read), item: self.roles.item(self) };
        (self.row, self.rows_read) = (self.row + 1, self.rows_read + 1);
        Ok(Some(record))
    }

    fn is_hex(&self) -> bool {
        self.value_types().all(|of| cells::sort(of) != Sort::Text)
    }

    fn is_narrow(&self) -> bool {
        self.value_types().all(|of| {
            matches!(of, DataType::Float32 | DataType::Boolean)
                || of.primitive_width().is_some_and(|bytes| bytes <= 2)
        })
    }
}
