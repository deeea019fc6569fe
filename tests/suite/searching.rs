//! What a search promises besides its hits: pruning, verdicts, limits, options and `verify`.

use fastrand::Rng;
use nomiss::{
    BuildOptions, Builder, Distance, Dtype, Error, Index, Items, Metric, Mode, Schema, Search,
    Signature, Verdict,
};
use nomiss_tests::data::Shape;
use nomiss_tests::oracle::{exact, row};

const LENGTH: usize = 96;

/// 3,000 items and 20 queries like them, with each coordinate changed by `change`.
fn cloud(shape: Shape, change: impl Fn(usize, f64) -> f64) -> (Items<'static>, Items<'static>) {
    let all = shape.draw(&mut Rng::with_seed(1), 3020, LENGTH).concat();
    let mut all: Vec<f64> =
        all.into_iter().enumerate().map(|(place, value)| change(place / LENGTH, value)).collect();
    let queries = all.split_off(3000 * LENGTH);
    (Items::new(all, LENGTH).unwrap(), Items::new(queries, LENGTH).unwrap())
}

/// Bounds of (0, ∞) would pass every test of correctness.
#[test]
fn signatures_rule_out_nearly_everything() {
    type Change = fn(usize, f64) -> f64;
    let changes: [(&str, Change); 5] = [
        ("plain", |_, value| value),
        ("tiny", |_, value| value * 1e-30),
        ("huge", |_, value| value * 1e30),
        ("offset", |_, value| value + 1e6),
        ("outliers", |row, value| if row % 1000 == 700 { value * 1e25 } else { value }),
    ];
    // On more threads, the counts would depend on which of them falls behind.
    let alone = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    for (name, change) in changes {
        for shape in [Shape::Flat, Shape::Falling] {
            let (items, queries) = cloud(shape, change);
            for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
                let index = Index::build(&items, metric).unwrap();
                let stats =
                    alone.install(|| index.search(&queries, &Search::nearest(5))).unwrap().stats;
                assert!((100..=stats.candidates).contains(&stats.verified), "{stats:?}");
                assert!(stats.candidates < 20 * 30, "{name}, {shape:?}, {metric}: {stats:?}");
            }
        }
    }
}

#[test]
fn candidates_and_estimates_come_close_without_originals() {
    let (items, queries) = cloud(Shape::Falling, |_, value| value);
    let index = Index::build(&items, Metric::L2).unwrap();
    let run = |mode| index.search(&queries, &Search::nearest(10).in_mode(mode)).unwrap();
    let (truth, candidates, estimates) =
        (run(Mode::Exact), run(Mode::Candidates), run(Mode::Estimate));
    assert_eq!((candidates.stats.verified, estimates.stats.verified), (0, 0));

    let is_yes = |hit: &&nomiss::Hit| {
        matches!(hit.distance, Distance::Bounded { verdict: Verdict::Yes, .. })
    };
    assert!(candidates.results.iter().flatten().filter(is_yes).count() > 100);
    for (truth, estimates) in truth.results.iter().zip(&estimates.results) {
        for ((_, distance), hit) in exact(truth).into_iter().zip(estimates) {
            assert!(
                matches!(hit.distance, Distance::Estimate(guess) if (guess / distance - 1.0).abs() < 0.02)
            );
        }
    }
}

#[test]
fn packed_candidates_are_the_hits_and_all_yes() {
    let index =
        Index::build(&Items::new(vec![1_u8, 2, 4, 0, 8], 8).unwrap(), Metric::Hamming).unwrap();
    let search = Search::nearest(3).in_mode(Mode::Candidates);
    let hits =
        index.search(&Items::new(vec![0_u8], 8).unwrap(), &search).unwrap().results.remove(0);
    let yes = |at| Distance::Bounded { lower: at, upper: at, verdict: Verdict::Yes };
    let found: Vec<_> = hits.iter().map(|hit| (row(hit), hit.distance)).collect();
    assert_eq!(found, [(3, yes(0.0)), (0, yes(1.0)), (1, yes(1.0))]);
}

#[test]
fn the_thread_count_changes_no_answer() {
    let (items, _) = cloud(Shape::Lattice, |_, value| value);
    let answers = [1, 2, 7].map(|threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let index = Index::build(&items, Metric::L2).unwrap();
            [1, 1500].map(|count| {
                index.search(&items.slice(0..count), &Search::nearest(7)).unwrap().results
            })
        })
    });
    assert!(answers.iter().all(|answer| *answer == answers[0]));
    assert_eq!(answers[0][0][0], answers[0][1][0]);
}

