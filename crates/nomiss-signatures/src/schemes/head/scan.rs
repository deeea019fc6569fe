//! Runs a batch over tiles: the summaries pick each block's queries, a screen in stages thins those
//! out, and the pairs that are left get their bounds.

use std::ops::Range;

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::{
    self, BLOCK_ROWS, LanePair, Passed, Refine, Refined, RowTerms, Rule, Screened, Screening,
    Stage, ones,
};

use super::Head;
use super::layout::{CHAPTER_ROWS, HeadBlock, HeadSegment, RowInBlock};
use crate::schemes::shared::vector::bounds::SideTerms;
use crate::schemes::shared::vector::coarse::Tails;
use crate::schemes::shared::vector::projected::ProjectedQueries;
use crate::schemes::shared::vector::query::{FineQuery, Prepared};
use crate::schemes::shared::vector::stages::{Planner, StagePlan};
use crate::{
    Bounds, GpuRule, GpuTerms, Limits, Offer, Primitive, Scan, Screen, Shortcut, Signatures,
    Survivor, Tiling,
};

/// One block in this many is checked at every stop. It is odd, so that they lie all over the clusters.
const PROBE_EVERY: usize = 23;

pub(super) struct HeadScan<'a> {
    pub(super) head: &'a Head,
    kernels: Kernels,
    pub(super) queries: Prepared,
    pub(super) is_dot: bool,
    pub(super) planner: Planner,
    /// The plan for summaries.
    pub(super) first_slice: StagePlan,
}

/// What one thread reuses from block to block.
#[derive(Default)]
pub(super) struct Workspace {
    terms: RowTerms,
    pub(super) rules: Vec<Rule>,
    pub(super) chosen: Vec<u32>,
    pub(super) outcome: Screened,
    pub(super) pairs: Vec<LanePair>,
    refined: Refined,
}

/// What a screen is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ScreenPurpose {
    /// It keeps every row that may be within the limit.
    Proof,
    /// It scores rows by how near their reconstructions are.
    Ranking,
}

/// A bit for each of `blocks` that is among the 64 of a group.
pub(super) fn in_group(group: usize, blocks: &Range<usize>) -> u64 {
    let below = |block: usize| {
        let count = block.saturating_sub(group * BLOCK_ROWS).min(BLOCK_ROWS);
        u64::MAX.unbounded_shr((BLOCK_ROWS - count) as u32)
    };
    below(blocks.end) & !below(blocks.start)
}

impl<'a> HeadScan<'a> {
    pub(super) fn new(head: &'a Head, projected: &ProjectedQueries, kernels: Kernels) -> Self {
        let queries = Prepared::new(projected, head.steps(), Tails::Past, kernels);
        let planner = Planner::new(head.slices(), &queries.coarse.bands);
        let first_slice =
            StagePlan { checks: vec![0], stages: vec![Stage { end: 1, checks: true }] };
        Self { head, kernels, queries, is_dot: projected.is_dot, planner, first_slice }
    }

    /// Screens the workspace's chosen queries by its rules.
    pub(super) fn screen_block(
        &self,
        block: HeadBlock,
        wanted: u64,
        plan: &StagePlan,
        purpose: ScreenPurpose,
        space: &mut Workspace,
    ) {
        let Workspace { terms, rules, chosen, outcome, .. } = space;
        self.kernels.vectorised(
            #[inline(always)]
            || match (purpose, self.is_dot) {
                (ScreenPurpose::Proof, true) => {
                    block.write_terms(&plan.checks, |it| it.terms(true), terms)
                }
                (ScreenPurpose::Proof, false) => {
                    block.write_terms(&plan.checks, |it| it.terms(false), terms)
                }
                (ScreenPurpose::Ranking, is_dot) => {
                    let weight = if is_dot { 0.0 } else { -0.5 };
                    block.write_terms(
                        &plan.checks,
                        |it: SideTerms| [0.0, weight * it.energy],
                        terms,
                    );
                }
            },
        );
        let (block, panel) =
            (dot::Block { codes: block.codes, terms, wanted }, &self.queries.coarse.panel);
        let (stages, scored) = (&plan.stages, purpose == ScreenPurpose::Ranking);
        self.kernels.screen(&Screening { block, panel, rules, chosen, stages, scored }, outcome);
    }

    /// Calls `take` with each of the workspace's pairs, and its bounds.
    #[inline]
    pub(super) fn refine(
        &self,
        block: HeadBlock,
        space: &mut Workspace,
        mut take: impl FnMut(LanePair, Bounds),
    ) {
        let Workspace { pairs, refined, .. } = space;
        let refine = Refine { codes: block.codes, queries: &self.queries.fine_codes, pairs };
        self.kernels.pair_dots(&refine, refined);
        for (&pair, dot) in pairs.iter().zip(&refined.dots) {
            let query = pair.query as usize;
            let (form, FineQuery { reconstruction, offset }) =
                (self.queries.forms[query], &self.queries.fine[query]);
            take(
                pair,
                form.bounds(
                    block.side(pair.lane as usize),
                    reconstruction,
                    dot.wrapping_sub(*offset),
                ),
            );
        }
    }

