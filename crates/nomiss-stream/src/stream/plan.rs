//! The sizes of a sketch, from the pattern's length, ε and the confidence.

use nomiss_kernels::counting::SIGN_ROWS;
use serde::{Deserialize, Serialize};

/// The bound on the variance of one row's estimate, in units of H².
///
/// A row's estimate is D²/2, where `D = Σ Y[i]·σ[b]·d[i, b]`, and d is the difference of two
/// symbols' signs. A sum of independent signs has a fourth moment of at most 3 times its variance
/// squared. So given the d, E D⁴ ≤ 9·(Σ d²)². At a mismatch E d² = 2 and E d⁴ = 8, so with H
/// mismatches E D⁴ ≤ 72·H², and the estimate has the mean H and a variance of at most 17·H².
const VARIANCE: f64 = 17.0;
/// The third central moment of one row's estimate, in units of H³. The steps for [`VARIANCE`] bound
/// the third moment by 15·15·4·H³. This is the central one in that case, which a constant text
/// comes close to.
const THIRD_MOMENT: f64 = 900.0 - 3.0 * (VARIANCE + 1.0) + 2.0;
/// The approximate size of a block's profile for ordinary text at ε = 1, apart from its
/// bookkeeping. It grows as 1/ε.
const PROFILE_BYTES: f64 = 40.0;

/// The sizes of a stream's sketches.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SketchPlan {
    /// The block length B. It is small enough that a block's sketch fits an i16.
    pub(super) block: usize,
    /// The number of whole blocks that every window holds. They leave under B symbols of the window
    /// before them, and under 2B after.
    pub(super) blocks: usize,
    /// The number of tiles of [`SIGN_ROWS`] rows each.
    pub(super) tiles: usize,
}

impl SketchPlan {
    /// Chooses the sizes. B balances the pattern's B super-sketches of 4 bytes a row against the
    /// text's n/B sketches of 2 bytes.
    pub(super) fn new(length: u64, epsilon: f64, confidence: f64) -> Self {
        let block = (length / 2).isqrt().clamp(1, i16::MAX as u64);
        let tiles = (rows(epsilon, confidence) / SIGN_ROWS as f64).ceil() as usize;
        Self {
            block: block as usize,
            blocks: ((length - block + 1) / block) as usize,
            tiles: tiles.max(1),
        }
    }

    /// The approximate size of the state once a window is full.
    pub(super) fn bytes(self, epsilon: f64) -> f64 {
        let (block, blocks) = (self.block as f64, self.blocks as f64);
        let of_a_row = 4.0 * block + 2.0 * blocks + (block + blocks + 256.0) / 8.0;
        self.tiles as f64 * SIGN_ROWS as f64 * of_a_row
            + blocks * (24.0 + (PROFILE_BYTES / epsilon).min(block))
    }
}

/// How many rows keep the upper tail of their mean under half of what the confidence leaves. The
/// lower tail is the thinner. It takes the normal quantile z, with Cornish and Fisher's term for
/// skew: ε = z·√(variance/R) + (z² − 1)·third moment/(6·variance·R).
fn rows(epsilon: f64, confidence: f64) -> f64 {
    let (mut low, mut z) = (0.0, 40.0);
    for _ in 0..60 {
        let middle = f64::midpoint(low, z);
        *(if libm::erfc(middle / std::f64::consts::SQRT_2) > 1.0 - confidence {
            &mut low
        } else {
            &mut z
        }) = middle;
    }
    let (normal, skew) =
        (z * VARIANCE.sqrt(), (z * z - 1.0).max(0.0) * THIRD_MOMENT / (6.0 * VARIANCE));
    let root = (normal + (normal * normal + 4.0 * skew * epsilon).sqrt()) / (2.0 * epsilon);
    root * root
}
