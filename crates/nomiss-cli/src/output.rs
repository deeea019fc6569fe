//! Prints hits, a query at a time.

use std::borrow::Cow;
use std::fmt::{self, Display, Write as _};
use std::io::{self, IsTerminal, Write};

use nomiss::{Distance, Hit, Id, Mode, Search};
use serde::Serialize;

use crate::args::Format;

pub struct Printer<W> {
    out: W,
    format: Format,
}

impl Format {
    pub fn or_default(format: Option<Self>) -> Self {
        format.unwrap_or(if io::stdout().is_terminal() { Self::Table } else { Self::Tsv })
    }
}

impl<W: Write> Printer<W> {
    /// Prints the header, if the format has one.
    pub fn new(out: W, format: Format, search: &Search) -> io::Result<Self> {
        let mut printer = Self { out, format };
        let fields = search.with_fields.then_some("fields");
        match search.mode {
            _ if format == Format::Jsonl => {}
            Mode::Exact => printer.row(&[&"query", &"id", &"distance"], fields)?,
            Mode::Candidates => {
                printer.row(&[&"query", &"id", &"lower", &"upper", &"verdict"], fields)?
            }
            Mode::Estimate => printer.row(&[&"query", &"id", &"estimate"], fields)?,
        }
        Ok(printer)
    }

    pub fn print(&mut self, query: &Id, hits: &[Hit]) -> io::Result<()> {
        if self.format == Format::Jsonl {
            #[derive(Serialize)]
            struct Line<'a> {
                query: &'a Id,
                hits: &'a [Hit],
            }
            serde_json::to_writer(&mut self.out, &Line { query, hits })?;
            return writeln!(self.out);
        }
        let (query, mut id_text) = (query.to_string(), String::new());
        let query = cell(self.format, &query);
        for Hit { id, distance, fields, .. } in hits {
            id_text.clear();
            write!(id_text, "{id}").map_err(io::Error::other)?;
            let id = cell(self.format, &id_text);
            let fields = fields.as_ref().map(serde_json::to_string).transpose()?;
            // JSON has escaped its own tabs and line breaks.
            let fields = fields.as_deref().map(|json| match self.format {
                Format::Csv => cell(self.format, json),
                _ => json.into(),
            });
            match *distance {
                Distance::Exact(value) | Distance::Estimate(value) => {
                    self.row(&[&query, &id, &Number(value)], fields.as_deref())
                }
                Distance::Bounded { lower, upper, verdict } => self.row(
                    &[&query, &id, &Number(lower), &Number(upper), &verdict],
                    fields.as_deref(),
                ),
            }?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    /// The table's columns have fixed widths, since the rows to come are not known yet.
    fn row(&mut self, cells: &[&dyn Display], fields: Option<&str>) -> io::Result<()> {
        let (last, others) = match &fields {
            Some(fields) => (fields as &dyn Display, cells),
            None => (cells[cells.len() - 1], &cells[..cells.len() - 1]),
        };
        for (cell, width) in others.iter().zip([7, 10, 22, 22, 7]) {
            match self.format {
                Format::Table => write!(self.out, "{cell:<width$} ")?,
                Format::Csv => write!(self.out, "{cell},")?,
                _ => write!(self.out, "{cell}\t")?,
            }
        }
        writeln!(self.out, "{last}")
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
