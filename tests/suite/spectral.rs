//! `spectral`: its bounds are attained, its options do what they say, and its tree is used.

use fastrand::Rng;
use nomiss::{
    Basis, BuildOptions, Builder, Distance, Dtype, Index, Items, Kernels, Metric, Mode, Schema,
    Search, Signature,
};
use nomiss_signatures::{Limits, Signatures, TrainingConfig};
use nomiss_tests::data::{self, Shape};
use nomiss_tests::oracle::exact;

use crate::signatures::build;

pub fn spectral(basis: Basis, coefficients: Option<usize>, energy: Option<f64>) -> BuildOptions {
    let mut options = BuildOptions::default();
    (options.signature, options.basis) = (Some(Signature::Spectral), Some(basis));
    (options.coefficients, options.energy) = (coefficients, energy);
    options
}

fn energy(vector: &[f64]) -> f64 {
    vector.iter().map(|value| value * value).sum()
}

/// The squared bounds in the identity basis. A query that keeps no count is not compressed.
fn squared_bounds((x, keep_x): (&[f64], usize), (q, keep_q): (&[f64], Option<usize>)) -> [f64; 2] {
    let both = Items::new([x, q].concat(), x.len()).unwrap();
    let encode = |row: usize, keep| {
        let (basis, coefficients) = (Some(Basis::Identity), Some(keep));
        let settings = nomiss_signatures::Settings { basis, coefficients, ..Default::default() };
        let schema = Schema::new(Metric::L2, x.len(), Dtype::F64).unwrap();
        let scheme = TrainingConfig {
            schema,
            signature: Signature::Spectral,
            bits: None,
            side_info: None,
            settings,
        }
        .train(&both);
        let bytes = scheme.encode(&both.slice(row..row + 1));
        (scheme, bytemuck::pod_collect_to_vec::<_, u32>(&bytes), bytes.len())
    };
    let ((scheme, item, item_bytes), (_, query, query_bytes)) =
        (encode(0, keep_x), encode(1, keep_q.unwrap_or(1)));
    let stored =
        |words, bytes| Signatures::new(&bytemuck::cast_slice::<u32, u8>(words)[..bytes], 1);
    let scan = match keep_q {
        Some(_) => scheme.prepare_stored(stored(&query, query_bytes), &[0], Kernels::default()),
        None => scheme.prepare(&both.slice(1..2), Kernels::default()),
    };
    let mut found = None;
    scan.scan(
        stored(&item, item_bytes),
        0..1,
        &Limits::new(1, f64::INFINITY, None),
        &mut |_, _, bounds| found = Some(bounds),
    );
    found.map(|bounds| [bounds.lower.powi(2), bounds.upper.powi(2)]).unwrap()
}

/// The series with the same signature as `x` that has the greatest product with `other`.
fn most_aligned(x: &[f64], keep: usize, other: &[f64]) -> Vec<f64> {
    let mut order: Vec<_> = (0..x.len()).collect();
    order.sort_by(|&a, &b| x[b].abs().total_cmp(&x[a].abs()));
    let (cap, dropped) = (x[order[keep - 1]].abs() * (1.0 - 1e-12), &order[keep..]);
    let filled = |gain: f64| {
        let mut filled = x.to_vec();
        dropped.iter().for_each(|&at| filled[at] = (gain * other[at]).clamp(-cap, cap));
        filled
    };
    let (mut low, mut high) = (-60.0, 60.0);
    for _ in 0..60 {
        let middle = f64::midpoint(low, high);
        *(if energy(&filled(middle.exp2())) < energy(x) { &mut low } else { &mut high }) = middle;
    }
    filled(low.exp2())
}

