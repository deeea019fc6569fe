//! The parts of a table: one file or data frame, or the files of a folder with the keys in their
//! paths.

use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, FieldRef, SchemaRef};
use itertools::Itertools;
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::batches::BatchReader;
use crate::Problem;
use crate::error::{excerpt, malformed};
use crate::input::Input;
use crate::options::Context;

/// What pandas calls its index, once that is a column.
const UNNAMED_INDEX: &str = "__index_level_0__";
/// What Hive writes in a path for a key whose value is null.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

/// A pandas `RangeIndex`, which is stored as its start and step alone.
#[derive(Clone)]
struct RowLabels {
    field: FieldRef,
    next: i64,
    step: i64,
}

/// A column that a part's path gives, with the one value that it has in all of the part's rows.
struct PartitionKey {
    field: FieldRef,
    /// The value as the path writes it, or `None` for a null.
    value: Option<String>,
}

/// One file or data frame of a table, with the columns that its path and its metadata imply.
pub(crate) struct TablePart {
    /// The path of a part that is in a folder. Such a part is open only while it is read.
    path: Option<PathBuf>,
    batches: Option<BatchReader>,
    pub(super) schema: SchemaRef,
    labels: Option<RowLabels>,
    /// The keys and values of a path such as `lang=en/part-0.parquet`.
    partition: Vec<PartitionKey>,
}

/// Returns the entries of pandas' metadata that describe the frame's index.
fn pandas_index(schema: &SchemaRef) -> Vec<Value> {
    let pandas = schema.metadata().get("pandas").and_then(|json| serde_json::from_str(json).ok());
    let pandas: Value = pandas.unwrap_or_default();
    pandas["index_columns"].as_array().cloned().unwrap_or_default()
}

impl RowLabels {
    /// Reads the `RangeIndex` from pandas' metadata. Returns `None` for the default index, which
    /// says no more than the rows' own numbers. Also returns `None` if its length is not the
    /// table's, as when a frame was cut into parts after its conversion.
    fn of(
        schema: &SchemaRef,
        rows: impl FnOnce() -> Result<Option<u64>, Problem>,
    ) -> Result<Option<Self>, Problem> {
        let index = pandas_index(schema);
        let [range] = &index[..] else { return Ok(None) };
        let [Some(start), Some(stop), Some(step)] =
            ["start", "stop", "step"].map(|key| range[key].as_i64())
        else {
            return Ok(None);
        };
        let name = range["name"].as_str();
        if step == 0
            || name.is_none() && (start, step) == (0, 1)
            || name.is_some_and(|it| schema.index_of(it).is_ok())
        {
            return Ok(None);
        }
        let span = (i128::from(stop) - i128::from(start)) * i128::from(step.signum());
        let length = span.max(0).cast_unsigned().div_ceil(step.unsigned_abs().into());
        let field = Field::new(name.unwrap_or(UNNAMED_INDEX), DataType::Int64, false).into();
        Ok(rows()?.is_none_or(|rows| u128::from(rows) == length).then_some(Self {
            field,
            next: start,
            step,
        }))
    }

    fn take(&mut self, rows: usize) -> ArrayRef {
        Arc::new(Int64Array::from_iter_values((0..rows).map(|_| {
            let next = self.next.wrapping_add(self.step);
            std::mem::replace(&mut self.next, next)
        })))
    }
}

impl TablePart {
    pub(super) fn of_file(file: File) -> Result<Self, Problem> {
        let mut batches = BatchReader::open(file.try_clone()?)?;
        let (schema, mut is_spent) = (batches.schema.clone(), false);
        let labels = RowLabels::of(&schema, || {
            is_spent = batches.rows.is_none();
            let mut counted = 0;
            while is_spent && let Some(batch) = batches.next()? {
                counted += batch.num_rows() as u64;
            }
            Ok(batches.rows.or(Some(counted)))
        })?;
        let batches = Some(if is_spent { BatchReader::open(file)? } else { batches });
        Ok(Self { path: None, batches, schema, labels, partition: Vec::new() })
    }

