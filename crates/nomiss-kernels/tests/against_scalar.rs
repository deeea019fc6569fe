//! Every kernel of every available instruction set, against a plain scalar loop.

use fastrand::Rng;
use nomiss_kernels::Kernels;
use nomiss_kernels::dot::{
    self, FineSlice, Pair, Panel, PanelTerms, Planes, Refine, RowTerms, SLICE, Tile,
};
use nomiss_kernels::popcount::{Allowance, Close, GROUP_ROWS, Groups, Queries};

fn to_planes(rows: &[Vec<i32>], depth: usize) -> Vec<u32> {
    let mut words = vec![u32::MAX; (rows.len() * depth + SLICE) / 4];
    let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut words);
    for (row, codes) in rows.iter().enumerate() {
        for (slice, codes) in codes.chunks(SLICE).enumerate() {
            let place = Planes::position(rows.len(), depth, slice, row);
            for (byte, code) in bytes[place].iter_mut().zip(codes) {
                *byte = (code + dot::CODE_ZERO) as u8;
            }
        }
    }
    words
}

/// The first two lists are all `limit` and all `-limit`: the worst case for saturation.
fn codes(rng: &mut Rng, count: usize, depth: usize, limit: i32) -> Vec<Vec<i32>> {
    let mut code = |list| [limit, -limit].get(list).copied().unwrap_or(rng.i32(-limit..=limit));
    (0..count).map(|list| (0..depth).map(|_| code(list)).collect()).collect()
}

fn padded<T>(lists: &[Vec<i32>], narrow: fn(i32) -> T) -> Vec<T> {
    let length = lists[0].len().next_multiple_of(SLICE);
    let pad = |list: &Vec<i32>| [list.clone(), vec![0; length - list.len()]].concat();
    lists.iter().flat_map(pad).map(narrow).collect()
}

fn product(a: &[i32], b: &[i32], depth: usize) -> i32 {
    a.iter().zip(b).take(depth).map(|(a, b)| a * b).sum()
}

#[test]
fn screen_passes_exactly_the_scores_that_reach_the_least() {
    let rng = &mut Rng::with_seed(1);
    for kernels in Kernels::available() {
        for (count, depth) in (1..=dot::PANEL_QUERIES).zip((4..=132).step_by(4).cycle()) {
            let rows = codes(rng, 24, depth, 127);
            let queries = codes(rng, count, depth, kernels.query_code_limit().into());
            let words = to_planes(&rows, depth);
            let planes = Planes::new(bytemuck::cast_slice(&words), rows.len(), depth);
            let panel = Panel::new(&padded(&queries, |code| code as i8), depth.div_ceil(SLICE));
            // Small whole numbers keep every f32 step exact.
            let mut small = || [(); 3].map(|()| rng.i32(-99..99) as f32);
            let sides: Vec<_> =
                rows.iter().map(|_| RowTerms { gain: 2.0, terms: small() }).collect();
            let query_terms: Vec<_> = queries.iter().map(|_| small()).collect();

            for slices in 1..=depth.div_ceil(SLICE) {
                let score = |row: usize, query: usize| {
                    let terms = sides[row].terms.iter().zip(query_terms[query]);
                    let dot = product(&rows[row], &queries[query], slices * SLICE);
                    2.0 * dot as f32 + terms.map(|(a, b)| a * b).sum::<f32>()
                };
                // Each least sits on one row's score, or just above it.
                let first_row = slices % 2 * 8;
                let above = rng.u8(0..2) as f32;
                let least = |query: usize| score(first_row + query / 2 % 16, query) + above;
                let mut terms = PanelTerms::default();
                (0..count).for_each(|query| terms.set(query, query_terms[query], least(query)));

                let mut passed = [u64::MAX; 16];
                let tile = Tile { planes, first_row, rows: &sides[first_row..][..16], slices };
                kernels.screen(&tile, &panel, &terms, &mut passed);
                let mut pairs = Vec::new();
                dot::list_pairs(&mut passed, Pair { row: first_row as u32, query: 0 }, &mut pairs);
                pairs.sort_by_key(|pair| (pair.row, pair.query));

                let expected: Vec<_> = (first_row..first_row + 16)
                    .flat_map(|row| (0..count).map(move |query| (row, query)))
                    .filter(|&(row, query)| score(row, query) >= least(query))
                    .map(|(row, query)| Pair { row: row as u32, query: query as u32 })
                    .collect();
                assert_eq!(pairs, expected, "{kernels}, {count} queries, {slices} of {depth}");
            }
        }
    }
}

