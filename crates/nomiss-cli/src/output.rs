//! Prints hits and pairs.

use std::io;

use anyhow::Result;
use nomiss::{Distance, Hit, Id, Mode, Pair, Search, Verdict};
use nomiss_formats::{Cell, Truth, TruthFormat};
use serde::Serialize;

use crate::Usage;
use crate::args::{Common, Format};
use crate::destination::Destination;
use crate::table::{ResultColumn, ResultTable, json_text};

/// Writes each query's hits, as rows or as ground truth.
pub enum HitPrinter {
    Rows(Printer),
    Truth { truth: Truth, format: TruthFormat, out: Destination },
}

impl HitPrinter {
    pub fn new(common: &Common, search: &Search) -> Result<Self> {
        let path = common.output.as_deref().filter(|_| common.format.is_none());
        let Some((path, format)) = path.zip(path.and_then(TruthFormat::of)) else {
            return Printer::for_hits(common, search).map(Self::Rows);
        };
        let Some(k) = search.k.filter(|_| search.mode == Mode::Exact && !search.with_fields) else {
            let message = "ground truth needs -k and the mode exact, and has no room for fields";
            return Err(Usage(message.into()).into());
        };
        Ok(Self::Truth { truth: Truth::new(k)?, format, out: Destination::open(path)? })
    }

    pub fn print(&mut self, query: &Id, hits: &[Hit]) -> Result<()> {
        match self {
            Self::Rows(printer) => printer.print_hits(query, hits)?,
            Self::Truth { truth, .. } => truth.push(hits)?,
        }
        Ok(())
    }

    /// Keeps the rows of ground truth in step with a file whose bad queries were skipped.
    pub fn skip_to(&mut self, row: u64) {
        if let Self::Truth { truth, .. } = self {
            truth.pad_to(row as usize);
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        if let Self::Rows(printer) = self { printer.flush() } else { Ok(()) }
    }

    pub fn finish(self) -> Result<()> {
        match self {
            Self::Rows(printer) => printer.finish(),
            Self::Truth { truth, format, mut out } => {
                truth.write(format, &mut out)?;
                out.finish()
            }
        }
    }
}

/// Writes hits or pairs as rows, with the columns that the search's mode calls for.
pub struct Printer(ResultTable);

impl Printer {
    fn for_hits(common: &Common, search: &Search) -> Result<Self> {
        Self::with_ids(
            [ResultColumn::text("query", 7), ResultColumn::text("id", 10)],
            common,
            search,
        )
    }

    pub fn for_pairs(common: &Common, search: &Search) -> Result<Self> {
        Self::with_ids([ResultColumn::text("a", 10), ResultColumn::text("b", 10)], common, search)
    }

    fn with_ids(ids: [ResultColumn; 2], common: &Common, search: &Search) -> Result<Self> {
        let distance: &[ResultColumn] = match search.mode {
            Mode::Exact => &[ResultColumn::number("distance", 22)],
            Mode::Candidates => &[
                ResultColumn::number("lower", 22),
                ResultColumn::number("upper", 22),
                ResultColumn::text("verdict", 7),
            ],
            Mode::Estimate => &[ResultColumn::number("estimate", 22)],
        };
        let fields = search.with_fields.then_some(ResultColumn::text("fields", 0));
        ResultTable::new(common, &[&ids, distance, fields.as_slice()].concat()).map(Self)
    }

    fn print_hits(&mut self, query: &Id, hits: &[Hit]) -> io::Result<()> {
        if self.0.is(Format::Jsonl) {
            #[derive(Serialize)]
            struct HitsLine<'a> {
                query: &'a Id,
                hits: &'a [Hit],
            }
            return self.0.json(&HitsLine { query, hits });
        }
        let query = query.to_string();
        hits.iter().try_for_each(|hit| {
            let fields = hit.all_fields().as_ref().map(json_text).transpose()?;
            self.row([&query, &hit.id.to_string()], hit.distance, fields.as_deref())
        })
    }

    pub fn print_pair(&mut self, Pair { a, b, distance, .. }: &Pair) -> io::Result<()> {
        self.row([&a.to_string(), &b.to_string()], *distance, None)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }

    pub fn finish(self) -> Result<()> {
        self.0.finish()
    }

    fn row(&mut self, ids: [&str; 2], distance: Distance, fields: Option<&str>) -> io::Result<()> {
        let ([first, second], last) = (ids.map(Cell::Text), Cell::Json(fields.unwrap_or_default()));
        let cells: &[Cell] = match distance {
            Distance::Exact(value) | Distance::Estimate(value) => {
                &[first, second, Cell::Number(value), last]
            }
            Distance::Bounded { lower, upper, verdict } => {
                let verdict = Cell::Word(if verdict == Verdict::Yes { "yes" } else { "maybe" });
                &[first, second, Cell::Number(lower), Cell::Number(upper), verdict, last]
            }
        };
        self.0.row(&cells[..cells.len() - usize::from(fields.is_none())])
    }
}
