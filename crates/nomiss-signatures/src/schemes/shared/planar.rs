//! Bits and sequences as the popcount kernel takes them: shuffled, and in planes of 32-bit words.
//!
//! Neighbouring bits of real hashes are correlated. After the shuffle, any stretch of them is a fair
//! sample of the whole. A symbol is its rank among the letters, with one bit in each plane.

use nomiss_kernels::popcount::{GROUP_ROWS, WordColumn, word_of};

use crate::{Items, Schema};

/// Items as the popcount kernel takes its queries.
pub(crate) struct PlanarItems {
    /// The words of one item after another.
    pub(crate) words: Vec<u32>,
    /// Each item's count of set bits.
    pub(crate) weights: Vec<u32>,
}

/// The shuffle and the ranks that turn an item into words.
#[derive(Clone)]
pub(crate) struct Planar {
    pub(crate) schema: Schema,
    /// Where each symbol goes, or each bit of an item's bytes, lowest bit first.
    shuffle: Vec<u32>,
    /// The letters of the alphabet, in order of rank. Bits have none.
    letters: Vec<u8>,
    ranks: [u8; 256],
}

impl Planar {
    /// The letters are ranked by how often `sample` has them.
    pub(crate) fn new(schema: Schema, sample: &Items) -> Self {
        let mut shuffle: Vec<u32> = (0..Self::places(&schema) as u32).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut shuffle);
        let mut counts = [0_usize; 256];
        sample.as_bytes().iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        let mut letters = schema.alphabet().map_or(Vec::new(), |alphabet| alphabet.symbols());
        letters.sort_by_key(|&letter| std::cmp::Reverse(counts[usize::from(letter)]));
        Self::of(schema, shuffle, letters)
    }

    fn of(schema: Schema, shuffle: Vec<u32>, letters: Vec<u8>) -> Self {
        let mut ranks = [0; 256];
        (0..).zip(&letters).for_each(|(rank, &letter)| ranks[usize::from(letter)] = rank);
        Self { schema, shuffle, letters, ranks }
    }

    fn places(schema: &Schema) -> usize {
        if schema.alphabet().is_some() { schema.length() } else { 8 * schema.row_bytes() }
    }

    pub(crate) fn to_words(&self) -> Vec<u32> {
        self.shuffle
            .iter()
            .copied()
            .chain(self.letters.iter().map(|&letter| letter.into()))
            .collect()
    }

    /// Takes what [`Self::to_words`] gave off the front of `words`.
    pub(crate) fn from_words(schema: Schema, words: &mut &[u32]) -> Option<Self> {
        let expected = schema.alphabet().map_or(Vec::new(), |alphabet| alphabet.symbols());
        let shuffle = words.split_off(..Self::places(&schema))?.to_vec();
        let letters: Vec<u8> =
            words.split_off(..expected.len())?.iter().map(|&word| word as u8).collect();
        let mut sorted = shuffle.clone();
        sorted.sort_unstable();
        let sound = sorted.into_iter().eq(0..shuffle.len() as u32)
            && expected.iter().all(|letter| letters.contains(letter));
        sound.then(|| Self::of(schema, shuffle, letters))
    }

    pub(crate) fn planes_of(schema: &Schema) -> usize {
        schema.alphabet().map_or(1, |alphabet| alphabet.planes())
    }

    #[inline(always)]
    pub(crate) fn planes(&self) -> usize {
        Self::planes_of(&self.schema)
    }

    /// The number of blocks of 32 symbols in an item.
    #[inline(always)]
    pub(crate) fn blocks(&self) -> usize {
        self.schema.length().div_ceil(32)
    }

    #[inline(always)]
    pub(crate) fn words(&self) -> usize {
        self.planes() * self.blocks()
    }

    #[inline(always)]
    pub(crate) fn word(&self, block: usize, plane: usize) -> usize {
        word_of(self.planes(), self.blocks(), block, plane)
    }

    /// Calls `set` with the word and the mask of each set bit of `item`. Returns how many there are.
    #[inline]
    pub(crate) fn spread(&self, item: &[u8], mut set: impl FnMut(usize, u32)) -> u32 {
        let mut weight = 0;
        if !self.letters.is_empty() {
            let (planes, blocks) = (self.planes(), self.blocks());
            for (&letter, &place) in item.iter().zip(&self.shuffle) {
                let rank = u32::from(self.ranks[usize::from(letter)]);
                for plane in 0..planes {
                    set(
                        word_of(planes, blocks, place as usize / 32, plane),
                        (rank >> plane & 1) << (place % 32),
                    );
                }
                weight += rank.count_ones();
            }
            return weight;
        }
        for (bytes, places) in item.chunks(8).zip(self.shuffle.chunks(64)) {
            let mut bits = bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
            while bits != 0 {
                let place = places[bits.trailing_zeros() as usize];
                set(place as usize / 32, 1 << (place % 32));
                bits &= bits - 1;
                weight += 1;
            }
        }
        weight
    }

    /// Lays out each item as [`Self::spread`] does.
    pub(crate) fn spread_all(&self, items: &Items) -> PlanarItems {
        let mut words = vec![0; items.len() * self.words()];
        let rows = items.rows().zip(words.chunks_exact_mut(self.words()));
        let weights =
            rows.map(|(item, words)| self.spread(item, |word, mask| words[word] |= mask)).collect();
        PlanarItems { words, weights }
    }

    /// The places that hold a symbol, and not padding.
    pub(crate) fn used_places(&self) -> impl Iterator<Item = usize> {
        let flip = self.schema.bit_order().map_or(0, |order| order.shift(0));
        (0..self.schema.length()).map(move |symbol| self.shuffle[symbol ^ flip] as usize)
    }

    pub(crate) fn rank_at(&self, words: &[u32], place: usize) -> usize {
        let bit =
            |plane| (words[self.word(place / 32, plane)] as usize >> (place % 32) & 1) << plane;
        (0..self.planes()).map(bit).sum()
    }

    /// The place must hold 0.
    pub(crate) fn set_rank(&self, words: &mut [u32], place: usize, rank: usize) {
        for plane in 0..self.planes() {
            words[self.word(place / 32, plane)] |= (rank as u32 >> plane & 1) << (place % 32);
        }
    }

    /// The number of differing symbols.
    #[inline(always)]
    pub(crate) fn distance(&self, left: &[u32], right: &[u32]) -> u32 {
        let (planes, blocks) = (self.planes(), self.blocks());
        if planes == 1 {
            return left.iter().zip(right).map(|(left, right)| (left ^ right).count_ones()).sum();
        }
        let differing = |block| {
            let words = (0..planes).map(|plane| word_of(planes, blocks, block, plane));
            words.fold(0, |any, word| any | (left[word] ^ right[word])).count_ones()
        };
        (0..blocks).map(differing).sum()
    }

    /// The dimensions of an item as a point, with a coordinate of 0 or 1 for each of its one-hot bits.
    pub(crate) fn dimensions(&self) -> usize {
        32 * self.one_hot_words()
    }

    pub(crate) fn write_point(&self, words: &[u32], point: &mut [f64]) {
        let mut bits = vec![0; self.one_hot_words()];
        self.write_one_hot(|word| words[word], &mut bits);
        for (values, bits) in point.chunks_mut(32).zip(bits) {
            (0..).zip(values).for_each(|(bit, value)| *value = f64::from(bits >> bit & 1));
        }
    }

    /// A GPU and a count by planes know only bits. So there a symbol is *one-hot*: one set bit among
    /// all that its planes can tell apart. Two symbols that differ do so in this many bits.
    pub(crate) fn bits_per_difference(&self) -> u32 {
        if self.planes() == 1 { 1 } else { 2 }
    }

    pub(crate) fn one_hot_words(&self) -> usize {
        if self.planes() == 1 { self.blocks() } else { self.blocks() << self.planes() }
    }

    /// One of the words that [`Self::write_one_hot`] writes, for each row of a group.
    #[inline(always)]
    pub(crate) fn one_hot_column(&self, group: &[WordColumn], number: usize) -> WordColumn {
        if self.planes() == 1 {
            return group[number];
        }
        let (rank, block) = ((number / self.blocks()) as u32, number % self.blocks());
        let mut column = [!0; GROUP_ROWS];
        for plane in 0..self.planes() {
            let inversion = (rank >> plane & 1).wrapping_sub(1);
            let words = &group[self.word(block, plane)];
            column.iter_mut().zip(words).for_each(|(all, word)| *all &= word ^ inversion);
        }
        column
    }

    pub(crate) fn write_one_hot(&self, word: impl Fn(usize) -> u32, into: &mut [u32]) {
        let (planes, blocks) = (self.planes(), self.blocks());
        for (number, into) in into.iter_mut().enumerate() {
            let (rank, block) =
                if planes == 1 { (1, number) } else { (number / blocks, number % blocks) };
            let agrees =
                |plane| word(self.word(block, plane)) ^ (rank as u32 >> plane & 1).wrapping_sub(1);
            *into = (0..planes).map(agrees).fold(!0, |all, more| all & more);
        }
    }
}
