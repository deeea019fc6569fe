//! CSV, TSV and white-space columns. A plain list of hashes or sequences is a table of one column.

mod cells;
mod numbers;
mod sample;

use std::borrow::Cow;
use std::collections::VecDeque;

use itertools::Itertools;
use nomiss::{Field, Fields, Id};

use super::lines::{Line, Lines};
use crate::columns::{Column, Roles, Row, Sort, bare_hex};
use crate::error::{excerpt, malformed};
use crate::options::Context;
use crate::records::{JUDGED, MOST_JUDGED_BYTES, Parser, Record};
use crate::{Decimal, JsonItem, JsonValue, Position, Problem};
use cells::Delimiter;
pub(super) use numbers::label;
use numbers::{Marks, is_missing};
use sample::Sample;

/// Of a row: the longest vector, and some fields.
const MOST_COLUMNS: usize = 1 << 17;

struct Table<'a> {
    lines: Lines<'a>,
    delimiter: Delimiter,
    marks: Marks,
    header: Option<Vec<String>>,
    /// Whether each cell starts with its heading and `=`.
    is_keyed: bool,
    columns: Vec<Column>,
    roles: Roles,
    /// The column that holds classes.
    classes: Option<usize>,
    /// Whether all that follows a hash is one field, whatever it holds.
    has_metadata: bool,
}

struct Empty;

impl Parser for Empty {
    fn next(&mut self) -> Result<Option<Record>, Problem> {
        Ok(None)
    }
}

/// Reads the first lines, and gives them back. Excel's `sep=` line names the delimiter.
fn sample(lines: &mut Lines, context: &Context) -> Result<Sample, Problem> {
    let (mut first, mut filled, mut bytes) = (VecDeque::new(), 0, 0);
    let mut delimiter = context.dialect.delimiter.map(Delimiter);
    while (filled < JUDGED && bytes < MOST_JUDGED_BYTES / 4 || filled < 3)
        && let Some(line) = lines.next()?
    {
        match line.text.trim_matches([' ', '"']).as_bytes() {
            &[b's', b'e', b'p', b'=', own] if filled == 0 => {
                delimiter = delimiter.or(Some(Delimiter(own)))
            }
            // Before the data, only the last comment can matter.
            [] | [b'#', b' ', ..] if filled == 0 || bytes >= MOST_JUDGED_BYTES => {
                if filled == 0 && !line.text.trim().is_empty() {
                    first = [line].into();
                }
            }
            text => {
                let most_cells = text
                    .iter()
                    .filter(|byte| b",;|\t".contains(byte))
                    .count()
                    .max(text.split(|&byte| byte == b' ').filter(|it| !it.is_empty()).count());
                if most_cells > 4 * MOST_COLUMNS {
                    return Err(malformed(format!(
                        "line {} has far more cells than an item can",
                        line.number
                    )));
                }
                (filled, bytes) = (filled + usize::from(!text.is_empty()), bytes + text.len() + 32);
                first.push_back(line);
            }
        }
    }
    let sample = delimiter
        .map_or_else(|| Sample::detect(&first), |delimiter| Sample::new(&first, delimiter));
    lines.ahead = first;
    Ok(sample)
}

