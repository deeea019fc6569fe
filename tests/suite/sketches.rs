//! `sketch`: its error is the stated one, it is the same on every backend, and it proves nothing.

use fastrand::Rng;
use nomiss::{BuildOptions, Distance, Hit, Index, Items, Metric, Mode, Search, Signature};
use nomiss_tests::backends;
use nomiss_tests::data::{self, Shape};
use nomiss_tests::oracle::{exact, row};

use crate::signatures::build;

pub fn sketch(rows: usize, seed: u64) -> BuildOptions {
    let mut options = BuildOptions::default();
    (options.signature, options.sketch_rows, options.seed) =
        (Some(Signature::Sketch), Some(rows), Some(seed));
    options
}

fn estimates(hits: &[Hit]) -> Vec<(usize, f64)> {
    let pair = |hit: &Hit| match hit.distance {
        Distance::Estimate(estimate) => (row(hit), estimate),
        other => panic!("{other:?} is not an estimate"),
    };
    hits.iter().map(pair).collect()
}

fn kinds(random: &mut Rng, rows: usize) -> [(Items<'static>, Metric); 5] {
    let vectors = Shape::Flat.draw(random, rows, 100).concat();
    let far = Items::new(Vec::from_iter(vectors.iter().map(|value| 1e9 + value)), 100).unwrap();
    let vectors = Items::new(vectors, 100).unwrap();
    let bits = data::pack(&Vec::from_iter(
        (0..rows).map(|_| Vec::from_iter((0..203).map(|_| random.bool()))),
    ));
    let bases = Vec::from_iter((0..rows * 90).map(|_| b"ACGTN"[random.usize(..5)]));
    [
        (far, Metric::L2),
        (vectors.clone(), Metric::Cosine),
        (vectors, Metric::Dot),
        (Items::new(bits, 203).unwrap(), Metric::Hamming),
        (Items::sequences(bases, 90).unwrap(), Metric::Hamming),
    ]
}

/// The stated deviation is √(2/R) of a squared distance, and at most that of ‖x‖·‖q‖ under `dot`.
#[test]
fn the_error_over_many_seeds_is_the_stated_one() {
    const SEEDS: u64 = 1000;
    for (items, metric) in kinds(&mut Rng::with_seed(1), 2) {
        let (query, all) = (items.slice(0..1), Search::nearest(2));
        let of_row = |hits: &[(usize, f64)], row| hits.iter().find(|hit| hit.0 == row).unwrap().1;
        let plain = Index::build(&items, metric).unwrap().search(&items, &all).unwrap().results;
        let power = if metric == Metric::L2 { 2 } else { 1 };
        let truth = of_row(&exact(&plain[0]), 1).powi(power);
        let norms = (of_row(&exact(&plain[0]), 0) * of_row(&exact(&plain[1]), 1)).sqrt();
        let size = if metric == Metric::Dot {
            ((norms * norms + truth * truth) / 2.0).sqrt()
        } else {
            truth
        };
        for rows in [160, 450] {
            let error = |seed| {
                let found = build(&items, metric, sketch(rows, seed))
                    .search(&query, &all.clone().in_mode(Mode::Estimate));
                (of_row(&estimates(&found.unwrap().results[0]), 1).powi(power) - truth)
                    / size
                    / (2.0 / rows as f64).sqrt()
            };
            let errors: Vec<f64> = (0..SEEDS).map(error).collect();
            let mean =
                |of: fn(f64) -> f64| errors.iter().copied().map(of).sum::<f64>() / SEEDS as f64;
            let (bias, deviation, covered) =
                (mean(|it| it), mean(|it| it * it).sqrt(), mean(|it| f64::from(it.abs() <= 2.0)));
            println!(
                "{metric}, {rows} rows: bias {bias:.3}, deviation {deviation:.3}, within two {covered:.3}"
            );
            assert!(
                bias.abs() < 0.12 && (0.9..1.07).contains(&deviation) && covered > 0.93,
                "{metric} at {rows} rows"
            );
        }
    }
}

#[test]
fn every_backend_selects_from_the_same_estimates() {
    let random = &mut Rng::with_seed(2);
    for ((items, metric), rows) in kinds(random, 150)
        .into_iter()
        .flat_map(|kind| [1, 37, 128].map(|rows| (kind.clone(), rows)))
    {
        let mut index = build(&items, metric, sketch(rows, 7));
        let run = |index: &Index, search: Search| {
            Vec::from_iter(
                index
                    .search(&items, &search.in_mode(Mode::Estimate))
                    .unwrap()
                    .results
                    .iter()
                    .map(|hits| estimates(hits)),
            )
        };
        let all = run(&index, Search::nearest(150));
        assert!(metric == Metric::Dot || (0..150).all(|row| all[row].contains(&(row, 0.0))));
        for (backend, kernels) in backends() {
            index.set_backend(&backend);
            let radius = all[random.usize(..150)][random.choice([3, 70, 149]).unwrap()].1;
            let (mut nearest, mut within) =
                (Search::nearest(4), Search::within(radius).in_mode(Mode::Estimate));
            (nearest.kernels, within.kernels) = (kernels, kernels);
            assert!(run(&index, nearest).iter().zip(&all).all(|(some, all)| *some == all[..4]));
            let inside = |all: &Vec<(usize, f64)>| {
                Vec::from_iter(all.iter().copied().filter(|hit| hit.1 <= radius))
            };
            assert!(
                run(&index, within.clone()).into_iter().eq(all.iter().map(inside)),
                "{metric}, {rows} rows"
            );
            let later = all
                .iter()
                .map(inside)
                .enumerate()
                .flat_map(|(a, hits)| hits.into_iter().filter(move |hit| hit.0 > a));
            let pairs = index
                .pairs(&within)
                .unwrap()
                .pairs
                .into_iter()
                .map(|pair| (pair.b.to_string(), pair.distance));
            assert!(
                pairs.eq(later.map(|(b, estimate)| (b.to_string(), Distance::Estimate(estimate))))
            );
        }
    }
}

#[test]
fn the_modes_with_a_guarantee_refuse_it() {
    let items = Items::new(vec![1.0, 2.0], 1).unwrap();
    let index = build(&items, Metric::L2, sketch(8, 0));
    for search in [Mode::Exact, Mode::Candidates].map(|mode| Search::within(1.0).in_mode(mode)) {
        for error in [index.search(&items, &search).unwrap_err(), index.pairs(&search).unwrap_err()]
        {
            assert!(error.to_string().contains("only in the mode estimate"), "{error}");
        }
    }
    let verified = index.verify(&items.slice(0..1), &[vec!["1"]], &Search::within(1.0)).unwrap();
    assert_eq!(exact(&verified.results[0]), [(1, 1.0)]);
}