#[test]
fn an_answer_is_whole_or_too_many_hits() {
    let (items, queries) = cloud(Shape::Flat, |_, value| value);
    let index = Index::build(&items, Metric::L2).unwrap();
    for (mut search, hits) in
        [(Search::within(1e9), 60_000), (Search::nearest(3), 60), (Search::nearest(900), 18_000)]
    {
        search.max_hits = Some(hits);
        assert_eq!(index.search(&queries, &search).unwrap().results.concat().len(), hits);
        search.max_hits = Some(hits - 1);
        assert!(
            matches!(index.search(&queries, &search), Err(Error::TooManyHits(most)) if most == hits - 1)
        );
    }
}

#[test]
fn maybes_do_not_count_as_hits() {
    let (items, _) = cloud(Shape::Flat, |_, value| value);
    let mut options = BuildOptions::default();
    options.signature_bits = Some(152);
    let mut builder =
        Builder::in_memory(Schema::new(Metric::L2, LENGTH, Dtype::F64).unwrap(), options).unwrap();
    builder.push(&items).unwrap();
    let mut search = Search::within(3.0);
    (search.k, search.max_hits) = (Some(500), Some(1));
    let answer = builder.finish().unwrap().search(&items.slice(0..1), &search).unwrap();
    assert!(answer.stats.verified > 1000);
    assert_eq!(exact(&answer.results[0]), [(0, 0.0)]);
}

#[test]
fn verify_finds_the_hits_among_the_ids_and_reports_the_unknown() {
    let index = Index::build(&Items::new(vec![10.0_f32, 20.0, 30.0, 40.0], 1).unwrap(), Metric::L2)
        .unwrap();
    let queries = Items::new(vec![31.0_f32, 0.0], 1).unwrap();
    let ids = [vec!["0", "3", "3", "1", "4", "02"], vec!["+1", "", "4"]];
    let answer = index.verify(&queries, &ids, &Search::nearest(2)).unwrap();
    assert_eq!(
        (exact(&answer.results[0]), exact(&answer.results[1])),
        (vec![(3, 9.0), (1, 11.0)], vec![])
    );
    assert_eq!(answer.unknown_ids, ["", "+1", "02", "4"]);

    let error = index.verify(&queries, &ids[..1], &Search::nearest(2)).unwrap_err();
    assert!(error.to_string().contains("2 queries and 1 lists"), "{error}");
}

#[test]
fn bad_options_name_their_cause() {
    let items = Items::new(vec![1.0_f32, 2.0], 2).unwrap();
    let mut both = Search::within(1.0);
    both.min_similarity = Some(0.5);
    for (metric, search, cause) in [
        (Metric::L2, Search::default(), "needs k, a radius"),
        (Metric::L2, Search::nearest(0), "at least 1"),
        (Metric::L2, Search::within(f64::NAN), "finite, not NaN"),
        (Metric::L2, Search::within(f64::INFINITY), "finite, not inf"),
        (Metric::L2, Search::within(-1.0), "never negative"),
        (Metric::L2, Search::similar(0.5), "give a radius for l2"),
        (Metric::Cosine, Search::similar(80.0), "between -1 and 1"),
        (Metric::Dot, Search::similar(f64::NAN), "finite, not NaN"),
        (Metric::Cosine, both, "not both"),
    ] {
        let error = Index::build(&items, metric).unwrap().search(&items, &search).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }

    let schema = Schema::new(Metric::L2, 2, Dtype::F32).unwrap();
    for (signature, bits, cause) in [
        (Signature::Packed, None, "take the signature head"),
        (Signature::Head, Some(151), "at least 152"),
    ] {
        let mut options = BuildOptions::default();
        (options.signature, options.signature_bits) = (Some(signature), bits);
        let error = Builder::in_memory(schema, options).err().unwrap();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn the_default_signature_is_at_most_30_percent_from_128_dimensions() {
    for length in (128..=165).chain([384, 1025]) {
        let info =
            Index::build(&Items::new(vec![1.0_f32; 1000 * length], length).unwrap(), Metric::L2)
                .unwrap()
                .info();
        assert!(10 * info.signature_bytes <= 3 * info.original_bytes, "{info:?}");
        assert!(1000 * info.signature_bits as u64 <= 8 * info.signature_bytes, "{info:?}");
    }
}
