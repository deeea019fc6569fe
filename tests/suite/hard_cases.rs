//! Small inputs of the kinds that trip search tools, with their right answers.

use std::ops::Range;

use nomiss::{
    Distance, Dtype, Error, Fault, Index, InputError, Items, Kernels, Metric, Mode, Schema, Search,
    Values, Verdict,
};
use nomiss_tests::backends;
use nomiss_tests::data::pack;
use nomiss_tests::oracle::{Truth, between_vectors, exact};

/// The hits of one query, which must be the same on every backend and at every batch size.
fn hits<T: Clone>(
    metric: Metric,
    length: usize,
    items: &[T],
    query: &[T],
    mut search: Search,
) -> Vec<(usize, f64)>
where
    Values<'static>: From<Vec<T>>,
{
    let batch = |values: Vec<T>| Items::new(Values::from(values), length).unwrap();
    let mut index = Index::build(&batch(items.to_vec()), metric).unwrap();
    let mut all = Vec::new();
    for (backend, kernels) in backends() {
        index.set_backend(&backend);
        search.kernels = kernels;
        for copies in [1, 25, 400] {
            let queries = batch(vec![query.to_vec(); copies].concat());
            all.extend(
                index.search(&queries, &search).unwrap().results.iter().map(|hits| exact(hits)),
            );
        }
    }
    all.dedup();
    assert_eq!(all.len(), 1, "{all:?}");
    all.remove(0)
}

fn fault(result: Result<impl std::fmt::Debug, Error>) -> (usize, Fault) {
    match result {
        Err(Error::Input(InputError::Row { row, fault })) => (row, fault),
        other => panic!("{other:?} names no row"),
    }
}

#[test]
fn far_from_the_origin_nothing_cancels() {
    let items = [16386.0_f32, 16384.0, 16385.0, 16384.0, 16384.0, 16384.0];
    assert_eq!(
        hits(Metric::L2, 2, &items, &[16384.0; 2], Search::nearest(3)),
        [(2, 0.0), (1, 1.0), (0, 2.0)]
    );
}

#[test]
fn a_radius_is_inclusive() {
    let within =
        |radius| hits(Metric::L2, 2, &[3.0_f32, 4.0, 6.0, 8.0], &[0.0; 2], Search::within(radius));
    assert_eq!(within(5.0), [(0, 5.0)]);
    assert_eq!(within(5.0_f64.next_down()), []);
}

#[test]
fn k_above_the_item_count_is_not_padded() {
    assert_eq!(
        hits(Metric::L2, 1, &[1.0_f32, 4.0], &[0.0], Search::nearest(5)),
        [(0, 1.0), (1, 4.0)]
    );
    assert_eq!(hits(Metric::L2, 1, &[], &[0.0_f32], Search::nearest(5)), []);
    assert_eq!(hits(Metric::Hamming, 8, &[], &[0_u8], Search::nearest(5)), []);
}

#[test]
fn ties_go_to_the_earlier_item() {
    let nearest = |k| hits(Metric::L2, 1, &[1.0_f32, -1.0, 1.0], &[0.0], Search::nearest(k));
    assert_eq!(nearest(2), [(0, 1.0), (1, 1.0)]);
    assert_eq!(nearest(3), [(0, 1.0), (1, 1.0), (2, 1.0)]);
    assert_eq!(
        hits(Metric::L2, 1, &[7.0_f32; 3000], &[7.0], Search::nearest(2)),
        [(0, 0.0), (1, 0.0)]
    );
}

