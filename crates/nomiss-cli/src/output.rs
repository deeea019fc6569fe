//! Prints hits, a query at a time.

use std::fmt::{self, Display};
use std::io::{self, IsTerminal, Write};

use nomiss::{Distance, Hit, Mode};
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
    pub fn new(out: W, format: Format, mode: Mode) -> io::Result<Self> {
        let mut printer = Self { out, format };
        match mode {
            _ if format == Format::Jsonl => {}
            Mode::Exact => printer.row(&[&"query", &"id", &"distance"])?,
            Mode::Candidates => printer.row(&[&"query", &"id", &"lower", &"upper", &"verdict"])?,
            Mode::Estimate => printer.row(&[&"query", &"id", &"estimate"])?,
        }
        Ok(printer)
    }

    pub fn print(&mut self, query: u64, hits: &[Hit]) -> io::Result<()> {
        if self.format == Format::Jsonl {
            #[derive(Serialize)]
            struct Line<'a> {
                query: String,
                hits: &'a [Hit],
            }
            serde_json::to_writer(&mut self.out, &Line { query: query.to_string(), hits })?;
            return writeln!(self.out);
        }
        hits.iter().try_for_each(|Hit { id, distance, .. }| match *distance {
            Distance::Exact(value) | Distance::Estimate(value) => {
                self.row(&[&query, id, &Number(value)])
            }
            Distance::Bounded { lower, upper, verdict } => {
                self.row(&[&query, id, &Number(lower), &Number(upper), &verdict])
            }
        })
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    /// The table's columns have fixed widths, since the rows to come are not known yet.
    fn row(&mut self, cells: &[&dyn Display]) -> io::Result<()> {
        let (last, others) = cells.split_last().expect("a row has cells");
        for (cell, width) in others.iter().zip([7, 10, 22, 22]) {
            match self.format {
                Format::Table => write!(self.out, "{cell:<width$} ")?,
                Format::Csv => write!(self.out, "{cell},")?,
                _ => write!(self.out, "{cell}\t")?,
            }
        }
        writeln!(self.out, "{last}")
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
