//! Writes Parquet: tables of results, and exports.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, Write};
use std::mem::{Discriminant, discriminant};
use std::sync::Arc;

use arrow_array::builder::{
    ArrayBuilder, BooleanBuilder, FixedSizeListBuilder, Float32Builder, Float64Builder,
    Int64Builder, LargeBinaryBuilder, StringBuilder,
};
use arrow_array::{ArrayRef, RecordBatch};
use nomiss::{Conventions, Dtype, Error, Field, Item, Label, Schema, Values};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;

use super::{CONVENTIONS_KEY, SCHEMA_KEY};
use crate::table::names::names_fields;
use crate::{Cell, CellType};

const BATCH_BYTES: usize = 4 << 20;
const ROW_GROUP_BYTES: usize = 64 << 20;
/// The most fields that get a column of their own. Further fields go in the column of JSON.
const MAX_FIELD_COLUMNS: usize = 256;

/// Writes rows to Parquet, through a builder for each column.
pub(crate) struct ParquetWriter<W: Write + Send> {
    writer: ArrowWriter<W>,
    schema: arrow_schema::SchemaRef,
    columns: Vec<Box<dyn ArrayBuilder>>,
    /// About how many bytes the builders hold.
    held: usize,
}

/// The name of a column that is to be written, and the builder of its arrays.
struct NamedBuilder {
    name: String,
    builder: Box<dyn ArrayBuilder>,
}

impl NamedBuilder {
    fn new(name: &str, builder: Box<dyn ArrayBuilder>) -> Self {
        Self { name: name.into(), builder }
    }
}

fn builder<T: ArrayBuilder>(column: &mut Box<dyn ArrayBuilder>) -> &mut T {
    column.as_any_mut().downcast_mut().expect("a column has one type")
}

impl<W: Write + Send> ParquetWriter<W> {
    /// Starts a file whose metadata has the keys and values in `about`.
    fn new(out: W, named: Vec<NamedBuilder>, about: Vec<(&str, String)>) -> io::Result<Self> {
        let (names, mut columns): (Vec<_>, Vec<_>) =
            named.into_iter().map(|it| (it.name, it.builder)).unzip();
        let fields = names.iter().zip(&mut columns).map(|(name, column)| {
            arrow_schema::Field::new(name, column.finish().data_type().clone(), true)
        });
        let metadata: HashMap<_, _> =
            about.iter().map(|(key, json)| (String::from(*key), json.clone())).collect();
        let schema =
            Arc::new(arrow_schema::Schema::new_with_metadata(fields.collect::<Vec<_>>(), metadata));
        let about =
            Vec::from_iter(about.into_iter().map(|(key, json)| KeyValue::new(key.into(), json)));
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_key_value_metadata((!about.is_empty()).then_some(about))
            .build();
        Ok(Self {
            writer: ArrowWriter::try_new(out, schema.clone(), Some(properties))?,
            schema,
            columns,
            held: 0,
        })
    }

    pub(crate) fn for_results(out: W, columns: &[(&str, CellType)]) -> io::Result<Self> {
        let builder = |of: CellType| -> Box<dyn ArrayBuilder> {
            match of {
                CellType::Text => Box::new(StringBuilder::new()),
                CellType::Count => Box::new(Int64Builder::new()),
                CellType::Number => Box::new(Float64Builder::new()),
            }
        };
        let named = columns.iter().map(|&(name, of)| NamedBuilder::new(name, builder(of)));
        Self::new(out, named.collect(), Vec::new())
    }

    pub(crate) fn row(&mut self, cells: &[Cell]) -> io::Result<()> {
        for (column, &cell) in self.columns.iter_mut().zip(cells) {
            match cell {
                Cell::Text(text) | Cell::Word(text) | Cell::Json(text) => {
                    builder::<StringBuilder>(column).append_value(text)
                }
                Cell::Count(count) => {
                    builder::<Int64Builder>(column).append_value(count.cast_signed())
                }
                Cell::Number(number) => builder::<Float64Builder>(column).append_value(number),
            }
        }
        self.end_row(cells.iter().map(|cell| 8 + cell.text().map_or(0, str::len)).sum())
    }

    fn end_row(&mut self, bytes: usize) -> io::Result<()> {
        self.held += bytes;
        if self.held >= BATCH_BYTES { self.write_held() } else { Ok(()) }
    }

