use fastrand::Rng;

use super::*;
use crate::Metric;
use crate::schemes::shared::vector::bounds::tests::{
    METRICS, Reached, Truth, norm, pick, rounded_up,
};

/// A point's largest coefficients, and the energy of the others.
struct Stored {
    dropped: f32,
    positions: Vec<u16>,
    values: Vec<f32>,
}

impl Stored {
    fn new(shape: BasisShape, point: &[f64], count: usize) -> Self {
        let mut all = Vec::from_iter(shape.coefficients(point).into_iter().zip(0..));
        all.sort_by(|(left, _), (right, _)| norm(right).total_cmp(&norm(left)));
        let (kept, rest) = all.split_at(count);
        let parts = kept.iter().flat_map(|(parts, _)| &parts[..shape.width]);
        Self {
            dropped: rounded_up(rest.iter().flat_map(|it| it.0).map(|part| part * part).sum()),
            positions: kept.iter().map(|it| it.1).collect(),
            values: parts.map(|&part| part as f32).collect(),
        }
    }

    fn row(&self) -> SpectralRow<'_> {
        SpectralRow { dropped: self.dropped, positions: &self.positions, values: &self.values }
    }
}

/// Few magnitudes and one sign put dropped coefficients at their cap, or in proportion to the other
/// side's. Waterfilling is tight there.
fn draw_points(random: &mut Rng, length: usize) -> [Vec<f64>; 2] {
    let any = [(); 5].map(|()| 4.0 * random.f64() - 2.0);
    let values = pick::<&[f64]>(random, &[&[1.0, 2.0], &[0.0, 1.0, 3.0], &[1e-4, 1.0], &any]);
    let scale = two_to(pick(random, &[-8, 0, 0, 16])) * (0.5 + random.f64());
    let item = Vec::from_iter((0..length).map(|_| scale * pick(random, values)));
    let ratio = pick(random, &[1.0, 1.0, 1e-3, 0.6, 50.0]) * pick(random, &[-1.0, 1.0]);
    // A query on the item makes the squared distance cancel.
    let is_multiple = random.usize(..4) == 0;
    let query = |&own: &f64| ratio * if is_multiple { own } else { scale * pick(random, values) };
    let query = item.iter().map(query).collect();
    [item, query]
}

fn check_bounds(is_compressed: bool) {
    // One scratch serves all pairs, so whatever a pair leaves in it shows.
    let scratch = &mut Scratch::default();
    for (metric, first) in METRICS.into_iter().zip((0..).step_by(10_000)) {
        let (mut reached, mut tightened) = (Reached::default(), 0);
        for seed in first..first + 1200 {
            let random = &mut Rng::with_seed(seed);
            let shape = BasisShape { length: random.usize(1..=7), width: random.usize(1..=2) };
            let [item, query] = draw_points(random, shape.length);
            let mut store =
                |point| Stored::new(shape, point, random.usize(1..=shape.positions().min(3)));
            let spectrum = match is_compressed {
                true => Spectrum::compressed(shape, store(&query).row()),
                false => Spectrum::whole(shape, &query),
            };
            let stored = store(&item);
            let [e, f] = [&item, &query].map(|point| drift(norm(point)) / 2.0);
            let truth = Truth::draw(random, metric, (&item, e), (&query, f));
            let [loose, tight] = [f64::NEG_INFINITY, truth.distance].map(|limit| {
                let found = spectrum.bounds(truth.form, stored.row(), limit, scratch);
                assert!(
                    truth.is_within(found),
                    "{metric:?} {seed}: {} in {found:?}",
                    truth.distance
                );
                found
            });
            reached.count(tight, truth.distance);
            tightened +=
                usize::from(tight.upper - tight.lower < 0.99 * (loose.upper - loose.lower));
        }
        assert!(reached.least() >= 20 && tightened >= 20, "{metric:?}: {reached:?}, {tightened}");
    }
}

#[test]
fn bounds_hold_for_a_whole_query() {
    check_bounds(false);
}

#[test]
fn bounds_hold_for_a_compressed_query() {
    check_bounds(true);
}

#[test]
fn an_untrusted_row_has_no_bounds() {
    let spectrum = Spectrum::whole(BasisShape { length: 2, width: 1 }, &[1.0, 2.0]);
    let row = SpectralRow { dropped: f32::INFINITY, positions: &[0], values: &[0.0] };
    for metric in METRICS {
        let points = (&[1.0, 2.0][..], 0.0);
        let Truth { form, .. } = Truth::draw(&mut Rng::with_seed(1), metric, points, points);
        assert_eq!(spectrum.bounds(form, row, 0.0, &mut Scratch::default()), form.no_bounds());
    }
}

/// Long enough for the rounding of a sum to exceed the drifts.
const LONG: BasisShape = BasisShape { length: 1 << 15, width: 1 };
/// Near the largest trusted norm, where a slack that does not grow with the energy is too small.
const LARGE: f64 = two_to(23);

fn check_long(spectrum: &Spectrum, query: &[f64], item: &[f64], count: usize) {
    let truth = Truth::draw(&mut Rng::with_seed(1), Metric::L2, (item, 0.0), (query, 0.0));
    let stored = Stored::new(LONG, item, count);
    let found = spectrum.bounds(truth.form, stored.row(), truth.distance, &mut Scratch::default());
    assert!(truth.is_within(found), "{} in {found:?}", truth.distance);
}

/// Beside two peaks, the energy of faint coefficients is rounded away, in whole or in part. Their
/// product with the other side's dropped ones still counts.
#[test]
fn faint_coefficients_are_not_rounded_away() {
    let with_peaks = |rest: f64| [vec![LARGE; 2], vec![LARGE * rest; LONG.length - 2]].concat();
    let spread = with_peaks((LONG.length as f64).sqrt().recip());
    let compressed = Spectrum::compressed(LONG, Stored::new(LONG, &spread, 1).row());
    for faint in [1e-8, 4e-8].map(with_peaks) {
        check_long(&Spectrum::whole(LONG, &faint), &faint, &spread, 2);
        check_long(&compressed, &spread, &faint, LONG.length);
    }
}

/// Equal terms round the same way at each step, and the squared distance is all cancellation.
#[test]
fn bounds_hold_for_a_near_copy_of_a_long_item() {
    let item = vec![f64::from((LARGE / 190.3) as f32); LONG.length];
    // The sums err downwards at the first ratio, and upwards at the second.
    for ratio in [1.0 + 2e-9, 1.0 + 6e-9] {
        let query = vec![item[0] * ratio; LONG.length];
        check_long(&Spectrum::whole(LONG, &query), &query, &item, LONG.length);
    }
}
