//! Writes rows of results, in the format that was asked for.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::io::{self, IsTerminal, Write};
use std::path::Path;

use anyhow::Result;
use nomiss_formats::{
    BinaryFormat, BinaryTable, Cell, CellType, guard_csv, guard_tsv, is_formula, write_json,
};
use serde::Serialize;

use crate::Usage;
use crate::args::{Common, Format};
use crate::destination::Destination;

/// The description of one column of results.
#[derive(Clone, Copy)]
pub struct ResultColumn {
    name: &'static str,
    cell_type: CellType,
    /// The width on a terminal. It is fixed, since the rows to come are not known.
    width: usize,
}

impl ResultColumn {
    pub const fn text(name: &'static str, width: usize) -> Self {
        Self { name, cell_type: CellType::Text, width }
    }

    pub const fn count(name: &'static str, width: usize) -> Self {
        Self { name, cell_type: CellType::Count, width }
    }

    pub const fn number(name: &'static str, width: usize) -> Self {
        Self { name, cell_type: CellType::Number, width }
    }
}

/// The format of a file of results, whether text or binary.
#[derive(Clone, Copy, PartialEq)]
pub enum OutputFormat {
    Text(Format),
    Binary(BinaryFormat),
}

impl Format {
    pub fn or_default(format: Option<Self>) -> Self {
        format.unwrap_or(if io::stdout().is_terminal() { Self::Table } else { Self::Tsv })
    }
}

impl OutputFormat {
    /// Chooses the format from `--format`, or else from the path's extension. The extension of a
    /// binary format does not go with `--format`.
    pub fn of(path: Option<&Path>, format: Option<Format>) -> Result<Self, Usage> {
        let Some(path) = path.filter(|&path| path != Path::new("-")) else {
            return Ok(Self::Text(Format::or_default(format)));
        };
        let (name, extension) =
            (path.display(), path.extension().unwrap_or_default().to_string_lossy().to_lowercase());
        Ok(match (&extension[..], format) {
            ("npz" | "parquet", Some(_)) => {
                return Err(Usage(format!("{name} is not text, so it takes no --format")));
            }
            ("npz", _) => Self::Binary(BinaryFormat::Npz),
            ("parquet", _) => Self::Binary(BinaryFormat::Parquet),
            (_, Some(format)) => Self::Text(format),
            ("tsv" | "txt" | "", _) => Self::Text(Format::Tsv),
            ("csv", _) => Self::Text(Format::Csv),
            ("jsonl" | "ndjson", _) => Self::Text(Format::Jsonl),
            ("bed", _) => Self::Text(Format::Bed),
            _ => {
                return Err(Usage(format!(
                    "{name} must end in .tsv, .csv, .jsonl, .bed, .npz or .parquet, or else go with --format"
                )));
            }
        })
    }
}

/// A writer of rows of results, in any format.
pub enum ResultTable {
    Text { out: Destination, style: Style, columns: Vec<ResultColumn> },
    Binary(Box<BinaryTable<Destination>>),
}

/// How the cells of a text table are written.
#[derive(Clone, Copy)]
pub struct Style {
    format: Format,
    /// Whether to guard text that a spreadsheet would take for a formula.
    guards_formulas: bool,
    is_terminal: bool,
    /// Whether guards must be undone when the table is read again.
    is_export: bool,
}

impl ResultTable {
    pub fn new(common: &Common, columns: &[ResultColumn]) -> Result<Self> {
        let layout = OutputFormat::of(common.output.as_deref(), common.format)?;
        Self::at(common.output.as_deref().unwrap_or(Path::new("-")), layout, common, columns)
    }

    /// Writes the header, if the format has one.
    pub fn at(
        path: &Path,
        layout: OutputFormat,
        common: &Common,
        columns: &[ResultColumn],
    ) -> Result<Self> {
        let out = Destination::open(path)?;
        let format = match layout {
            OutputFormat::Text(format) => format,
            OutputFormat::Binary(format) => {
                let types: Vec<_> = columns.iter().map(|it| (it.name, it.cell_type)).collect();
                return Ok(Self::Binary(BinaryTable::new(format, out, &types)?.into()));
            }
        };
        let style = Style {
            format,
            guards_formulas: !common.raw,
            is_terminal: out.is_terminal,
            is_export: false,
        };
        let mut table = Self::Text { out, style, columns: columns.into() };
        if !matches!(format, Format::Jsonl | Format::Bed) {
            table.row(&Vec::from_iter(columns.iter().map(|it| Cell::Word(it.name))))?;
        }
        Ok(table)
    }

    /// Marks the table as an export, whose items must read back as they are.
    pub fn for_export(mut self) -> Self {
        if let Self::Text { style, .. } = &mut self {
            style.is_export = true;
        }
        self
    }

