//! What the code need not spend bits on: symbols that can be guessed from a coarse centre.
//!
//! A centre has the likeliest symbol for each place where that is right more often than the code
//! would be. The code covers the other places. With one centre, this follows the symbols' frequencies.

use nomiss_kernels::Kernels;
use rayon::prelude::*;

use crate::schemes::shared::planar::Planar;
use crate::theory;

const ROUNDS: usize = 5;
/// A real code gets about as far as an ideal one with this share of its bits.
const EFFICIENCY: f64 = 0.9;
/// Uniform items that each centre is taken to have seen, so that a few real ones prove little.
const PRIOR: f64 = 6.0;

pub(super) struct Centres {
    /// For each centre, an item's words. They are 0 in the coded places.
    pub(super) guesses: Vec<u32>,
    /// For each centre, a word for each block, with the coded places set.
    pub(super) coded: Vec<u32>,
}

impl Centres {
    /// `sample` holds at least `count` items, unless that is 1.
    pub(super) fn train(
        planar: &Planar,
        sample: &[u32],
        count: usize,
        code_bits: usize,
        code_planes: usize,
    ) -> Self {
        let words = planar.words();
        let (rows, places): (_, Vec<_>) = (sample.len() / words, planar.used_places().collect());
        let ranks: Vec<Vec<u8>> = (sample.par_chunks_exact(words))
            .map(|item| places.iter().map(|&place| planar.rank_at(item, place) as u8).collect())
            .collect();
        let mut centres =
            Self { guesses: vec![0; count * words], coded: vec![0; count * planar.blocks()] };
        for (centre, guess) in
            centres.guesses.chunks_exact_mut(words).enumerate().filter(|_| count > 1)
        {
            guess.copy_from_slice(&sample[centre * rows / count * words..][..words]);
        }

        let errors = coding_errors(places.len(), code_bits, code_planes);
        for round in (0..if count > 1 { ROUNDS } else { 1 }).rev() {
            let nearest = |item| {
                Kernels::default().vectorised(
                    #[inline(always)]
                    || centres.nearest(planar, item),
                )
            };
            let chosen: Vec<usize> = sample.par_chunks_exact(words).map(nearest).collect();
            let each = centres
                .guesses
                .par_chunks_exact_mut(words)
                .zip(centres.coded.par_chunks_exact_mut(planar.blocks()));
            each.enumerate().for_each(|(centre, (guess, coded))| {
                let members = ranks.iter().zip(&chosen).filter(|&(_, &chosen)| chosen == centre);
                let mut guesses =
                    guess_places(planar, &places, members.map(|(ranks, _)| &ranks[..]));
                // The first rounds cluster by whole guesses.
                let to_code = if round == 0 { worth_coding(&mut guesses, &errors) } else { 0 };
                guess.fill(0);
                guesses[to_code..].iter().for_each(|it| planar.set_rank(guess, it.place, it.rank));
                guesses[..to_code]
                    .iter()
                    .for_each(|it| coded[it.place / 32] |= 1 << (it.place % 32));
            });
        }
        centres
    }

    /// The centre with the fewest wrong guesses, where a coded place counts as a third of one.
    #[inline(always)]
    pub(super) fn nearest(&self, planar: &Planar, item: &[u32]) -> usize {
        let (planes, blocks) = (planar.planes(), planar.blocks());
        if self.coded.len() == blocks {
            return 0;
        }
        let mut best = (u32::MAX, 0);
        for (centre, (guess, coded)) in self
            .guesses
            .chunks_exact(planar.words())
            .zip(self.coded.chunks_exact(blocks))
            .enumerate()
        {
            let mut cost = 0;
            if planes == 1 {
                for ((item, guess), coded) in item.iter().zip(guess).zip(coded) {
                    cost += 3 * ((item ^ guess) & !coded).count_ones() + coded.count_ones();
                }
            } else {
                for (block, coded) in coded.iter().enumerate() {
                    let words = (0..planes).map(|plane| planar.word(block, plane));
                    let wrong = words.fold(0, |any, word| any | (item[word] ^ guess[word]));
                    cost += 3 * (wrong & !coded).count_ones() + coded.count_ones();
                }
            }
            best = best.min((cost, centre));
        }
        best.1
    }
}

/// The likeliest symbol at one place.
struct Guess {
    place: usize,
    rank: usize,
    /// The chance that it is wrong.
    doubt: f64,
}

fn guess_places<'a>(
    planar: &Planar,
    places: &[usize],
    members: impl Iterator<Item = &'a [u8]>,
) -> Vec<Guess> {
    let size = 1 << planar.planes();
    let (mut counts, mut total) = (vec![0_u32; places.len() * size], PRIOR);
    for ranks in members {
        counts
            .chunks_exact_mut(size)
            .zip(ranks)
            .for_each(|(counts, &rank)| counts[usize::from(rank)] += 1);
        total += 1.0;
    }
    let guess = |(&place, counts): (&usize, &[u32])| {
        let rank = (0..size).rev().max_by_key(|&rank| counts[rank]).unwrap_or(0);
        Guess { place, rank, doubt: 1.0 - (f64::from(counts[rank]) + PRIOR / size as f64) / total }
    };
    places.iter().zip(counts.chunks_exact(size)).map(guess).collect()
}

/// How many `errors` a code is expected to make, if it covers `count` places.
struct CodingErrors {
    count: usize,
    errors: f64,
}

fn coding_errors(length: usize, bits: usize, planes: usize) -> Vec<CodingErrors> {
    let errors = |count: usize| {
        count as f64 * theory::distortion(1 << planes, EFFICIENCY * bits as f64 / count as f64)
    };
    (1..=64)
        .map(|step| (step * length).div_ceil(64))
        .map(|count| CodingErrors { count, errors: errors(count) })
        .collect()
}

/// Puts the most doubtful places first, and returns how many of them to code.
fn worth_coding(guesses: &mut [Guess], errors: &[CodingErrors]) -> usize {
    guesses.sort_by(|left, right| right.doubt.total_cmp(&left.doubt));
    let total = |&CodingErrors { count, errors }: &CodingErrors| {
        errors + guesses[count..].iter().map(|it| it.doubt).sum::<f64>()
    };
    errors
        .iter()
        .min_by(|left, right| total(left).total_cmp(&total(right)))
        .map_or(0, |best| best.count)
}
