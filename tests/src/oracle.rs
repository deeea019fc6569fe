//! Brute force, written as plainly as possible, and the promises of each mode.

use std::collections::BTreeSet;

use nomiss::{Answer, Distance, Hit, Index, Items, Metric, Mode, Pair, Search, Verdict};

/// A distance, and how far another order of summation may move it.
#[derive(Clone, Copy, Debug)]
pub struct Naive {
    distance: f64,
    tolerance: f64,
}

/// `hypot` neither overflows nor underflows.
fn norm(vector: impl Iterator<Item = f64>) -> f64 {
    vector.fold(0.0, f64::hypot)
}

/// The distance between two vectors.
pub fn between_vectors(metric: Metric, x: &[f64], q: &[f64]) -> Naive {
    let (x_norm, q_norm) = (norm(x.iter().copied()), norm(q.iter().copied()));
    let pairs = || x.iter().zip(q);
    let (distance, size) = match metric {
        Metric::L2 => {
            let distance = norm(pairs().map(|(x, q)| x - q));
            (distance, distance)
        }
        Metric::Cosine => {
            (1.0 - pairs().map(|(x, q)| (x / x_norm) * (q / q_norm)).sum::<f64>(), 1.0)
        }
        _ => (-pairs().map(|(x, q)| x * q).sum::<f64>(), x_norm * q_norm),
    };
    Naive { distance, tolerance: 1e-13 * size + 1e-320 }
}

/// The distance between two series, once each has a mean of 0 and a mean square of 1, or is zeros.
pub fn between_z_normalized(metric: Metric, x: &[f64], q: &[f64]) -> Naive {
    let normalized = |series: &[f64]| -> Vec<f64> {
        let widest =
            series.iter().map(|value| (value - series[0]).abs()).fold(f64::from_bits(1), f64::max);
        let (moved, length) =
            (series.iter().map(|value| (value - series[0]) / widest), series.len() as f64);
        let mean = moved.clone().sum::<f64>() / length;
        let spread = norm(moved.clone().map(|value| value - mean)) / length.sqrt();
        moved.map(|value| if spread > 0.0 { (value - mean) / spread } else { 0.0 }).collect()
    };
    Naive {
        tolerance: 1e-13 * x.len() as f64,
        ..between_vectors(metric, &normalized(x), &normalized(q))
    }
}

/// The distance between two bit strings.
pub fn between_bits(metric: Metric, x: &[bool], q: &[bool]) -> Naive {
    let count = |test: fn(bool, bool) -> bool| {
        x.iter().zip(q).filter(|&(&x, &q)| test(x, q)).count() as f64
    };
    let (shared, union) = (count(|x, q| x && q), count(|x, q| x || q));
    let distance = match metric {
        Metric::Hamming => union - shared,
        _ if union == 0.0 => 0.0,
        _ => (union - shared) / union,
    };
    Naive { distance, tolerance: 0.0 }
}

/// The distance between two sequences.
pub fn between_symbols<T: PartialEq>(x: &[T], q: &[T]) -> Naive {
    Naive { distance: x.iter().zip(q).filter(|(x, q)| x != q).count() as f64, tolerance: 0.0 }
}

/// The row of a hit in an index with default ids.
pub fn row(hit: &Hit) -> usize {
    hit.id.to_string().parse().expect("a default id is a number")
}

/// The rows and distances of exact hits.
pub fn exact(hits: &[Hit]) -> Vec<(usize, f64)> {
    let pair = |hit: &Hit| match hit.distance {
        Distance::Exact(distance) => (row(hit), distance),
        other => panic!("{other:?} is not exact"),
    };
    hits.iter().map(pair).collect()
}

/// The true distance from every query to every item.
pub struct Truth(pub Vec<Vec<f64>>);

impl Truth {
    /// Ties and inclusive radii turn on the last bit of a distance. So these are the index's own
    /// distances, measured with no signature involved, and each is checked against `naive`.
    pub fn new(index: &Index, queries: &Items, naive: impl Fn(usize, usize) -> Naive) -> Self {
        let ids: Vec<String> = (0..index.len()).map(|id| id.to_string()).collect();
        let all =
            index.verify(queries, &vec![ids; queries.len()], &Search::nearest(usize::MAX)).unwrap();
        let by_row = |(query, hits): (usize, &Vec<Hit>)| {
            let mut distances = vec![f64::NAN; index.len() as usize];
            exact(hits).into_iter().for_each(|(row, distance)| distances[row] = distance);
            for (row, &found) in distances.iter().enumerate() {
                let Naive { distance, tolerance } = naive(query, row);
                assert!(
                    (found - distance).abs() <= tolerance,
                    "query {query}, row {row}: {found} for {distance}"
                );
            }
            distances
        };
        Self(all.results.iter().enumerate().map(by_row).collect())
    }

    /// What brute force returns.
    pub fn hits(&self, query: usize, search: &Search) -> Vec<(usize, f64)> {
        select(self.0[query].iter().copied().enumerate().collect(), search)
    }