    fn write_held(&mut self) -> io::Result<()> {
        let arrays: Vec<ArrayRef> = self.columns.iter_mut().map(|column| column.finish()).collect();
        self.writer
            .write(&RecordBatch::try_new(self.schema.clone(), arrays).map_err(io::Error::other)?)?;
        self.held = 0;
        if self.writer.in_progress_size() >= ROW_GROUP_BYTES {
            self.writer.flush()?;
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> io::Result<W> {
        self.write_held()?;
        Ok(self.writer.into_inner()?)
    }
}

/// How the fields of an export are laid out in columns.
struct FieldColumns {
    /// The fields that have a column of their own, each with a value that shows its type.
    typed: BTreeMap<String, Field>,
    /// Whether any other field needs the column of JSON.
    has_others: bool,
}

/// Finds the fields that can have a typed column.
fn typed_fields(items: impl Iterator<Item = Result<Item, Error>>) -> Result<FieldColumns, Error> {
    let (mut found, mut has_others) =
        (BTreeMap::<String, Option<(Discriminant<Field>, Field)>>::new(), false);
    for item in items {
        let Item { fields, lists, .. } = item?;
        has_others |= !lists.is_empty();
        for (name, field) in fields {
            let is_plain = !["id", "value"].contains(&&name[..])
                && !names_fields(&name)
                && !matches!(field, Field::Integer(whole) if i64::try_from(whole).is_err());
            let (sort, is_known) = (discriminant(&field), found.contains_key(&name));
            if is_known || found.len() < MAX_FIELD_COLUMNS {
                let known = found.entry(name).or_insert(Some((sort, field)));
                known.take_if(|(known, _)| *known != sort || !is_plain);
                has_others |= known.is_none();
            } else {
                has_others = true;
            }
        }
    }
    let typed = found.into_iter().filter_map(|(name, typed)| Some((name, typed?.1))).collect();
    Ok(FieldColumns { typed, has_others })
}

/// Writes an export. Its columns are `id`, `value`, each field that has one type, and `fields` with
/// any others as JSON.
pub(crate) fn export<I: Iterator<Item = Result<Item, Error>>, E: From<Error> + From<io::Error>>(
    out: impl Write + Send,
    schema: &Schema,
    conventions: &Conventions,
    [first_pass, items]: [I; 2],
) -> Result<(), E> {
    let FieldColumns { typed, has_others } = typed_fields(first_pass)?;
    let length = schema.length() as i32;
    let value: Box<dyn ArrayBuilder> = match schema.dtype() {
        Dtype::F32 => Box::new(FixedSizeListBuilder::new(Float32Builder::new(), length)),
        Dtype::F64 => Box::new(FixedSizeListBuilder::new(Float64Builder::new(), length)),
        Dtype::Symbol => Box::new(StringBuilder::new()),
        _ => Box::new(LargeBinaryBuilder::new()),
    };
    let of_field = |field: &Field| -> Box<dyn ArrayBuilder> {
        match field {
            Field::Bool(_) => Box::new(BooleanBuilder::new()),
            Field::Integer(_) => Box::new(Int64Builder::new()),
            Field::Float(_) => Box::new(Float64Builder::new()),
            Field::Text(_) => Box::new(StringBuilder::new()),
        }
    };
    let text = || of_field(&"".into());
    let mut columns = vec![NamedBuilder::new("id", text()), NamedBuilder::new("value", value)];
    columns.extend(typed.iter().map(|(name, field)| NamedBuilder::new(name, of_field(field))));
    columns.extend(has_others.then(|| NamedBuilder::new("fields", text())));
    let about = vec![
        (SCHEMA_KEY, serde_json::to_string(schema).map_err(io::Error::from)?),
        (CONVENTIONS_KEY, serde_json::to_string(conventions).map_err(io::Error::from)?),
    ];
    let mut parquet = ParquetWriter::new(out, columns, about)?;
    for item in items {
        let Item { id, value, fields, lists, .. } = item?;
        let mut label = Label::from_parts(None, fields);
        label.lists = lists;
        let (bytes, [ids, values, rest @ ..]) =
            (64 + label.fields_bytes() + value.as_bytes().len(), &mut parquet.columns[..])
        else {
            unreachable!()
        };
        builder::<StringBuilder>(ids).append_value(id.to_string());
        append_value(values, value.values(), value.as_bytes());
        append_fields(rest, &typed, label)?;
        parquet.end_row(bytes)?;
    }
    Ok(parquet.finish().map(drop)?)
}

fn append_value(column: &mut Box<dyn ArrayBuilder>, values: &Values, bytes: &[u8]) {
    match values {
        Values::F32(numbers) => {
            let list = builder::<FixedSizeListBuilder<Float32Builder>>(column);
            list.values().append_slice(numbers);
            list.append(true);
        }
        Values::F64(numbers) => {
            let list = builder::<FixedSizeListBuilder<Float64Builder>>(column);
            list.values().append_slice(numbers);
            list.append(true);
        }
        Values::Symbols(_) => {
            builder::<StringBuilder>(column).append_value(String::from_utf8_lossy(bytes))
        }
        _ => builder::<LargeBinaryBuilder>(column).append_value(bytes),
    }
}

fn append_fields(
    columns: &mut [Box<dyn ArrayBuilder>],
    typed: &BTreeMap<String, Field>,
    mut label: Label,
) -> io::Result<()> {
    for (column, (name, sort)) in columns.iter_mut().zip(typed) {
        match (label.fields.remove(name), sort) {
            (Some(Field::Bool(flag)), _) => builder::<BooleanBuilder>(column).append_value(flag),
            (Some(Field::Integer(whole)), _) => {
                builder::<Int64Builder>(column).append_value(whole as i64)
            }
            (Some(Field::Float(number)), _) => {
                builder::<Float64Builder>(column).append_value(number)
            }
            (Some(Field::Text(text)), _) => builder::<StringBuilder>(column).append_value(text),
            (None, Field::Bool(_)) => builder::<BooleanBuilder>(column).append_null(),
            (None, Field::Integer(_)) => builder::<Int64Builder>(column).append_null(),
            (None, Field::Float(_)) => builder::<Float64Builder>(column).append_null(),
            (None, Field::Text(_)) => builder::<StringBuilder>(column).append_null(),
        }
    }
    if let Some(column) = columns.get_mut(typed.len()) {
        builder::<StringBuilder>(column).append_value(serde_json::to_string(&label.all_fields())?);
    }
    Ok(())
}