/// The signals come from bisection and from taking turns, which share nothing with the product's way.
#[test]
fn signals_with_the_same_signatures_attain_both_bounds() {
    let random = &mut Rng::with_seed(1);
    for case in 0..150 {
        let length = random.usize(2..24);
        let mut draw = || {
            Vec::from_iter(
                (0..length).map(|_| (random.f64() - 0.5) / (0.15 + random.f64().powi(case % 3))),
            )
        };
        let (x, q) = (draw(), draw());
        let (keep_x, keep_q) =
            (random.usize(1..=length), (case % 4 > 0).then(|| random.usize(1..=length)));
        let bounds = squared_bounds((&x, keep_x), (&q, keep_q));
        let tolerance = 1e-5 * (energy(&x) + energy(&q));
        for (bound, sign) in bounds.into_iter().zip([1.0, -1.0]) {
            let signed = |series: &[f64]| Vec::from_iter(series.iter().map(|value| sign * value));
            let (mut item, mut query) = (x.clone(), q.clone());
            for _ in 0..if keep_q.is_some() { 400 } else { 1 } {
                item = most_aligned(&x, keep_x, &signed(&query));
                query = most_aligned(&q, keep_q.unwrap_or(length), &signed(&item));
            }
            let again = squared_bounds((&item, keep_x), (&query, keep_q));
            assert!(
                (again[0] - bounds[0]).abs().max((again[1] - bounds[1]).abs()) < tolerance,
                "case {case} has another signature"
            );
            let attained: f64 = item.iter().zip(&query).map(|(a, b)| (a - b).powi(2)).sum();
            assert!(
                (0.0..tolerance).contains(&(sign * (attained - bound))),
                "case {case}: {attained} for {bound}"
            );
        }
    }
}

#[test]
#[ignore = "it reads a conic solver's answers from the file that NOMISS_WATERFILLING names"]
fn bounds_match_the_reference() {
    let text = std::fs::read_to_string(std::env::var("NOMISS_WATERFILLING").unwrap()).unwrap();
    let mut worst = 0.0_f64;
    for line in text.lines() {
        let case: serde_json::Value = serde_json::from_str(line).unwrap();
        let [x, q] =
            ["x", "q"].map(|key| serde_json::from_value::<Vec<f64>>(case[key].clone()).unwrap());
        let [keep_x, keep_q] = ["keep_x", "keep_q"].map(|key| case[key].as_u64().unwrap() as usize);
        for keep_q in [Some(keep_q)].into_iter().chain((keep_q == q.len()).then_some(None)) {
            for (found, key) in squared_bounds((&x, keep_x), (&q, keep_q))
                .into_iter()
                .zip(["lower_squared", "upper_squared"])
            {
                let error = (found - case[key].as_f64().unwrap()).abs() / (energy(&x) + energy(&q));
                assert!(error <= 1e-5, "{key} is {found}, in {line}");
                worst = worst.max(error);
            }
        }
    }
    assert!(text.lines().count() > 0);
    println!("{} cases, off by at most {worst:.1e} of the energies", text.lines().count());
}

#[test]
fn each_basis_holds_its_own_signals_whole() {
    let angle = |cycles: f64, at: f64| std::f64::consts::TAU * cycles * at / 48.0;
    let signals: [(Basis, &dyn Fn(f64) -> f64); 4] = [
        (Basis::Dft, &|at| 2.0 + (angle(5.0, at) + 0.3).sin() + 0.5 * angle(24.0, at).cos()),
        (Basis::Dct, &|at| angle(3.5, at + 0.5).cos() - 0.2 * angle(11.0, at + 0.5).cos()),
        (Basis::Haar, &|at| if at < 16.0 { 3.0 } else { -1.0 }),
        (Basis::Identity, &|at| f64::from(at == 7.0) - f64::from(at == 40.0)),
    ];
    let query = Items::new(Shape::Flat.draw(&mut Rng::with_seed(1), 1, 48).concat(), 48).unwrap();
    for ((basis, _), (suited, signal)) in
        signals.iter().flat_map(|one| signals.iter().map(move |other| (one, other)))
    {
        let item = Items::new(Vec::from_iter((0..48).map(|at| signal(at.into()))), 48).unwrap();
        let index = build(&item, Metric::L2, spectral(*basis, Some(3), None));
        let found =
            index.search(&query, &Search::nearest(1).in_mode(Mode::Candidates)).unwrap().results;
        let Distance::Bounded { lower, upper, .. } = found[0][0].distance else { panic!() };
        assert_eq!(
            upper - lower < 1e-4,
            basis == suited,
            "{basis} on a signal for {suited}: {lower} to {upper}"
        );
    }
}

