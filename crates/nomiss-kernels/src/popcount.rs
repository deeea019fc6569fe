//! Counts of differing bits between transposed rows and a batch of queries.
//!
//! Rows lie across the lanes and queries are broadcast. Before it counts every word, the loop can
//! screen with pairs of words: `popcount(a | b) ≤ popcount(a) + popcount(b)`, so folding the
//! differences of two words gives a lower bound, at half the counting.

use crate::lanes::CountLanes;

/// Rows in a group.
pub const GROUP_ROWS: usize = 64;

const REGS: usize = 4;

/// One 32-bit word of each row in a group.
pub type Column = [u32; GROUP_ROWS];

/// Whole groups of rows.
#[derive(Clone, Copy)]
pub struct Groups<'a> {
    /// For each group, a column per word, and then a column of f32 weights if `weighted`.
    pub columns: &'a [Column],
    /// Words in a row.
    pub words: usize,
    /// Whether rows have weights.
    pub weighted: bool,
}

/// The most differing bits that a query accepts: `bits`, plus `per_weight` times the weight of the
/// row, if it has one. That sum is worked out in f32.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// Below 2²⁴, so that an f32 holds it.
    pub bits: u32,
    /// Finite.
    pub per_weight: f32,
}

/// Queries, and how to screen them.
#[derive(Clone, Copy)]
pub struct Queries<'a> {
    /// The words of one query after another.
    pub words: &'a [u32],
    /// One for each query.
    pub allowances: &'a [Allowance],
    /// How many leading pairs of words the screen folds; 0 for no screen.
    pub folds: usize,
}

/// A row within a query's allowance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Close {
    /// The query's number.
    pub query: u32,
    /// Counted from the first row of the groups.
    pub row: u32,
    /// The exact count of differing bits.
    pub differing: u32,
}

#[inline(always)]
pub(crate) fn find_close<L: CountLanes>(
    simd: L,
    groups: Groups,
    queries: Queries,
    found: &mut Vec<Close>,
) -> f64 {
    assert!(2 * queries.folds <= groups.words);
    // A constant number of folds lets the compiler unroll the screen and keep rows in registers.
    let counted = match (groups.weighted, queries.folds) {
        (true, folds) => scan::<L, true>(simd, groups, queries, folds, found),
        (false, 1) => scan::<L, false>(simd, groups, queries, 1, found),
        (false, 2) => scan::<L, false>(simd, groups, queries, 2, found),
        (false, 3) => scan::<L, false>(simd, groups, queries, 3, found),
        (false, 4) => scan::<L, false>(simd, groups, queries, 4, found),
        (false, folds) => scan::<L, false>(simd, groups, queries, folds, found),
    };
    let rows = groups.columns.len() / (groups.words + usize::from(groups.weighted)) * GROUP_ROWS;
    (counted * REGS * L::LANES) as f64 / (rows * queries.allowances.len()).max(1) as f64
}

/// Returns how many times a block of rows had all its words counted.
#[inline(always)]
fn scan<L: CountLanes, const WEIGHTED: bool>(
    simd: L,
    groups: Groups,
    queries: Queries,
    folds: usize,
    found: &mut Vec<Close>,
) -> usize {
    let words = groups.words;
    let mut counted = 0;
    for (group, columns) in groups.columns.chunks_exact(words + usize::from(WEIGHTED)).enumerate() {
        for first in (0..GROUP_ROWS / (REGS * L::LANES)).map(|block| block * REGS * L::LANES) {
            let block = Block::<L, WEIGHTED> { simd, columns, first };
            let each_query = queries.words.chunks_exact(words).zip(queries.allowances);
            for (query, (query_words, allowance)) in each_query.enumerate() {
                if folds > 0 && !block.any_within(block.folded(query_words, folds), allowance) {
                    continue;
                }
                counted += 1;
                let counts = block.counted(query_words);
                if block.any_within(counts, allowance) {
                    let first_row = group * GROUP_ROWS + first;
                    let within = block.within(counts, allowance);
                    list(bytemuck::cast_slice(&{ counts }), within, query, first_row, found);
                }
            }
        }
    }
    counted
}

#[cold]
#[inline(never)]
fn list(counts: &[u32], mut within: u64, query: usize, first_row: usize, found: &mut Vec<Close>) {
    while within != 0 {
        let lane = within.trailing_zeros() as usize;
        within &= within - 1;
        let (query, row) = (query as u32, (first_row + lane) as u32);
        found.push(Close { query, row, differing: counts[lane] });
    }
}

