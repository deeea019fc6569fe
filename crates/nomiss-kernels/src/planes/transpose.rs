//! Turns one word of a block's rows into its 32 planes.

use crate::{LINE_LANES, Line};

/// Takes a word of each of 512 rows, in order. Afterwards line b is the plane of bit b, in which
/// row r is bit `r / 16` of lane `r % 16`.
///
/// Each lane is a matrix of 32 by 32 bits, whose off-diagonal quarters are swapped at every scale.
#[inline(always)]
pub fn transpose(lines: &mut [Line; 32]) {
    swap_quarters::<16>(lines, 0x0000_ffff);
    swap_quarters::<8>(lines, 0x00ff_00ff);
    swap_quarters::<4>(lines, 0x0f0f_0f0f);
    swap_quarters::<2>(lines, 0x3333_3333);
    swap_quarters::<1>(lines, 0x5555_5555);
}

#[inline(always)]
fn swap_quarters<const SIZE: usize>(lines: &mut [Line; 32], low_bits: u32) {
    for pair in 0..16 {
        // An index that the compiler cannot foresee keeps it from vectorising across lines.
        let upper = std::hint::black_box(pair / SIZE * 2 * SIZE + pair % SIZE) % 32;
        let (Line(mut first), Line(mut second)) = (lines[upper], lines[(upper + SIZE) % 32]);
        for lane in 0..LINE_LANES {
            let swapped = (first[lane] >> SIZE ^ second[lane]) & low_bits;
            first[lane] ^= swapped << SIZE;
            second[lane] ^= swapped;
        }
        (lines[upper], lines[(upper + SIZE) % 32]) = (Line(first), Line(second));
    }
}
