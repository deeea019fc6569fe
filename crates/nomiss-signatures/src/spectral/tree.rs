//! A vantage-point tree over a segment's signatures, and when to build one.
//!
//! Each fork has a pivot p: the kept coefficients of one of its rows, taken as a point. Its rows are
//! split at the median distance from p, and each half keeps a *shell* that holds both bounds of all
//! its rows. With the query's own bounds from p, the triangle inequality puts every row of a half at
//! least the gap between those two intervals away. A half is skipped only if that is past the limit,
//! which is the paper's conservative rule. All these bounds include the drift, whose surplus covers
//! the rounding of the true distance and of the gap.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::IN_FRAME;
use super::basis::Shape;
use super::bounds::{Scratch, Spectrum};
use super::rows::{Row, Rows};
use crate::Bounds;

const LEAF_ROWS: usize = 16;
/// About the fewest visits that a walk takes.
const LEAST_VISITS: f64 = 256.0;
/// Bounding a row to build a fork takes about as long as this many visits.
const BUILD_VISITS: f64 = 1.5;
/// With the fading below, walks that lose are tried again after at most 27 batches.
const MOST_SLOWNESS: f64 = 4.0;
const FADING: f64 = 0.95;

enum Node {
    Leaf(Box<[u32]>),
    Fork { pivot: u32, halves: Box<[(Bounds, Node); 2]> },
}

/// A segment's tree, or how near it is to having one. A walk finds the same matches as a scan. It
/// may leave out a *maybe* that only the rounding slack of the row's own bounds would have kept.
#[derive(Default)]
pub(crate) struct Grove {
    tree: OnceLock<Node>,
    /// The most visits' worth of time that a tree could have saved so far.
    forgone: AtomicU64,
    is_claimed: AtomicBool,
    /// A running mean of how many times longer walks took than scans would have, as f64 bits.
    slowness: AtomicU64,
}

impl Grove {
    /// Whether to walk a batch whose scan would take as long as `scan_visits`. The tree is built once
    /// it could have saved its own cost, so it never more than doubles the time so far.
    pub(super) fn is_ready(
        &self,
        (shape, rows): (Shape, Rows),
        scan_visits: f64,
        queries: usize,
        forced: bool,
    ) -> bool {
        if self.tree.get().is_none() {
            let saving = (scan_visits - LEAST_VISITS * queries as f64) as u64;
            let forgone = self.forgone.fetch_add(saving, Relaxed) + saving;
            let levels = (rows.len() / LEAF_ROWS + 2).ilog2();
            let is_due = forgone as f64 >= BUILD_VISITS * f64::from(levels) * rows.len() as f64;
            // Nobody waits for a build: a rayon thread that did could be handed a part of it.
            if forced || (is_due && !self.is_claimed.swap(true, Relaxed)) {
                let unmeasured = Bounds::exactly(0.0);
                let mut members: Vec<_> =
                    (0..rows.len() as u32).map(|row| (row, unmeasured)).collect();
                self.tree.set(grow(shape, &rows, &mut members)).ok();
            }
        }
        let wins = || self.change_slowness(|mean| mean * FADING) <= 1.0;
        self.tree.get().is_some()
            && (forced || (scan_visits > LEAST_VISITS * queries as f64 && wins()))
    }

    pub(super) fn note(&self, slowness: f64) {
        self.change_slowness(|mean| (0.875 * mean + 0.125 * slowness).min(MOST_SLOWNESS));
    }

    /// Two threads may lose an update, which is of no matter.
    fn change_slowness(&self, change: impl FnOnce(f64) -> f64) -> f64 {
        let changed = change(f64::from_bits(self.slowness.load(Relaxed)));
        self.slowness.store(changed.to_bits(), Relaxed);
        changed
    }

    /// Visits each row that may be within `reach`, which can fall meanwhile, the nearer half first.
    /// Returns how many rows and pivots that took.
    #[inline(always)]
    pub(super) fn walk(
        &self,
        mut to_pivot: impl FnMut(usize) -> Bounds,
        reach: impl Fn() -> f64,
        mut visit: impl FnMut(usize),
    ) -> usize {
        let (mut stack, mut visits) = (vec![(0.0, self.tree.get().expect("the tree is ready"))], 0);
        while let Some((gap, node)) = stack.pop() {
            match node {
                _ if gap > reach() => {}
                Node::Leaf(rows) => {
                    visits += rows.len();
                    rows.iter().for_each(|&row| visit(row as usize));
                }
                Node::Fork { pivot, halves } => {
                    visits += 1;
                    let own = to_pivot(*pivot as usize);
                    let [inner, outer] = halves.each_ref().map(|(shell, half)| {
                        ((own.lower - shell.upper).max(shell.lower - own.upper), half)
                    });
                    let order = if inner.0 < outer.0 { [outer, inner] } else { [inner, outer] };
                    stack.extend(order.map(|(to_half, half)| (to_half.max(gap), half)));
                }
            }
        }
        visits
    }
}

/// `members` come with their bounds from the last pivot. The farthest of most of them is the next,
/// since distances from the rim vary most.
fn grow(shape: Shape, rows: &Rows, members: &mut [(u32, Bounds)]) -> Node {
    if members.len() <= LEAF_ROWS {
        return Node::Leaf(members.iter().map(|&(row, _)| row).collect());
    }
    let by_distance = |(_, bounds): &(u32, Bounds)| (bounds.lower + bounds.upper).to_bits();
    let pivot = members.select_nth_unstable_by_key(members.len() * 63 / 64, by_distance).1.0;
    let (point, mut scratch) = (
        Spectrum::compressed(shape, Row { dropped: 0.0, ..rows.get(pivot as usize) }),
        Scratch::default(),
    );
    for (row, bounds) in members.iter_mut() {
        *bounds = point.bounds(IN_FRAME, rows.get(*row as usize), f64::INFINITY, &mut scratch);
    }
    let middle = members.len() / 2;
    members.select_nth_unstable_by_key(middle, by_distance);
    let half = |members: &mut [(u32, Bounds)]| {
        let hull = |a: Bounds, b: Bounds| Bounds {
            lower: a.lower.min(b.lower),
            upper: a.upper.max(b.upper),
        };
        (
            members.iter().fold(members[0].1, |shell, &(_, bounds)| hull(shell, bounds)),
            grow(shape, rows, members),
        )
    };
    let (inner, outer) = members.split_at_mut(middle);
    Node::Fork { pivot, halves: Box::new(rayon::join(|| half(inner), || half(outer)).into()) }
}
