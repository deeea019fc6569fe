//! Items as Python gives them: an array, texts, blobs or a file.

use std::cell::RefCell;
use std::path::PathBuf;

use nomiss::{
    Added, Cancel, Conventions, Dtype, Index, InputError, Items, Kind, Label, Metric, Schema,
};
use nomiss_formats::{Dialect, Expected, JsonFields, JsonValue, JsonValues, Purpose, Reader};
use numpy::{PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use serde::Deserialize;
use serde_json::json;

use crate::error::{NativeError, Result, from_json, named};
use crate::work;

const BATCH_ITEMS: usize = 1 << 16;

/// Items and their labels, if they have any, as [`Index::add_stream_recorded`] takes them.
pub type LabelledItems<'a> = (Items<'a>, Option<Vec<Label>>);

/// The ids that the caller gave. An item that has `None` takes the next default id.
pub type GivenIds = Vec<Option<String>>;

/// What an [`PythonItems`] holds.
enum Content {
    Texts(Vec<String>),
    Blobs(Vec<PyBackedBytes>),
    File { path: PathBuf, dialect: Dialect, skip_bad: bool },
}

/// Items that are not an array.
#[pyclass(name = "Source", frozen, module = "nomiss._native")]
pub struct PythonItems(Content);

/// The options of the package's `File` and `Frame`, which say how to read a table.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FileOptions {
    id_column: Option<String>,
    value_columns: Vec<String>,
    label_columns: Vec<String>,
    delimiter: Option<char>,
    decimal: Option<String>,
    header: Option<bool>,
    encoding: Option<String>,
    comments: Option<bool>,
    integers: Option<bool>,
    signed_bytes: Option<String>,
    pub skip_bad: bool,
}

impl FileOptions {
    pub fn dialect(self) -> Result<Dialect> {
        let mut dialect = Dialect::default();
        (dialect.id_column, dialect.header) = (self.id_column, self.header);
        (dialect.value_columns, dialect.label_columns) = (self.value_columns, self.label_columns);
        (dialect.comments, dialect.integers) = (self.comments, self.integers);
        dialect.delimiter = match self.delimiter {
            Some(mark) if !mark.is_ascii() || mark == '"' => {
                return Err(NativeError::input("the delimiter must be ASCII, and not a quote"));
            }
            mark => mark.map(|mark| mark as u8),
        };
        dialect.decimal =
            self.decimal.map(|it| it.parse()).transpose().map_err(NativeError::input)?;
        dialect.encoding = self.encoding.map(|name| named("encoding", &name)).transpose()?;
        dialect.signed_bytes =
            self.signed_bytes.map(|it| it.parse()).transpose().map_err(NativeError::input)?;
        Ok(dialect)
    }
}

#[pymethods]
impl PythonItems {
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
        let given: FileOptions = from_json("the file's options", options)?;
        Ok(Self(Content::File { path, skip_bad: given.skip_bad, dialect: given.dialect()? }))
    }
}

/// The path of a source's file, and how to read its table.
pub struct SourceFile<'a> {
    pub path: &'a PathBuf,
    pub dialect: &'a Dialect,
}

impl PythonItems {
    pub fn as_file(&self) -> Option<SourceFile<'_>> {
        let Content::File { path, dialect, .. } = &self.0 else { return None };
        Some(SourceFile { path, dialect })
    }
}

