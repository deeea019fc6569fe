//! CSV and TSV as `nomiss export` writes them. Only here are guards and escapes undone, and every
//! space and line break of an id is kept.

use std::borrow::Cow;
use std::collections::VecDeque;

use csv::{ByteRecord, ReaderBuilder};
use nomiss::Kind;
use serde_json::value::RawValue;

use super::lines::Decoding;
use crate::error::malformed;
use crate::guards::{unescape_tsv, unguard_csv};
use crate::input::Input;
use crate::json::BASE64_START;
use crate::options::Context;
use crate::records::{JUDGED, MAX_JUDGED_BYTES, RawRecord, RecordParser};
use crate::remarks::Remarks;
use crate::table::{ColumnProfile, Roles, RowDecoder, TableCell, TableRow};
use crate::{Position, Problem};

const HEADER: [&str; 3] = ["id", "value", "fields"];

fn reader<R: std::io::Read>(input: R, delimiter: u8) -> csv::Reader<R> {
    ReaderBuilder::new()
        .delimiter(delimiter)
        .quoting(delimiter == b',')
        .flexible(true)
        .from_reader(input)
}

/// Whether `json` is an object without a space between its parts, which few other programs write.
fn is_compact_object(json: &[u8]) -> bool {
    let plain = String::from_utf8_lossy(json).replace("\\\\", "").replace("\\\"", "");
    json.starts_with(b"{")
        && serde_json::from_str::<&RawValue>(&String::from_utf8_lossy(json)).is_ok()
        && !plain.split('"').step_by(2).any(|outside| outside.contains(' '))
}

/// Returns the delimiter, if the header and the first rows are as an export has them.
pub(super) fn delimiter(input: &mut Input, context: &Context) -> Result<Option<u8>, Problem> {
    let delimiter = match () {
        () if context.dialect.header == Some(false) => return Ok(None),
        () if input.starts_with(HEADER.join(",").as_bytes())? => b',',
        () if input.starts_with(HEADER.join("\t").as_bytes())? => b'\t',
        () => return Ok(None),
    };
    let are_blobs = context.expected.kind() == Some(Kind::Blob);
    let start = input.peek(MAX_JUDGED_BYTES)?;
    let mut reader = reader(start, delimiter);
    let has_header = reader
        .byte_headers()
        .is_ok_and(|header| header.len() == HEADER.len() && &header[2] == b"fields");
    let mut rows = Vec::from_iter(reader.into_byte_records().flatten().take(JUDGED));
    if start.len() >= MAX_JUDGED_BYTES {
        rows.pop();
    }
    let is_ours = |row: &ByteRecord| {
        row.len() == HEADER.len()
            && is_compact_object(&row[2])
            && (are_blobs || !row[1].contains(&b' '))
    };
    Ok((has_header && rows.iter().all(is_ours)).then_some(delimiter))
}

/// The three cells of one row, with guards and escapes undone.
struct ExportRow {
    line: u64,
    texts: Vec<String>,
}

impl TableRow for ExportRow {
    fn cell(&self, column: usize) -> TableCell<'_> {
        let text = self.texts.get(column).map_or("", String::as_str);
        let is_json =
            || serde_json::from_str::<&RawValue>(text).is_ok_and(|json| json.get() == text);
        match column {
            // A blob may be empty.
            1 if text.is_empty() && self.texts.len() > 1 => TableCell::Text(text.into()),
            _ if text.is_empty() => TableCell::Null,
            0 => TableCell::Text(text.into()),
            1 if !text.starts_with(BASE64_START) => TableCell::Written(text),
            _ if is_json() => TableCell::of_json(text),
            _ => TableCell::Text(text.into()),
        }
    }

    fn absence(&self, column: &ColumnProfile) -> String {
        format!("its {column} is missing")
    }
}

/// Reads the rows of an export, and passes over comments and repeated headers.
struct ExportRowReader<'a> {
    reader: csv::Reader<Input<'a>>,
    record: ByteRecord,
    delimiter: u8,
    decoding: Decoding,
    remarks: Remarks,
}

impl ExportRowReader<'_> {
    fn next(&mut self) -> Result<Option<ExportRow>, Problem> {
        while self
            .reader
            .read_byte_record(&mut self.record)
            .map_err(|error| malformed(error.to_string()))?
        {
            if self.record.iter().eq(HEADER.map(str::as_bytes)) {
                self.remarks.count_repeated_header();
                continue;
            }
            if self.record.len() == 1 && self.record[0].starts_with(b"#") {
                self.remarks.count_comments(1);
                continue;
            }
            let line = self.record.position().map_or(0, csv::Position::line);
            let texts = self.record.iter().enumerate().map(|(column, bytes)| {
                let text = self.decoding.text(bytes, line);
                Cow::into_owned(match self.delimiter {
                    _ if column == 2 => text,
                    b',' => unguard_csv(&text).to_owned().into(),
                    _ => unescape_tsv(&text).into_owned().into(),
                })
            });
            return Ok(Some(ExportRow { line, texts: texts.collect() }));
        }
        Ok(None)
    }
}

/// Parses an export into records.
pub(super) struct ExportParser<'a> {
    rows: ExportRowReader<'a>,
    ahead: VecDeque<ExportRow>,
    decoder: RowDecoder,
}

impl<'a> ExportParser<'a> {
    pub(super) fn new(
        input: Input<'a>,
        delimiter: u8,
        context: &mut Context,
    ) -> Result<Self, Problem> {
        let mut rows = ExportRowReader {
            reader: reader(input, delimiter),
            record: ByteRecord::new(),
            delimiter,
            decoding: Decoding::new(context),
            remarks: context.remarks.clone(),
        };
        let (mut ahead, mut bytes) = (Vec::new(), 0);
        while ahead.len() < JUDGED
            && bytes < MAX_JUDGED_BYTES / 4
            && let Some(row) = rows.next()?
        {
            bytes += row.texts.iter().map(String::len).sum::<usize>();
            ahead.push(row);
        }
        context.is_hex = true;
        let columns = ColumnProfile::all(HEADER.map(Some), &ahead, context);
        let roles = match context.dialect.picks_roles() {
            true => Roles::assign(&columns, context),
            false => Roles::of_export(&columns, Some(0), 1, context),
        }?;
        context.remarks.note(format!("read as an export of nomiss: {}", roles.describe(&columns)));
        Ok(Self {
            rows,
            ahead: ahead.into(),
            decoder: RowDecoder::of_export(columns, roles, context)?,
        })
    }
}

impl RecordParser for ExportParser<'_> {
    fn next(&mut self) -> Result<Option<RawRecord>, Problem> {
        let row = self.ahead.pop_front().map_or_else(|| self.rows.next(), |row| Ok(Some(row)))?;
        Ok(row.map(|row| RawRecord {
            position: Position::Line(row.line),
            item: match row.texts.len() {
                found @ 4.. => Err(format!("it has {found} cells, not 3")),
                _ => self.decoder.entry(&row),
            },
        }))
    }
}
