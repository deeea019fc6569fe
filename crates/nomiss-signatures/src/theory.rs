//! What information theory says of signatures that never miss, for random items and queries.
//!
//! A *rate* is bits for each symbol or dimension. Below the *identification rate* nearly every pair
//! is a maybe. Above it, their share can fall as 2^(−length × exponent). The sources are:
//!
//! - Ochoa, Ingber and Weissman, *Efficient similarity queries via lossy compression*, for symbols;
//! - Ingber, Courtade and Weissman, *Quadratic similarity queries on compressed data*, for vectors;
//! - the same authors, *Compression for exact match identification*.
//!
//! ```
//! # use nomiss_signatures::theory;
//! // 512 dimensions of variance 1, and a radius of 16.
//! let bits = 512.0 * theory::gaussian_rate(16.0 * 16.0 / 512.0, 1.0, 1.0);
//! assert_eq!(bits.round(), 212.0);
//! ```

use std::f64::consts::{FRAC_PI_2, LN_2, PI, SQRT_2};

/// Where a rising function reaches `goal`, or the nearer end.
fn solve(rising: impl Fn(f64) -> f64, goal: f64, (mut low, mut high): (f64, f64)) -> f64 {
    for _ in 0..60 {
        let middle = low.midpoint(high);
        if rising(middle) < goal { low = middle } else { high = middle }
    }
    high
}

/// The least of a function with one valley.
fn least(of: impl Fn(f64) -> f64, (mut low, mut high): (f64, f64)) -> f64 {
    for _ in 0..80 {
        let (left, right) = (low + (high - low) / 3.0, high - (high - low) / 3.0);
        if of(left) <= of(right) { high = right } else { low = left }
    }
    of(low)
}

fn entropy(shares: impl IntoIterator<Item = f64>) -> f64 {
    shares.into_iter().filter(|&share| share > 0.0).map(|share| -share * share.log2()).sum()
}

pub(crate) fn normal_below(deviations: f64) -> f64 {
    0.5 * libm::erfc(-deviations / SQRT_2)
}

/// The least share of uniform symbols that a code of this rate must get wrong.
pub fn distortion(symbols: usize, rate: f64) -> f64 {
    let size = symbols as f64;
    let spent = |wrong: f64| entropy([wrong, 1.0 - wrong]) + wrong * (size - 1.0).log2();
    solve(spent, size.log2() - rate, (0.0, 1.0 - size.recip()))
}

/// The identification rate of uniform bits, for a radius that is this share of the length.
pub fn binary_rate(radius: f64) -> f64 {
    let wrong = (0.5 - radius).max(0.0);
    1.0 - entropy([wrong, 1.0 - wrong])
}

/// The identification exponent of uniform bits, for a radius that is this share of the length.
pub fn binary_exponent(rate: f64, radius: f64) -> f64 {
    binary_rate(0.5 - radius - distortion(2, rate).min(0.5 - radius))
}

/// The identification rate of Gaussian vectors. `squared` is the radius squared, over the length.
pub fn gaussian_rate(squared: f64, item_variance: f64, query_variance: f64) -> f64 {
    let room = (item_variance + query_variance - squared).max(0.0);
    (2.0 * (item_variance * query_variance).sqrt() / room).log2().max(0.0)
}

/// The identification exponent of Gaussian vectors, with the arguments of [`gaussian_rate`].
pub fn gaussian_exponent(rate: f64, squared: f64, item_variance: f64, query_variance: f64) -> f64 {
    // The item's and the query's energies stray by these factors, at a price.
    let price = |factor: f64| (factor - 1.0 - factor.ln()) / (2.0 * LN_2);
    let exponent = |item: f64, query: f64| {
        let (x, y) = (item * item_variance, query * query_variance);
        let cosine = (x + y - squared) / (2.0 * (x * y).sqrt());
        // Norms that differ by more than the radius give no maybe. This leads the search back.
        if cosine > 1.0 {
            return 1e6 * cosine;
        }
        let reach = cosine.max(-1.0).acos();
        price(item) + price(query) - ((-rate).exp2().asin() + reach).min(FRAC_PI_2).sin().log2()
    };
    // Unequal variances can give two valleys, so the search goes by stretches.
    let over = |of: &dyn Fn(f64) -> f64| {
        let stretch = |number: i32| (f64::from(number).exp2(), f64::from(number + 1).exp2());
        (-8..3).map(|number| least(of, stretch(number))).fold(f64::INFINITY, f64::min)
    };
    over(&|item| over(&|query| exponent(item, query)))
}

