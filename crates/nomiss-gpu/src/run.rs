//! Drives one batch over all rows: sizes the dispatches, keeps two in flight, and handles failures.

use std::collections::VecDeque;
use std::ops::Range;

use nomiss_signatures::{Limits, Screen, Signatures, Span, Survivor};

use crate::Resident;
use crate::buffers::MAX_WORKGROUPS;
use crate::device::Sealed;
use crate::dispatch::{Dispatch, Flight, Landed};
use crate::shader::{MAX_QUERIES, TILE_QUERIES, TILE_ROWS, fill_tile};

/// While the CPU works through one dispatch's survivors, the other runs.
const IN_FLIGHT: usize = 2;
/// After this many failures with no success between them, the rest of a run goes to the CPU.
const MAX_FAILURES: usize = 3;

/// One batch of queries, to be screened against the rows of an index.
pub struct Run<'a> {
    /// The prepared queries.
    pub screen: &'a dyn Screen,
    /// The limits of the queries, of which there are from 1 to 1,024. They are read for each dispatch.
    pub limits: &'a Limits,
    /// The segments of the index.
    pub segments: &'a [SegmentRows<'a>],
}

/// Rows to screen. Only the wanted ones can survive.
#[derive(Clone, Copy)]
pub struct SegmentRows<'a> {
    /// The signatures of the whole segment.
    pub signatures: Signatures<'a>,
    /// The rows before this one need not be screened, though some may be.
    pub first_row: usize,
    /// The row at which screening ends.
    pub rows: usize,
    /// Names these signatures and no others, so that they can stay on the device. None to send them
    /// for this run alone.
    pub key: Option<u64>,
}

/// What the GPU did.
#[derive(Clone, Copy, Debug, Default)]
pub struct Report {
    /// The dispatches that were read back.
    pub dispatches: u64,
    /// Dispatches that had more survivors than slots.
    pub overflows: u64,
    /// The bytes of signatures that had to be sent to the device.
    pub uploaded_bytes: u64,
    /// Time in the shaders, if the device has timestamps.
    pub seconds: Option<f64>,
}

/// How a run ended.
#[derive(Debug, Default)]
pub struct RunOutcome {
    /// The rows of which no survivor was handed over. **The caller must scan these.**
    pub left: Vec<Span>,
    /// What the GPU did.
    pub report: Report,
}

/// Rows within one chunk.
#[derive(Clone)]
struct ChunkRows {
    segment: usize,
    rows: Range<usize>,
    chunk: Sealed,
    chunk_start: usize,
}

/// The state of one run.
struct Driver<'a> {
    run: &'a Run<'a>,
    resident: &'a Resident,
    /// The rows of each chunk that has not been started.
    chunks: VecDeque<Span>,
    /// What is left of chunks that have been started.
    pieces: VecDeque<ChunkRows>,
    /// Rows in the next dispatch. It starts small and doubles, so that limits tighten early.
    step: usize,
    most_step: usize,
    outcome: RunOutcome,
    failures_in_a_row: usize,
    first_failure: Option<String>,
}

impl Run<'_> {
    /// Hands `take` each segment's survivors, a dispatch at a time. Stops at its first error.
    pub fn on<E>(
        &self,
        resident: &Resident,
        mut take: impl FnMut(usize, &[Survivor]) -> Result<(), E>,
    ) -> Result<RunOutcome, E> {
        assert!((1..=MAX_QUERIES).contains(&self.limits.queries()));
        let device = &resident.gpu.0;
        let mut driver = Driver::new(self, resident);
        let queries = match device.upload(self.query_tiles()) {
            Ok(queries) => queries,
            Err(cause) => {
                driver.first_failure = Some(cause);
                return Ok(driver.finish());
            }
        };

        let mut flying = VecDeque::new();
        loop {
            while flying.len() < IN_FLIGHT
                && let Some(piece) = driver.next_piece()
            {
                match driver.submit(&piece, &queries) {
                    Ok(flight) => flying.push_back((piece, flight)),
                    Err(cause) => driver.give_up(piece.segment, piece.rows, &cause),
                }
            }
            let Some((piece, flight)) = flying.pop_front() else { return Ok(driver.finish()) };
            let segment = piece.segment;
            match flight.land(device) {
                Ok(landed) => take(segment, &driver.accept(piece, landed))?,
                Err(cause) => {
                    // The cause may be a chunk that never arrived.
                    resident.clear();
                    driver.give_up(segment, piece.rows, &cause);
                }
            }
        }
    }

    fn query_tiles(&self) -> Vec<u32> {
        let (queries, tile_words) = (self.limits.queries(), TILE_QUERIES * self.screen.words());
        let mut words = vec![0; queries.div_ceil(TILE_QUERIES) * tile_words];
        for (first, tile) in (0..).step_by(TILE_QUERIES).zip(words.chunks_mut(tile_words)) {
            fill_tile(tile, TILE_QUERIES, queries - first, |place, words| {
                self.screen.query(first + place, words)
            });
        }
        words
    }
}

/// Rounds down to whole tiles, but keeps at least one.
fn in_tiles(rows: usize) -> usize {
    (rows / TILE_ROWS).max(1) * TILE_ROWS
}

