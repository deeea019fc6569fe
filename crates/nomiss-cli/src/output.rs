//! Prints hits and pairs.

use std::io;

use nomiss::{Distance, Hit, Id, Mode, Pair, Search, Verdict};
use serde::Serialize;

use crate::args::Common;
use crate::table::{Cell, Column, Table};

pub struct Printer(Table);

impl Printer {
    /// For the hits of a search.
    pub fn new(common: &Common, search: &Search) -> io::Result<Self> {
        Self::with_ids([("query", 7), ("id", 10)], common, search)
    }

    pub fn for_pairs(common: &Common, search: &Search) -> io::Result<Self> {
        Self::with_ids([("a", 10), ("b", 10)], common, search)
    }

    fn with_ids(ids: [Column; 2], common: &Common, search: &Search) -> io::Result<Self> {
        let distance: &[Column] = match search.mode {
            Mode::Exact => &[("distance", 22)],
            Mode::Candidates => &[("lower", 22), ("upper", 22), ("verdict", 7)],
            Mode::Estimate => &[("estimate", 22)],
        };
        let fields = search.with_fields.then_some(("fields", 0));
        Table::new(common, &[&ids, distance, fields.as_slice()].concat()).map(Self)
    }

    pub fn print(&mut self, query: &Id, hits: &[Hit]) -> io::Result<()> {
        if self.0.is_json() {
            #[derive(Serialize)]
            struct Line<'a> {
                query: &'a Id,
                hits: &'a [Hit],
            }
            return self.0.json(&Line { query, hits });
        }
        let query = query.to_string();
        hits.iter().try_for_each(|Hit { id, distance, fields, .. }| {
            let fields = fields.as_ref().map(serde_json::to_string).transpose()?;
            self.row([&query, &id.to_string()], *distance, fields.as_deref())
        })
    }

    pub fn print_pair(&mut self, Pair { a, b, distance, .. }: &Pair) -> io::Result<()> {
        self.row([&a.to_string(), &b.to_string()], *distance, None)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }

    pub fn finish(self) -> io::Result<()> {
        self.0.finish()
    }

    fn row(&mut self, ids: [&str; 2], distance: Distance, fields: Option<&str>) -> io::Result<()> {
        let ([first, second], last) = (ids.map(Cell::Text), Cell::Json(fields.unwrap_or_default()));
        let cells: &[Cell] = match distance {
            Distance::Exact(value) | Distance::Estimate(value) => {
                &[first, second, Cell::Number(value), last]
            }
            Distance::Bounded { lower, upper, verdict } => {
                let verdict = Cell::Text(if verdict == Verdict::Yes { "yes" } else { "maybe" });
                &[first, second, Cell::Number(lower), Cell::Number(upper), verdict, last]
            }
        };
        self.0.row(&cells[..cells.len() - usize::from(fields.is_none())])
    }
}