/// The exponent of *maybe* for an exact match, where the answers are *no* and *maybe*. The slices
/// hold each symbol's share among items and among queries. The identification rate is 0.
pub fn exact_exponent(rate: f64, items: &[f64], queries: &[f64]) -> f64 {
    let products = || items.iter().zip(queries).map(|(item, query)| item * query);
    (rate - 2.0 * products().map(f64::sqrt).sum::<f64>().log2())
        .min(-products().sum::<f64>().log2())
}

/// As [`exact_exponent`], where *yes* is an answer too. It is infinite if every item can be held whole.
pub fn exact_exponent_with_yes(rate: f64, items: &[f64], queries: &[f64]) -> f64 {
    // The likeliest type that is too varied to be held is one of these.
    let shared =
        items.iter().zip(queries).map(|(item, query)| item * query).filter(|&both| both > 0.0);
    let tilted = |evenness: f64| {
        let weight = move |both: f64| both.powf((1.0 - evenness) / 2.0);
        let total: f64 = shared.clone().map(weight).sum();
        shared.clone().map(move |both| (weight(both) / total, both))
    };
    let variety = |evenness| entropy(tilted(evenness).map(|(share, _)| share));
    if variety(1.0) < rate || shared.clone().next().is_none() {
        return f64::INFINITY;
    }
    let divergence = |(share, both): (f64, f64)| share * (share * share / both).log2();
    rate + tilted(solve(variety, rate, (0.0, 1.0))).map(divergence).sum::<f64>()
}

/// The logarithm of the chance that a uniform string differs from a given one in `count` places.
fn log_chance(length: usize, symbols: usize, count: usize) -> f64 {
    let ([n, k], size) = ([length, count].map(|it| it as f64), symbols as f64);
    let ways = libm::lgamma(n + 1.0) - libm::lgamma(k + 1.0) - libm::lgamma(n - k + 1.0);
    ways + k * (size - 1.0).ln() - n * size.ln()
}

/// The share of uniform queries that are not a *no*, for a signature whose distortion is known to lie
/// in a range.
pub fn hamming_maybes(
    length: usize,
    symbols: usize,
    distortion: std::ops::RangeInclusive<usize>,
    radius: usize,
) -> f64 {
    let counts = distortion.start().saturating_sub(radius)
        ..=length.min(distortion.end().saturating_add(radius));
    counts.map(|count| log_chance(length, symbols, count).exp()).sum::<f64>().min(1.0)
}

/// The same share for an ideal code, whose signatures each stand for a ball of equal size.
pub fn ideal_hamming_maybes(length: usize, symbols: usize, bits: usize, radius: usize) -> f64 {
    let mut left = 1.0;
    for count in 0..=length {
        // In units of the ball. The last shell is only partly in it.
        let shell = (log_chance(length, symbols, count) + bits as f64 * LN_2).exp();
        if shell >= left {
            let reach = count.saturating_add(radius);
            let within = |reach: usize| hamming_maybes(length, symbols, 0..=reach, 0);
            // A ball is never less than its centre.
            let inner = if count == 0 { within(reach) } else { within(reach - 1) };
            return inner + left / shell * (within(reach) - inner);
        }
        left -= shell;
    }
    1.0
}

/// The base-2 logarithm of the share of all directions that lie within `angle` of a given one.
fn log_cap(length: usize, angle: f64) -> f64 {
    const STEPS: usize = 400;
    if angle > FRAC_PI_2 || length == 1 {
        return if length == 1 {
            if angle < PI { -1.0 } else { 0.0 }
        } else {
            (1.0 - log_cap(length, (PI - angle).max(0.0)).exp2()).log2()
        };
    }
    // The density is a power of the sine, so all that counts lies just inside the rim.
    let power = length as f64 - 2.0;
    let step = angle.min(9.0 / power.sqrt()).min(40.0 * angle.tan() / power) / STEPS as f64;
    let relative =
        |number| ((angle - (number as f64 + 0.5) * step).sin() / angle.sin()).powf(power);
    let whole = 0.5 * PI.ln() + libm::lgamma(0.5 * (power + 1.0)) - libm::lgamma(0.5 * power + 1.0);
    let sum = step * (0..STEPS).map(relative).sum::<f64>();
    if sum > 0.0 { (sum.ln() + power * angle.sin().ln() - whole) / LN_2 } else { f64::NEG_INFINITY }
}