/// The items that Python passes to a call. Arrays are in C order. Bits are packed, and come with
/// their width.
#[derive(FromPyObject)]
pub enum Given<'py> {
    F32(PyReadonlyArray2<'py, f32>),
    F64(PyReadonlyArray2<'py, f64>),
    Bits(PyReadonlyArray2<'py, u8>, usize),
    Other(Bound<'py, PythonItems>),
}

/// [`Given`] items, in a form that can be read without the GIL.
pub enum Borrowed<'a> {
    Array(Items<'a>),
    Other(&'a PythonItems),
}

impl Given<'_> {
    pub fn borrowed(&self) -> Result<Borrowed<'_>> {
        Ok(Borrowed::Array(match self {
            Self::F32(all) => {
                Items::new(all.as_slice().map_err(NativeError::input)?, all.shape()[1])
            }
            Self::F64(all) => {
                Items::new(all.as_slice().map_err(NativeError::input)?, all.shape()[1])
            }
            Self::Bits(all, width) => {
                Items::new(all.as_slice().map_err(NativeError::input)?, *width)
            }
            Self::Other(source) => return Ok(Borrowed::Other(source.get())),
        }?))
    }
}

/// Items whose schema is settled.
pub struct Opened<'a> {
    pub schema: Schema,
    /// The conventions of items in memory. A file's conventions are in its reader.
    conventions: Conventions,
    rest: Rest<'a>,
}

/// The items that are still to be read, in memory or in a file.
enum Rest<'a> {
    Memory { items: Items<'a>, labels: Option<Vec<Label>> },
    File { reader: Box<Reader<'a>>, rounded: bool },
}

/// Notes on how a file was read, and then warnings, as the package unpacks them.
pub type Notes = (Vec<String>, Vec<String>);

/// What an insert did, and what there is to say about how its items were read.
pub struct AddReport {
    pub added: Added,
    pub notes: Notes,
}

fn schema_of(expected: Expected, dtype: Dtype, length: usize) -> Result<Schema> {
    let (dtype, length) = (expected.dtype.or(Some(dtype)), expected.length.or(Some(length)));
    Ok(Expected { dtype, length, ..expected }.schema()?)
}

/// Infers the schema of texts, by the same rules as for a file of them.
fn schema_of_texts(mut expected: Expected, texts: &[String]) -> Result<Schema> {
    // A short hex hash may have only the digits 0 and 1 by chance. A text this long is bits.
    let least_digits = if expected.metric == Some(Metric::Tanimoto) { 16 } else { 65 };
    let are_digits = texts.iter().all(|text| text.bytes().all(|digit| b"01".contains(&digit)));
    let width = texts.first().map(String::len).filter(|&width| are_digits && width >= least_digits);
    if width.is_some()
        && expected.length.is_none()
        && expected.kind().is_none_or(|it| it == Kind::Bits)
    {
        (expected.kind, expected.length) = (Some(Kind::Bits), width);
    }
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
    pub fn open(self, expected: Expected, purpose: &Purpose) -> Result<Opened<'a>> {
        let mut conventions = Conventions::default();
        let of_items = |items: Items<'a>| {
            let found = items.dtype().kind();
            match expected.kind().filter(|&kind| kind != found) {
                Some(expected) => Err(InputError::WrongKind { expected, found }.into()),
                None => Ok::<_, NativeError>((
                    schema_of(expected, items.dtype(), items.length())?,
                    items,
                )),
            }
        };
        let (schema, items) = match self {
            Self::Array(items) => of_items(items)?,
            Self::Other(PythonItems(Content::Blobs(all))) => of_items(Items::blobs(all))?,
            Self::Other(PythonItems(Content::Texts(all))) => {
                let schema = schema_of_texts(expected, all)?;
                let bits_from = purpose.known().and_then(|known| known.bits_from);
                let values = all.iter().cloned().map(JsonValue::Text).collect();
                let items;
                (items, conventions) = JsonValues::collect(&schema, bits_from, values)?;
                (schema, items)
            }
            Self::Other(PythonItems(Content::File { path, dialect, skip_bad })) => {
                let reader = Reader::open_for(path, expected, dialect, purpose)?;
                return Ok(Opened::of_reader(reader.skip_bad(*skip_bad)));
            }
        };
        Ok(Opened { schema, conventions, rest: Rest::Memory { items, labels: None } })
    }

    /// Reads all the queries at once, skipping none, so that each keeps its number. For a file, it
    /// also sets `notes`.
    pub fn queries(self, index: &Index, notes: &mut Notes) -> Result<Items<'a>> {
        match self {
            Self::Array(items) => return Ok(items),
            Self::Other(PythonItems(Content::File { skip_bad: true, .. })) => {
                return Err(NativeError::input(BAD_QUERY));
            }
            Self::Other(_) => {}
        }
        let purpose = Purpose::Query(index.conventions().unwrap_or_default());
        let mut opened = self.open((&index.schema()).into(), &purpose)?;
        let (items, _) = opened.whole()?;
        let (how, warnings) = opened.remarks();
        notes.0.extend(how);
        notes.1.extend(warnings);
        Ok(items)
    }
}

pub const BAD_QUERY: &str = "a bad query cannot be skipped, as the others would shift";

fn labels(count: usize, ids: Option<GivenIds>, fields: Option<&str>) -> Result<Option<Vec<Label>>> {
    let fields: Option<Vec<JsonFields>> =
        fields.map(|json| from_json("fields", json)).transpose()?;
    for (what, given) in
        [("ids", ids.as_ref().map(Vec::len)), ("fields", fields.as_ref().map(Vec::len))]
    {
        if let Some(given) = given.filter(|&given| given != count) {
            return Err(NativeError::input(format!(
                "there are {count} items, but {what} for {given}"
            )));
        }
    }
    let has_any = ids.is_some() || fields.is_some();
    let (mut ids, mut fields) = (ids.into_iter().flatten(), fields.into_iter().flatten());
    let label =
        |_| fields.next().unwrap_or_default().into_label(ids.next().flatten().map(Into::into));
    Ok(has_any.then(|| (0..count).map(label).collect()))
}

impl<'a> Opened<'a> {
    pub fn of_reader(reader: Reader<'a>) -> Self {
        let (schema, conventions) = (*reader.schema(), Conventions::default());
        Self { schema, conventions, rest: Rest::File { reader: reader.into(), rounded: false } }
    }

