//! Prints hits and pairs.

use std::io;

use anyhow::Result;
use nomiss::{Distance, Hit, Id, Mode, Pair, Search, Verdict};
use nomiss_formats::Cell;
use nomiss_formats::CellType::{Number, Text};
use serde::Serialize;

use crate::args::{Common, Format};
use crate::table::{Column, Table, json_text};

pub struct Printer(Table);

impl Printer {
    /// For the hits of a search.
    pub fn new(common: &Common, search: &Search) -> Result<Self> {
        Self::with_ids([("query", Text, 7), ("id", Text, 10)], common, search)
    }

    pub fn for_pairs(common: &Common, search: &Search) -> Result<Self> {
        Self::with_ids([("a", Text, 10), ("b", Text, 10)], common, search)
    }

    fn with_ids(ids: [Column; 2], common: &Common, search: &Search) -> Result<Self> {
        let distance: &[Column] = match search.mode {
            Mode::Exact => &[("distance", Number, 22)],
            Mode::Candidates => {
                &[("lower", Number, 22), ("upper", Number, 22), ("verdict", Text, 7)]
            }
            Mode::Estimate => &[("estimate", Number, 22)],
        };
        let fields = search.with_fields.then_some(("fields", Text, 0));
        Table::new(common, &[&ids, distance, fields.as_slice()].concat()).map(Self)
    }

    pub fn print(&mut self, query: &Id, hits: &[Hit]) -> io::Result<()> {
        if self.0.is(Format::Jsonl) {
            #[derive(Serialize)]
            struct Line<'a> {
                query: &'a Id,
                hits: &'a [Hit],
            }
            return self.0.json(&Line { query, hits });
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
