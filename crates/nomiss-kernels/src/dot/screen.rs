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

use bytemuck::{Pod, Zeroable};

use super::panel::QuerySlice;
use super::{BLOCK_ROWS, Floats, Panel, Quads, SLICE_QUADS, ones};
use crate::lanes::{DotLanes, Sums};

/// The most stages in a screen. Each adds one rounding to the sum.
pub const MOST_STAGES: usize = 80;
/// Queries that go through the stages together. Their sums stay in the first-level cache.
const GANG: usize = 64;
/// The registers of rows in a strip.
const REGS: usize = 4;
/// The second term of a row that is not wanted, so that it keeps no query in its strip.
const SUNK: f32 = -1e27;

/// The rows' side of the scores in a block. All must be finite.
#[derive(Clone)]
pub struct RowTerms {
    /// Each multiplies its row's product.
    pub gains: Floats,
    /// Each multiplies the query's term of the same place.
    pub terms: [Floats; 2],
    /// One for each stage that checks.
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
    /// They may end within the last stage's last slice.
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

/// One call of the screen.
pub struct Screening<'a> {
    /// The rows.
    pub block: Block<'a>,
    /// The codes of all queries.
    pub panel: &'a Panel,
    /// One for each query of the panel.
    pub rules: &'a [Rule],
    /// The queries to screen.
    pub chosen: &'a [u32],
    /// In order of depth.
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
pub struct Outcome {
    /// A query is listed once for each strip with a row that passed.
    pub passed: Vec<Passed>,
    /// If asked for, the last score of each row that passed, in the same order.
    pub scores: Vec<f32>,
    /// For each stage, how many pairs of a query and a strip entered it.
    pub entered: Vec<usize>,
    totals: Box<[Totals; GANG]>,
}

/// Σ step·dot for each row of a strip. Narrower strips are packed closer.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Totals(Floats);

impl Default for Outcome {
    fn default() -> Self {
        let totals = Box::new([Totals([0.0; BLOCK_ROWS]); GANG]);
        Self { passed: Vec::new(), scores: Vec::new(), entered: Vec::new(), totals }
    }
}

/// Takes `MANY` queries at a time while there are that many, then `FEW`, and then one.
#[inline(always)]
pub(crate) fn screen<L: DotLanes, const MANY: usize, const FEW: usize>(
    simd: L,
    job: &Screening,
    outcome: &mut Outcome,
) {
    assert!(job.stages.len() <= MOST_STAGES && job.stages.last().is_some_and(|last| last.checks));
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
        for gang in job.chosen.chunks(GANG) {
            strip.screen::<MANY, FEW>(gang, outcome);
        }
    }
}

type Regs<T> = [T; REGS];

struct Strip<'a, L: DotLanes> {
    simd: L,
    job: &'a Screening<'a>,
    first: usize,
    wanted: u64,
    gains: Regs<L::Floats>,
    terms: [Regs<L::Floats>; 2],
}

