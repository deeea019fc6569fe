//! Reads back the results that a search wrote as Parquet.

use std::io::Write;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use nomiss::Id;

use super::batches::BatchReader;
use crate::Problem;
use crate::error::malformed;

/// Each row's query and id.
pub(crate) fn results(bytes: &[u8]) -> Result<Vec<[Id; 2]>, Problem> {
    let column = |batch: &RecordBatch, name: &str| {
        let texts = batch.column_by_name(name).and_then(|it| it.as_string_opt::<i32>());
        let ids =
            texts.and_then(|all| all.iter().map(|it| it.map(Id::from)).collect::<Option<Vec<_>>>());
        ids.ok_or_else(|| malformed(format!("it has no column of text {name:?}, as results do")))
    };
    let (mut file, mut rows) = (tempfile::tempfile()?, Vec::new());
    file.write_all(bytes)?;
    let mut batches = BatchReader::open(file)?;
    while let Some(batch) = batches.next()? {
        rows.extend(
            column(&batch, "query")?.into_iter().zip(column(&batch, "id")?).map(<[Id; 2]>::from),
        );
    }
    Ok(rows)
}