    pub(super) fn of_data_frame(batches: BatchReader) -> Result<Self, Problem> {
        let (schema, rows) = (batches.schema.clone(), batches.rows);
        let labels = RowLabels::of(&schema, || Ok(rows))?;
        Ok(Self { path: None, batches: Some(batches), schema, labels, partition: Vec::new() })
    }

    pub(super) fn format(&self) -> &'static str {
        self.batches.as_ref().map_or("Parquet", |batches| batches.format)
    }

    /// The stored columns, and then those that are not stored.
    pub(super) fn fields(&self) -> impl Iterator<Item = &FieldRef> {
        let labels = self.labels.iter().map(|labels| &labels.field);
        self.schema.fields().iter().chain(labels).chain(self.partition.iter().map(|key| &key.field))
    }

    /// The names of the columns that pandas says name the rows.
    pub(super) fn index_names(&self) -> Vec<String> {
        let stored = pandas_index(&self.schema)
            .into_iter()
            .filter_map(|name| name.as_str().map(String::from));
        stored.chain(self.labels.iter().map(|labels| labels.field.name().clone())).collect()
    }

    /// Whether pandas' `RangeIndex` named rows, of which this part has only some.
    pub(super) fn has_lost_its_labels(&self) -> bool {
        self.labels.is_none() && matches!(RowLabels::of(&self.schema, || Ok(None)), Ok(Some(_)))
    }

    pub(super) fn is_partitioned_by(&self, name: &str) -> bool {
        self.partition.iter().any(|key| key.field.name() == name)
    }

    /// Reads the next rows, as an array for each of [`Self::fields`].
    pub(super) fn next(&mut self) -> Result<Option<Vec<ArrayRef>>, Problem> {
        let Some(batch) =
            self.next_stored().map_err(|problem| blame(self.path.as_deref(), problem))?
        else {
            return Ok(None);
        };
        let (rows, mut arrays) = (batch.num_rows(), batch.columns().to_vec());
        arrays.extend(self.labels.as_mut().map(|labels| labels.take(rows)));
        arrays.extend(self.partition.iter().map(|key| -> ArrayRef {
            let value = key.value.as_deref();
            match key.field.data_type() {
                DataType::Int64 => {
                    Arc::new(Int64Array::from(vec![value.and_then(plain_integer); rows]))
                }
                DataType::Float64 => {
                    Arc::new(Float64Array::from(vec![value.and_then(plain_number); rows]))
                }
                DataType::Boolean => Arc::new(BooleanArray::from(vec![value.and_then(flag); rows])),
                _ => Arc::new(StringArray::from(vec![value; rows])),
            }
        }));
        Ok(Some(arrays))
    }

    fn next_stored(&mut self) -> Result<Option<RecordBatch>, Problem> {
        if let (None, Some(path)) = (&self.batches, &self.path) {
            let batches = BatchReader::open(File::open(path)?)?;
            if batches.schema != self.schema {
                return Err(malformed("it changed while the folder was read"));
            }
            self.batches = Some(batches);
        }
        self.batches.as_mut().map_or(Ok(None), BatchReader::next)
    }
}

/// Names the part's file in a problem, if the part is in a folder.
fn blame(path: Option<&Path>, problem: Problem) -> Problem {
    match path {
        Some(path) => malformed(format!("in its part {}: {problem}", path.display())),
        None => problem,
    }
}

/// A run of digits or of other characters in a file's name. Shorter numbers sort first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct NameRun {
    digits: usize,
    text: String,
}

/// Returns a key that orders `part-2` before `part-10`.
fn natural_key(name: &std::ffi::OsStr) -> Vec<NameRun> {
    let name = name.to_string_lossy();
    let runs = name.chars().chunk_by(char::is_ascii_digit);
    let key = |(is_number, run): (bool, itertools::Group<_, _, _>)| {
        let text = String::from_iter(run);
        NameRun { digits: if is_number { text.len() } else { 0 }, text }
    };
    runs.into_iter().map(key).collect()
}

