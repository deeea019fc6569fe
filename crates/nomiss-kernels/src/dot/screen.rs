//! Screens a block of rows against a list of queries, in stages.
//!
//! After some stages, a pair's *score* is worked out in f32, with the sum over the stages so far:
//!
//! ```text
//! gain · Σ step·dot  +  row's tail · query's tail  +  Σ row's term · query's term
//! ```
//!
//! A block is taken in *strips* that fill a few registers. A query leaves a strip at the first check
//! in which no row has its least score.

use std::ops::Range;

use super::panel::QuerySlice;
use super::{BLOCK_ROWS, Floats, Panel, Quads, SLICE_QUADS, ones};
use crate::lanes::{DotLanes, LINE_LANES, Line, SumKind};

/// The most stages in a screen. Each adds one rounding to the sum.
pub const MAX_STAGES: usize = 80;
/// Queries that go through the stages together. Their sums stay in the first-level cache.
const QUERY_GROUP: usize = 64;
/// The registers of rows in a strip.
const REGS: usize = 4;
/// From this many queries on, a tile has enough work for each step of a loop.
const WIDE_TILE: usize = 5;
/// The second term of a row that is not wanted, so that it keeps no query in its strip.
const SUNK: f32 = -1e27;

/// The rows' side of the scores in a block. All must be finite.
#[derive(Clone)]
pub struct RowTerms {
    /// The gain of each row, which multiplies its dot product.
    pub gains: Floats,
    /// Two terms of each row. Each is multiplied by the query's term of the same number.
    pub terms: [Floats; 2],
    /// The norms of the rows' tails, for each stage that checks.
    pub tails: Vec<Floats>,
}

impl Default for RowTerms {
    fn default() -> Self {
        Self { gains: [0.0; BLOCK_ROWS], terms: [[0.0; BLOCK_ROWS]; 2], tails: Vec::new() }
    }
}

/// Rows to screen.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    /// The rows' codes. They may end within the last stage's last slice.
    pub codes: &'a [Quads],
    /// The rest of the rows.
    pub terms: &'a RowTerms,
    /// A bit for each row that may pass.
    pub wanted: u64,
}

/// A query's side of a score, and the least score that passes. All must be finite.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rule {
    /// The second is from 0 to 2³⁰.
    pub terms: [f32; 2],
    /// The least score.
    pub least: f32,
}

/// Slices that are multiplied in one go. A query must have one step for all of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stage {
    /// How many slices are done after it.
    pub end: usize,
    /// Whether scores are then checked. They are after the last stage.
    pub checks: bool,
}

/// The arguments of one call of the screen.
pub struct Screening<'a> {
    /// The rows to screen.
    pub block: Block<'a>,
    /// The codes of all queries.
    pub panel: &'a Panel,
    /// The rule of each query in the panel.
    pub rules: &'a [Rule],
    /// The queries to screen.
    pub chosen: &'a [u32],
    /// The stages, in order of depth.
    pub stages: &'a [Stage],
    /// Whether to list the scores of the rows that pass.
    pub scored: bool,
}

/// Rows of one strip that a query did not leave, and whose last scores pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Passed {
    /// The query's number in the panel.
    pub query: u32,
    /// A bit for each, at its place in the block.
    pub rows: u64,
}

/// What a screen found. It is reused from call to call.
pub struct Screened {
    /// A query is listed once for each strip with a row that passed.
    pub passed: Vec<Passed>,
    /// If asked for, the last score of each row that passed, in the same order.
    pub scores: Vec<f32>,
    /// For each stage, how many pairs of a query and a strip entered it.
    pub entered: Vec<usize>,
    /// Room for a group's dots and totals.
    sums: Box<[Line; 2 * QUERY_GROUP * BLOCK_ROWS / LINE_LANES]>,
}

impl Default for Screened {
    fn default() -> Self {
        let sums = bytemuck::zeroed_box();
        Self { passed: Vec::new(), scores: Vec::new(), entered: Vec::new(), sums }
    }
}