pub(super) fn open<'a>(
    mut lines: Lines<'a>,
    context: &Context,
) -> Result<Box<dyn Parser + 'a>, Problem> {
    let mut sample = sample(&mut lines, context)?;
    let (keys, top) = (sample.take_keys(), sample.rows.first().map(|row| row.line));
    let header = keys.clone().or_else(|| sample.take_header(context.dialect.header));
    let (width, Sample { delimiter, rows, .. }) =
        (sample.width().max(header.as_ref().map_or(0, Vec::len)), &sample);
    let Some(start) = rows.first().map(|row| row.line) else {
        return match lines.ahead.iter().find(|line| {
            line.text.starts_with('#') && !line.text.starts_with("# ") && line.text.contains(',')
        }) {
            Some(line) if top.is_none() => Err(malformed(format!(
                "every row starts with #, as a comment does; quote the first cell of line {}",
                line.number
            ))),
            _ => Ok(Box::new(Empty)),
        };
    };
    if width > MOST_COLUMNS {
        return Err(malformed(format!("it has {width} columns, over {MOST_COLUMNS}")));
    }
    // A row that starts with # may be data, so only the titles and the header are passed over.
    let titles_end = lines.ahead.iter().rev().find(|line| {
        line.number < start && !line.text.starts_with('#') && !line.text.trim().is_empty()
    });
    let titles_end = titles_end.map_or(0, |line| line.number);
    lines.ahead.retain(|line| line.number > titles_end);

    let mut columns = Sample::columns(rows, header.as_deref(), width);
    let is_named_so =
        ["_train", "_test"].iter().any(|end| context.stem().ends_with(end)) && delimiter.0 != b',';
    let has_classes = header.is_none()
        && context.dialect.label_columns.is_empty()
        && sample::has_classes(rows, width, context.expected.length, is_named_so);
    let mut roles = Roles::assign(&columns, has_classes.then_some(0), context)?;
    let classes = roles.fields.iter().copied().exactly_one().ok().filter(|&at| {
        header.is_none()
            && roles.are_coordinates
            && (has_classes || !context.dialect.label_columns.is_empty())
            && columns[at].sort != Sort::Empty
    });
    classes.inspect(|&at| columns[at].name = "label".into());
    let has_metadata = header.is_none()
        && roles.values == [0]
        && columns[0].sort == Sort::Hash
        && roles.id.is_none()
        && context.dialect.label_columns.is_empty();
    if has_metadata {
        columns.truncate(1);
        roles.fields.clear();
    }

    let numeric = roles
        .values
        .iter()
        .filter(|_| roles.are_coordinates)
        .chain(&roles.fields)
        .filter(|&&at| columns[at].sort.is_number());
    let cells = |all: Vec<usize>| {
        rows.iter()
            .flat_map(move |row| all.clone().into_iter().filter_map(|at| row.cells.get(at)))
            .map(String::as_str)
    };
    let marks = match context.dialect.decimal.map_or_else(
        || Marks::of(cells(numeric.copied().collect()), delimiter.0 == b';'),
        |mark| Ok(Marks::Known(mark)),
    ) {
        Err(cell) if roles.are_coordinates => {
            return Err(malformed(format!(
                "its {} could have a decimal comma or thousands; pass --decimal comma or --decimal point",
                excerpt(cell)
            )));
        }
        marks => marks.unwrap_or(Marks::Unknown),
    };
    if width > 1 || top != Some(start) {
        let parts = [
            (width > 1)
                .then(|| format!("a table with {}", delimiter.name()))
                .or(Some("a list".into())),
            (marks == Marks::Known(Decimal::Comma) && roles.are_coordinates)
                .then(|| "decimal commas".into()),
            Some(if header.is_some() { "a header" } else { "no header" }.into()),
            (start > 1).then(|| format!("data from line {start}")),
        ];
        let rest = if has_metadata && width > 1 { "; the rest is the field metadata" } else { "" };
        context.notes.add(format!(
            "read as {}: {}{rest}",
            parts.into_iter().flatten().join(", "),
            roles.describe(&columns)
        ));
    }
    Ok(Box::new(Table {
        lines,
        delimiter: *delimiter,
        marks,
        header,
        is_keyed: keys.is_some(),
        columns,
        roles,
        classes,
        has_metadata,
    }))
}

impl Table<'_> {
    /// None for a line that is no row.
    fn item(&self, text: &str) -> Option<Result<JsonItem, String>> {
        let mut cells = self.delimiter.split(text, true).filter(|cells| !cells.is_empty())?;
        if self.header.as_ref().is_some_and(|header| header.iter().eq(cells.iter())) {
            return None;
        }
        let metadata = (self.has_metadata && cells.len() > 1)
            .then(|| cells.drain(1..).join(char::from(self.delimiter.0).encode_utf8(&mut [0; 4])));
        let item = match (cells.len(), self.columns.len()) {
            (found, expected) if found > expected => {
                Err(format!("it has {found} cells, not {expected}"))
            }
            _ => self.roles.item(&Cells { table: self, cells }),
        };
        // An id may start with #, so such a line is a comment only if it is no row.
        let comment = text.trim_start().strip_prefix('#');
        if comment.is_some_and(|rest| {
            rest.starts_with(char::is_whitespace) || item.is_err() || self.roles.values[0] == 0
        }) {
            return None;
        }
        Some(item.map(|mut item| {
            item.fields.extend(metadata.map(|text| ("metadata".into(), text.into())));
            item
        }))
    }
}