/// Finds the Parquet files at any depth of a folder, in order of name.
pub(crate) fn in_folder(folder: &Path, context: &Context) -> Result<Vec<TablePart>, Problem> {
    // A table format keeps files that it has deleted, and only its log knows which.
    for (log, format) in [
        ("_delta_log", "Delta Lake"),
        (".hoodie", "Hudi"),
        ("metadata/version-hint.text", "Iceberg"),
    ] {
        if folder.join(log).exists() {
            return Err(malformed(format!(
                "it is a {format} table, whose parts may hold deleted rows: export it as Parquet"
            )));
        }
    }
    if folder.join("_temporary").exists() {
        context
            .remarks
            .warn("it has a folder _temporary, so the job that wrote it may not have finished");
    }
    let is_shown = |entry: &walkdir::DirEntry| {
        let name = entry.file_name().to_string_lossy();
        entry.depth() == 0
            || !name.starts_with(['_', '.']) && !name.ends_with(".crc")
            || name.contains('=') && entry.path().is_dir()
    };
    let walk = walkdir::WalkDir::new(folder)
        .follow_links(true)
        .sort_by_key(|it| natural_key(it.file_name()));
    let mut parts = Vec::new();
    for entry in walk.into_iter().filter_entry(is_shown) {
        let path = entry.map_err(std::io::Error::from)?.into_path();
        let within = path.strip_prefix(folder).unwrap_or(&path).to_owned();
        if !path.is_file() {
            continue;
        }
        let is_named_so = path.extension().is_some_and(|end| end == "parquet" || end == "pq");
        if !is_named_so && !Input::open(&path)?.starts_with(b"PAR1")? {
            let name = excerpt(&within.to_string_lossy());
            context.remarks.warn_once(format!("its file {name} is not Parquet, and is left out"));
            continue;
        }
        let opened = File::open(&path).map_err(Problem::from).and_then(TablePart::of_file);
        let part = opened.map_err(|problem| blame(Some(&path), problem))?;
        let partition = partition_of(&within, &part.schema);
        parts.push(TablePart { path: Some(path), batches: None, partition, ..part });
    }
    type_partitions(&mut parts);
    if parts.is_empty() {
        Err(malformed("it holds no Parquet parts but hidden ones"))
    } else {
        Ok(parts)
    }
}

fn partition_of(within: &Path, stored: &SchemaRef) -> Vec<PartitionKey> {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let pairs =
        within.parent().into_iter().flatten().filter_map(|name| name.to_str()?.split_once('='));
    let pairs =
        pairs.map(|(key, value)| (decoded(key), (value != NULL_PARTITION).then(|| decoded(value))));
    let unstored = pairs.filter(|(key, _)| stored.index_of(key).is_err());
    unstored
        .map(|(key, value)| PartitionKey {
            field: Field::new(key, DataType::Utf8, true).into(),
            value,
        })
        .collect()
}

/// Parses an integer, but not a code such as `007`.
fn plain_integer(text: &str) -> Option<i64> {
    text.parse().ok().filter(|whole: &i64| whole.to_string() == text)
}

/// Parses a number, but not a version such as `1.10`.
fn plain_number(text: &str) -> Option<f64> {
    let is_shortest =
        |number: &f64| [number.to_string(), format!("{number:?}")].contains(&text.into());
    text.parse().ok().filter(|number: &f64| number.is_finite()).filter(is_shortest)
}

fn flag(text: &str) -> Option<bool> {
    text.to_ascii_lowercase().parse().ok()
}

/// Gives each partition key its type: integer, number or boolean if all its values plainly are
/// such, and else text.
fn type_partitions(parts: &mut [TablePart]) {
    let all = parts.iter().flat_map(|part| &part.partition);
    let values =
        all.filter_map(|key| Some((key.field.name().clone(), key.value.clone()?))).into_group_map();
    let type_of = |(name, values): (String, Vec<String>)| {
        let of = match () {
            () if values.iter().all(|it| plain_integer(it).is_some()) => DataType::Int64,
            () if values.iter().all(|it| plain_number(it).is_some()) => DataType::Float64,
            () if values.iter().all(|it| flag(it).is_some()) => DataType::Boolean,
            () => DataType::Utf8,
        };
        (name.clone(), Field::new(name, of, true).into())
    };
    let typed: HashMap<String, FieldRef> = values.into_iter().map(type_of).collect();
    for PartitionKey { field, .. } in parts.iter_mut().flat_map(|part| &mut part.partition) {
        *field = typed.get(field.name()).unwrap_or(field).clone();
    }
}
