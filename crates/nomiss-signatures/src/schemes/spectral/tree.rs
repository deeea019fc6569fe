//! A vantage-point tree over a segment's signatures, and when to build one.
//!
//! Each fork has a pivot p: the kept coefficients of one of its rows, taken as a point. Its rows
//! are split at the median distance from p, and each half keeps a *shell* that holds both bounds of
//! all its rows. With the query's own bounds from p, the triangle inequality puts every row of a
//! half at least the gap between those two intervals away. A half is skipped only if that is past
//! the limit, which is the conservative rule of *Compressive mining*. All these bounds include the
//! drift, whose surplus covers the rounding of the true distance and of the gap.

use super::TRANSFORMED;
use super::bounds::{Scratch, Spectrum};
use super::rows::{SpectralRow, SpectralRows};
use crate::Bounds;
use crate::scheme::lookups::{LazyIndex, Prospect};
use crate::schemes::shared::vector::basis::BasisShape;

const LEAF_ROWS: usize = 16;
/// A *visit* bounds one row or pivot. A query takes at least about this many.
const MIN_VISITS: f64 = 256.0;
/// Bounding a row to build a fork takes about as long as this many visits.
const BUILD_VISITS: f64 = 1.5;

enum Node {
    Leaf(Box<[u32]>),
    Fork { pivot: u32, halves: Box<[(Bounds, Node); 2]> },
}

/// A walk finds the same matches as a scan. It may leave out a *maybe* that only the rounding slack
/// of the row's own bounds would have kept.
pub(crate) struct Tree(Node);

impl Tree {
    /// Whether to walk a batch whose scan would take as long as `scan_visits`. It builds the tree
    /// first, if that now pays.
    pub(super) fn is_ready(
        tree: &LazyIndex<Self>,
        shape: BasisShape,
        rows: SpectralRows,
        scan_visits: f64,
        queries: usize,
        forced: bool,
    ) -> bool {
        let levels = (rows.len() / LEAF_ROWS + 2).ilog2();
        let cost = BUILD_VISITS * f64::from(levels) * rows.len() as f64;
        let saving = scan_visits - MIN_VISITS * queries as f64;
        tree.build_when_earned(Prospect { saving, cost }, forced, || {
            let unmeasured = (0..rows.len() as u32).map(|row| (row, Bounds::exactly(0.0)));
            Some(Self(grow(shape, &rows, &mut unmeasured.collect::<Vec<_>>())))
        });
        tree.is_ready(saving, forced)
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
        let (mut stack, mut visits) = (vec![(0.0, &self.0)], 0);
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

/// `members` come with their bounds from the last pivot. The next pivot is at the 63/64 quantile of
/// the distance from that one, since distances from an outer point vary most.
fn grow(shape: BasisShape, rows: &SpectralRows, members: &mut [(u32, Bounds)]) -> Node {
    if members.len() <= LEAF_ROWS {
        return Node::Leaf(members.iter().map(|&(row, _)| row).collect());
    }
    let by_distance = |(_, bounds): &(u32, Bounds)| (bounds.lower + bounds.upper).to_bits();
    let pivot = members.select_nth_unstable_by_key(members.len() * 63 / 64, by_distance).1.0;
    let (point, mut scratch) = (
        Spectrum::compressed(shape, SpectralRow { dropped: 0.0, ..rows.get(pivot as usize) }),
        Scratch::default(),
    );
    for (row, bounds) in members.iter_mut() {
        *bounds = point.bounds(TRANSFORMED, rows.get(*row as usize), f64::INFINITY, &mut scratch);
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
