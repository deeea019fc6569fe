//! A rotation of any length that takes d·log d steps: random signs, and Hadamard transforms.
//!
//! Each of its passes flips signs, and transforms the longest power of two that fits: the first
//! coordinates and the last in turn. Every step is orthogonal, and rounds by under 2⁻⁵² of the norm.
//! There are at most 4 × 17 steps, so the whole errs by under 2⁻⁴⁵ of the norm.

pub(crate) const PASSES: usize = 4;

/// Each of `flips` has a bit for each pass, which is set to flip that coordinate's sign.
pub(crate) fn rotate(point: &mut [f64], flips: &[u8]) {
    let size = 1 << point.len().ilog2();
    let scale = (size as f64).sqrt().recip();
    for pass in 0..PASSES {
        let first = pass % 2 * (point.len() - size);
        let part = &mut point[first..first + size];
        for (value, flips) in part.iter_mut().zip(&flips[first..]) {
            *value *= if flips >> pass & 1 == 1 { -scale } else { scale };
        }
        for half in (0..size.ilog2()).map(|level| 1 << level) {
            for pair in part.chunks_exact_mut(2 * half) {
                let (left, right) = pair.split_at_mut(half);
                left.iter_mut().zip(right).for_each(|(a, b)| (*a, *b) = (*a + *b, *a - *b));
            }
        }
    }
}
