//! Prints rows of results, in the format that was asked for.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};

use serde::Serialize;

use crate::args::{Common, Format};

/// A column's name, and its width on a terminal. That is fixed, since the rows to come are not known.
pub type Column = (&'static str, usize);

#[derive(Clone, Copy)]
pub enum Cell<'a> {
    Text(&'a str),
    Count(u64),
    /// Infinity is `null` in JSON.
    Number(f64),
    /// Text that is JSON already.
    Json(&'a str),
}

pub struct Table {
    out: BufWriter<StdoutLock<'static>>,
    format: Format,
    columns: Vec<Column>,
}

impl Format {
    pub fn or_default(format: Option<Self>) -> Self {
        format.unwrap_or(if io::stdout().is_terminal() { Self::Table } else { Self::Tsv })
    }
}

impl Table {
    /// Prints the header, if the format has one.
    pub fn new(common: &Common, columns: &[Column]) -> io::Result<Self> {
        let out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
        let mut table =
            Self { out, format: Format::or_default(common.format), columns: columns.into() };
        if !table.is_json() {
            table.row(&Vec::from_iter(columns.iter().map(|(name, _)| Cell::Text(name))))?;
        }
        Ok(table)
    }

    /// Whether [`Self::json`] may take the place of rows.
    pub fn is_json(&self) -> bool {
        self.format == Format::Jsonl
    }

    pub fn json(&mut self, line: &impl Serialize) -> io::Result<()> {
        serde_json::to_writer(&mut self.out, line)?;
        writeln!(self.out)
    }

    pub fn row(&mut self, cells: &[Cell]) -> io::Result<()> {
        let Self { out, format, columns } = self;
        for (place, (&value, &(name, width))) in cells.iter().zip(&*columns).enumerate() {
            let (shown, is_last) = (Shown(*format, value), place + 1 == cells.len());
            match format {
                Format::Jsonl => {
                    write!(out, "{}\"{name}\":", if place == 0 { '{' } else { ',' })?;
                    match value {
                        Cell::Text(text) => serde_json::to_writer(&mut *out, text)?,
                        Cell::Number(number) => serde_json::to_writer(&mut *out, &number)?,
                        _ => write!(out, "{shown}")?,
                    }
                    out.write_all(if is_last { b"}" } else { b"" })
                }
                _ if is_last => write!(out, "{shown}"),
                Format::Table => write!(out, "{shown:<width$} "),
                Format::Csv => write!(out, "{shown},"),
                Format::Tsv => write!(out, "{shown}\t"),
            }?;
        }
        writeln!(out)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.flush()
    }
}

struct Shown<'a>(Format, Cell<'a>);

impl Display for Shown<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self(format, Cell::Text(text)) | Self(format @ Format::Csv, Cell::Json(text)) => {
                out.pad(&cell(format, text))
            }
            // JSON has escaped its own tabs and line breaks.
            Self(_, Cell::Json(json)) => out.pad(json),
            Self(_, Cell::Count(count)) => count.fmt(out),
            Self(_, Cell::Number(number)) => Number(number).fmt(out),
        }
    }
}

/// A user's text as one cell: quoted in CSV, and elsewhere with backslashes before control codes.
fn cell(format: Format, text: &str) -> Cow<'_, str> {
    let is_special = |letter: char| letter == '\\' || letter.is_control();
    match format {
        Format::Csv if text.contains([',', '"', '\n', '\r']) => {
            format!("\"{}\"", text.replace('"', "\"\"")).into()
        }
        Format::Table | Format::Tsv if text.contains(is_special) => {
            let escape = |letter: char| match is_special(letter) {
                true => letter.escape_default().to_string(),
                false => letter.into(),
            };
            text.chars().map(escape).collect::<String>().into()
        }
        _ => text.into(),
    }
}

/// The shortest text that reads back as the same f64, so that a distance works as a radius.
struct Number(f64);

impl Display for Number {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if self.0 == 0.0 || (1e-5..1e16).contains(&self.0.abs()) {
            Display::fmt(&self.0, out)
        } else {
            fmt::LowerExp::fmt(&self.0, out)
        }
    }
}