impl<'a> Driver<'a> {
    fn new(run: &'a Run, resident: &'a Resident) -> Self {
        let chunk_rows = resident.chunk_rows(run.screen);
        let chunks = run.segments.iter().enumerate().flat_map(|(number, segment)| {
            let start = segment.first_row / TILE_ROWS * TILE_ROWS;
            (0..segment.rows)
                .step_by(chunk_rows)
                .map(move |first| Span {
                    segment: number,
                    rows: first.max(start)..segment.rows.min(first + chunk_rows),
                })
                .filter(|Span { rows, .. }| {
                    !rows.is_empty() && segment.signatures.wants_any(rows.clone())
                })
        });
        let query_tiles = run.limits.queries().div_ceil(TILE_QUERIES);
        Self {
            run,
            resident,
            chunks: chunks.collect(),
            pieces: VecDeque::new(),
            step: TILE_ROWS,
            most_step: MAX_WORKGROUPS / query_tiles * TILE_ROWS,
            outcome: RunOutcome::default(),
            failures_in_a_row: 0,
            first_failure: None,
        }
    }

    fn next_piece(&mut self) -> Option<ChunkRows> {
        let (screen, segments) = (self.run.screen, self.run.segments);
        loop {
            if self.failures_in_a_row >= MAX_FAILURES || self.resident.gpu.is_lost() {
                return None;
            }
            if !self.pieces.is_empty() {
                break;
            }
            let Span { segment, rows } = self.chunks.pop_front()?;
            let chunk_start = rows.start - rows.start % self.resident.chunk_rows(screen);
            match self.resident.chunk(screen, segments[segment], chunk_start) {
                Ok((chunk, uploaded)) => {
                    self.outcome.report.uploaded_bytes += uploaded;
                    self.pieces.push_back(ChunkRows { segment, chunk_start, rows, chunk });
                }
                Err(cause) => self.give_up(segment, rows, &cause),
            }
        }
        let mut piece = self.pieces.pop_front()?;
        if piece.rows.len() > self.step {
            let split = piece.rows.start + self.step;
            self.pieces.push_front(ChunkRows { rows: split..piece.rows.end, ..piece.clone() });
            piece.rows.end = split;
        }
        Some(piece)
    }

    fn submit(&self, piece: &ChunkRows, queries: &Sealed) -> Result<Flight, String> {
        let Run { screen, limits, .. } = self.run;
        let rules: Vec<_> = (0..limits.queries())
            .map(|query| screen.rule(query, limits.get(query)).into())
            .collect();
        // A piece starts at a whole tile, and so at a whole word of the bitmap.
        let wanted = self.run.segments[piece.segment].signatures.wanted.map(|wanted| {
            let words: &[u32] = bytemuck::cast_slice(wanted.as_slice());
            &words[piece.rows.start / 32..piece.rows.end.div_ceil(32)]
        });
        let dispatch = Dispatch {
            wanted,
            primitive: screen.primitive(),
            words: screen.words(),
            rows: &piece.chunk,
            first_tile: (piece.rows.start - piece.chunk_start) / TILE_ROWS,
            row_count: piece.rows.len(),
            queries,
            rules: &rules,
        };
        dispatch.submit(&self.resident.gpu.0)
    }

    /// The survivors of a piece. If they overflowed there are none, and the piece is done again.
    fn accept(&mut self, piece: ChunkRows, landed: Landed) -> Vec<Survivor> {
        let report = &mut self.outcome.report;
        report.dispatches += 1;
        report.seconds =
            report.seconds.into_iter().chain(landed.seconds).reduce(|sum, more| sum + more);
        self.failures_in_a_row = 0;

        // At this piece's rates, aim for half of the slots, and for the time that is allowed.
        let options = &self.resident.gpu.0.options;
        let by_slots = options.capacity as f64 / (2 * landed.count) as f64;
        let by_time =
            options.dispatch_seconds / landed.seconds.unwrap_or(landed.elapsed.as_secs_f64());
        let fitting = (piece.rows.len() as f64 * by_slots.min(by_time)) as usize;
        self.step = in_tiles(fitting.min(2 * self.step).min(self.most_step));

        let Some(mut survivors) = landed.survivors else {
            report.overflows += 1;
            if piece.rows.len() <= TILE_ROWS {
                self.give_up(
                    piece.segment,
                    piece.rows,
                    "one tile has more survivors than there are slots",
                );
            } else {
                // Cut now, so that the retries are smaller whatever the step grows to.
                let (step, Range { start, end }) = (self.step, piece.rows.clone());
                let parts = (start..end).step_by(step).map(|first| first..end.min(first + step));
                self.pieces.extend(parts.map(|rows| ChunkRows { rows, ..piece.clone() }));
            }
            return Vec::new();
        };
        survivors.iter_mut().for_each(|survivor| survivor.row += piece.rows.start as u32);
        survivors
    }

    fn give_up(&mut self, segment: usize, rows: Range<usize>, cause: &str) {
        self.failures_in_a_row += 1;
        self.first_failure.get_or_insert_with(|| cause.into());
        self.outcome.left.push(Span { segment, rows });
    }

    /// Whatever was never dispatched is left too.
    fn finish(mut self) -> RunOutcome {
        let pieces =
            self.pieces.into_iter().map(|piece| Span { segment: piece.segment, rows: piece.rows });
        self.outcome.left.extend(pieces.chain(self.chunks));
        let RunOutcome { left, report } = &self.outcome;
        if report.overflows > 0 {
            tracing::info!(
                "{} GPU dispatches overflowed their candidate buffer, and were redone",
                report.overflows
            );
        }
        if !left.is_empty() {
            let cause = self.first_failure.as_deref().unwrap_or("the device is lost");
            let rows: usize = left.iter().map(|Span { rows, .. }| rows.len()).sum();
            tracing::warn!("the GPU left {rows} rows to the CPU: {cause}");
        }
        self.outcome
    }
}