/// Takes `MANY` queries at a time while there are that many, then `FEW`, and then one.
#[inline(always)]
pub(crate) fn screen<L: DotLanes, const MANY: usize, const FEW: usize>(
    simd: L,
    job: &Screening,
    outcome: &mut Screened,
) {
    assert!(job.stages.len() <= MAX_STAGES && job.stages.last().is_some_and(|last| last.checks));
    outcome.passed.clear();
    outcome.scores.clear();
    outcome.entered.clear();
    outcome.entered.resize(job.stages.len(), 0);
    let width = REGS * L::LANES;
    for first in (0..BLOCK_ROWS / width).map(|strip| strip * width) {
        let wanted = job.block.wanted >> first & u64::MAX >> (BLOCK_ROWS - width);
        if wanted == 0 {
            continue;
        }
        let strip = Strip::new(simd, job, first, wanted);
        for group in job.chosen.chunks(QUERY_GROUP) {
            strip.screen::<MANY, FEW>(group, outcome);
        }
    }
}

type Regs<T> = [T; REGS];

/// The rows of a block that fill [`REGS`] registers, with their terms loaded.
struct Strip<'a, L: DotLanes> {
    simd: L,
    job: &'a Screening<'a>,
    first: usize,
    wanted: u64,
    gains: Regs<L::Floats>,
    terms: [Regs<L::Floats>; 2],
}

/// A query that is still in its strip.
#[derive(Clone, Copy)]
struct LiveQuery {
    query: u32,
    /// The index of the query's totals, which do not move as other queries leave.
    place: u32,
}

impl<'a, L: DotLanes> Strip<'a, L> {
    #[inline(always)]
    fn new(simd: L, job: &'a Screening, first: usize, wanted: u64) -> Self {
        let RowTerms { gains, terms: [one, other], .. } = job.block.terms;
        let mut other = *other;
        ones(!job.block.wanted).for_each(|lane| other[lane] = SUNK);
        let terms = [Self::floats(one, first), Self::floats(&other, first)];
        Self { simd, job, first, wanted, gains: Self::floats(gains, first), terms }
    }

