//! The oracle here also serves the other signatures of vectors.

use fastrand::Rng;

use super::*;
use crate::Metric;
use crate::schemes::shared::vector::transform::drift;

pub(crate) const METRICS: [Metric; 3] = [Metric::L2, Metric::Cosine, Metric::Dot];

pub(crate) fn pick<T: Copy>(random: &mut Rng, from: &[T]) -> T {
    from[random.usize(..from.len())]
}

pub(crate) fn product(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

pub(crate) fn norm(point: &[f64]) -> f64 {
    product(point, point).sqrt()
}

/// The point that is `length` away from `from`, in a direction. A direction of zeros leaves it.
pub(crate) fn moved(from: &[f64], direction: &[f64], length: f64) -> Vec<f64> {
    let factor = if norm(direction) > 0.0 { length / norm(direction) } else { 0.0 };
    from.iter().zip(direction).map(|(from, direction)| from + factor * direction).collect()
}

pub(crate) fn rounded_up(value: f64) -> f32 {
    if f64::from(value as f32) < value { (value as f32).next_up() } else { value as f32 }
}

/// The true distance of two points after the transform, and the form that goes with the query.
pub(crate) struct Truth {
    pub(crate) form: DistanceForm,
    pub(crate) distance: f64,
}

impl Truth {
    /// Each point first moves by its error, in the direction that changes the distance most. So the
    /// triangle inequality is tight on one side.
    pub(crate) fn draw(
        random: &mut Rng,
        metric: Metric,
        (item, item_error): (&[f64], f64),
        (query, query_error): (&[f64], f64),
    ) -> Self {
        let (unit, sign) = (two_to(pick(random, &[-30, 0, 30])), pick(random, &[-1.0, 1.0]));
        if metric == Metric::Dot {
            let query = moved(query, item, sign * query_error);
            let item = moved(item, &query, sign * item_error);
            // A far centre makes the rounding of the true distance count.
            let far = pick(random, &[0.0, 0.0, 3.0, 1e15]);
            let centre = Vec::from_iter(item.iter().map(|_| far * (random.f64() - 0.5)));
            let original = Vec::from_iter(item.iter().zip(&centre).map(|(x, c)| x + c));
            let doubt = pick(random, &[0.0, 0.0, 0.4]);
            let along = product(&centre, &query) + pick(random, &[-doubt, doubt]);
            let form =
                DistanceForm::dot(unit, item.len(), norm(&query), norm(&centre), along, doubt);
            return Self { form, distance: -product(&original, &query) * unit };
        }
        let line = Vec::from_iter(item.iter().zip(query).map(|(item, query)| item - query));
        let (item, query) =
            (moved(item, &line, sign * item_error), moved(query, &line, -sign * query_error));
        let chord = item.iter().zip(query).map(|(x, v)| square(x - v)).sum::<f64>().sqrt() * unit;
        let cosine = metric == Metric::Cosine;
        let distance = if cosine { chord * chord / 2.0 } else { chord };
        Self { form: DistanceForm::Euclidean { unit, cosine }, distance }
    }

    pub(crate) fn is_within(&self, Bounds { lower, upper }: Bounds) -> bool {
        lower <= self.distance && self.distance <= upper
    }
}

/// Counts the cases in which each bound is all but reached. Without those, a test would pass bounds
/// that are slightly wrong.
#[derive(Debug, Default)]
pub(crate) struct Reached([usize; 2]);

impl Reached {
    pub(crate) fn count(&mut self, Bounds { lower, upper }: Bounds, distance: f64) {
        for (count, bound) in self.0.iter_mut().zip([lower, upper]) {
            *count +=
                usize::from((bound - distance).abs() < 1e-3 * (upper - lower).min(distance.abs()));
        }
    }

    pub(crate) fn least(&self) -> usize {
        self.0[0].min(self.0[1])
    }
}

/// Whether a pair passes the screen even if every rounding to f32 goes against it.
pub(crate) fn passes(
    form: DistanceForm,
    item: SideTerms,
    query: &Reconstruction,
    dot: f64,
    limit: f64,
) -> bool {
    let Some(Threshold { factors, least }) = form.screen(query, limit) else { return true };
    let GpuTerms::Dot { gain, tail, error, norm_term } =
        item.for_gpu(matches!(form, DistanceForm::Dot { .. }))
    else {
        panic!("vectors are screened by a dot product")
    };
    let terms = [
        f64::from(gain) * query.step * dot,
        f64::from(tail) * query.tail,
        f64::from(error) * factors[0],
        f64::from(norm_term) * factors[1],
        -least,
    ];
    let magnitude: f64 = terms.iter().map(|term| term.abs()).sum();
    assert!(magnitude < two_to(105), "{terms:?} could overflow");
    terms.iter().sum::<f64>() >= (12.0 * two_to(-23) + 80.0 * two_to(-24)) * magnitude
}

struct Pair {
    item: SideTerms,
    query: Reconstruction,
    dot: i32,
    truth: Truth,
}

impl Pair {
    /// A point has two coded coordinates and a tail of one. So tails are parallel or opposite, and
    /// Cauchy–Schwarz is tight.
    fn draw(metric: Metric, seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let scale = two_to(pick(random, &[-12, -1, 0, 3, 20]));
        let codes = [(); 2].map(|()| random.i32(-127..=127) * pick(random, &[0, 1, 1, 1]));
        let gain = (scale / 100.0 * (0.5 + random.f64())) as f32;
        let tail = scale * pick(random, &[0.0, 1.0]) * random.f64();
        // A query on or beside the item makes the squared distance cancel.
        let ratio = pick(random, &[1.0, 1.0, 1.0001, 1e-3, 0.3, 4.0]);
        let (step, query_tail) = (f64::from(gain) * ratio, tail * ratio);
        let other = [(); 2].map(|()| random.i32(-127..=127));
        let query_codes = pick(random, &[codes, codes, codes.map(|code| -code), other, [0; 2]]);
        let point = |[first, second]: [i32; 2], step: f64, tail: f64| {
            [step * f64::from(first), step * f64::from(second), tail]
        };
        let x = point(codes, gain.into(), tail);
        let q = point(query_codes, step, query_tail * pick(random, &[-1.0, 1.0]));
        let [e, f] = [(); 2].map(|()| scale * pick(random, &[0.0, 0.0, 0.01, 0.3, 3.0]));
        Self {
            item: SideTerms {
                energy: product(&x, &x) as f32,
                gain,
                error: rounded_up(e + drift(norm(&x) + e)),
                tail: rounded_up(tail),
            },
            query: Reconstruction {
                step,
                energy: product(&q, &q),
                error: f + drift(norm(&q) + f),
                tail: query_tail,
            },
            dot: codes[0] * query_codes[0] + codes[1] * query_codes[1],
            truth: Truth::draw(random, metric, (&x, e), (&q, f)),
        }
    }
}

#[test]
fn bounds_hold_where_they_are_tight() {
    for metric in METRICS {
        let mut reached = Reached::default();
        for seed in 0..2000 {
            let Pair { item, query, dot, truth } = Pair::draw(metric, seed);
            let bounds = truth.form.bounds(item, &query, dot);
            assert!(truth.is_within(bounds), "{metric:?} {seed}: {} in {bounds:?}", truth.distance);
            reached.count(bounds, truth.distance);
        }
        assert!(reached.least() >= 50, "{metric:?}: {reached:?}");
    }
}

#[test]
fn the_screen_passes_an_item_at_the_limit() {
    for metric in METRICS {
        let mut ruled_out = 0;
        for seed in 0..2000 {
            let Pair { item, query, dot, truth: Truth { form, distance } } =
                Pair::draw(metric, seed);
            assert!(passes(form, item, &query, dot.into(), distance), "{metric:?} {seed}");
            let short = distance - 0.01 * distance.abs();
            ruled_out += usize::from(!passes(form, item, &query, dot.into(), short));
        }
        assert!(ruled_out >= 200, "{metric:?}: {ruled_out}");
    }
}

#[test]
fn a_far_limit_overflows_nothing() {
    for (metric, seed) in METRICS.into_iter().flat_map(|it| (0..50).map(move |seed| (it, seed))) {
        let Pair { item, query, dot, truth } = Pair::draw(metric, seed);
        let limits = (0..200).step_by(9).map(two_to).chain([f64::MAX, f64::INFINITY]);
        for limit in limits.filter(|&limit| limit >= truth.distance) {
            assert!(
                passes(truth.form, item, &query, dot.into(), limit),
                "{metric:?} {seed} {limit}"
            );
        }
    }
}

fn anything(metric: Metric) -> Bounds {
    let lower = if metric == Metric::Dot { f64::NEG_INFINITY } else { 0.0 };
    Bounds { lower, upper: f64::INFINITY }
}

#[test]
fn an_untrusted_item_or_query_is_a_maybe_at_any_limit() {
    for (metric, seed) in METRICS.into_iter().flat_map(|it| (0..100).map(move |seed| (it, seed))) {
        let Pair { item, query, dot, truth: Truth { form, .. } } = Pair::draw(metric, seed);
        for (form, item) in [(form, SideTerms::UNBOUNDED), (form.unbounded(), item)] {
            assert_eq!(form.bounds(item, &query, dot), anything(metric));
            let limits = [f64::MIN, -1e20, -1.0, 0.0, 1.0, 1e20, f64::INFINITY];
            for limit in limits.into_iter().filter(|&limit| limit >= anything(metric).lower) {
                assert!(passes(form, item, &query, dot.into(), limit), "{metric:?} {seed} {limit}");
            }
        }
    }
}

#[test]
fn a_centre_that_could_overflow_gives_no_bounds() {
    let Pair { item, query, dot, .. } = Pair::draw(Metric::Dot, 0);
    let form = DistanceForm::dot(two_to(900), 3, two_to(24), two_to(110), -two_to(134), 0.0);
    assert_eq!(form.bounds(item, &query, dot), anything(Metric::Dot));
}

/// Equal terms round the same way at each step, so the error of their sum grows with its length.
#[test]
fn bounds_cover_the_rounding_of_a_long_product_with_a_far_centre() {
    const LENGTH: usize = 4096;
    let (random, ones) = (&mut Rng::with_seed(1), [1.0; LENGTH]);
    let item = SideTerms { energy: 0.0, gain: 0.0, error: rounded_up(drift(0.0)), tail: 0.0 };
    let query = Reconstruction { step: 1.0, energy: 4096.0, error: drift(64.0), tail: 0.0 };
    for _ in 0..20 {
        let centre = [1e20 * (random.f64() - 0.5); LENGTH];
        let form =
            DistanceForm::dot(1.0, LENGTH, 64.0, norm(&centre), product(&centre, &ones), 0.0);
        // The item is the centre, and a power of two multiplies exactly.
        let truth = Truth { form, distance: -centre[0] * LENGTH as f64 };
        assert!(truth.is_within(form.bounds(item, &query, 0)), "{}", centre[0]);
        assert!(passes(form, item, &query, 0.0, truth.distance), "{}", centre[0]);
    }
}
