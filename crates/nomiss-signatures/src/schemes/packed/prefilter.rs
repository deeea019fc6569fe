//! Lower bounds on a count of differing bits that take fewer words, and the choice among them.

use std::sync::OnceLock;

use nomiss_kernels::popcount::{GROUP_ROWS, RowGroups, WordColumn};

use crate::schemes::shared::planar::Planar;

/// The widths of a folded fingerprint, in words.
const WIDTHS: [usize; 5] = [2, 4, 8, 16, 32];

#[derive(Clone, Copy, Debug)]
pub(super) enum Prefilter {
    /// The kernel's own screen, of this many leading pairs of words. It suits dense bits.
    WordPairs(usize),
    /// All words are laid over this many by XOR. A bit of the result differs only if one of those
    /// under it does. Sparse bits seldom collide, so that keeps most of their count.
    FoldedFingerprint(usize),
}

/// How much of a sample a prefilter let through, as shares of its pairs.
pub(super) struct PassRates {
    /// The pairs that the kernel counted in all the words that it got.
    pub(super) counted: f64,
    /// The pairs that it listed.
    pub(super) listed: f64,
}

/// A prefilter, and its cost.
pub(super) struct PricedPrefilter {
    pub(super) prefilter: Prefilter,
    /// A pair takes as long as a plain count of this many words.
    pub(super) words: f64,
}

impl Prefilter {
    /// The prefilter with the fewest vector operations for each register of rows. Those that
    /// must cost more than counting `rival` words of each pair are not tried.
    pub(super) fn cheapest(
        planar: &Planar,
        queries: usize,
        rival: f64,
        trial: impl Fn(Self) -> PassRates,
    ) -> PricedPrefilter {
        const FOLD: f64 = 4.0;
        const WORD: f64 = 3.0;
        const RESTART: f64 = 4.0;
        /// A listed pair is counted again on its own, without vectors.
        const ALONE: f64 = 6.0;
        let words = planar.words();
        let widths = WIDTHS.into_iter().filter(|width| planar.planes() == 1 && 4 * width <= words);
        let folds = (1..=(words / 2).min(planar.blocks())).step_by(words.div_ceil(32));
        let words = words as f64;
        let mut best = (WORD * words, Self::WordPairs(0));
        for prefilter in widths.map(Self::FoldedFingerprint).chain(folds.map(Self::WordPairs)) {
            let sure = match prefilter {
                Self::WordPairs(folds) => FOLD * folds as f64,
                Self::FoldedFingerprint(width) => {
                    WORD * width as f64 + RESTART + words / queries as f64
                }
            };
            if sure < best.0.min(WORD * rival) {
                let PassRates { counted, listed } = trial(prefilter);
                let cost = match prefilter {
                    Self::WordPairs(_) => sure + counted * (WORD * words + RESTART),
                    Self::FoldedFingerprint(_) => {
                        sure + listed * ALONE * (WORD * words + 8.0 * RESTART)
                    }
                };
                if cost < best.0 {
                    best = (cost, prefilter);
                }
            }
        }
        PricedPrefilter { prefilter: best.1, words: best.0 / WORD }
    }
}

/// The columns of groups whose rows are folded to `width` words. Weights stay as they are.
#[inline(always)]
pub(super) fn fold_fingerprints(groups: RowGroups, width: usize) -> Vec<WordColumn> {
    let [from, to] = [groups.words, width].map(|words| words + usize::from(groups.weighted));
    let mut laid = vec![[0; GROUP_ROWS]; groups.columns.len() / from * to];
    for (laid, columns) in laid.chunks_exact_mut(to).zip(groups.columns.chunks_exact(from)) {
        for layer in columns[..groups.words].chunks(width) {
            for (laid, column) in laid.iter_mut().zip(layer) {
                laid.iter_mut().zip(column).for_each(|(laid, word)| *laid ^= word);
            }
        }
        laid[width..].copy_from_slice(&columns[groups.words..]);
    }
    laid
}

/// The queries' folded fingerprints, each made when it is first needed.
#[derive(Default)]
pub(super) struct FoldedQueries([OnceLock<Vec<u32>>; WIDTHS.len()]);

impl FoldedQueries {
    /// `queries` are `words` long each.
    pub(super) fn of(&self, queries: &[u32], words: usize, width: usize) -> &[u32] {
        self.0[WIDTHS.partition_point(|&it| it < width)].get_or_init(|| {
            let mut laid = vec![0; queries.len() / words * width];
            for (laid, query) in laid.chunks_exact_mut(width).zip(queries.chunks_exact(words)) {
                for layer in query.chunks(width) {
                    laid.iter_mut().zip(layer).for_each(|(laid, word)| *laid ^= word);
                }
            }
            laid
        })
    }
}
