//! Counts of differing bits between transposed rows and a batch of queries.
//!
//! Rows lie across the lanes and queries are broadcast. Before it counts every word, the loop can
//! screen with pairs of words: `popcount(a | b) ≤ popcount(a) + popcount(b)`, so folding the
//! differences of two words gives a lower bound, at half the counting.

use crate::lanes::CountLanes;

/// Rows in a group.
pub const GROUP_ROWS: usize = 64;

/// The most queries in one call. It bounds the list of close rows when nearly all are close.
pub const MAX_QUERIES: usize = 256;

/// The earlier name of [`MAX_QUERIES`].
#[deprecated(note = "use `MAX_QUERIES`")]
pub const MOST_QUERIES: usize = MAX_QUERIES;

const REGS: usize = 4;

/// One 32-bit word of each row in a group.
pub type WordColumn = [u32; GROUP_ROWS];

/// Whole groups of rows.
#[derive(Clone, Copy)]
pub struct RowGroups<'a> {
    /// For each group, a column per word, and then a column of f32 weights if `weighted`.
    pub columns: &'a [WordColumn],
    /// Words in a row.
    pub words: usize,
    /// The bits in a symbol. Above 1, what is counted is differing symbols. Each 32 symbols then
    /// have a word for each bit, which [`word_of`] places.
    pub planes: usize,
    /// Whether rows have weights.
    pub weighted: bool,
}

/// Where one plane of one block of 32 symbols is, among `blocks` blocks.
///
/// Each block's first two planes come first, side by side. Folding such a pair counts the symbols
/// that differ in those planes, so the screen is a lower bound here too.
#[inline(always)]
pub fn word_of(planes: usize, blocks: usize, block: usize, plane: usize) -> usize {
    if plane < 2 { planes.min(2) * block + plane } else { plane * blocks + block }
}

/// The most differing bits that a query accepts: `bits`, plus `per_weight` times the weight of the
/// row, if it has one. That sum is worked out in f32.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// Below 2²⁴, so that an f32 holds it.
    pub bits: u32,
    /// The bits that each unit of a row's weight adds. It must be finite.
    pub per_weight: f32,
}

/// Queries, and how to screen them.
#[derive(Clone, Copy)]
pub struct QueryWords<'a> {
    /// The words of one query after another.
    pub words: &'a [u32],
    /// The allowance of each query.
    pub allowances: &'a [Allowance],
    /// How many leading pairs of words the screen folds: 0 for no screen, and at most one for each
    /// block of symbols.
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
    groups: RowGroups,
    queries: QueryWords,
    found: &mut Vec<Close>,
) -> f64 {
    assert!(queries.allowances.len() <= MAX_QUERIES);
    let counted = match (groups.weighted, queries.folds) {
        (true, _) => scan::<L, true, 0>(simd, groups, queries, found),
        (false, 1) => scan::<L, false, 1>(simd, groups, queries, found),
        (false, 2) => scan::<L, false, 2>(simd, groups, queries, found),
        (false, 3) => scan::<L, false, 3>(simd, groups, queries, found),
        (false, 4) => scan::<L, false, 4>(simd, groups, queries, found),
        (false, _) => scan::<L, false, 0>(simd, groups, queries, found),
    };
    let rows = groups.columns.len() / (groups.words + usize::from(groups.weighted)) * GROUP_ROWS;
    (counted * REGS * L::LANES) as f64 / (rows * queries.allowances.len()).max(1) as f64
}