#[test]
fn pair_dots_are_exact_modulo_two_to_the_32() {
    let rng = &mut Rng::with_seed(2);
    for kernels in Kernels::available() {
        for depth in [4, 28, 32, 36, 64, 100, 512] {
            let rows = codes(rng, 8, depth, 127);
            let queries = codes(rng, 5, depth, i16::MAX.into());
            let words = to_planes(&rows, depth);
            let planes = Planes::new(bytemuck::cast_slice(&words), rows.len(), depth);
            let pairs: Vec<_> = (0..40).map(|i| Pair { row: i % 8, query: i % 5 }).collect();
            let codes = padded(&queries, |code| code as i16);
            let fine: Vec<_> = codes.as_chunks().0.iter().copied().map(FineSlice).collect();
            for slices in 1..=depth.div_ceil(SLICE) {
                let mut dots = [0; 40];
                kernels.pair_dots(
                    &Refine { planes, queries: &fine, pairs: &pairs, slices },
                    &mut dots,
                );
                for (pair, dot) in pairs.iter().zip(dots) {
                    let query = &queries[pair.query as usize];
                    let zero = dot::CODE_ZERO.wrapping_mul(query.iter().take(slices * SLICE).sum());
                    let expected = product(&rows[pair.row as usize], query, slices * SLICE);
                    assert_eq!(dot.wrapping_sub(zero), expected, "{kernels}, {slices} of {depth}");
                }
            }
        }
    }
}

#[test]
fn find_close_lists_exactly_the_rows_within_the_allowance() {
    let rng = &mut Rng::with_seed(3);
    for (words, weighted) in
        [1, 2, 3, 8, 11, 31, 70].into_iter().flat_map(|w| [(w, false), (w, true)])
    {
        // All ones against all zeros is the worst case for the tallies.
        let mut bits = |list: usize| -> Vec<u32> {
            let mut sparse = || (0..list % 5).fold(rng.u32(..), |word, _| word & rng.u32(..));
            (0..words).map(|_| [0, u32::MAX].get(list).copied().unwrap_or(sparse())).collect()
        };
        let rows: Vec<_> = (0..3 * GROUP_ROWS).map(&mut bits).collect();
        let queries: Vec<_> = (0..12).map(&mut bits).collect();
        let weight = |row: usize| if weighted { (row % 7) as f32 } else { 0.0 };
        let differing = |row: usize, query: usize| -> u32 {
            rows[row].iter().zip(&queries[query]).map(|(a, b)| (a ^ b).count_ones()).sum()
        };
        let mut columns = Vec::new();
        for first in (0..rows.len()).step_by(GROUP_ROWS) {
            columns.extend((0..words).map(|word| std::array::from_fn(|i| rows[first + i][word])));
            columns.extend(weighted.then(|| std::array::from_fn(|i| weight(first + i).to_bits())));
        }
        let allowances: Vec<_> = (0..queries.len())
            .map(|query| Allowance { bits: differing(query + 1, query), per_weight: 0.5 })
            .collect();
        let mut expected = Vec::new();
        for (query, allowance) in allowances.iter().enumerate() {
            for row in 0..rows.len() {
                let differing = differing(row, query);
                if differing as f32 <= allowance.bits as f32 + 0.5 * weight(row) {
                    expected.push(Close { query: query as u32, row: row as u32, differing });
                }
            }
        }

        for kernels in Kernels::available() {
            for folds in 0..=words / 2 {
                let groups = Groups { columns: &columns, words, planes: 1, weighted };
                let queries = Queries { words: &queries.concat(), allowances: &allowances, folds };
                let mut found = Vec::new();
                kernels.find_close(groups, queries, &mut found);
                found.sort();
                assert_eq!(found, expected, "{kernels}, {words} words, {folds} folds");
            }
        }
    }
}

#[test]
fn sums_have_the_same_bits_everywhere() {
    let rng = &mut Rng::with_seed(4);
    for length in 0..100 {
        let a: Vec<f32> = (0..length).map(|_| rng.f32() - 0.5).collect();
        let b: Vec<f64> = (0..length).map(|_| rng.f64() - 0.5).collect();
        let term = |a: f32, b: f64| f64::from(a) * b;
        let plain: f64 = a.iter().zip(&b).map(|(&a, &b)| term(a, b)).sum();
        let best = Kernels::default().sum(&a, &b, term);
        assert!((best - plain).abs() < 1e-14);
        for kernels in Kernels::available() {
            assert_eq!(kernels.sum(&a, &b, term).to_bits(), best.to_bits());
        }
    }
}

#[test]
fn kernels_are_picked_by_name() {
    for kernels in Kernels::available() {
        assert_eq!(kernels.name().parse(), Ok(kernels));
    }
    assert!("mmx".parse::<Kernels>().unwrap_err().contains("portable"));
}
