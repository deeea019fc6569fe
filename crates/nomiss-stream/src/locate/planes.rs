//! Turns a stretch of text into bit-sliced lines of mismatches.
//!
//! The stretch is cut into 512 runs of `stride` symbols, and bit b of a line belongs to run b. So
//! the next symbol of every run is in the next step, and no bit is ever shifted.

use nomiss_kernels::{Kernels, LINE_LANES, Line};

use super::patterns::Targets;

/// Makes the lines of `steps` steps: in each, one line for each class and one of zeros. Codes past
/// the text's end are 0.
pub(super) fn mismatch_lines(
    targets: &Targets,
    codes: &[u8],
    stride: usize,
    steps: usize,
    kernels: Kernels,
) -> Vec<Line> {
    let (planes, width) = (if targets.are_sets { 4 } else { 8 }, targets.classes.len() + 1);
    let (mut bits, mut lines) =
        (vec![Line::default(); steps * planes], vec![Line::default(); steps * width]);
    let mut words = vec![0_u32; steps];
    kernels.vectorised(
        #[inline(always)]
        || {
            for lane in 0..LINE_LANES {
                for plane in 0..planes {
                    words.fill(0);
                    for bit in 0..32 {
                        let run = codes.get((32 * lane + bit) * stride..).unwrap_or_default();
                        words.iter_mut().zip(run).for_each(|(word, &code)| {
                            *word |= (u32::from(code) >> plane & 1) << bit
                        });
                    }
                    bits.chunks_exact_mut(planes)
                        .zip(&words)
                        .for_each(|(step, &word)| step[plane].0[lane] = word);
                }
            }
            for (lines, bits) in lines.chunks_exact_mut(width).zip(bits.chunks_exact(planes)) {
                for (line, &class) in lines.iter_mut().zip(&targets.classes) {
                    let mut any = [0; LINE_LANES];
                    for (plane, bits) in bits.iter().enumerate() {
                        let own = u32::from(class >> plane & 1).wrapping_neg();
                        let (kept, flipped) = if targets.are_sets { (own, 0) } else { (!0, own) };
                        any.iter_mut()
                            .zip(bits.0)
                            .for_each(|(any, bits)| *any |= bits & kept ^ flipped);
                    }
                    // Sets mismatch if they share no bit, and other codes if they differ in any.
                    line.0 = any.map(|any| if targets.are_sets { !any } else { any });
                }
            }
        },
    );
    lines
}