/// Returns how many times a block of rows had all its words counted.
///
/// `HELD` is the number of folds if that is small, and else 0. The screen then unrolls, and holds
/// its rows in registers while all the queries pass by.
#[inline(always)]
fn scan<L: CountLanes, const WEIGHTED: bool, const HELD: usize>(
    simd: L,
    groups: RowGroups,
    queries: QueryWords,
    found: &mut Vec<Close>,
) -> usize {
    let (words, count) = (groups.words, queries.allowances.len());
    let mut survivors: [u8; MAX_QUERIES] = std::array::from_fn(|query| query as u8);
    let mut counted = 0;
    for (group, columns) in groups.columns.chunks_exact(words + usize::from(WEIGHTED)).enumerate() {
        for first in (0..GROUP_ROWS / (REGS * L::LANES)).map(|block| block * REGS * L::LANES) {
            let block = RegisterRows::<L, WEIGHTED> { simd, columns, first };
            let left = match queries.folds {
                0 => count,
                _ => block.screen::<HELD>(queries, words, &mut survivors),
            };
            counted += left;
            for query in survivors[..left].iter().map(|&query| usize::from(query)) {
                let query_words = &queries.words[query * words..][..words];
                let counts = match groups.planes {
                    1 => block.counted(query_words),
                    planes => block.counted_symbols(query_words, planes),
                };
                if block.flag_within(counts, &queries.allowances[query]) != 0 {
                    let first_row = group * GROUP_ROWS + first;
                    let within = block.within(counts, &queries.allowances[query]);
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
struct RegisterRows<'a, L, const WEIGHTED: bool> {
    simd: L,
    columns: &'a [WordColumn],
    first: usize,
}

impl<L: CountLanes, const WEIGHTED: bool> RegisterRows<'_, L, WEIGHTED> {
    #[inline(always)]
    fn load(&self, column: &WordColumn) -> [L::Ints; REGS] {
        let mut rows = [self.simd.splat(0); REGS];
        for (reg, rows) in rows.iter_mut().enumerate() {
            *rows = self.simd.load(&column[self.first + reg * L::LANES..]);
        }
        rows
    }

    /// Lists the queries that some row may be close to. Returns how many.
    #[inline(always)]
    fn screen<const HELD: usize>(
        &self,
        queries: QueryWords,
        words: usize,
        survivors: &mut [u8; MAX_QUERIES],
    ) -> usize {
        let folds = if HELD > 0 { HELD } else { queries.folds };
        assert!(2 * folds <= words);
        let columns = &self.columns.as_chunks::<2>().0[..folds];
        let mut held = [[[self.simd.splat(0); REGS]; 2]; HELD];
        for (held, [left, right]) in held.iter_mut().zip(columns) {
            *held = [self.load(left), self.load(right)];
        }

        let (mut flags, mut rest) = ([0; MAX_QUERIES], queries.words);
        for (flag, allowance) in flags.iter_mut().zip(queries.allowances) {
            let query_words;
            (query_words, rest) = rest.split_at(words);
            let mut counts = Counts::new(self.simd);
            for (fold, pair) in query_words.as_chunks::<2>().0[..folds].iter().enumerate() {
                let rows = match held.get(fold) {
                    Some(&rows) => rows,
                    None => [self.load(&columns[fold][0]), self.load(&columns[fold][1])],
                };
                counts.add(self.folded(rows, pair), fold);
            }
            *flag = self.flag_within(counts.totals(), allowance);
        }

        // Flags are stored as they come and sifted afterwards, which spares the vector units a test.
        let mut left = 0;
        let flagged = flags[..queries.allowances.len().next_multiple_of(8)].as_chunks::<8>().0;
        for (first, eight) in (0..).step_by(8).zip(flagged) {
            if *eight != [0; 8] {
                for (query, &flag) in (first..).zip(eight) {
                    survivors[left % MAX_QUERIES] = query as u8;
                    left += usize::from(flag != 0);
                }
            }
        }
        left
    }

    #[inline(always)]
    fn differences(&self, mut rows: [L::Ints; REGS], word: u32) -> [L::Ints; REGS] {
        for rows in &mut rows {
            *rows = self.simd.xor(*rows, self.simd.splat(word));
        }
        rows
    }

    /// The words come by reference, so that they are broadcast straight from memory.
    #[inline(always)]
    fn folded(&self, rows: [[L::Ints; REGS]; 2], words: &[u32; 2]) -> [L::Ints; REGS] {
        let mut folded = self.differences(rows[0], words[0]);
        let others = self.differences(rows[1], words[1]);
        for (folded, &other) in folded.iter_mut().zip(&others) {
            *folded = self.simd.or(*folded, other);
        }
        folded
    }

    #[inline(always)]
    fn counted(&self, query: &[u32]) -> [L::Ints; REGS] {
        let mut counts = Counts::new(self.simd);
        for (step, (column, &word)) in self.columns.iter().zip(query).enumerate() {
            counts.add(self.differences(self.load(column), word), step);
        }
        counts.totals()
    }

    #[inline(always)]
    fn counted_symbols(&self, query: &[u32], planes: usize) -> [L::Ints; REGS] {
        let (mut counts, blocks) = (Counts::new(self.simd), query.len() / planes);
        let pairs = self.columns.as_chunks::<2>().0.iter().zip(&query.as_chunks::<2>().0[..blocks]);
        for (block, ([left, right], words)) in pairs.enumerate() {
            let mut differing = self.folded([self.load(left), self.load(right)], words);
            for word in (2..planes).map(|plane| word_of(planes, blocks, block, plane)) {
                let more = self.differences(self.load(&self.columns[word]), query[word]);
                for (differing, &more) in differing.iter_mut().zip(&more) {
                    *differing = self.simd.or(*differing, more);
                }
            }
            counts.add(differing, block);
        }
        counts.totals()
    }

    /// Not zero if some row's count is within the allowance.
    #[inline(always)]
    fn flag_within(&self, counts: [L::Ints; REGS], allowance: &Allowance) -> u16 {
        if WEIGHTED {
            return (self.within(counts, allowance) != 0).into();
        }
        let simd = self.simd;
        let [a, b, c, d] = counts;
        simd.at_most(simd.min(simd.min(a, b), simd.min(c, d)), simd.splat(allowance.bits)) as u16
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

    /// `step` counts the additions from 0, so that the tallies are emptied before they overflow.
    #[inline(always)]
    fn add(&mut self, bits: [L::Ints; REGS], step: usize) {
        for (tallies, &bits) in self.tallies.iter_mut().zip(&bits) {
            *tallies = self.simd.add(*tallies, self.simd.tally(bits));
        }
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