#[test]
fn a_bad_row_is_named() {
    let build =
        |values: [f32; 4], metric| Index::build(&Items::new(&values[..], 2).unwrap(), metric);
    let nan = fault(build([f32::NAN, 0.0, 1.0, 0.0], Metric::L2));
    assert!(matches!(nan, (0, Fault::NotFinite { column: 0, .. })));
    assert_eq!(fault(build([0.0, 0.0, 2.0, 0.0], Metric::Cosine)), (0, Fault::ZeroVector));

    let index = build([1.0, 0.0, 2.0, 0.0], Metric::Cosine).unwrap();
    let search = |values: &[f64], length| {
        fault(index.search(&Items::new(values, length).unwrap(), &Search::nearest(1)))
    };
    assert_eq!(
        search(&[1.0, 1.0, 1.0, f64::INFINITY], 2),
        (1, Fault::NotFinite { column: 1, value: f64::INFINITY })
    );
    assert_eq!(search(&[1.0, 1e39], 2), (0, Fault::TooLarge { column: 1, value: 1e39 }));
    assert_eq!(search(&[1e-60, 0.0], 2), (0, Fault::RoundsToZero));
    assert_eq!(
        search(&[1.0; 3], 3),
        (0, Fault::WrongLength { expected: 2, found: 3, unit: "dimensions" })
    );
}

#[test]
fn a_width_need_not_be_whole_bytes() {
    let mut item = [0_u8; 9];
    item[8] = 0b0010_0000;
    assert_eq!(hits(Metric::Hamming, 67, &item, &[0; 9], Search::nearest(1)), [(0, 1.0)]);
    item[8] = 0b0001_0000;
    assert_eq!(
        fault(Index::build(&Items::new(&item[..], 67).unwrap(), Metric::Hamming)),
        (0, Fault::StrayBits(67))
    );
}

#[test]
fn tanimoto_has_its_textbook_values() {
    let nearest =
        |items: &[u8], query| hits(Metric::Tanimoto, 8, items, &[query], Search::nearest(3));
    assert_eq!(nearest(&[0x03, 0xf0, 0xff], 0x0f), [(0, 0.5), (2, 0.5), (1, 1.0)]);
    assert_eq!(nearest(&[0x01, 0x00], 0x00), [(1, 0.0), (0, 1.0)]);
}

/// The kernel works out its allowance in f32. Without a slack, it falls short for these weights.
#[test]
fn tanimoto_keeps_a_hit_at_its_own_radius() {
    let run = |bits: Range<usize>| pack(&[(0..256).map(|bit| bits.contains(&bit)).collect()]);
    for (item, query, shared) in [(145, 29, 24), (142, 71, 45), (165, 55, 52), (183, 61, 58)] {
        let union = item + query - shared;
        let distance = (union - shared) as f64 / union as f64;
        let (item, query) = (run(0..item), run(item - shared..union));
        assert_eq!(
            hits(Metric::Tanimoto, 256, &item, &query, Search::within(distance)),
            [(0, distance)]
        );
    }
}

/// Here the rounding of the true distance is far larger than any difference between items.
#[test]
fn dot_bounds_hold_for_the_distance_as_computed() {
    let random = &mut fastrand::Rng::with_seed(1);
    let item = |place: usize| {
        if place.is_multiple_of(2) { 1e18 + 1e15 * (place % 40) as f64 } else { random.f64() }
    };
    let items: Vec<f64> = (0..40 * 100).map(item).collect();
    let queries: Vec<f64> = (0..40 * 20).map(|_| random.f64() - 0.5).collect();
    let naive = |query: usize, row: usize| {
        between_vectors(Metric::Dot, &items[40 * row..][..40], &queries[40 * query..][..40])
    };
    let index = Index::build(&Items::new(&items[..], 40).unwrap(), Metric::Dot).unwrap();
    let queries = Items::new(&queries[..], 40).unwrap();
    Truth::new(&index, &queries, naive).check(&index, &queries, Search::nearest(3));
}

#[test]
fn a_minimum_similarity_is_inclusive() {
    let tanimoto = |least| hits(Metric::Tanimoto, 8, &[0x0f_u8], &[0x1f], Search::similar(least));
    assert_eq!(tanimoto(0.8), [(0, 0.2)]);
    assert_eq!(tanimoto(0.8_f64.next_up()), []);
    for (side, other_side, least) in
        [(4.0, 3.0, 0.8), (3.0, 4.0, 0.6), (24.0, 7.0, 0.96), (7.0, 24.0, 0.28)]
    {
        let cosine = |least| {
            hits(Metric::Cosine, 2, &[side, other_side], &[1.0, 0.0], Search::similar(least))
        };
        assert_eq!((cosine(least).len(), cosine(least + 1e-12).len()), (1, 0));
    }
    assert_eq!(
        hits(Metric::Cosine, 3, &[0.1, 0.2, 0.3], &[0.7, 1.4, 2.1], Search::similar(1.0)).len(),
        1
    );
    assert_eq!(hits(Metric::Dot, 1, &[2.0, 3.0], &[2.0], Search::similar(6.0)), [(1, -6.0)]);
}

