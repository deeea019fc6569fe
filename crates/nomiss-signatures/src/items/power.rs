//! Powers of two, which rescale a float without rounding it.

/// `2^exponent`, for an exponent from −1022 to 1023.
pub(crate) const fn two_to(exponent: i32) -> f64 {
    assert!(-1022 <= exponent && exponent <= 1023);
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

/// The exponent, within ±`most`, of the power of two that brings `magnitude` closest to [1, 2).
pub(crate) fn exponent_to_unit(magnitude: f64, most: i32) -> i32 {
    (1023 - (magnitude.abs().to_bits() >> 52) as i32).clamp(-most, most)
}

/// The largest magnitude among `values`.
pub(crate) fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    // Magnitudes order as their bits do, and a maximum of integers vectorises.
    f64::from_bits(values.into_iter().map(|value| value.abs().to_bits()).max().unwrap_or(0))
}