/// The rows of a group that fill [`REGS`] registers.
struct Block<'a, L, const WEIGHTED: bool> {
    simd: L,
    columns: &'a [Column],
    first: usize,
}

impl<L: CountLanes, const WEIGHTED: bool> Block<'_, L, WEIGHTED> {
    #[inline(always)]
    fn differences(&self, column: &Column, word: u32, reg: usize) -> L::Ints {
        let rows = self.simd.load(&column[self.first + reg * L::LANES..]);
        self.simd.xor(rows, self.simd.splat(word))
    }

    /// A lower bound on each row's count.
    #[inline(always)]
    fn folded(&self, query: &[u32], folds: usize) -> [L::Ints; REGS] {
        let simd = self.simd;
        let columns = &self.columns.as_chunks::<2>().0[..folds];
        let query = &query.as_chunks::<2>().0[..folds];
        let mut counts = Counts::new(simd);
        for (fold, ([left, right], &[left_word, right_word])) in
            columns.iter().zip(query).enumerate()
        {
            for reg in 0..REGS {
                let left = self.differences(left, left_word, reg);
                counts.add(reg, simd.or(left, self.differences(right, right_word, reg)));
            }
            counts.carry_after(fold);
        }
        counts.totals()
    }

    #[inline(always)]
    fn counted(&self, query: &[u32]) -> [L::Ints; REGS] {
        let mut counts = Counts::new(self.simd);
        for (place, (column, &word)) in self.columns.iter().zip(query).enumerate() {
            for reg in 0..REGS {
                counts.add(reg, self.differences(column, word, reg));
            }
            counts.carry_after(place);
        }
        counts.totals()
    }

    #[inline(always)]
    fn any_within(&self, counts: [L::Ints; REGS], allowance: &Allowance) -> bool {
        if WEIGHTED {
            return self.within(counts, allowance) != 0;
        }
        let simd = self.simd;
        let [a, b, c, d] = counts;
        simd.at_most(simd.min(simd.min(a, b), simd.min(c, d)), simd.splat(allowance.bits)) != 0
    }

    /// A bit for each row whose count is within the allowance.
    #[inline(always)]
    fn within(&self, counts: [L::Ints; REGS], allowance: &Allowance) -> u64 {
        let simd = self.simd;
        let bits = simd.splat(allowance.bits);
        let mut mask = 0;
        for (reg, &counts) in counts.iter().enumerate() {
            let within = if WEIGHTED {
                let weights = &self.columns[self.columns.len() - 1];
                let weights = simd.load_floats(&weights[self.first + reg * L::LANES..]);
                let per_weight = simd.splat_float(allowance.per_weight);
                let allowed = simd.mul_add(weights, per_weight, simd.to_floats(bits));
                simd.at_least(allowed, simd.to_floats(counts))
            } else {
                simd.at_most(counts, bits)
            };
            mask |= within << (reg * L::LANES);
        }
        mask
    }
}

/// Running counts of set bits, for a block of rows.
struct Counts<L: CountLanes> {
    simd: L,
    tallies: [L::Ints; REGS],
    carried: [L::Ints; REGS],
}

impl<L: CountLanes> Counts<L> {
    #[inline(always)]
    fn new(simd: L) -> Self {
        let zeros = [simd.splat(0); REGS];
        Self { simd, tallies: zeros, carried: zeros }
    }

    #[inline(always)]
    fn add(&mut self, reg: usize, bits: L::Ints) {
        self.tallies[reg] = self.simd.add(self.tallies[reg], self.simd.tally(bits));
    }

    /// Empties the tallies before they can overflow. `step` counts the additions from 0.
    #[inline(always)]
    fn carry_after(&mut self, step: usize) {
        if L::MAX_TALLIES < usize::MAX && (step + 1).is_multiple_of(L::MAX_TALLIES) {
            self.carried = self.totals();
            self.tallies = [self.simd.splat(0); REGS];
        }
    }

    #[inline(always)]
    fn totals(&self) -> [L::Ints; REGS] {
        let mut totals = self.carried;
        for (total, &tallies) in totals.iter_mut().zip(&self.tallies) {
            *total = self.simd.add(*total, self.simd.total(tallies));
        }
        totals
    }
}