    /// Attaches ids, fields and conventions to items in memory. `fields` and `conventions` are
    /// JSON.
    pub fn labelled(
        mut self,
        ids: Option<GivenIds>,
        fields: Option<&str>,
        conventions: Option<&str>,
    ) -> Result<Self> {
        match &mut self.rest {
            Rest::Memory { items, labels: own } => *own = labels(items.len(), ids, fields)?,
            Rest::File { .. } if ids.is_some() || fields.is_some() => {
                return Err(NativeError::input("a file brings its own ids and fields"));
            }
            Rest::File { .. } => {}
        }
        if let Some(json) = conventions {
            self.conventions = from_json("the conventions", json)?;
        }
        Ok(self)
    }

    /// How the items were written, which is known once the batches have been read.
    pub fn conventions(&self) -> Conventions {
        match &self.rest {
            Rest::Memory { .. } => self.conventions.clone(),
            Rest::File { reader, .. } => reader.conventions(),
        }
    }

    /// Adds all the items to an index, as one write.
    pub fn add_to(self, index: &Index, cancel: &Cancel) -> Result<AddReport> {
        if let Rest::Memory { items, labels } = &self.rest {
            let added = index.add_recorded(items, labels.as_deref(), &self.conventions)?;
            return Ok(AddReport { added, notes: self.notes() });
        }
        let opened = RefCell::new(self);
        let batches = std::iter::from_fn(|| {
            let batch = opened.borrow_mut().next_of_file()?;
            Some(work::go_on(cancel).and(batch))
        });
        let added = index.add_stream_recorded(batches, || opened.borrow().conventions())?;
        Ok(AddReport { added, notes: opened.into_inner().notes() })
    }

    fn next_of_file(&mut self) -> Option<Result<LabelledItems<'static>>> {
        let Rest::File { reader, rounded } = &mut self.rest else { return None };
        let batch = reader.next_batch(BATCH_ITEMS).transpose()?.map_err(NativeError::from);
        Some(batch.map(|batch| {
            *rounded = *rounded || batch.items.lose_precision_as(self.schema.dtype());
            (batch.items, batch.labels)
        }))
    }

    /// Reads all the items as they would be stored, with their labels if any has one.
    pub fn whole(&mut self) -> Result<LabelledItems<'static>> {
        let (schema, mut parts, mut labels) = (self.schema, Vec::new(), Vec::new());
        let mut count = 0;
        for batch in self.batches() {
            let (items, own) = batch?;
            if let Some(own) = own {
                labels.resize(count, Label::default());
                labels.extend(own);
            }
            count += items.len();
            parts.push(schema.conform(&items)?.into_owned());
        }
        let has_labels = !labels.is_empty();
        labels.resize(if has_labels { count } else { 0 }, Label::default());
        Ok((Items::concat(&schema, &parts), has_labels.then_some(labels)))
    }

    pub fn batches(&mut self) -> Box<dyn Iterator<Item = Result<LabelledItems<'_>>> + '_> {
        let schema = self.schema;
        let Rest::Memory { ref items, ref labels } = self.rest else {
            return Box::new(std::iter::from_fn(|| self.next_of_file()));
        };
        // All the items are checked first, so that a fault has the row number that the caller
        // knows.
        let fault = (0..items.len()).find_map(|row| Some((row, schema.fault(items, row)?)));
        let fault = fault.map(|(row, fault)| Err(InputError::Row { row, fault }.into()));
        let batch = move |first: usize| {
            let rows = first..items.len().min(first + BATCH_ITEMS);
            Ok((items.slice(rows.clone()), labels.as_ref().map(|all| all[rows].to_vec())))
        };
        Box::new(fault.into_iter().chain((0..items.len()).step_by(BATCH_ITEMS).map(batch)))
    }

    /// Takes the notes and warnings of a file's reader.
    pub fn remarks(&self) -> Notes {
        let Rest::File { reader, .. } = &self.rest else { return Notes::default() };
        let named = |all: Vec<String>| {
            Vec::from_iter(all.iter().map(|it| format!("{}: {it}", reader.name())))
        };
        let mut warnings = reader.take_warnings();
        warnings.extend(
            reader
                .skipped()
                .map(|(count, first)| format!("bad rows skipped: {count}; the first: {first}")),
        );
        (named(reader.take_notes()), named(warnings))
    }

    /// Takes the reader's remarks, and warns of any loss of precision, once the batches have been
    /// read.
    pub fn notes(&self) -> Notes {
        let ((notes, mut warnings), dtype) = (self.remarks(), self.schema.dtype());
        let is_rounded = match &self.rest {
            Rest::Memory { items, .. } => items.lose_precision_as(dtype),
            Rest::File { rounded, .. } => *rounded,
        };
        warnings.extend(is_rounded.then(|| format!("the numbers lose precision as {dtype}")));
        (notes, warnings)
    }
}