    #[inline(always)]
    fn floats(all: &Floats, first: usize) -> Regs<L::Floats> {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&all[first..][..REGS * L::LANES]))
    }

    /// Each step is a loop of its own over the group, so that no query waits for another's result.
    #[inline(always)]
    fn screen<const MANY: usize, const FEW: usize>(&self, group: &[u32], outcome: &mut Screened) {
        let Screening { block, stages, panel, rules, .. } = self.job;
        let (dots, totals) = outcome.sums.split_at_mut(QUERY_GROUP * BLOCK_ROWS / LINE_LANES);
        let dots: &mut [Regs<L::Ints>] = bytemuck::cast_slice_mut(dots);
        let totals: &mut [Regs<L::Floats>; QUERY_GROUP] = bytemuck::cast_slice_mut(totals)
            .first_chunk_mut()
            .expect("a block's room holds a strip");
        let mut members = [LiveQuery { query: 0, place: 0 }; QUERY_GROUP];
        for ((member, &query), place) in members.iter_mut().zip(group).zip(0..) {
            *member = LiveQuery { query, place };
        }

        let (mut count, mut from, mut all_tails) = (group.len(), 0, block.terms.tails.iter());
        let mut tails = self.gains;
        for (stage, entered) in stages.iter().zip(&mut outcome.entered) {
            *entered += count;
            let (alive, dots) = (&members[..count], &mut dots[..count]);
            self.multiply::<MANY, FEW>(from..stage.end, alive, dots);
            if stage.checks {
                tails = Self::floats(all_tails.next().expect("a check has tails"), self.first);
            }
            let (last, mut stays) = (stage.end - 1, [false; QUERY_GROUP]);
            match (from == 0, stage.checks) {
                (true, true) => {
                    self.add::<true, true>(alive, dots, totals, last, &tails, &mut stays)
                }
                (true, false) => {
                    self.add::<true, false>(alive, dots, totals, last, &tails, &mut stays)
                }
                (false, true) => {
                    self.add::<false, true>(alive, dots, totals, last, &tails, &mut stays)
                }
                (false, false) => {
                    self.add::<false, false>(alive, dots, totals, last, &tails, &mut stays)
                }
            }
            if stage.checks {
                for at in 0..std::mem::take(&mut count) {
                    members[count % QUERY_GROUP] = members[at];
                    count += usize::from(stays[at]);
                }
            }
            if count == 0 {
                return;
            }
            from = stage.end;
        }

        for &LiveQuery { query, place } in &members[..count] {
            let (last, rule) = (&panel.column(from - 1)[query as usize], &rules[query as usize]);
            let scores = self.scores(&totals[place as usize], &tails, last);
            let mut rows = 0;
            for (reg, &scores) in scores.iter().enumerate() {
                let passing = self.simd.at_least(scores, self.simd.splat_float(rule.least));
                rows |= (passing << (reg * L::LANES)) & self.wanted;
            }
            if rows != 0 {
                outcome.passed.push(Passed { query, rows: rows << self.first });
            }
            if self.job.scored {
                let scores: &[f32] = bytemuck::cast_slice(&scores);
                outcome.scores.extend(ones(rows).map(|lane| scores[lane]));
            }
        }
    }

    /// Adds the products of a stage to the totals, which hold all of a score but for the tails.
    #[inline(always)]
    fn add<const IS_FIRST: bool, const CHECKS: bool>(
        &self,
        members: &[LiveQuery],
        dots: &[Regs<L::Ints>],
        totals: &mut [Regs<L::Floats>; QUERY_GROUP],
        last: usize,
        tails: &Regs<L::Floats>,
        stays: &mut [bool; QUERY_GROUP],
    ) {
        let (simd, slices) = (self.simd, self.job.panel.column(last));
        let rules = &self.job.rules[..slices.len()];
        for ((member, dots), stays) in members.iter().zip(dots).zip(stays) {
            let (last, rule) = (&slices[member.query as usize], rules[member.query as usize]);
            let (step, [one, other]) = (simd.splat_float(last.step), rule.terms);
            let (place, mut sums) = (member.place as usize % QUERY_GROUP, self.gains);
            for reg in 0..REGS {
                let mut total = totals[place][reg];
                if IS_FIRST {
                    total = simd.mul(self.terms[0][reg], simd.splat_float(one));
                    total = simd.mul_add(self.terms[1][reg], simd.splat_float(other), total);
                }
                let product = simd.mul(simd.to_floats(dots[reg]), step);
                sums[reg] = simd.mul_add(product, self.gains[reg], total);
            }
            totals[place] = sums;
            if CHECKS {
                let [a, b, c, d] = self.scores(&sums, tails, last);
                let best = simd.max(simd.max(a, b), simd.max(c, d));
                *stays = simd.at_least(best, simd.splat_float(rule.least)) != 0;
            }
        }
    }

    #[inline(always)]
    fn scores(
        &self,
        totals: &Regs<L::Floats>,
        tails: &Regs<L::Floats>,
        query: &QuerySlice,
    ) -> Regs<L::Floats> {
        let mut scores = *totals;
        for (score, &tails) in scores.iter_mut().zip(tails) {
            *score = self.simd.mul_add(tails, self.simd.splat_float(query.tail), *score);
        }
        scores
    }

    /// The sums may wrap on the way. The true dot product fits an i32, so it comes out exact.
    #[inline(always)]
    fn multiply<const MANY: usize, const FEW: usize>(
        &self,
        slices: Range<usize>,
        members: &[LiveQuery],
        dots: &mut [Regs<L::Ints>],
    ) {
        if L::SUMS != SumKind::Halves {
            return self.tiles::<MANY, FEW, true>(slices, members, dots);
        }
        // Halves last for one slice, and there are no registers for their sums besides.
        self.tiles::<MANY, FEW, true>(slices.start..slices.start + 1, members, dots);
        for slice in slices.start + 1..slices.end {
            self.tiles::<MANY, FEW, false>(slice..slice + 1, members, dots);
        }
    }

    #[inline(always)]
    fn tiles<const MANY: usize, const FEW: usize, const REPLACES: bool>(
        &self,
        slices: Range<usize>,
        members: &[LiveQuery],
        dots: &mut [Regs<L::Ints>],
    ) {
        let mut left = self.tiles_of::<MANY, REPLACES>(&slices, (members, dots));
        if FEW > 1 {
            left = self.tiles_of::<FEW, REPLACES>(&slices, left);
        }
        self.tiles_of::<1, REPLACES>(&slices, left);
    }

    /// Multiplies `N` queries at a time, and returns those that are left over.
    #[inline(always)]
    fn tiles_of<'b, const N: usize, const REPLACES: bool>(
        &self,
        slices: &Range<usize>,
        (members, dots): (&'b [LiveQuery], &'b mut [Regs<L::Ints>]),
    ) -> (&'b [LiveQuery], &'b mut [Regs<L::Ints>]) {
        let (simd, codes) = (self.simd, self.job.block.codes);
        let codes = &codes[slices.start * SLICE_QUADS..codes.len().min(slices.end * SLICE_QUADS)];
        let (whole, rest) = codes.as_chunks::<SLICE_QUADS>();
        let ((tiles, members_left), (dots, dots_left)) =
            (members.as_chunks::<N>(), dots.as_chunks_mut::<N>());
        let panel = self.job.panel;
        let (first, last) = (panel.column(slices.start), panel.column(slices.end - 1));
        for (members, dots) in tiles.iter().zip(dots) {
            let mut sums = [[simd.splat(0); REGS]; N];
            for at in 0..N {
                let (first, last) =
                    (&first[members[at].query as usize], &last[members[at].query as usize]);
                let start = match L::SUMS {
                    SumKind::Offset => (last.offsets[1] - first.offsets[0]).cast_unsigned(),
                    SumKind::Halves => first.halves,
                    SumKind::Signed => 0,
                };
                sums[at] = [simd.splat(start); REGS];
            }
            for (slice, codes) in (slices.start..).zip(whole) {
                let queries = if L::SUMS == SumKind::Halves { first } else { panel.column(slice) };
                self.add_slice(&mut sums, codes, queries, members);
                if L::SUMS == SumKind::Halves {
                    break;
                }
            }
            if !rest.is_empty() {
                self.add_slice(&mut sums, rest, last, members);
            }
            for at in 0..N {
                for reg in 0..REGS {
                    let sum = simd.join_halves(sums[at][reg]);
                    dots[at][reg] = if REPLACES { sum } else { simd.add(dots[at][reg], sum) };
                }
            }
        }
        (members_left, dots_left)
    }

    #[inline(always)]
    fn add_slice<const N: usize>(
        &self,
        sums: &mut [Regs<L::Ints>; N],
        codes: &[Quads],
        all: &[QuerySlice],
        members: &[LiveQuery; N],
    ) {
        let (simd, mut queries) = (self.simd, [&all[members[0].query as usize]; N]);
        for at in 1..N {
            queries[at] = &all[members[at].query as usize];
        }
        macro_rules! add_quad {
            ($quad:expr, $quads:expr) => {
                for reg in 0..REGS {
                    let rows = simd.load(&$quads[self.first + reg * L::LANES..]);
                    for at in 0..N {
                        let query = simd.splat(queries[at].quads[$quad]);
                        sums[at][reg] = simd.add_byte_dots(sums[at][reg], rows, query);
                    }
                }
            };
        }
        // Unrolled, a wide tile makes the compiler load all its queries first, and spill them.
        if N >= WIDE_TILE {
            for (quad, quads) in codes.iter().enumerate().take(std::hint::black_box(SLICE_QUADS)) {
                add_quad!(quad % SLICE_QUADS, quads);
            }
            return;
        }
        // The compiler does not unroll this by itself, and the loop's own steps would slow it down.
        macro_rules! unrolled {
            ($($quad:literal)*) => {$(
                let Some(quads) = codes.get($quad) else { return };
                add_quad!($quad, quads);
            )*};
        }
        unrolled!(0 1 2 3 4 5 6 7);
    }
}

/// Nothing but multiply-adds on registers, in as many chains as a tile of `N` queries has.
#[inline(always)]
pub(crate) fn bare_loop<L: DotLanes, const N: usize>(simd: L, rounds: usize) -> usize {
    let start = std::hint::black_box([[simd.splat(1); REGS]; N]);
    let (mut sums, codes) = (start, start[0][0]);
    for _ in 0..rounds {
        for sums in sums.as_flattened_mut() {
            // A sum is its own operand, or the compiler would lift the product out of the loop.
            *sums = simd.add_byte_dots(*sums, *sums, codes);
        }
    }
    std::hint::black_box(sums);
    rounds * N * REGS * L::LANES * super::QUAD
}
