//! Items as Python gives them: an array, texts, blobs or a file.

use std::path::PathBuf;

use nomiss::{Dtype, Fields, InputError, Items, Kind, Label, Schema};
use nomiss_formats::{Dialect, Expected, JsonValue, JsonValues, Reader};
use numpy::{PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use serde::Deserialize;
use serde_json::json;

use crate::error::{Failure, Result, from_json, named};

const BATCH_ITEMS: usize = 1 << 16;

pub type Batch<'a> = (Items<'a>, Option<Vec<Label>>);

enum Content {
    Texts(Vec<String>),
    Blobs(Vec<PyBackedBytes>),
    File { path: PathBuf, dialect: Dialect, skip_bad: bool },
}

/// Items that are not an array.
#[pyclass(frozen, module = "nomiss._native")]
pub struct Source(Content);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FileOptions {
    id_column: Option<String>,
    value_columns: Vec<String>,
    label_columns: Vec<String>,
    delimiter: Option<char>,
    decimal: Option<String>,
    header: Option<bool>,
    encoding: Option<String>,
    skip_bad: bool,
}

#[pymethods]
impl Source {
    #[staticmethod]
    fn texts(texts: Vec<String>) -> Self {
        Self(Content::Texts(texts))
    }

    #[staticmethod]
    fn blobs(blobs: Vec<PyBackedBytes>) -> Self {
        Self(Content::Blobs(blobs))
    }

    #[staticmethod]
    fn file(path: PathBuf, options: &str) -> Result<Self> {
        let (given, mut dialect): (FileOptions, _) =
            (from_json("the file's options", options)?, Dialect::default());
        (dialect.id_column, dialect.header) = (given.id_column, given.header);
        (dialect.value_columns, dialect.label_columns) = (given.value_columns, given.label_columns);
        dialect.delimiter = match given.delimiter {
            Some(mark) if !mark.is_ascii() || mark == '"' => {
                return Err(Failure::input("the delimiter must be ASCII, and not a quote"));
            }
            mark => mark.map(|mark| mark as u8),
        };
        dialect.decimal = given.decimal.map(|it| it.parse()).transpose().map_err(Failure::input)?;
        dialect.encoding = given.encoding.map(|name| named("encoding", &name)).transpose()?;
        Ok(Self(Content::File { path, dialect, skip_bad: given.skip_bad }))
    }
}

impl Source {
    pub fn as_file(&self) -> Option<(&PathBuf, &Dialect)> {
        if let Content::File { path, dialect, .. } = &self.0 { Some((path, dialect)) } else { None }
    }
}

/// Arrays are in C order. Bits are packed, and come with their width.
#[derive(FromPyObject)]
pub enum Given<'py> {
    F32(PyReadonlyArray2<'py, f32>),
    F64(PyReadonlyArray2<'py, f64>),
    Bits(PyReadonlyArray2<'py, u8>, usize),
    Other(Bound<'py, Source>),
}

/// The same, in a form that needs no GIL.
pub enum Borrowed<'a> {
    Array(Items<'a>),
    Other(&'a Source),
}

impl Given<'_> {
    pub fn borrowed(&self) -> Result<Borrowed<'_>> {
        Ok(Borrowed::Array(match self {
            Self::F32(all) => Items::new(all.as_slice().map_err(Failure::input)?, all.shape()[1]),
            Self::F64(all) => Items::new(all.as_slice().map_err(Failure::input)?, all.shape()[1]),
            Self::Bits(all, width) => Items::new(all.as_slice().map_err(Failure::input)?, *width),
            Self::Other(source) => return Ok(Borrowed::Other(source.get())),
        }?))
    }
}

/// Items whose schema is settled.
pub struct Opened<'a> {
    pub schema: Schema,
    rest: Rest<'a>,
}

enum Rest<'a> {
    Memory { items: Items<'a>, labels: Option<Vec<Label>> },
    File { reader: Box<Reader<'static>>, rounded: bool },
}

/// What is said of a file: how it was read, and warnings.
pub type Notes = (Vec<String>, Vec<String>);

fn schema_of(expected: Expected, dtype: Dtype, length: usize) -> Result<Schema> {
    let (dtype, length) = (expected.dtype.or(Some(dtype)), expected.length.or(Some(length)));
    Ok(Expected { dtype, length, ..expected }.schema()?)
}

/// Texts are told apart as they would be in a file.
fn schema_of_texts(expected: Expected, texts: &[String]) -> Result<Schema> {
    let is_known = expected.length.is_some()
        && (expected.alphabet.is_some() || expected.kind() == Some(Kind::Bits));
    match expected.kind() {
        Some(Kind::Blob) => schema_of(expected, Kind::Blob.default_dtype(), 0),
        Some(kind) if is_known => schema_of(expected, kind.default_dtype(), 0),
        _ => {
            let lines = texts.iter().map(|text| format!("{}\n", json!({ "value": text })));
            let (lines, dialect) = (lines.collect::<String>(), Dialect::default());
            Ok(*Reader::from_bytes("the list", lines.as_bytes(), expected, &dialect)?.schema())
        }
    }
}

impl<'a> Borrowed<'a> {
    /// `ids` and `fields`, which are JSON, are for items in memory.
    pub fn open(
        self,
        expected: Expected,
        ids: Option<Vec<String>>,
        fields: Option<&str>,
    ) -> Result<Opened<'a>> {
        let of_items = |items: Items<'a>| {
            let found = items.dtype().kind();
            match expected.kind().filter(|&kind| kind != found) {
                Some(expected) => Err(InputError::WrongKind { expected, found }.into()),
                None => {
                    Ok::<_, Failure>((schema_of(expected, items.dtype(), items.length())?, items))
                }
            }
        };
        let (schema, items) = match self {
            Self::Array(items) => of_items(items)?,
            Self::Other(Source(Content::Blobs(all))) => of_items(Items::blobs(all))?,
            Self::Other(Source(Content::Texts(all))) => {
                let schema = schema_of_texts(expected, all)?;
                (schema, JsonValues::collect(&schema, all.iter().cloned().map(JsonValue::Text))?)
            }
            Self::Other(_) if ids.is_some() || fields.is_some() => {
                return Err(Failure::input("a file brings its own ids and fields"));
            }
            Self::Other(Source(Content::File { path, dialect, skip_bad })) => {
                let reader = Reader::open_as(path, expected, dialect)?.skip_bad(*skip_bad);
                return Ok(Opened {
                    schema: *reader.schema(),
                    rest: Rest::File { reader: reader.into(), rounded: false },
                });
            }
        };
        let labels = labels(items.len(), ids, fields)?;
        Ok(Opened { schema, rest: Rest::Memory { items, labels } })
    }

    /// All at once, with each keeping its number.
    pub fn queries(self, schema: &Schema) -> Result<Items<'a>> {
        match self {
            Self::Array(items) => return Ok(items),
            Self::Other(Source(Content::File { skip_bad: true, .. })) => {
                return Err(Failure::input(
                    "a bad query cannot be skipped, as the others would shift",
                ));
            }
            Self::Other(_) => {}
        }
        let mut opened = self.open(schema.into(), None, None)?;
        let batches = opened.batches().map(|batch| {
            let (items, _) = batch?;
            Ok(schema.conform(&items)?.into_owned())
        });
        Ok(Items::concat(schema, &batches.collect::<Result<Vec<_>>>()?))
    }
}

