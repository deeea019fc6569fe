//! The ways past a plain scan: summaries of blocks, seeded and guessed limits, tables and folded fingerprints.

use fastrand::Rng;
use nomiss::{
    BuildOptions, Builder, Dtype, Filter, Index, Items, Label, Metric, Mode, Schema, Search,
};
use nomiss_tests::backends;
use nomiss_tests::data::pack;
use nomiss_tests::oracle::{self, Truth, exact};
use nomiss_tests::shortcuts::{Shortcut, taken_by};

/// Tight clusters at all sizes, so that summaries rule out most blocks and are tight for some.
fn clusters(random: &mut Rng, rows: usize, length: usize) -> Vec<Vec<f64>> {
    let mut point = |size: f64| Vec::from_iter((0..length).map(|_| size * (random.f64() - 0.5)));
    let centres: Vec<_> = (0..40).map(|number| point(1.0 + f64::from(number % 4))).collect();
    let member = |row: usize| {
        let noise = point([0.0, 1e-3, 0.05, 0.5, 0.5][row % 5]);
        centres[row % 40].iter().zip(noise).map(|(centre, noise)| centre + noise).collect()
    };
    (0..rows).map(member).collect()
}

#[test]
fn no_summary_hides_an_item_at_the_limit() {
    const ROWS: usize = 4000;
    let random = &mut Rng::with_seed(1);
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        for (length, bits) in [(3, None), (70, None), (70, Some(400))] {
            let all = clusters(random, ROWS + 10, length);
            let batch = Items::new(all.concat(), length).unwrap();
            let mut options = BuildOptions::default();
            options.signature_bits = bits;
            let schema = Schema::new(metric, length, Dtype::F64).unwrap();
            let mut builder = Builder::in_memory(schema, options).unwrap();
            builder.push(&batch.slice(0..ROWS)).unwrap();
            let (index, queries) = (builder.finish().unwrap(), batch.slice(ROWS..ROWS + 10));
            let naive = |query: usize, row: usize| {
                oracle::between_vectors(metric, &all[row], &all[ROWS + query])
            };
            let truth = Truth::new(&index, &queries, naive);
            let taken = taken_by(|| {
                for kernels in nomiss::Kernels::available() {
                    for rank in [1, 20, 101, 250] {
                        let radius =
                            truth.hits(random.usize(..10), &Search::nearest(rank))[rank - 1].1;
                        for mut search in [Search::nearest(rank), Search::within(radius)] {
                            search.kernels = kernels;
                            truth.check(&index, &queries, search);
                        }
                    }
                }
            });
            assert!(taken.contains(&Shortcut::BlockSummary), "{metric}, {length}, {bits:?}");
        }
    }
}

/// Rows are reordered within each 65,536. On a line, the answers need no oracle.
#[test]
fn a_long_segment_finds_every_row_and_seeds_only_from_wanted_ones() {
    const ROWS: usize = 70_000;
    let place = |row: usize| row * 7919 % ROWS;
    let values: Vec<_> = (0..ROWS).map(|row| place(row) as f32).collect();
    let labels: Vec<_> =
        (0..ROWS).map(|row| Label::default().with("kept", place(row) % 700 >= 100)).collect();
    let schema = Schema::new(Metric::L2, 1, Dtype::F32).unwrap();
    let mut builder = Builder::in_memory(schema, BuildOptions::default()).unwrap();
    builder.push_labelled(&Items::new(&values[..], 1).unwrap(), &labels).unwrap();
    let mut index = builder.finish().unwrap();
    assert_eq!(index.info().segments, 1);

    let queries =
        Items::new(Vec::from_iter((0..100).map(|it| 700.0 * it as f32 + 60.0)), 1).unwrap();
    let filtered = Search::nearest(3).filtered(Filter::parse(["kept=true"]).unwrap());
    for (backend, kernels) in backends() {
        index.set_backend(&backend);
        let mut search = filtered.clone();
        search.kernels = kernels;
        for (query, hits) in index.search(&queries, &search).unwrap().results.iter().enumerate() {
            let found = exact(hits).into_iter().map(|(row, distance)| (place(row), distance));
            let expected = (0..3).map(|rank| (700 * query + 100 + rank, 40.0 + rank as f64));
            assert!(found.eq(expected), "{kernels}, {query}: {hits:?}");
        }
    }
    index.set_backend(&nomiss::Backend::cpu());
    let own = index.search(&Items::new(&values[..], 1).unwrap(), &Search::within(0.0)).unwrap();
    assert!(own.results.iter().enumerate().all(|(row, hits)| exact(hits) == [(row, 0.0)]));
    assert_eq!(index.pairs(&Search::within(1.0)).unwrap().pairs.len(), ROWS - 1);
}

/// The first is the query. Row n differs from it in `n % most` bits.
fn neighbours(random: &mut Rng, width: usize, density: f64, most: usize) -> Vec<Vec<bool>> {
    let query: Vec<_> = (0..width).map(|_| random.f64() < density).collect();
    let neighbour = |row: usize| {
        let mut bits = query.clone();
        random.choose_multiple(0..width, row % most).into_iter().for_each(|at| bits[at] ^= true);
        bits
    };
    (0..2000).map(neighbour).collect()
}