    /// Checks the promise of each mode.
    pub fn check(&self, index: &Index, queries: &Items, search: Search) {
        let run = |search: Search| {
            let Answer { results, stats, .. } = index.search(queries, &search).unwrap();
            assert_eq!(
                stats.gpu.map_or(0, |gpu| gpu.pairs_left_to_cpu),
                0,
                "the CPU covered for the GPU"
            );
            assert_eq!(results.len(), queries.len());
            results.into_iter().enumerate()
        };
        for (query, candidates) in run(search.clone().in_mode(Mode::Candidates)) {
            self.check_candidates(query, &candidates, &search);
        }
        for (query, hits) in run(search.clone().in_mode(Mode::Exact)) {
            assert_eq!(
                exact(&hits),
                self.hits(query, &search),
                "the hits of query {query} of {search:?}"
            );
        }

        // An estimate promises nothing of distances, but it is selected and ordered as one.
        let estimates = |hits: &[Hit]| -> Vec<_> {
            let pair = |hit: &Hit| match hit.distance {
                Distance::Estimate(estimate) if estimate.is_finite() => (row(hit), estimate),
                other => panic!("{other:?} is not an estimate"),
            };
            hits.iter().map(pair).collect()
        };
        let mut everything = search.clone().in_mode(Mode::Estimate);
        (everything.k, everything.radius) = (Some(usize::MAX), None);
        for ((query, some), (_, all)) in
            run(search.clone().in_mode(Mode::Estimate)).zip(run(everything))
        {
            assert_eq!(all.len(), self.0[query].len());
            assert_eq!(
                estimates(&some),
                select(estimates(&all), &search),
                "the estimates for query {query} of {search:?}"
            );
        }
    }

    /// Checks the promise of each mode for the pairs, where the queries were the items.
    pub fn check_pairs(&self, index: &Index, search: &Search) {
        let number = |id: &nomiss::Id| id.to_string().parse::<usize>().unwrap();
        let run = |mode| {
            let found = index.pairs(&search.clone().in_mode(mode)).unwrap();
            assert_eq!(found.stats.gpu.map_or(0, |gpu| gpu.pairs_left_to_cpu), 0);
            found
                .pairs
                .into_iter()
                .map(|Pair { a, b, distance, .. }| (number(&a), number(&b), distance))
        };
        let later = |a: usize| {
            self.hits(a, search)
                .into_iter()
                .filter(move |&(b, _)| b > a)
                .map(move |(b, d)| (a, b, d))
        };
        let expected: Vec<_> = (0..self.0.len()).flat_map(later).collect();
        let exact = expected.iter().map(|&(a, b, distance)| (a, b, Distance::Exact(distance)));
        assert!(run(Mode::Exact).eq(exact), "the pairs of {search:?}");

        let mut unseen: BTreeSet<_> = expected.iter().map(|&(a, b, _)| (a, b)).collect();
        let mut seen = BTreeSet::new();
        for case @ (a, b, distance) in run(Mode::Candidates) {
            let Distance::Bounded { lower, upper, verdict } = distance else { panic!("{case:?}") };
            assert!(a < b && seen.insert((a, b)), "twice: {case:?}");
            assert!(
                (lower..=upper).contains(&self.0[a][b]),
                "outside its bounds: {case:?} at {}",
                self.0[a][b]
            );
            assert!(unseen.remove(&(a, b)) || verdict == Verdict::Maybe, "false yes: {case:?}");
        }
        assert_eq!(unseen.first(), None, "false no: {search:?}");
        assert!(run(Mode::Estimate).all(|(a, b, _)| seen.contains(&(a, b))));
    }

    /// Checks the promise of the mode `candidates` for one query.
    pub fn check_candidates(&self, query: usize, candidates: &[Hit], search: &Search) {
        let mut is_hit = vec![false; self.0[query].len()];
        self.hits(query, search).into_iter().for_each(|(row, _)| is_hit[row] = true);
        let mut previous = None;
        for candidate in candidates {
            let Distance::Bounded { lower, upper, verdict } = candidate.distance else {
                panic!("{candidate:?} has no bounds")
            };
            let (row, distance) = (row(candidate), self.0[query][row(candidate)]);
            let case = || format!("query {query} of {search:?}: {candidate:?} at {distance}");
            assert!(lower <= distance && distance <= upper, "outside its bounds: {}", case());
            assert!(
                std::mem::take(&mut is_hit[row]) || verdict == Verdict::Maybe,
                "false yes: {}",
                case()
            );
            assert!(
                previous.replace((lower, row)) < Some((lower, row)),
                "out of order: {}",
                case()
            );
        }
        assert_eq!(
            is_hit.iter().position(|&missed| missed),
            None,
            "false no: query {query} of {search:?}"
        );
    }
}

fn select(mut all: Vec<(usize, f64)>, search: &Search) -> Vec<(usize, f64)> {
    all.retain(|&(_, distance)| search.radius.is_none_or(|radius| distance <= radius));
    all.sort_by(|a, b| (a.1, a.0).partial_cmp(&(b.1, b.0)).expect("no distance is NaN"));
    all.truncate(search.k.unwrap_or(usize::MAX));
    all
}

/// The Hamming distance of two texts of one length.
pub fn mismatches(x: &[u8], q: &[u8]) -> usize {
    x.iter().zip(q).map(|(x, q)| usize::from(x != q)).sum()
}
