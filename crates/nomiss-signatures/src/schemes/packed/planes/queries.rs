//! A batch of queries as lists of planes, and its count over one tile.

use nomiss_kernels::Kernels;
use nomiss_kernels::planes::{
    PLANE_ROWS, PlaneCount, PlaneHit, PlaneList, PlaneLists, PlaneQuery, RUN_PLANES, first_rows,
};
use nomiss_kernels::popcount::Allowance;

use super::tile::{PlaneBlock, PlaneTile};
use crate::schemes::shared::planar::Planar;

/// The cycles that a query takes in each block, besides adding planes.
const BLOCK_CYCLES: f64 = 30.0;
/// The bits after the point in a [`FixedAllowance`]'s slope.
const SLOPE_BITS: u32 = 16;
/// The sixteenths by which a count goes on past the plane where an average row fails, before it
/// looks whether all have. The last row of a register fails later than that.
const BLIND_SIXTEENTHS: usize = 20;
/// The planes that it adds besides, in sixteenths. They matter where few misses are allowed.
const BLIND_EXTRA: u32 = 200;

pub(crate) struct PlaneQueries {
    /// The differing bits that one differing symbol makes.
    scale: u32,
    lists: PlaneLists,
    queries: Vec<ListedQuery>,
}

/// A query with about as many set as clear bits has both lists, and any other has its shorter one.
struct ListedQuery {
    weight: i32,
    planes_per_miss: u32,
    set: Option<PlaneList>,
    clear: Option<PlaneList>,
}

/// A pair whose distance may be within the query's allowance.
pub(crate) struct PlaneMatch {
    pub(crate) query: usize,
    /// The row, counted from the tile's first.
    pub(crate) row: usize,
    /// The exact number of differing bits or symbols.
    pub(crate) differing: u32,
    /// The row's count of set bits.
    pub(crate) weight: u32,
}

/// An [`Allowance`] in integers: a row of weight x differs in at most `bits + ⌊slope · x / 2¹⁶⌋` bits.
///
/// The slope is rounded up, and the floor loses nothing since a count is whole. It is cut to 1, as no
/// row differs in more than x + q bits, and an allowance with such a slope has q bits or more.
#[derive(Clone, Copy)]
struct FixedAllowance {
    bits: i32,
    slope: i32,
}

impl FixedAllowance {
    fn new(Allowance { bits, per_weight }: Allowance, scale: u32) -> Self {
        let slope = (per_weight.min(1.0) * (1 << SLOPE_BITS) as f32) as i32;
        let slope = (slope + i32::from(per_weight > 0.0)).min(1 << SLOPE_BITS);
        Self { bits: (bits * scale).cast_signed(), slope }
    }

    #[inline]
    fn at(self, weight: i32) -> i32 {
        self.bits + ((self.slope * weight) >> SLOPE_BITS)
    }
}

impl ListedQuery {
    /// The count that suits rows with weights from `least` to `most`, unless none can be near.
    ///
    /// With h ≤ H(x), a row misses at most (H(x) − x + q)/2 of the set bits, which does not rise
    /// with x, and at most (H(x) + x − q)/2 of the clear bits, which does not fall.
    #[inline]
    fn against(
        &self,
        number: u32,
        allowance: FixedAllowance,
        least: i32,
        most: i32,
    ) -> Option<PlaneQuery> {
        let of_set = allowance.at(least) - least + self.weight;
        let of_clear = allowance.at(most) + most - self.weight;
        let (list, twice) = match (self.set, self.clear) {
            _ if of_set.min(of_clear) < 0 => return None,
            (Some(_), Some(clear)) if of_clear < of_set => (clear, of_clear),
            (Some(set), _) => (set, of_set),
            (None, clear) => (clear?, of_clear),
        };
        let allowed = (twice / 2).min(list.planes() as i32) as u32;
        let blind_runs = (allowed * self.planes_per_miss + BLIND_EXTRA) / (16 * RUN_PLANES as u32);
        Some(PlaneQuery { number, list, allowed, blind_runs })
    }
}

