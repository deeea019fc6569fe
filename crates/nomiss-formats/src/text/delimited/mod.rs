//! CSV, TSV and white-space columns. A plain list of hashes or sequences is a table of one column.

mod cells;
mod rows;
mod sample;

use std::collections::VecDeque;

use itertools::Itertools;

use super::lines::{Lines, NumberedLine};
use crate::error::{excerpt, malformed};
use crate::options::Context;
use crate::records::{JUDGED, MAX_JUDGED_BYTES, RawRecord, RecordParser};
use crate::table::{ColumnProfile, ItemForm, Marks, Roles, RowDecoder, Sort};
use crate::{Decimal, Problem};
use cells::{Delimiter, without_mark};
use rows::DelimitedParser;
use sample::Sample;

/// The most columns in a row, which is room for the longest vector and some fields.
const MAX_COLUMNS: usize = 1 << 17;

/// The parser of a table without rows.
struct NoRecords;

impl RecordParser for NoRecords {
    fn next(&mut self) -> Result<Option<RawRecord>, Problem> {
        Ok(None)
    }
}

/// Whether a line starts with `#`, and so may be a comment.
fn is_marked(line: &NumberedLine) -> bool {
    without_mark(&line.text).is_some()
}

/// Reads the first lines, as a sample. Blank lines do not count toward its size, and those that
/// start with `#` count only once they are many.
fn first_lines(lines: &mut Lines) -> Result<VecDeque<NumberedLine>, Problem> {
    let (mut first, mut filled, mut bytes) = (VecDeque::new(), 0, 0);
    while (filled < JUDGED && bytes < MAX_JUDGED_BYTES / 4 || filled < 3)
        && let Some(line) = lines.next()?
    {
        let (text, is_blank) =
            (line.text.as_bytes(), line.text.trim_matches([' ', '"']).is_empty());
        let marks = text.iter().filter(|byte| b",;|\t".contains(byte)).count();
        let words = text.split(|&byte| byte == b' ').filter(|it| !it.is_empty()).count();
        if marks.max(words) > 4 * MAX_COLUMNS {
            return Err(malformed(format!(
                "line {} has far more cells than an item can",
                line.number
            )));
        }
        let is_past_limit = bytes >= MAX_JUDGED_BYTES;
        if is_blank && (first.is_empty() || is_past_limit) {
            continue;
        }
        filled += usize::from(!is_blank && (!is_marked(&line) || is_past_limit));
        bytes += text.len() + 32;
        first.push_back(line);
    }
    Ok(first)
}

/// Samples the first lines, and gives them back to `lines`. Excel's `sep=` line names the
/// delimiter.
fn sample(lines: &mut Lines, context: &Context) -> Result<Sample, Problem> {
    let (comments, mut delimiter) = (context.dialect.comments(), context.dialect.delimiter);
    loop {
        let mut first = first_lines(lines)?;
        let top = first.iter().position(|line| !is_marked(line)).unwrap_or(0);
        if let Some(&[b's', b'e', b'p', b'=', own]) =
            first.get(top).map(|line| line.text.trim_matches([' ', '"']).as_bytes())
        {
            delimiter = delimiter.or(Some(own));
            first.remove(top);
        }
        // If the items' delimiter does not occur, the queries have another or only one column.
        let suits = |own: u8| {
            context.expected.length == Some(1)
                || first.iter().any(|it| it.text.as_bytes().contains(&own))
        };
        let sample = match delimiter.or(context.dialect.setting(|it| it.delimiter, suits)) {
            Some(delimiter) => Sample::new(&first, Delimiter(delimiter), comments),
            None => Sample::detect(&first, comments),
        };
        if !sample.rows.is_empty() || lines.peek()?.is_none() {
            lines.ahead = first;
            return Ok(sample);
        }
        lines.remarks.count_comments(first.iter().filter(|line| is_marked(line)).count());
    }
}

/// Opens a table whose first lines hold no row. Fails if a later line could be one.
fn without_rows<'a>(
    mut lines: Lines<'a>,
    titles_end: u64,
    context: &Context,
) -> Result<Box<dyn RecordParser + 'a>, Problem> {
    while let Some(line) = lines.next()? {
        let could_be_row = !is_marked(&line)
            && !line.text.trim_matches([' ', '"', ',', ';', '\t', '|']).is_empty()
            || context.dialect.comments().is_none()
                && !line.text.starts_with("# ")
                && line.text.contains(',')
                && is_marked(&line);
        if could_be_row && line.number > titles_end {
            return Err(malformed(format!(
                "its first rows start with #, as comments do, or are empty, and then comes \
                 line {}; --comments yes or no settles that",
                line.number
            )));
        }
        lines.remarks.count_comments(usize::from(is_marked(&line)));
    }
    Ok(Box::new(NoRecords))
}

/// Whether the first column holds classes, as in the UCR archive's files.
fn has_classes(sample: &Sample, width: usize, context: &Context) -> bool {
    let is_named_so = ["_train", "_test"].iter().any(|end| context.stem().ends_with(end))
        && sample.delimiter.0 != b',';
    let has_classes = context.dialect.label_columns.is_empty()
        && sample::has_classes(&sample.rows, width, context.expected.length, is_named_so);
    let is_settled =
        is_named_so || context.expected.length.is_some() || context.dialect.picks_roles();
    if has_classes && !is_settled {
        context.remarks.warn(
            "its first column looks like classes, so it is the field label and no coordinate; \
             --label-column 1 or --value-column 1: settles that",
        );
    }
    has_classes
}