impl Parser for Table<'_> {
    fn next(&mut self) -> Result<Option<Record>, Problem> {
        while let Some(Line { number, text }) = self.delimiter.read_row(&mut self.lines)? {
            if let Some(item) = self.item(&text) {
                return Ok(Some(Record { position: Position::Line(number), item }));
            }
        }
        Ok(None)
    }
}

struct Cells<'a> {
    table: &'a Table<'a>,
    cells: Vec<Cow<'a, str>>,
}

impl Cells<'_> {
    fn get(&self, column: usize) -> &str {
        let cell = self.cells.get(column).map_or("", |cell| cell);
        if self.table.is_keyed {
            sample::without_key(cell, &self.table.columns[column].name)
        } else {
            cell
        }
    }

    fn required(&self, column: usize) -> Result<&str, String> {
        Some(self.get(column)).filter(|cell| !cell.is_empty()).ok_or_else(|| {
            match (self.cells.len(), self.table.columns.len()) {
                (found, expected) if found <= column => {
                    format!("it has {found} cells, not {expected}")
                }
                _ => format!("its {} is empty", self.table.columns[column]),
            }
        })
    }
}

impl Row for Cells<'_> {
    fn id(&self, column: usize) -> Result<Option<Id>, String> {
        Ok(Some(self.get(column)).filter(|id| !id.is_empty()).map(Into::into))
    }

    fn number(&self, column: usize) -> Result<f64, String> {
        let cell = self.required(column)?;
        self.table.marks.number(cell).ok_or_else(|| {
            let hint = if cell.contains([',', '.']) && numbers::look(cell).sort.is_number() {
                " with this file's decimal mark; --decimal sets that"
            } else {
                ""
            };
            format!(
                "its {} is {}, which is not a number{hint}",
                self.table.columns[column],
                excerpt(cell)
            )
        })
    }

    fn value(&self, column: usize) -> Result<JsonValue, String> {
        let (cell, Column { sort, is_hex, .. }) =
            (self.required(column)?, &self.table.columns[column]);
        match sort {
            Sort::Vector => Marks::vector(cell).map(JsonValue::Numbers),
            _ => Ok(JsonValue::Text(if *is_hex { bare_hex(cell.trim()) } else { cell }.into())),
        }
    }

    /// A cell that is not of its column's sort stays text, as does a number with leading zeros.
    fn add_field(&self, column: usize, fields: &mut Fields) -> Result<(), String> {
        let (cell, Column { name, sort, .. }) = (self.get(column), &self.table.columns[column]);
        if name == "fields"
            && let Ok(all) = serde_json::from_str::<Fields>(cell)
        {
            fields.extend(all);
            return Ok(());
        }
        let is_padded = matches!(cell.as_bytes(), [b'0', b'0'..=b'9', ..] | [b'+', ..]);
        let field = match sort {
            _ if cell.is_empty()
                || sort.is_number() && (is_missing(cell) || cell.eq_ignore_ascii_case("nan")) =>
            {
                return Ok(());
            }
            _ if self.table.classes == Some(column) => Some(label(cell)),
            _ if is_padded => None,
            Sort::Integer
                if let Some(whole) = cell
                    .parse::<i64>()
                    .map(Field::from)
                    .or(cell.parse::<u64>().map(Field::from))
                    .ok() =>
            {
                Some(whole)
            }
            Sort::Integer | Sort::Float => {
                self.table.marks.number(cell).filter(|number| number.is_finite()).map(Field::from)
            }
            Sort::Bool => cell.to_lowercase().parse::<bool>().ok().map(Field::from),
            _ => None,
        };
        fields.insert(
            if name.is_empty() { format!("column_{}", column + 1) } else { name.clone() },
            field.unwrap_or_else(|| cell.into()),
        );
        Ok(())
    }
}