/// One stage of a strip, for one gang.
struct Leg<'a, L: DotLanes> {
    from: usize,
    to: usize,
    codes: &'a [Quads],
    /// If the stage checks.
    tails: Option<Regs<L::Floats>>,
    gang: &'a [u32],
    /// Places in the gang. Those that stay are moved to the front.
    alive: &'a mut [u8; GANG],
    kept: usize,
    totals: &'a mut [Regs<L::Floats>; GANG],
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

    #[inline(always)]
    fn screen<const MANY: usize, const FEW: usize>(&self, gang: &[u32], outcome: &mut Outcome) {
        let Screening { block, stages, .. } = self.job;
        let totals: &mut [Regs<L::Floats>] = bytemuck::cast_slice_mut(&mut outcome.totals[..]);
        let totals = totals.first_chunk_mut().expect("a strip is no wider than a block");
        let mut alive: [u8; GANG] = std::array::from_fn(|place| place as u8);
        let (mut count, mut from, mut tails) = (gang.len(), 0, block.terms.tails.iter());
        let mut last_tails = None;
        for (stage, entered) in stages.iter().zip(&mut outcome.entered) {
            *entered += count;
            last_tails = None;
            if stage.checks {
                last_tails =
                    Some(Self::floats(tails.next().expect("a check has tails"), self.first));
            }
            let quads = from * SLICE_QUADS..block.codes.len().min(stage.end * SLICE_QUADS);
            let mut leg = Leg::<L> {
                from,
                to: stage.end,
                codes: &block.codes[quads],
                tails: last_tails,
                gang,
                alive: &mut alive,
                kept: 0,
                totals,
            };
            let done = self.advance::<MANY>(&mut leg, 0, count);
            let done = if FEW > 1 { self.advance::<FEW>(&mut leg, done, count) } else { done };
            self.advance::<1>(&mut leg, done, count);
            (count, from) = (leg.kept, stage.end);
            if count == 0 {
                return;
            }
        }

        let tails = last_tails.expect("the last stage checks");
        for &place in &alive[..count] {
            let query = gang[usize::from(place)];
            let rule = &self.job.rules[query as usize];
            let last = &self.job.panel.query(query as usize)[from - 1];
            let scores = self.scores(&totals[usize::from(place)], &tails, last, rule);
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

    /// Takes the living queries from `done` on through a stage, `N` at a time. Returns how far it got.
    #[inline(always)]
    fn advance<const N: usize>(&self, leg: &mut Leg<L>, mut done: usize, count: usize) -> usize {
        let (simd, Screening { panel, rules, .. }) = (self.simd, self.job);
        while done + N <= count {
            let (mut places, mut queries, mut offsets) = ([0; N], [&[][..]; N], [0; N]);
            for at in 0..N {
                places[at] = usize::from(leg.alive[(done + at) % GANG]) % GANG;
                let all = panel.query(leg.gang[places[at]] as usize);
                queries[at] = &all[leg.from..leg.to];
                if L::SUMS == Sums::Offset {
                    let before = all[..leg.from].last().map_or(0, |slice| slice.offset);
                    offsets[at] = all[leg.to - 1].offset - before;
                }
            }
            let dots = self.dots(leg.codes, queries, offsets);
            for at in 0..N {
                let (place, last) = (places[at], &queries[at][leg.to - leg.from - 1]);
                let (totals, step) = (&mut leg.totals[place], simd.splat_float(last.step));
                for reg in 0..REGS {
                    let dots = simd.to_floats(dots[at][reg]);
                    totals[reg] = match leg.from {
                        0 => simd.mul(dots, step),
                        _ => simd.mul_add(dots, step, totals[reg]),
                    };
                }
                let mut stays = true;
                if let Some(tails) = &leg.tails {
                    let rule = &rules[leg.gang[place] as usize];
                    let [a, b, c, d] = self.scores(totals, tails, last, rule);
                    let best = simd.max(simd.max(a, b), simd.max(c, d));
                    stays = simd.at_least(best, simd.splat_float(rule.least)) != 0;
                }
                leg.alive[leg.kept % GANG] = place as u8;
                leg.kept += usize::from(stays);
            }
            done += N;
        }
        done
    }

    /// The sums may wrap on the way. The true dot product fits an i32, so it comes out exact.
    #[inline(always)]
    fn dots<const N: usize>(
        &self,
        codes: &[Quads],
        queries: [&[QuerySlice]; N],
        offsets: [i32; N],
    ) -> [Regs<L::Ints>; N] {
        let mut sums = [[self.simd.splat(0); REGS]; N];
        for at in 0..N {
            sums[at] = [self.simd.splat(offsets[at].cast_unsigned()); REGS];
        }
        let (whole, rest) = codes.as_chunks::<SLICE_QUADS>();
        for (slice, codes) in whole.iter().enumerate() {
            self.add_slice(&mut sums, codes, &queries, slice);
        }
        if !rest.is_empty() {
            self.add_slice(&mut sums, rest, &queries, whole.len());
        }
        sums
    }

    #[inline(always)]
    fn add_slice<const N: usize>(
        &self,
        sums: &mut [Regs<L::Ints>; N],
        codes: &[Quads],
        queries: &[&[QuerySlice]; N],
        slice: usize,
    ) {
        let (simd, mut running) = (self.simd, *sums);
        if L::SUMS == Sums::Halves {
            for at in 0..N {
                running[at] = [simd.splat(queries[at][slice].halves); REGS];
            }
        }
        for (quad, codes) in codes.iter().enumerate().take(SLICE_QUADS) {
            for reg in 0..REGS {
                let rows = simd.load(&codes[self.first + reg * L::LANES..]);
                for at in 0..N {
                    let query = simd.splat(queries[at][slice].quads[quad]);
                    running[at][reg] = simd.add_byte_dots(running[at][reg], rows, query);
                }
            }
        }
        for at in 0..N {
            for reg in 0..REGS {
                sums[at][reg] = match L::SUMS {
                    Sums::Halves => simd.add(sums[at][reg], simd.join_halves(running[at][reg])),
                    Sums::Offset | Sums::Signed => running[at][reg],
                };
            }
        }
    }

    #[inline(always)]
    fn scores(
        &self,
        totals: &Regs<L::Floats>,
        tails: &Regs<L::Floats>,
        query: &QuerySlice,
        rule: &Rule,
    ) -> Regs<L::Floats> {
        let (simd, mut scores) = (self.simd, *totals);
        for reg in 0..REGS {
            let mut score = simd.mul(tails[reg], simd.splat_float(query.tail));
            score = simd.mul_add(self.terms[0][reg], simd.splat_float(rule.terms[0]), score);
            score = simd.mul_add(self.terms[1][reg], simd.splat_float(rule.terms[1]), score);
            scores[reg] = simd.mul_add(totals[reg], self.gains[reg], score);
        }
        scores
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
