//! The true distance, from the pattern and the window themselves.

use nomiss_kernels::Kernels;
use nomiss_kernels::counting::mismatches;
use rayon::prelude::*;

/// The size of the piece of the pattern that stays in the first-level cache.
const PIECE_BYTES: usize = 8 << 10;
/// The most windows that pass over a piece while it is in the cache.
const PIECE_WINDOWS: usize = 256;

/// The state of the exact method: the whole pattern, and the end of the text.
pub(super) struct Exact {
    pub(super) pattern: Vec<u8>,
    /// The last symbols of the text: at least a window, unless the text is shorter.
    pub(super) recent: Vec<u8>,
}

impl Exact {
    /// How many symbols are taken in at a time.
    pub(super) const STEP: usize = 1 << 16;

    pub(super) fn append(&mut self, text: &[u8]) {
        let (length, recent) = (self.pattern.len(), &mut self.recent);
        if recent.len() + text.len() > length + Self::STEP {
            recent.drain(..recent.len() - length);
        }
        recent.reserve_exact(length + Self::STEP - recent.len());
        recent.extend_from_slice(text);
    }

    /// Counts the distances at rising `offsets`, whose windows end within the text that was last
    /// appended.
    pub(super) fn measure(&self, offsets: &[u64], seen: u64, kernels: Kernels) -> Vec<f64> {
        let (first, mut distances) = (seen - self.recent.len() as u64, vec![0.0; offsets.len()]);
        let share = offsets.len().div_ceil(rayon::current_num_threads()).clamp(1, PIECE_WINDOWS);
        distances.par_chunks_mut(share).zip(offsets.par_chunks(share)).for_each(
            |(distances, offsets)| {
                kernels.vectorised(
                    #[inline(always)]
                    || {
                        for (number, piece) in self.pattern.chunks(PIECE_BYTES).enumerate() {
                            for (distance, offset) in distances.iter_mut().zip(offsets) {
                                *distance += mismatches(
                                    piece,
                                    &self.recent
                                        [(offset - first) as usize + number * PIECE_BYTES..],
                                ) as f64;
                            }
                        }
                    },
                );
            },
        );
        distances
    }
}