/// Infers the decimal mark from the numbers among the first rows.
fn marks(
    sample: &Sample,
    columns: &[ColumnProfile],
    roles: &Roles,
    context: &Context,
) -> Result<Marks, Problem> {
    let are_coordinates = roles.form == ItemForm::Coordinates;
    let used = roles.values.iter().filter(|_| are_coordinates).chain(&roles.fields);
    let numeric = used
        .map(|&at| &columns[at])
        .filter(|it| it.sort.is_number())
        .map(|it| it.source)
        .collect_vec();
    let cells =
        sample.rows.iter().flat_map(|row| numeric.iter().filter_map(|&at| row.cells.get(at)));
    let shown = Marks::of(cells.clone().map(String::as_str), sample.delimiter.0 == b';');
    let suits = |mark: Decimal| {
        shown.is_err()
            || cells
                .clone()
                .all(|cell| !Marks::any_reads(cell) || Marks::Known(mark).number(cell).is_some())
    };
    match context
        .dialect
        .setting(|it| it.decimal, suits)
        .map_or(shown, |mark| Ok(Marks::Known(mark)))
    {
        Err(cell) => {
            let doubt = format!(
                "its {} could have a decimal comma or thousands; pass --decimal comma or \
                 --decimal point",
                excerpt(cell)
            );
            if are_coordinates {
                return Err(malformed(doubt));
            }
            context.remarks.warn(format!("{doubt}, or such fields stay text"));
            Ok(Marks::Unknown)
        }
        Ok(marks) => Ok(marks),
    }
}

pub(super) fn open<'a>(
    mut lines: Lines<'a>,
    context: &mut Context,
) -> Result<Box<dyn RecordParser + 'a>, Problem> {
    let mut sample = sample(&mut lines, context)?;
    let (keys, top) = (sample.take_keys(), sample.rows.first().map(|row| row.line));
    let recorded = context.purpose.known().map_or(&[][..], |known| &known.columns);
    let has_header =
        context.dialect.setting(|it| it.header, |has| sample.suits_header(has, recorded));
    let has_header = has_header.or(sample.starts_with_numbers_as_names(recorded).then_some(true));
    let header = keys.clone().or_else(|| sample.take_header(has_header));
    if header.is_none() && has_header.is_none() && sample.whole_numbers_above_fractions(0) >= 3 {
        context.remarks.warn(
            "its first row alone has whole numbers, and is read as an item and not as a header; \
             --header yes or no settles that",
        );
    }
    let width = sample.width().max(header.as_ref().map_or(0, Vec::len));
    let Some(start) = sample.rows.first().map(|row| row.line) else {
        return without_rows(lines, sample.titles_end, context);
    };
    if width > MAX_COLUMNS {
        return Err(malformed(format!("it has {width} columns, over {MAX_COLUMNS}")));
    }
    // A header may take several lines. One that starts with # after it may be data.
    let is_title = |line: &&NumberedLine| {
        line.number < start && !is_marked(line) && !line.text.trim().is_empty()
    };
    let titles_end =
        lines.ahead.iter().rfind(is_title).map_or(0, |line| line.number).max(sample.titles_end);
    lines.remarks.count_comments(
        lines.ahead.iter().filter(|it| it.number < titles_end && is_marked(it)).count(),
    );
    lines.ahead.retain(|line| line.number > titles_end);

    let headings = (0..width).map(|at| header.as_ref()?.get(at).map(|name| name.trim()));
    let mut columns = ColumnProfile::all(headings, &sample.rows, context);
    let has_classes = header.is_none() && has_classes(&sample, width, context);
    columns[0].is_label = has_classes;
    let mut roles = Roles::assign(&columns, context)?;
    let has_label = has_classes || !context.dialect.label_columns.is_empty();
    if let [only] = roles.fields[..]
        && header.is_none()
        && roles.form == ItemForm::Coordinates
        && has_label
        && columns[only].sort != Sort::Empty
    {
        (columns[only].name, columns[only].is_class) = ("label".into(), true);
    }
    let has_metadata = header.is_none()
        && roles.values == [0]
        && (columns[0].sort == Sort::Hash || roles.form == ItemForm::Integer)
        && roles.id.is_none()
        && context.dialect.label_columns.is_empty();
    if has_metadata {
        columns.truncate(1);
        roles.fields.clear();
    }

    let marks = marks(&sample, &columns, &roles, context)?;
    if width > 1 || top != Some(start) {
        let has_commas =
            marks == Marks::Known(Decimal::Comma) && roles.form == ItemForm::Coordinates;
        let parts = [
            (width > 1)
                .then(|| format!("a table with {}", sample.delimiter.name()))
                .or(Some("a list".into())),
            has_commas.then(|| "decimal commas".into()),
            Some(if header.is_some() { "a header" } else { "no header" }.into()),
            (start > 1).then(|| format!("data from line {start}")),
        ];
        let rest = if has_metadata && width > 1 { "; the rest is the field metadata" } else { "" };
        let (form, roles) = (parts.into_iter().flatten().join(", "), roles.describe(&columns));
        context.remarks.note(format!("read as {form}: {roles}{rest}"));
    }
    let mut decoder = RowDecoder::new(columns, roles, context)?;
    decoder.marks = marks;
    Ok(Box::new(DelimitedParser {
        lines,
        delimiter: sample.delimiter,
        width: if has_metadata { 1 } else { width },
        header,
        is_keyed: keys.is_some(),
        has_metadata,
        comments: context.dialect.comments(),
        decoder,
        has_marked_row: false,
        line_of_totals: None,
    }))
}
