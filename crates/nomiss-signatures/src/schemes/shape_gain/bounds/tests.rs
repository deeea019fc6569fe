use std::f64::consts::{FRAC_PI_2, PI};

use fastrand::Rng;

use super::*;
use crate::Metric;
use crate::schemes::shared::vector::bounds::tests::{
    METRICS, Reached, Truth, norm, passes, pick, product,
};

/// An item and a query in a plane with the direction, which is the first axis. The triangle
/// inequality for angles is tight there.
struct Pair {
    region: Region,
    code_norm: f64,
    item: [f64; 2],
    query: Reconstruction,
    product: i64,
    truth: Truth,
}

impl Pair {
    fn draw(metric: Metric, seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let mut angle = || {
            let any = PI * random.f64();
            pick(random, &[any, any, any, any / 2.0, 0.0, 1e-8, 1e-3, FRAC_PI_2, PI - 1e-8, PI])
        };
        let (cosine, towards) = (angle().cos(), angle());
        let outer = two_to(pick(random, &[-8, 0, 0, 2, 20])) * (0.5 + random.f64());
        let inner = outer * pick(random, &[0.0, 0.3, 0.9, 1.0, 1.0]);
        let length = outer * pick(random, &[0.0, 1e-3, 0.5, 0.95, 1.0, 1.0, 3.0, 1e3]);
        let code_norm = pick(random, &[0.0, 1.0, 7.3, 7.3, 900.0, 900.0]);
        let step = outer * two_to(-30);
        let product = (length * towards.cos() * code_norm / step) as i64;
        let first = if code_norm > 0.0 { step * product as f64 / code_norm } else { length };
        let q = [first, length * towards.sin()];

        let (cap, towards) = (cosine.acos(), q[1].atan2(q[0]));
        let angle = pick(random, &[towards, towards - PI]).clamp(-cap, cap);
        let foot = (norm(&q) * (angle - towards).cos()).clamp(inner, outer);
        let radius = pick(random, &[inner, outer, foot]);
        let item = [radius * angle.cos(), radius * angle.sin()];
        let error = outer * pick(random, &[0.0, 0.0, 0.1]);
        // A sum over many dimensions could be this far off.
        let energy = square(norm(&q)) * (1.0 + two_to(-37) * pick(random, &[-1.0, 0.0, 1.0]));
        Self {
            region: Region { cosine, inner, outer },
            code_norm,
            item,
            query: Reconstruction { step, energy, error: error + drift(length), tail: norm(&q) },
            product,
            truth: Truth::draw(random, metric, (&item, drift(radius) / 2.0), (&q, error)),
        }
    }
}

#[test]
fn bounds_hold_on_the_edges_of_the_region() {
    for metric in METRICS {
        let mut reached = Reached::default();
        for seed in 0..3000 {
            let Pair { region, code_norm, query, product, truth, .. } = Pair::draw(metric, seed);
            let found = bounds(truth.form, Some(region), code_norm, &query, product);
            assert!(truth.is_within(found), "{metric:?} {seed}: {} in {found:?}", truth.distance);
            reached.count(found, truth.distance);
        }
        assert!(reached.least() >= 100, "{metric:?}: {reached:?}");
    }
}

#[test]
fn the_screen_passes_an_item_at_the_limit() {
    for metric in METRICS {
        let mut ruled_out = 0;
        for seed in 0..3000 {
            let Pair { region, code_norm, query, product, truth, .. } = Pair::draw(metric, seed);
            let item = side(Some(region), code_norm, metric == Metric::Dot);
            let passes = |limit| passes(truth.form, item, &query, product as f64, limit);
            assert!(passes(truth.distance), "{metric:?} {seed}");
            ruled_out += usize::from(!passes(truth.distance - 0.1 * truth.distance.abs()));
        }
        assert!(ruled_out >= 100, "{metric:?}: {ruled_out}");
    }
}

#[test]
fn an_erased_item_is_a_maybe() {
    for metric in METRICS {
        let Pair { code_norm, query, product, truth: Truth { form, .. }, .. } =
            Pair::draw(metric, 0);
        assert_eq!(bounds(form, None, code_norm, &query, product), form.no_bounds());
        let item = side(None, code_norm, metric == Metric::Dot);
        assert!(passes(form, item, &query, product as f64, form.no_bounds().lower));
    }
}

#[test]
fn the_ball_holds_the_region_and_the_drift() {
    for seed in 0..2000 {
        let Pair { region, item, .. } = Pair::draw(Metric::L2, seed);
        let (along, radius) = ball(region);
        let apart = norm(&[item[0] - along, item[1]]) + drift(norm(&item)) / 2.0;
        assert!(apart <= radius && radius <= 1.001 * region.outer, "{seed}: {apart} in {radius}");
    }
}

/// The squared radius cancels here, and must not round to below zero.
#[test]
fn the_ball_holds_a_region_that_is_all_but_a_point() {
    let random = &mut Rng::with_seed(1);
    for _ in 0..500 {
        let outer = 1e6 * (1.0 + random.f64());
        let (along, radius) = ball(Region { cosine: 1.0, inner: outer * (1.0 - 1e-9), outer });
        assert!(outer - along <= radius, "{outer}: {radius}");
    }
}

#[test]
fn the_least_cosine_is_just_below_the_true_one() {
    let random = &mut Rng::with_seed(1);
    for _ in 0..500 {
        let (angle, length) = (PI * random.f64(), two_to(random.i32(-300..24)));
        let (item, code) = ([length * angle.cos(), length * angle.sin()], [90.0, 0.0]);
        let found = least_cosine(product(&item, &code), norm(&item), norm(&code));
        // The margin is for the sums over many dimensions.
        assert!((two_to(-35)..1e-6).contains(&(angle.cos() - found)), "{angle} {length}");
    }
}

#[test]
fn a_cosine_in_doubt_is_the_least_of_all() {
    // The squares underflow, so the norm is too small and the cosine would be too large.
    let item = [2.5e-162, 1e-162];
    assert_eq!(least_cosine(item[0], norm(&item), 1.0), -1.0);
    assert_eq!(least_cosine(0.0, 0.0, 1.0), -1.0);
    assert_eq!(least_cosine(0.0, 1.0, 0.0), -1.0);
}

#[test]
fn an_item_at_the_centre_is_bounded_and_passes() {
    let region = Some(Region { cosine: -1.0, inner: 0.0, outer: 0.0 });
    for (metric, length) in METRICS.into_iter().flat_map(|it| [(it, 0.0), (it, 2.0)]) {
        let truth = Truth::draw(&mut Rng::with_seed(1), metric, (&[0.0], 0.0), (&[length], 0.0));
        let query = Reconstruction {
            step: 1.0,
            energy: square(length),
            error: drift(length),
            tail: length,
        };
        assert!(truth.is_within(bounds(truth.form, region, 1.0, &query, length as i64)));
        let item = side(region, 1.0, metric == Metric::Dot);
        assert!(passes(truth.form, item, &query, length, truth.distance), "{metric:?} {length}");
    }
}