    fn offer_pairs(
        &self,
        segment: HeadSegment,
        number: usize,
        space: &mut Workspace,
        limits: &Limits,
        offer: &mut Offer,
    ) {
        let row = segment.rows(number);
        self.refine(segment.block(number), space, |LanePair { lane, query }, bounds| {
            if bounds.lower <= limits.get(query as usize) {
                offer(query as usize, row(lane as usize), bounds);
            }
        });
    }

    /// For each query, a bit for each of some blocks of a group that its summary does not rule out.
    fn near_blocks(
        &self,
        summaries: Option<HeadBlock>,
        blocks: u64,
        space: &mut Workspace,
    ) -> Vec<u64> {
        let Some(summaries) = summaries else { return vec![blocks; self.queries.len()] };
        let mut near = vec![0; self.queries.len()];
        space.chosen.clear();
        space.chosen.extend(0..near.len() as u32);
        self.screen_block(summaries, blocks, &self.first_slice, ScreenPurpose::Proof, space);
        space.outcome.passed.iter().for_each(|it| near[it.query as usize] |= it.rows);
        if near.iter().any(|&passed| passed != blocks) {
            Shortcut::BlockSummary.log();
        }
        near
    }

    fn scan_by(
        &self,
        plan: &StagePlan,
        segment: HeadSegment,
        blocks: Range<usize>,
        limits: &Limits,
        offer: &mut Offer,
    ) {
        let space = &mut Workspace { rules: self.queries.rules(limits), ..Workspace::default() };
        for group in blocks.start / BLOCK_ROWS..blocks.end.div_ceil(BLOCK_ROWS) {
            let near = self.near_blocks(segment.summaries(group), in_group(group, &blocks), space);
            for lane in ones(near.iter().fold(0, |any, bits| any | bits)) {
                let number = group * BLOCK_ROWS + lane;
                let (chosen, mut count) = (&mut space.chosen, 0);
                chosen.resize(near.len(), 0);
                for (query, bits) in (0..).zip(&near) {
                    chosen[count] = query;
                    count += (bits >> lane & 1) as usize;
                }
                chosen.truncate(count);

                let is_probe = number % PROBE_EVERY == PROBE_EVERY / 2;
                let plan = if is_probe { &self.planner.probe } else { plan };
                let (block, wanted) = (segment.block(number), segment.wanted(number));
                self.screen_block(block, wanted, plan, ScreenPurpose::Proof, space);
                if is_probe {
                    self.planner.learn(&space.outcome.entered);
                }

                space.pairs.clear();
                for &Passed { query, rows } in &space.outcome.passed {
                    space
                        .pairs
                        .extend(ones(rows).map(|lane| LanePair { lane: lane as u32, query }));
                }
                self.offer_pairs(segment, number, space, limits, offer);
                for query in space.outcome.passed.iter().map(|it| it.query as usize) {
                    space.rules[query] = self.queries.rule(query, limits);
                }
            }
        }
    }
}

impl Scan for HeadScan<'_> {
    /// A tile has as many rows as one block of summaries stands for.
    fn tiling(&self) -> Tiling {
        Tiling { tile_rows: BLOCK_ROWS * BLOCK_ROWS, shuffled_rows: CHAPTER_ROWS }
    }

    fn seed(&self, segments: &[Signatures], queries: Range<usize>, limits: &Limits) {
        self.seed_limits(segments, queries, limits);
    }

    fn tune(&self, _: Signatures, _: usize, _: &Limits) {
        self.planner.fade();
    }

    fn scan(
        &self,
        signatures: Signatures,
        slots: Range<usize>,
        limits: &Limits,
        offer: &mut Offer,
    ) {
        let blocks = slots.start / BLOCK_ROWS..slots.end.div_ceil(BLOCK_ROWS);
        let segment = self.head.shape.segment(signatures);
        self.scan_by(&self.planner.plan(), segment, blocks, limits, offer);
    }

    fn screen(&self) -> Option<&dyn Screen> {
        Some(self)
    }
}

/// The screen at full depth. A GPU multiplies so much faster than the CPU refines that a shallower
/// one would not pay.
impl Screen for HeadScan<'_> {
    fn primitive(&self) -> Primitive {
        Primitive::Dot
    }

    fn words(&self) -> usize {
        self.head.depth / dot::QUAD
    }

    fn row(&self, signatures: Signatures, row: usize, words: &mut [u32]) -> GpuTerms {
        let RowInBlock { block, lane } = self.head.shape.segment(signatures).find(row);
        block.read_codes(lane, bytemuck::cast_slice_mut(words));
        block.side(lane).for_gpu(self.is_dot)
    }

    fn query(&self, query: usize, words: &mut [u32]) {
        self.queries.write_gpu_codes(query, words);
    }

    fn rule(&self, query: usize, limit: f64) -> GpuRule {
        self.queries.gpu_rule(query, limit)
    }

    fn finish(
        &self,
        signatures: Signatures,
        survivors: &[Survivor],
        limits: &Limits,
        offer: &mut Offer,
    ) {
        let (segment, space) = (self.head.shape.segment(signatures), &mut Workspace::default());
        for &Survivor { row, query, .. } in survivors {
            let slot = segment.slot(row as usize);
            space.pairs.clear();
            space.pairs.push(LanePair { lane: (slot % BLOCK_ROWS) as u32, query });
            self.offer_pairs(segment, slot / BLOCK_ROWS, space, limits, offer);
        }
    }
}

#[cfg(test)]
mod tests;