    pub fn is(&self, format: Format) -> bool {
        matches!(self, Self::Text { style, .. } if style.format == format)
    }

    /// Writes a whole JSON line, which may take the place of rows in JSON Lines.
    pub fn json(&mut self, line: &impl Serialize) -> io::Result<()> {
        let Self::Text { out, .. } = self else { unreachable!("a binary table has only rows") };
        write_json(&mut *out, line).and_then(|()| writeln!(out))
    }

    /// Writes one row. An infinite number is `null` in JSON.
    pub fn row(&mut self, cells: &[Cell]) -> io::Result<()> {
        let (out, style, columns) = match self {
            Self::Text { out, style, columns } => (out, *style, columns),
            Self::Binary(table) => return table.row(cells),
        };
        for (place, (&value, &ResultColumn { name, width, .. })) in
            cells.iter().zip(&*columns).enumerate()
        {
            let (shown, is_last) = (Shown(style, value), place + 1 == cells.len());
            match style.format {
                Format::Jsonl => {
                    write!(out, "{}\"{name}\":", if place == 0 { '{' } else { ',' })?;
                    match value {
                        Cell::Text(text) | Cell::Word(text) => write_json(&mut *out, text)?,
                        Cell::Number(number) => write_json(&mut *out, &number)?,
                        _ => write!(out, "{shown}")?,
                    }
                    out.write_all(if is_last { b"}" } else { b"" })
                }
                _ if is_last => write!(out, "{shown}"),
                Format::Table => write!(out, "{shown:<width$} "),
                Format::Csv => write!(out, "{shown},"),
                Format::Tsv | Format::Bed => write!(out, "{shown}\t"),
            }?;
        }
        out.write_all(b"\n")
    }

    pub fn flush(&mut self) -> io::Result<()> {
        if let Self::Text { out, .. } = self { out.flush() } else { Ok(()) }
    }

    pub fn finish(self) -> Result<()> {
        match self {
            Self::Text { out, .. } => out.finish(),
            Self::Binary(table) => table.finish()?.finish(),
        }
    }
}

/// Serializes a value, for a [`Cell::Json`].
pub fn json_text(value: &impl Serialize) -> io::Result<String> {
    let mut bytes = Vec::new();
    write_json(&mut bytes, value)?;
    String::from_utf8(bytes).map_err(io::Error::other)
}

/// A cell that displays itself in a table's style.
struct Shown<'a>(Style, Cell<'a>);

impl Display for Shown<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.1 {
            Cell::Text(text) | Cell::Json(text) if self.0.format == Format::Csv => {
                out.pad(&csv_cell(self.0, text))
            }
            Cell::Text(text) => {
                let escaped = escape(text, |letter| letter == '\\' || letter.is_control());
                let Style { format, guards_formulas, is_export, .. } = self.0;
                let is_guarded = is_export && guards_formulas && format == Format::Tsv;
                out.pad(&if is_guarded { guard_tsv(&escaped) } else { Cow::from(&*escaped) })
            }
            // JSON has escaped its own control codes.
            Cell::Json(text) | Cell::Word(text) => out.pad(text),
            Cell::Count(count) => count.fmt(out),
            // This is the shortest text that reads back as the same f64, so that a distance works
            // as a radius.
            Cell::Number(number) if number == 0.0 || (1e-5..1e16).contains(&number.abs()) => {
                number.fmt(out)
            }
            Cell::Number(number) => fmt::LowerExp::fmt(&number, out),
        }
    }
}

/// Escapes the special characters with backslashes.
pub fn escape(text: &str, is_special: impl Fn(char) -> bool) -> Cow<'_, str> {
    if !text.contains(&is_special) {
        return text.into();
    }
    text.chars()
        .map(
            |letter| {
                if is_special(letter) { letter.escape_default().to_string() } else { letter.into() }
            },
        )
        .collect::<String>()
        .into()
}

/// Quotes and guards a CSV cell. A spreadsheet runs a cell that starts like a formula, even in
/// quotes, unless an apostrophe comes first.
fn csv_cell(style: Style, text: &str) -> Cow<'_, str> {
    let mut cell = escape(text, |letter| style.is_terminal && letter.is_control());
    if style.is_export {
        cell = guard_csv(&cell, !style.guards_formulas).into_owned().into();
    } else if is_formula(text) && style.guards_formulas {
        cell = format!("'{cell}").into();
    }
    match cell.contains([',', ';', '"', '\t', '\n', '\r'])
        || cell.starts_with([' ', '#'])
        || cell.ends_with(' ')
    {
        true => format!("\"{}\"", cell.replace('"', "\"\"")).into(),
        false => cell,
    }
}
