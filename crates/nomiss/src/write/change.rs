//! One small write, as the log holds it, and its effect on a view.

use nomiss_store::Draft;
use serde::{Deserialize, Serialize};

use super::pool::Pool;
use crate::Error;
use crate::id::Counter;
use crate::segment::{Place, Row, RowsWriter, Segment};
use crate::view::View;

/// Segments in memory are merged up to this many rows, which a scan takes as fast as any more.
const MAX_MERGED_ROWS: usize = 2048;

/// Encoded with postcard, so the order of the fields is part of the format.
#[derive(Serialize, Deserialize)]
pub(crate) struct Change<'a> {
    /// The counter of default ids, as the write leaves it.
    pub(super) counter: Counter,
    /// Rows, counted through all segments. Until the next manifest, no row moves.
    pub(super) deleted: Vec<u64>,
    #[serde(borrow)]
    pub(super) rows: Vec<Row<'a>>,
}

impl<'a> Change<'a> {
    pub(super) fn new(
        view: &View,
        counter: Counter,
        deleted: &[Place],
        rows: Vec<Row<'a>>,
    ) -> Self {
        let starts = view.starts();
        let count = |place: &Place| starts[place.segment as usize] + u64::from(place.row);
        Self { counter, deleted: deleted.iter().map(count).collect(), rows }
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("a Vec takes any change")
    }

    /// All the records of a log as one change, unless one does not suit `view`.
    pub(crate) fn replay(records: &'a [Vec<u8>], view: &View) -> Option<Self> {
        let sealed_rows = *view.starts().last()?;
        let mut all = Self { counter: view.about.counter, deleted: Vec::new(), rows: Vec::new() };
        for record in records {
            let Self { counter, deleted, rows } = postcard::from_bytes(record).ok()?;
            let suits = deleted.iter().all(|&row| row < sealed_rows + all.rows.len() as u64)
                && rows
                    .iter()
                    .all(|row| [0, row.original.len()].contains(&view.schema().row_bytes()));
            suits.then_some(())?;
            all.counter = counter;
            all.deleted.extend(deleted);
            all.rows.extend(rows);
        }
        Some(all)
    }
}

impl View {
    /// How many rows come before each segment, and then how many there are.
    fn starts(&self) -> Vec<u64> {
        let ends = self.segments.iter().scan(0, |end, segment| {
            *end += segment.rows.len() as u64;
            Some(*end)
        });
        [0].into_iter().chain(ends).collect()
    }

    /// The new rows get signatures at once, so every mode and backend treats them as any others.
    pub(crate) fn apply(&mut self, change: &Change) -> Result<(), Error> {
        if !change.rows.is_empty() {
            Pool::Brief.run(|| self.append(&change.rows))?;
        }
        let starts = self.starts();
        for &row in &change.deleted {
            let segment = starts.partition_point(|&start| start <= row) - 1;
            self.segments[segment].delete((row - starts[segment]) as usize);
        }
        self.about.counter = change.counter;
        let changed = change.rows.len().max(change.deleted.len());
        self.about.untrained = self.about.untrained.saturating_add(changed as u64);
        Ok(())
    }

    fn append(&mut self, rows: &[Row]) -> Result<(), Error> {
        let draft = &mut Draft::in_memory();
        let mut writer = RowsWriter::new(self.schema(), draft)?;
        rows.iter().try_for_each(|row| writer.push(row))?;
        let rows = writer.finish(draft)?;
        let signatures = rows.encode(self.schema(), self.scheme(), draft)?;
        self.segments.push(Segment::new(rows, signatures));

        // As in a binary counter, so that there are few segments and each row is copied seldom.
        let (mut first, mut rows) = (self.segments.len(), 0);
        for segment in self.segments[self.sealed..].iter().rev() {
            let more = segment.rows.len();
            if rows > 0 && (more > rows || rows + more > MAX_MERGED_ROWS) {
                break;
            }
            (first, rows) = (first - 1, rows + more);
        }
        if let sources @ [_, _, ..] = &self.segments[first..] {
            // Deleted rows stay, since the log counts them.
            let whole: Vec<_> = sources.iter().map(Segment::undeleted).collect();
            let mut merged = self.merge(&whole, draft)?;
            merged.iter_mut().for_each(|merged| merged.follow_deletes(&whole, sources));
            self.segments.splice(first.., merged);
        }
        Ok(())
    }
}