fn labels(
    count: usize,
    ids: Option<Vec<String>>,
    fields: Option<&str>,
) -> Result<Option<Vec<Label>>> {
    let fields: Option<Vec<Fields>> = fields.map(|json| from_json("fields", json)).transpose()?;
    for (what, given) in
        [("ids", ids.as_ref().map(Vec::len)), ("fields", fields.as_ref().map(Vec::len))]
    {
        if let Some(given) = given.filter(|&given| given != count) {
            return Err(Failure::input(format!("there are {count} items, but {what} for {given}")));
        }
    }
    let has_any = ids.is_some() || fields.is_some();
    let (mut ids, mut fields) = (ids.into_iter().flatten(), fields.into_iter().flatten());
    let label =
        |_| Label::from_parts(ids.next().map(Into::into), fields.next().unwrap_or_default());
    Ok(has_any.then(|| (0..count).map(label).collect()))
}

impl Opened<'_> {
    /// Unless they are in a file.
    pub fn in_memory(&self) -> Option<(&Items<'_>, Option<&[Label]>)> {
        match &self.rest {
            Rest::Memory { items, labels } => Some((items, labels.as_deref())),
            Rest::File { .. } => None,
        }
    }

    pub fn batches(&mut self) -> Box<dyn Iterator<Item = Result<Batch<'_>>> + '_> {
        match &mut self.rest {
            Rest::Memory { items, labels } => {
                // Checked as a whole first, so that a fault has the row that the caller knows.
                let schema = self.schema;
                let fault = (0..items.len()).find_map(|row| Some((row, schema.fault(items, row)?)));
                let fault = fault.map(|(row, fault)| Err(InputError::Row { row, fault }.into()));
                let (items, labels) = (&*items, &*labels);
                Box::new(fault.into_iter().chain((0..items.len()).step_by(BATCH_ITEMS).map(
                    move |first| {
                        let rows = first..items.len().min(first + BATCH_ITEMS);
                        Ok((
                            items.slice(rows.clone()),
                            labels.as_ref().map(|all| all[rows].to_vec()),
                        ))
                    },
                )))
            }
            Rest::File { reader, rounded } => {
                let dtype = self.schema.dtype();
                let all = std::iter::from_fn(|| reader.next_batch(BATCH_ITEMS).transpose());
                Box::new(all.map(move |batch| {
                    let batch = batch?;
                    *rounded = *rounded || batch.items.lose_precision_as(dtype);
                    Ok((batch.items, batch.labels))
                }))
            }
        }
    }

    /// Once the batches have been read.
    pub fn notes(&self) -> Notes {
        let dtype = self.schema.dtype();
        let ((notes, skipped), rounded) = match &self.rest {
            Rest::Memory { items, .. } => (Notes::default(), items.lose_precision_as(dtype)),
            Rest::File { reader, rounded } => {
                let named = |note: String| format!("{}: {note}", reader.name());
                let skipped = reader.skipped().map(|(count, first)| {
                    named(format!("bad rows skipped: {count}; the first: {first}"))
                });
                (
                    (reader.take_notes().into_iter().map(named).collect(), Vec::from_iter(skipped)),
                    *rounded,
                )
            }
        };
        let rounded = rounded.then(|| format!("the numbers lose precision as {dtype}"));
        (notes, skipped.into_iter().chain(rounded).collect())
    }
}
