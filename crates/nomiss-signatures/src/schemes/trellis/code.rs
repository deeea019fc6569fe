//! The lossy code: linear and tail-biting, with one section of the symbols for each stored bit.
//!
//! A section of a codeword is the XOR of the *taps* that the bits of its window pick. The first and
//! last taps change every symbol, so two paths differ the most where they part and where they meet.

use std::ops::Range;

use nomiss_kernels::popcount::{GROUP_ROWS, WordColumn};
use nomiss_kernels::viterbi::{Sections, Viterbi};

use crate::schemes::shared::planar::Planar;

/// The costs of this many windows are worked out side by side.
const LANES: usize = 32;
pub(super) const MIN_CODE_BITS: usize = 6;
/// Searches in full, times sections. More would encode slower, for a small gain.
const EFFORT: usize = 520;

pub(super) struct TrellisCode {
    /// The low planes, which codewords use. Symbols of a higher rank always count as distortion.
    pub(super) planes: usize,
    /// The taps, one after another. Each has as many words as an item.
    pub(super) taps: Vec<u32>,
    sections: Sections,
    pieces: Vec<CodePiece>,
    /// For each word, the stored bits that reach it, and the pattern of each.
    terms: Vec<Vec<(usize, u32)>>,
}

/// Up to 16 symbols of one section, within one block.
struct CodePiece {
    section: usize,
    block: usize,
    shift: usize,
    mask: u16,
    /// For each plane, the XOR of the taps for each value of a window's five low bits, and of the rest.
    low: Vec<[u16; LANES]>,
    high: Vec<[u16; LANES]>,
}

impl TrellisCode {
    /// A window of over a third of the circle leaves too few paths that close.
    fn window(bits: usize) -> usize {
        (bits / 3 + 1).min(20_usize.saturating_sub(bits.ilog2() as usize)).clamp(5, 10)
    }

    pub(super) fn draw(planar: &Planar, bits: usize, planes: usize) -> Self {
        let (window, mut random) = (Self::window(bits), fastrand::Rng::with_seed(1));
        let mut taps = vec![0; window * planar.words()];
        for (number, tap) in taps.chunks_exact_mut(planar.words()).enumerate() {
            let least = usize::from(number == 0 || number == window - 1);
            planar
                .used_places()
                .for_each(|place| planar.set_rank(tap, place, random.usize(least..1 << planes)));
        }
        Self::new(planar, bits, planes, taps)
    }

    pub(super) fn new(planar: &Planar, bits: usize, planes: usize, taps: Vec<u32>) -> Self {
        let (window, words) = (taps.len() / planar.words(), planar.words());
        let (mut pieces, mut terms) = (Vec::new(), vec![Vec::<(usize, u32)>::new(); words]);
        let places = planar.used_places().max().map_or(0, |last| last + 1);
        for section in 0..bits {
            for range in cut(section * places / bits..(section + 1) * places / bits) {
                let (block, shift, mask) =
                    (range.start / 32, range.start % 32, u16::MAX >> (16 - range.len()));
                let tap = |number: usize, plane| {
                    (taps[number * words + planar.word(block, plane)] >> shift) as u16 & mask
                };
                let sums = |first: usize, plane| {
                    std::array::from_fn(|value| {
                        let picked = (first..window.min(first + 5))
                            .filter(|number| value >> (number - first) & 1 == 1);
                        picked.fold(0, |sum, number| sum ^ tap(number, plane))
                    })
                };
                let [low, high] =
                    [0, 5].map(|first| (0..planes).map(|plane| sums(first, plane)).collect());
                pieces.push(CodePiece { section, block, shift, mask, low, high });
                for (plane, number) in
                    (0..planes).flat_map(|plane| (0..window).map(move |number| (plane, number)))
                {
                    let (terms, bit) =
                        (&mut terms[planar.word(block, plane)], (section + number) % bits);
                    let pattern = u32::from(tap(number, plane)) << shift;
                    match terms.iter_mut().find(|term| term.0 == bit) {
                        Some(term) => term.1 ^= pattern,
                        None => terms.push((bit, pattern)),
                    }
                }
            }
        }
        Self { planes, taps, sections: Sections { window, steps: vec![1; bits] }, pieces, terms }
    }

    pub(super) fn bits(&self) -> usize {
        self.sections.steps.len()
    }

    /// The stored bits, 32 to a word, of a codeword that is near `target` in the places of `coded`.
    /// The search ends early at a distortion of `enough` there.
    #[inline(always)]
    pub(super) fn nearest(
        &self,
        planar: &Planar,
        target: &[u32],
        coded: &[u32],
        enough: u32,
        viterbi: &mut Viterbi,
    ) -> Vec<u32> {
        let size = 1 << self.sections.window;
        viterbi.costs.clear();
        viterbi.costs.resize(self.bits() * size, 0);
        for piece in &self.pieces {
            let symbols = |plane| (target[planar.word(piece.block, plane)] >> piece.shift) as u16;
            let out_of_reach =
                (self.planes..planar.planes()).fold(0, |any, plane| any | symbols(plane));
            let counted = (coded[piece.block] >> piece.shift) as u16 & piece.mask & !out_of_reach;
            let wanted: [u16; 8] =
                std::array::from_fn(|plane| if plane < self.planes { symbols(plane) } else { 0 });
            let costs = viterbi.costs[piece.section * size..][..size].as_chunks_mut::<LANES>().0;
            for (upper, costs) in costs.iter_mut().enumerate() {
                let mut differing = [0; LANES];
                for ((low, high), wanted) in piece.low.iter().zip(&piece.high).zip(wanted) {
                    let rest = wanted ^ high[upper % LANES];
                    for lane in 0..LANES {
                        differing[lane] |= low[lane] ^ rest;
                    }
                }
                for lane in 0..LANES {
                    costs[lane] =
                        costs[lane].saturating_add((differing[lane] & counted).count_ones() as u16);
                }
            }
        }
        let most_cost = 32 * planar.blocks() / self.bits() + 1;
        let windows = viterbi.search(
            &self.sections,
            most_cost,
            (EFFORT / self.bits()).clamp(2, 24),
            enough.into(),
        );
        let word = |windows: &[u16]| {
            windows.iter().rfold(0, |word, window| word << 1 | u32::from(window & 1))
        };
        windows.chunks(32).map(word).collect()
    }

    /// One word of a codeword.
    #[inline(always)]
    pub(super) fn word(&self, word: usize, stored: &[u32]) -> u32 {
        let term = |&(bit, pattern): &(usize, u32)| pattern * (stored[bit / 32] >> (bit % 32) & 1);
        self.terms[word].iter().map(term).fold(0, |sum, term| sum ^ term)
    }

    /// The same for a group of rows.
    #[inline(always)]
    pub(super) fn column(&self, word: usize, stored: &[WordColumn]) -> WordColumn {
        let mut sums = [0; GROUP_ROWS];
        for &(bit, pattern) in &self.terms[word] {
            let (stored, picked) = (&stored[bit / 32], 1 << (bit % 32));
            for lane in 0..GROUP_ROWS {
                sums[lane] ^= if stored[lane] & picked != 0 { pattern } else { 0 };
            }
        }
        sums
    }
}

/// Cuts a range into pieces of at most 16 that cross no multiple of 32.
fn cut(mut rest: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    std::iter::from_fn(move || {
        let piece = rest.start..rest.end.min(rest.start + 16).min((rest.start / 32 + 1) * 32);
        rest.start = piece.end;
        (!piece.is_empty()).then_some(piece)
    })
}