/// Norms of a vector of standard Gaussians, and their shares.
fn norms(length: usize) -> Vec<(f64, f64)> {
    let middle = (length as f64).sqrt();
    let all = (-20..=20).map(|step| middle + f64::from(step) / 5.0).filter(|&norm| norm > 0.0);
    let weight = |norm: f64| {
        ((length as f64 - 1.0) * (norm / middle).ln() - (norm * norm - middle * middle) / 2.0).exp()
    };
    let total: f64 = all.clone().map(weight).sum();
    all.map(|norm| (norm, weight(norm) / total)).collect()
}

/// The share of standard Gaussian queries that are not a *no*, for a signature that confines its
/// item to a cap of directions and a shell of norms.
pub fn gaussian_maybes(
    length: usize,
    cap_angle: f64,
    (inner, outer): (f64, f64),
    radius: f64,
) -> f64 {
    let share = |(query, share): (f64, f64)| {
        let beyond = query * query - radius * radius;
        let norm = beyond.max(0.0).sqrt().min(outer).max(inner).max(f64::MIN_POSITIVE);
        let cosine = (norm * norm + beyond) / (2.0 * norm * query);
        if cosine > 1.0 {
            0.0
        } else {
            share * log_cap(length, cap_angle + cosine.max(-1.0).acos()).exp2()
        }
    };
    norms(length).into_iter().map(share).sum::<f64>().min(1.0)
}

/// The same share for standard Gaussian items and an ideal code: equal caps, and the norm for free.
pub fn ideal_gaussian_maybes(length: usize, bits: usize, radius: f64) -> f64 {
    let angle = solve(|angle| log_cap(length, angle), -(bits as f64), (0.0, PI));
    let share = |(norm, share)| share * gaussian_maybes(length, angle, (norm, norm), radius);
    norms(length).into_iter().map(share).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn near(found: f64, expected: f64, within: f64) {
        assert!((found - expected).abs() <= within, "{found} for {expected}");
    }

    #[test]
    fn an_exponent_leaves_zero_at_the_identification_rate() {
        near(gaussian_exponent(0.1, 0.1, 4.0, 1.0), 0.208, 2e-3);
        near(binary_rate(0.1), 0.029_049, 1e-6);
        near(binary_exponent(binary_rate(0.1), 0.1), 0.0, 1e-9);
        near(binary_exponent(1.0, 0.11), 0.5, 1e-3);
        for (items, queries) in [(1.0, 1.0), (1.0, 0.5), (0.5, 1.0)] {
            let rate = gaussian_rate(0.5, items, queries);
            near(gaussian_exponent(rate, 0.5, items, queries), 0.0, 1e-6);
            assert!(gaussian_exponent(rate + 0.2, 0.5, items, queries) > 1e-3);
        }
        assert_eq!(
            (gaussian_rate(2.0, 1.0, 1.0), gaussian_rate(0.1, 4.0, 1.0)),
            (f64::INFINITY, 0.0)
        );
    }

    #[test]
    fn exact_match_gains_from_a_type_only_between_different_sources() {
        let (rare, common) = ([0.1, 0.9], [0.4, 0.6]);
        near(exact_exponent(0.2, &rare, &rare), 0.2, 1e-12);
        near(exact_exponent(9.0, &rare, &rare), -0.82_f64.log2(), 1e-12);
        near(
            exact_exponent(0.2, &rare, &common),
            0.2 - 2.0 * (0.2 + 0.54_f64.sqrt()).log2(),
            1e-12,
        );
        near(exact_exponent_with_yes(0.4, &rare, &rare), 0.4, 1e-9);
        near(exact_exponent_with_yes(1.0, &rare, &rare), 1.0 + (0.25 / 0.09_f64).log2(), 1e-6);
        assert_eq!(exact_exponent_with_yes(1.1, &rare, &rare), f64::INFINITY);
    }

    #[test]
    fn finite_shares_agree_with_counting() {
        near(hamming_maybes(3, 4, 2..=2, 1), 63.0 / 64.0, 1e-12);
        // The Hamming code is ideal: 16 balls of radius 1.
        near(ideal_hamming_maybes(7, 2, 4, 1), 29.0 / 128.0, 1e-12);
        near(log_cap(3, 1.0).exp2(), (1.0 - 1_f64.cos()) / 2.0, 1e-6);
        near(log_cap(2, 2.5).exp2(), 2.5 / PI, 1e-6);
        near(log_cap(512, FRAC_PI_2), -1.0, 1e-3);
        // With no signature to speak of, half of all pairs are within the typical distance.
        near(ideal_gaussian_maybes(512, 100_000, 32.0), 0.5, 0.02);
    }
}