impl PlaneQueries {
    /// `words` holds one query after another, as the popcount kernel takes them.
    pub(crate) fn new(planar: &Planar, words: &[u32]) -> Self {
        let (width, size) = (planar.dimensions(), planar.one_hot_words());
        let mut bits = vec![0; words.len() / planar.words() * size];
        for (bits, query) in bits.chunks_mut(size).zip(words.chunks(planar.words())) {
            planar.write_one_hot(|word| query[word], bits);
        }

        // Most rows miss a rare bit, so a count that starts with those ends early. The batch's own
        // bits stand in for the rows'.
        let mut frequencies = vec![0_u32; width];
        bits.chunks(size).flat_map(set_places).for_each(|place| frequencies[place] += 1);
        let mut rarest_first: Vec<_> = (0..width).collect();
        rarest_first.sort_by_key(|&place| frequencies[place]);
        let mut ranks = vec![0; width];
        rarest_first.iter().enumerate().for_each(|(rank, &place)| ranks[place] = rank);

        let (mut lists, mut ranked) = (PlaneLists::new(width), vec![0_u32; size]);
        let mut list_query = |bits: &[u32]| {
            ranked.fill(0);
            set_places(bits)
                .for_each(|place| ranked[ranks[place] / 32] |= 1 << (ranks[place] % 32));
            let weight = ranked.iter().map(|word| word.count_ones() as usize).sum::<usize>();
            let set = set_places(&ranked).map(|rank| rarest_first[rank]);
            let clear = (0..width).rev().filter(|rank| ranked[rank / 32] >> (rank % 32) & 1 == 0);
            let clear = clear.map(|rank| rarest_first[rank]);
            ListedQuery {
                weight: weight as i32,
                planes_per_miss: (BLIND_SIXTEENTHS * width / weight.max(width - weight)) as u32,
                set: (8 * weight <= 5 * width).then(|| lists.push(true, set)),
                clear: (8 * weight >= 3 * width).then(|| lists.push(false, clear)),
            }
        };
        let queries = bits.chunks(size).map(&mut list_query).collect();
        Self { scale: planar.bits_per_difference(), lists, queries }
    }

    /// About how many cycles a count takes for one row and one query, if the row's bits are random
    /// and as dense as the query's. `weight` is the query's count of set bits.
    pub(crate) fn pair_cycles(
        planar: &Planar,
        weight: u32,
        allowance: Allowance,
        kernels: Kernels,
    ) -> f64 {
        let weight = if planar.planes() > 1 { 32 * planar.blocks() as u32 } else { weight };
        let listed = f64::from(weight.min(planar.dimensions() as u32 - weight));
        let allowance = FixedAllowance::new(allowance, planar.bits_per_difference());
        let allowed = f64::from(allowance.at(weight.cast_signed())) / 2.0;
        // Four bases are far fewer symbols than their planes can tell apart.
        let chance = (1.0 - listed / planar.dimensions() as f64).min(0.75);
        let needed = (allowed + 1.0 + 3.0 * (allowed * (1.0 - chance)).sqrt()) / chance;
        let planes = needed.min(listed) + RUN_PLANES as f64 / 2.0;
        (planes * kernels.plane_cycles() + BLOCK_CYCLES) / PLANE_ROWS as f64
    }

    /// Calls `take` with every pair of a tile that is within its query's `allowance`, and a few more.
    pub(crate) fn count(
        &self,
        tile: &PlaneTile,
        kernels: Kernels,
        allowance: impl Fn(usize) -> Allowance,
        mut take: impl FnMut(PlaneMatch),
    ) {
        let fixed = |query| FixedAllowance::new(allowance(query), self.scale);
        let mut allowances: Vec<_> = (0..self.queries.len()).map(fixed).collect();
        let (mut chosen, mut found) = (Vec::with_capacity(allowances.len()), Vec::new());
        let mut blocks = tile.blocks().peekable();
        while let Some(PlaneBlock { planes, rows, weights }) = blocks.next() {
            let (least, most) = (i32::from(weights[0]), i32::from(weights[weights.len() - 1]));
            chosen.clear();
            let all = (0..).zip(&self.queries).zip(&allowances);
            chosen.extend(all.filter_map(|((number, query), &allowance)| {
                query.against(number, allowance, least, most)
            }));
            let ahead = blocks.peek().map_or(&[][..], |next| next.planes);
            let (wanted, lists) = (&first_rows(rows.len()), &self.lists);
            found.clear();
            kernels.count_misses(
                &PlaneCount { block: planes, wanted, lists, queries: &chosen, ahead },
                &mut found,
            );
            for hits in found.chunk_by(|one, other| one.query == other.query) {
                let query = hits[0].query as usize;
                for &PlaneHit { row, bit, misses, .. } in hits {
                    let (row, weight) = (rows[usize::from(row)], weights[usize::from(row)]);
                    let surplus = i32::from(weight) - self.queries[query].weight;
                    let bits = 2 * misses.cast_signed() + if bit { surplus } else { -surplus };
                    let differing = bits.cast_unsigned() >> self.scale.ilog2();
                    take(PlaneMatch { query, row: row.into(), differing, weight: weight.into() });
                }
                allowances[query] = fixed(query);
            }
        }
    }
}

fn set_places(words: &[u32]) -> impl Iterator<Item = usize> {
    let in_word = |(number, &word): (usize, &u32)| {
        nomiss_kernels::dot::ones(word.into()).map(move |bit| 32 * number + bit)
    };
    words.iter().enumerate().flat_map(in_word)
}