#[test]
fn a_share_of_energy_keeps_as_many_as_each_item_needs() {
    // These need 1, 2 and 4 coefficients. A row has 8 bytes of its own, and 6 for each.
    let items =
        Items::new(vec![9.0, 1.0, 1.0, 0.0, 0.0, 3.0, 0.5, -3.0, 1.0, 1.0, 1.0, 1.0], 4).unwrap();
    let index = build(&items, Metric::L2, spectral(Basis::Identity, None, Some(0.95)));
    assert_eq!((index.info().signature_bytes, index.info().signature_bits), (3 * 8 + 7 * 6, 176));
    index
        .delete(&["1"])
        .and_then(|_| index.add(&items.slice(0..1)))
        .and_then(|_| index.compact())
        .unwrap();
    assert_eq!(index.info().signature_bytes, 3 * 8 + 6 * 6);
    assert_eq!(
        exact(&index.search(&items.slice(0..1), &Search::within(0.0)).unwrap().results[0]),
        [(0, 0.0), (3, 0.0)]
    );
}

#[test]
fn z_normalizing_ignores_level_and_scale_and_keeps_the_originals() {
    let rows = [
        [1.0, 2.0, 3.0, 6.0],
        [1e15 + 2.0, 1e15 + 4.0, 1e15 + 6.0, 1e15 + 12.0],
        [0.1; 4],
        [-1.0, -2.0, -3.0, -6.0],
    ];
    let items = Items::new(rows.concat(), 4).unwrap();
    let schema =
        |metric| Schema::new(metric, 4, Dtype::F64).unwrap().with_z_normalize(true).unwrap();
    let mut builder =
        Builder::in_memory(schema(Metric::L2), spectral(Basis::Dft, Some(1), None)).unwrap();
    let index = builder.push(&items).and_then(|()| builder.finish()).unwrap();
    let queries = Items::new(vec![10.0, 20.0, 30.0, 60.0, 7.0, 7.0, 7.0, 7.0], 4).unwrap();
    let found = index.search(&queries, &Search::nearest(4)).unwrap().results;
    for (hits, expected) in found.iter().zip([[0.0, 0.0, 2.0, 4.0], [2.0, 2.0, 0.0, 2.0]]) {
        assert!(
            hits.len() == 4
                && exact(hits)
                    .iter()
                    .all(|&(row, distance)| (distance - expected[row]).abs() < 1e-14),
            "{hits:?}"
        );
    }
    assert_eq!(index.get("1").unwrap().unwrap().value, items.slice(1..2));

    let refusal = Builder::in_memory(schema(Metric::Cosine), BuildOptions::default())
        .unwrap()
        .push(&items)
        .unwrap_err();
    assert!(refusal.to_string().starts_with("row 2 is constant"), "{refusal}");
}

#[test]
fn the_planner_grows_a_tree_for_single_queries_and_scans_wide_batches() {
    let all = Items::new(data::walks(&mut Rng::with_seed(1), 20_000, 32), 32).unwrap();
    let mut options = spectral(Basis::Dct, Some(12), None);
    options.segment_bytes = 1 << 30;
    let (index, plain) =
        (build(&all, Metric::L2, options), Index::build(&all, Metric::L2).unwrap());
    let walked = |queries: &Items, search: &Search| {
        let answer = index.search(queries, search).unwrap();
        assert_eq!(answer.results, plain.search(queries, search).unwrap().results);
        answer.stats.walked
    };
    let singles: Vec<_> =
        (0..100).map(|row| walked(&all.slice(row..row + 1), &Search::within(0.3))).collect();
    assert_eq!((singles[0], singles[99]), (0, 1));
    // The walk gives up after its first queries, and the scan must not offer their rows again.
    let some = walked(&all.slice(0..40), &Search::within(3.0));
    assert!((1..40).contains(&some) || rayon::current_num_threads() >= 40, "{some}");

    // Training again makes other signatures, which the old tree says nothing of.
    let larger =
        Items::new(Vec::from_iter((0..32 * 3000).map(|at| f64::from(at % 977) * 1e3)), 32).unwrap();
    for index in [&index, &plain] {
        index.compact().and_then(|()| index.add(&larger)).and_then(|_| index.compact()).unwrap();
    }
    assert_eq!(walked(&all.slice(0..1), &Search::nearest(5)), 0);
}
