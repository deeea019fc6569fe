//! The hits of a search as an Arrow IPC stream, with one row for each hit.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use arrow_array::builder::{LargeStringBuilder, StringBuilder};
use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use nomiss::{Distance, Hit, Mode, Verdict};
use rayon::prelude::*;

/// The most rows in a record batch. Their ids then fit a column with 32-bit offsets.
const BATCH_HITS: usize = 1 << 16;

/// Some hits of one query.
struct HitRun<'a> {
    query: usize,
    hits: &'a [Hit],
}

/// Writes the columns `query`, `id`, those of the mode, and `fields` as JSON if that is asked for.
///
/// # Errors
///
/// Fails if a hit's distance is not of this mode.
pub fn hits_to_arrow(
    results: &[Vec<Hit>],
    mode: Mode,
    with_fields: bool,
    metadata: HashMap<String, String>,
) -> io::Result<Vec<u8>> {
    let mut columns = vec![("query", DataType::Int64), ("id", DataType::Utf8)];
    columns.extend(match mode {
        Mode::Exact => vec![("distance", DataType::Float64)],
        Mode::Estimate => vec![("estimate", DataType::Float64)],
        Mode::Candidates => vec![
            ("lower", DataType::Float64),
            ("upper", DataType::Float64),
            ("verdict", DataType::Utf8),
        ],
    });
    columns.extend(with_fields.then_some(("fields", DataType::LargeUtf8)));
    let fields = columns.into_iter().map(|(name, of)| Field::new(name, of, false));
    let schema = Arc::new(Schema::new_with_metadata(Vec::from_iter(fields), metadata));

    let batches = in_batches(results).into_par_iter();
    let batches: Vec<_> = batches
        .map(|runs| record_batch(&schema, &runs, mode, with_fields))
        .collect::<io::Result<_>>()?;
    let room = batches.iter().map(RecordBatch::get_array_memory_size).sum();
    let mut writer =
        StreamWriter::try_new(Vec::with_capacity(room), &schema).map_err(io::Error::other)?;
    batches.into_iter().try_for_each(|batch| writer.write(&batch)).map_err(io::Error::other)?;
    writer.into_inner().map_err(io::Error::other)
}

fn in_batches(results: &[Vec<Hit>]) -> Vec<Vec<HitRun<'_>>> {
    let (mut batches, mut room) = (Vec::new(), 0);
    for (query, hits) in results.iter().enumerate() {
        for hits in hits.chunks(BATCH_HITS) {
            if hits.len() > room {
                batches.push(Vec::new());
                room = BATCH_HITS;
            }
            room -= hits.len();
            batches.last_mut().expect("one has been started").push(HitRun { query, hits });
        }
    }
    batches
}

fn record_batch(
    schema: &SchemaRef,
    runs: &[HitRun],
    mode: Mode,
    with_fields: bool,
) -> io::Result<RecordBatch> {
    let count = runs.iter().map(|run| run.hits.len()).sum();
    let (mut queries, mut firsts) = (Vec::with_capacity(count), Vec::with_capacity(count));
    let (mut ids, mut fields) =
        (StringBuilder::with_capacity(count, 8 * count), LargeStringBuilder::new());
    let (mut uppers, mut verdicts) = (Vec::new(), StringBuilder::new());
    for &HitRun { query, hits } in runs {
        queries.resize(queries.len() + hits.len(), query as i64);
        for hit in hits {
            hit.id.with_text(|id| ids.append_value(id));
            match hit.distance {
                Distance::Exact(first) | Distance::Estimate(first) => firsts.push(first),
                Distance::Bounded { lower, upper, verdict } => {
                    firsts.push(lower);
                    uppers.push(upper);
                    verdicts.append_value(if verdict == Verdict::Yes { "yes" } else { "maybe" });
                }
            }
            if with_fields {
                fields.append_value(serde_json::to_string(&hit.all_fields())?);
            }
        }
    }
    let mut arrays: Vec<ArrayRef> = vec![
        Arc::new(Int64Array::from(queries)),
        Arc::new(ids.finish()),
        Arc::new(Float64Array::from(firsts)),
    ];
    if mode == Mode::Candidates {
        arrays.extend([
            Arc::new(Float64Array::from(uppers)) as ArrayRef,
            Arc::new(verdicts.finish()),
        ]);
    }
    arrays.extend(with_fields.then(|| Arc::new(fields.finish()) as ArrayRef));
    RecordBatch::try_new(schema.clone(), arrays).map_err(io::Error::other)
}