#[test]
fn an_item_is_at_zero_from_itself() {
    for scale in [5e-324, 1e-200, 1.0, 1e200, 1e307] {
        let item = [3.0 * scale, 7.0 * scale, -11.0 * scale];
        for metric in [Metric::L2, Metric::Cosine] {
            assert_eq!(hits(metric, 3, &item, &item, Search::within(0.0)), [(0, 0.0)]);
        }
    }
    assert_eq!(
        hits(Metric::Cosine, 2, &[49.0, 0.0, -2.0, 0.0], &[1.0, 0.0], Search::nearest(2)),
        [(0, 0.0), (1, 2.0)]
    );
}

#[test]
fn squares_neither_overflow_nor_vanish() {
    for scale in [2_f64.powi(1000), 2_f64.powi(-1000), 5e-324] {
        let found = hits(Metric::L2, 2, &[3.0 * scale, 4.0 * scale], &[0.0; 2], Search::nearest(1));
        assert_eq!(found, [(0, 5.0 * scale)]);
    }
    let found = hits(Metric::Dot, 2, &[1e200, 1e200], &[1e200, -1e200], Search::nearest(1));
    assert_eq!(found[0].1.to_bits(), 0, "the products cancel, to a positive zero");
}

#[test]
fn a_distance_past_f64_is_an_error() {
    for (metric, far) in [(Metric::L2, -1e308), (Metric::Dot, 1e308)] {
        let index = Index::build(&Items::new(vec![1.0, far], 1).unwrap(), metric).unwrap();
        let error =
            index.search(&Items::new(vec![1e308], 1).unwrap(), &Search::nearest(2)).unwrap_err();
        assert_eq!(
            error.to_string(),
            "the distance from query 0 to item 1 is too large for an f64"
        );
        let candidates = Search::nearest(2).in_mode(Mode::Candidates);
        let answer = index.search(&Items::new(vec![1e308], 1).unwrap(), &candidates).unwrap();
        assert!(matches!(
            answer.results[0][1].distance,
            Distance::Bounded { verdict: Verdict::Maybe, .. }
        ));
    }
}

#[test]
fn queries_are_rounded_to_the_dtype_of_the_index() {
    let query = Items::new(vec![0.1_f64], 1).unwrap();
    let index = Index::build(&Items::new(vec![0.1_f32], 1).unwrap(), Metric::L2).unwrap();
    assert_eq!(index.schema(), Schema::new(Metric::L2, 1, Dtype::F32).unwrap());
    assert_eq!(exact(&index.search(&query, &Search::within(0.0)).unwrap().results[0]), [(0, 0.0)]);
}

/// Every code is at its largest, so the integer sums are as near to overflow as they can be.
#[test]
fn the_longest_vectors_do_not_overflow_the_kernels() {
    let length = nomiss::MAX_DIMENSIONS;
    let items =
        Items::new([1.0_f32, 0.0, -1.0].map(|value| vec![value; length]).concat(), length).unwrap();
    for (metric, expected) in
        [(Metric::L2, [(0, 0.0), (2, 0.0)]), (Metric::Dot, [(0, -65536.0), (2, -65536.0)])]
    {
        let index = Index::build(&items, metric).unwrap();
        for kernels in Kernels::available() {
            let mut search = Search::within(expected[0].1);
            search.kernels = kernels;
            let results = index.search(&items.select(&[0, 2]), &search).unwrap().results;
            assert_eq!(exact(&results.concat()), expected);
        }
    }
}