#[test]
fn tables_find_every_row_at_every_radius_that_they_take() {
    let random = &mut Rng::with_seed(1);
    for (width, most) in [(16, 4), (47, 8), (64, 16), (256, 64), (300, 64)] {
        let items = Items::new(pack(&neighbours(random, width, 0.5, most + 1)), width).unwrap();
        let index = Index::build(&items, Metric::Hamming).unwrap();
        for radius in 0..=most {
            let mut search = Search::within(radius as f64);
            search.lookups = Some(true);
            let answer = index.search(&items.slice(0..1), &search).unwrap();
            let mut rows: Vec<_> = answer.results[0].iter().map(oracle::row).collect();
            rows.sort_unstable();
            assert!(rows.into_iter().eq((0..2000).filter(|row| row % (most + 1) <= radius)));
            assert_eq!(answer.stats.walked, u64::from(radius < most), "{width}, {radius}");
        }
    }
}

/// Sparse rows, most of them far apart, are what folded fingerprints are chosen for. These are too
/// wide for planes.
#[test]
fn a_folded_fingerprint_loses_no_sparse_row() {
    let random = &mut Rng::with_seed(1);
    let mut all: Vec<Vec<_>> =
        (0..1000).map(|_| (0..8224).map(|_| random.f64() < 0.005).collect()).collect();
    let near = neighbours(random, 8224, 0.005, 20);
    all.iter_mut().step_by(50).zip(&near).for_each(|(row, near)| row.clone_from(near));
    let items = Items::new(pack(&all), 8224).unwrap();
    for (metric, radii) in [(Metric::Tanimoto, [0.1, 0.25]), (Metric::Hamming, [5.0, 12.0])] {
        let (index, queries) = (Index::build(&items, metric).unwrap(), items.slice(0..12));
        let naive = |query: usize, row: usize| oracle::between_bits(metric, &all[row], &all[query]);
        let truth = Truth::new(&index, &queries, naive);
        for (kernels, radius) in nomiss::Kernels::available().flat_map(|it| radii.map(|r| (it, r)))
        {
            let mut search = Search::within(radius);
            search.kernels = kernels;
            let taken = taken_by(|| truth.check(&index, &queries, search));
            assert!(taken.contains(&Shortcut::FoldedFingerprint), "{metric}, {kernels}, {radius}");
        }
    }
}

/// For each query, every 31st run of 64 rows starts with a copy of it. So whichever runs are sampled,
/// some queries' guesses are 0, with fewer than k items there.
#[test]
fn a_guess_that_is_too_tight_loses_no_hit() {
    const ROWS: usize = 30_000;
    let random = &mut Rng::with_seed(1);
    let queries = Vec::from_iter((0..62).map(|_| random.u32(..)));
    let rows = Vec::from_iter((0..ROWS).map(|row| match row % 64 {
        lane @ 0..2 => queries[row / 64 % 31 + 31 * lane],
        _ => random.u32(..),
    }));
    let items =
        |words: &[u32]| Items::new(bytemuck::cast_slice::<_, u8>(words).to_vec(), 32).unwrap();
    let index = Index::build(&items(&rows), Metric::Hamming).unwrap();
    let mut search = Search::nearest(100);
    search.max_hits = Some(100 * queries.len());
    // About 50 rows lie within a radius of 7.
    for (mode, radius) in [(Mode::Exact, 32), (Mode::Candidates, 32), (Mode::Exact, 7)] {
        (search.mode, search.radius) = (mode, Some(radius.into()));
        let mut results = Vec::new();
        let taken = taken_by(|| results = index.search(&items(&queries), &search).unwrap().results);
        assert!(taken.contains(&Shortcut::RefutedGuess), "{mode}, {radius}");
        for (query, hits) in queries.iter().zip(&results) {
            let distance = |&row: &usize| (rows[row] ^ query).count_ones();
            let mut expected = Vec::from_iter((0..ROWS).filter(|row| distance(row) <= radius));
            expected.sort_by_key(distance);
            expected.truncate(100);
            assert_eq!(Vec::from_iter(hits.iter().map(oracle::row)), expected);
        }
    }
}

/// There are enough hits for limits to be guessed, and for originals to be read by row.
#[test]
fn many_neighbours_of_many_queries_agree_with_the_oracle() {
    const ROWS: usize = 22_000;
    let random = &mut Rng::with_seed(1);
    let flat = (0..ROWS + 40).map(|_| (0..40).map(|_| random.f64()).collect()).collect();
    for (metric, all) in [(Metric::L2, flat), (Metric::Dot, clusters(random, ROWS + 40, 40))] {
        let batch = Items::new(all.concat(), 40).unwrap();
        let (index, queries) =
            (Index::build(&batch.slice(0..ROWS), metric).unwrap(), batch.slice(ROWS..ROWS + 40));
        let naive = |query: usize, row: usize| {
            oracle::between_vectors(metric, &all[row], &all[ROWS + query])
        };
        let truth = Truth::new(&index, &queries, naive);
        let mut both = Search::within(truth.hits(0, &Search::nearest(500))[499].1);
        both.k = Some(600);
        let mut has_guessed = false;
        for search in [Search::nearest(40), Search::nearest(600), both] {
            let reads_by_row = search.k >= Some(ROWS / 40);
            let taken = taken_by(|| truth.check(&index, &queries, search));
            // Among clusters, a seeded limit can be tighter than any guess.
            has_guessed |= taken.contains(&Shortcut::GuessedLimit);
            assert!(has_guessed || metric == Metric::Dot);
            assert_eq!(taken.contains(&Shortcut::ReadByRow), reads_by_row);
        }
        assert!(has_guessed, "{metric}");
    }
}
