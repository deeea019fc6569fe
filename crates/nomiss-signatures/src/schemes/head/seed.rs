//! Gives a search for the k nearest a tight limit before it starts.
//!
//! Each query looks for promising rows in the few blocks whose summaries are nearest. However they
//! were picked, k wanted rows lie within the k-th smallest of their upper bounds, so that is a limit.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use nomiss_kernels::dot::{BLOCK_ROWS, LanePair, Rule, Screened, ones};

use super::layout::HeadSegment;
use super::scan::{HeadScan, ScreenPurpose, Workspace, in_group};
use crate::{Limits, Signatures};

/// A query looks at this many wanted rows, and [`ROWS_PER_HIT`] more for each of its k.
const MIN_ROWS: usize = 384;
const ROWS_PER_HIT: usize = 4;
/// Seeding pays only if the scan has this many times more rows to look at.
const MIN_GAIN: usize = 8;

/// The highest scores so far.
#[derive(Clone)]
struct TopK {
    places: usize,
    keys: BinaryHeap<Reverse<i32>>,
}

impl TopK {
    fn new(places: usize) -> Self {
        Self { places, keys: BinaryHeap::new() }
    }

    /// Floats order as their bits do, once the negative ones are reversed. This undoes itself.
    fn flip_negative(bits: i32) -> i32 {
        bits ^ (bits >> 31 & i32::MAX)
    }

    #[inline]
    fn offer(&mut self, score: f32) {
        let key = Self::flip_negative(score.to_bits().cast_signed());
        if self.keys.len() < self.places {
            self.keys.push(Reverse(key));
        } else if let Some(mut lowest) = self.keys.peek_mut()
            && key > lowest.0
        {
            *lowest = Reverse(key);
        }
    }

    /// The least score that is among the top k so far.
    #[inline]
    fn least(&self) -> f32 {
        let lowest = self.keys.peek().filter(|_| self.keys.len() == self.places);
        lowest.map_or(f32::MIN, |key| f32::from_bits(Self::flip_negative(key.0).cast_unsigned()))
    }
}

/// A query, and a block to look in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Visit {
    segment: u32,
    block: u32,
    query: u32,
}

impl HeadScan<'_> {
    pub(super) fn seed_limits(&self, all: &[Signatures], queries: Range<usize>, limits: &Limits) {
        let count = |it: &Signatures| it.wanted.map_or(it.rows, |wanted| wanted.count_ones(..));
        let (k, wanted) = (limits.most_hits(), all.iter().map(count).sum::<usize>());
        let rows = k.saturating_mul(ROWS_PER_HIT).saturating_add(MIN_ROWS);
        if rows > wanted / MIN_GAIN {
            return;
        }
        let segments: Vec<_> = all.iter().map(|&it| self.head.shape.segment(it)).collect();
        let blocks =
            (segments.iter().map(HeadSegment::blocks).sum::<usize>() * rows).div_ceil(wanted);

        let (space, plan) = (&mut Workspace::default(), &self.planner.probe);
        let visits = self.nearest_blocks(&segments, queries.clone(), blocks, space);
        let (mut top_ks, mut uppers) =
            (self.start_ranking(k, space), vec![Vec::new(); queries.end]);
        for visits in visits.chunk_by(|a, b| (a.segment, a.block) == (b.segment, b.block)) {
            let (segment, number) =
                (segments[visits[0].segment as usize], visits[0].block as usize);
            space.chosen.clear();
            space.chosen.extend(visits.iter().map(|visit| visit.query));
            let block = segment.block(number);
            self.screen_block(block, segment.wanted(number), plan, ScreenPurpose::Ranking, space);
            space.pairs.clear();
            let Workspace { outcome, rules, pairs, .. } = space;
            rank(outcome, &mut top_ks, rules, |pair, _| pairs.push(pair));
            self.refine(block, space, |pair, bounds| {
                uppers[pair.query as usize].push(bounds.upper)
            });
        }
        for query in queries {
            if uppers[query].len() >= k {
                limits
                    .tighten(query, *uppers[query].select_nth_unstable_by(k - 1, f64::total_cmp).1);
            }
        }
    }

    fn start_ranking(&self, places: usize, space: &mut Workspace) -> Vec<TopK> {
        space.rules = vec![Rule { terms: [0.0, 1.0], least: f32::MIN }; self.queries.len()];
        vec![TopK::new(places); self.queries.len()]
    }

    /// Picks up to `blocks` for each query. They are in order of block, so that a batch reads none twice.
    fn nearest_blocks(
        &self,
        segments: &[HeadSegment],
        queries: Range<usize>,
        blocks: usize,
        space: &mut Workspace,
    ) -> Vec<Visit> {
        let (mut top_ks, mut scored) = (self.start_ranking(blocks, space), Vec::new());
        space.chosen = queries.map(|query| query as u32).collect();
        for (number, segment) in (0..).zip(segments) {
            for group in 0..segment.blocks().div_ceil(BLOCK_ROWS) {
                let Some(summaries) = segment.summaries(group) else { break };
                let used = in_group(group, &(0..segment.blocks()));
                self.screen_block(
                    summaries,
                    used,
                    &self.first_slice,
                    ScreenPurpose::Ranking,
                    space,
                );
                rank(
                    &space.outcome,
                    &mut top_ks,
                    &mut space.rules,
                    |LanePair { lane, query }, score| {
                        let block = (group * BLOCK_ROWS) as u32 + lane;
                        scored.push((score, Visit { segment: number, block, query }));
                    },
                );
            }
        }
        let mut room = vec![blocks; top_ks.len()];
        let is_chosen = |&(score, Visit { query, .. }): &(f32, Visit)| {
            let room = &mut room[query as usize];
            let is_chosen = score >= top_ks[query as usize].least() && *room > 0;
            *room -= usize::from(is_chosen);
            is_chosen
        };
        let mut visits: Vec<_> = scored.into_iter().filter(is_chosen).map(|(_, it)| it).collect();
        visits.sort_unstable();
        visits
    }
}

/// Offers a block's scores to each query's top k, and calls `take` with the pairs that get in.
fn rank(
    outcome: &Screened,
    top_ks: &mut [TopK],
    rules: &mut [Rule],
    mut take: impl FnMut(LanePair, f32),
) {
    let mut scores = outcome.scores.iter().copied();
    for passed in &outcome.passed {
        let top_k = &mut top_ks[passed.query as usize];
        scores.by_ref().take(passed.rows.count_ones() as usize).for_each(|it| top_k.offer(it));
        // Just past a tie, so that equal rows do not all pass.
        rules[passed.query as usize].least = top_k.least().next_up();
    }
    let mut scores = outcome.scores.iter().copied();
    for passed in &outcome.passed {
        let least = top_ks[passed.query as usize].least();
        for (lane, score) in ones(passed.rows).zip(&mut scores).filter(|&(_, score)| score >= least)
        {
            take(LanePair { lane: lane as u32, query: passed.query }, score);
        }
    }
}
