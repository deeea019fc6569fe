//! AVX2 with FMA.

#![allow(unsafe_code, reason = "intrinsics")]

use std::arch::x86_64::*;

use super::Traits;
use crate::dot::{self, Panel, PanelTerms, Refine, SLICE, Tile};
use crate::lanes::{CountLanes, DotLanes, Lanes};
use crate::popcount::{self, Close, Groups, Queries};
use crate::sum;

/// Proof that the CPU has AVX2 and FMA.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Avx2(());

/// Wraps intrinsics in a method of [`Avx2`].
macro_rules! proved {
    ($intrinsics:expr) => {
        // SAFETY: `self` only exists where `Avx2::detect` found AVX2 and FMA.
        unsafe { $intrinsics }
    };
}

impl Avx2 {
    pub(super) fn detect() -> Option<Self> {
        (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")).then_some(Self(()))
    }

    pub(super) fn traits(self) -> Traits {
        // `maddubs` adds two products in an i16 and saturates. 2 · 255 · 64 = 32,640 still fits.
        let query_code_limit = 64;
        Traits { name: "avx2", instructions: "AVX2 and FMA", query_code_limit, slice_cycles: 18.0 }
    }

    pub(super) fn screen(self, tile: &Tile, panel: &Panel, terms: &PanelTerms, out: &mut [u64]) {
        #[target_feature(enable = "avx2,fma")]
        fn run(simd: Avx2, tile: &Tile, panel: &Panel, terms: &PanelTerms, out: &mut [u64]) {
            for first in (0..panel.lines()).map(|line| line * 16) {
                if panel.queries() - first > 8 {
                    dot::screen::<_, 4, 2>(simd, tile, panel, terms, first, out);
                } else {
                    dot::screen::<_, 8, 1>(simd, tile, panel, terms, first, out);
                }
            }
        }
        proved!(run(self, tile, panel, terms, out));
    }

    pub(super) fn pair_dots(self, refine: &Refine, out: &mut [i32]) {
        #[target_feature(enable = "avx2,fma")]
        fn run(simd: Avx2, refine: &Refine, out: &mut [i32]) {
            dot::pair_dots(simd, refine, out);
        }
        proved!(run(self, refine, out));
    }

    pub(super) fn find_close(self, groups: Groups, queries: Queries, out: &mut Vec<Close>) -> f64 {
        #[target_feature(enable = "avx2,fma")]
        fn run(simd: Avx2, groups: Groups, queries: Queries, out: &mut Vec<Close>) -> f64 {
            popcount::find_close(simd, groups, queries, out)
        }
        proved!(run(self, groups, queries, out))
    }

    pub(super) fn vectorised<T>(self, work: impl FnOnce() -> T) -> T {
        #[target_feature(enable = "avx2,fma")]
        fn run<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        proved!(run(work))
    }

    pub(super) fn sum<A: Copy, B: Copy>(self, a: &[A], b: &[B], term: impl Fn(A, B) -> f64) -> f64 {
        #[target_feature(enable = "avx2")]
        fn run<A: Copy, B: Copy>(a: &[A], b: &[B], term: impl Fn(A, B) -> f64) -> f64 {
            sum::sum(a, b, term)
        }
        proved!(run(a, b, term))
    }

    #[inline(always)]
    fn sign_bits(self, lanes: __m256) -> u64 {
        proved!(_mm256_movemask_ps(lanes)).cast_unsigned().into()
    }
}

impl Lanes for Avx2 {
    const LANES: usize = 8;
    type Ints = __m256i;
    type Floats = __m256;

    #[inline(always)]
    fn splat(self, word: u32) -> __m256i {
        proved!(_mm256_set1_epi32(word.cast_signed()))
    }

    #[inline(always)]
    fn add(self, a: __m256i, b: __m256i) -> __m256i {
        proved!(_mm256_add_epi32(a, b))
    }

    #[inline(always)]
    fn to_floats(self, ints: __m256i) -> __m256 {
        proved!(_mm256_cvtepi32_ps(ints))
    }

    #[inline(always)]
    fn mul(self, a: __m256, b: __m256) -> __m256 {
        proved!(_mm256_mul_ps(a, b))
    }

    #[inline(always)]
    fn mul_add(self, a: __m256, b: __m256, c: __m256) -> __m256 {
        proved!(_mm256_fmadd_ps(a, b, c))
    }

    #[inline(always)]
    fn at_least(self, a: __m256, b: __m256) -> u64 {
        self.sign_bits(proved!(_mm256_cmp_ps::<_CMP_GE_OQ>(a, b)))
    }
}

impl DotLanes for Avx2 {
    #[inline(always)]
    fn add_byte_dots(self, sums: __m256i, unsigned: __m256i, signed: __m256i) -> __m256i {
        let pairs = proved!(_mm256_maddubs_epi16(unsigned, signed));
        self.add(sums, proved!(_mm256_madd_epi16(pairs, _mm256_set1_epi16(1))))
    }

    #[inline(always)]
    fn add_slice_dot(self, mut sums: __m256i, row: &[u8; SLICE], query: &[i16; SLICE]) -> __m256i {
        let row: [__m128i; 2] = bytemuck::cast(*row);
        let query: [__m256i; 2] = bytemuck::cast(*query);
        for (&row, &query) in row.iter().zip(&query) {
            sums = self.add(sums, proved!(_mm256_madd_epi16(_mm256_cvtepu8_epi16(row), query)));
        }
        sums
    }

    #[inline(always)]
    fn sum_lanes(self, sums: __m256i) -> i32 {
        bytemuck::cast::<_, [i32; 8]>(sums).into_iter().fold(0, i32::wrapping_add)
    }
}

impl CountLanes for Avx2 {
    /// A tally is at most 8 in each byte, and 31 · 8 = 248 fits.
    const MAX_TALLIES: usize = 31;

    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        proved!(_mm256_xor_si256(a, b))
    }

    #[inline(always)]
    fn or(self, a: __m256i, b: __m256i) -> __m256i {
        proved!(_mm256_or_si256(a, b))
    }

    #[inline(always)]
    fn tally(self, bits: __m256i) -> __m256i {
        const NIBBLE_COUNTS: [u8; 16] = [0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4];
        let table = bytemuck::cast([NIBBLE_COUNTS; 2]);
        let nibbles = self.splat(0x0f0f_0f0f);
        let low = proved!(_mm256_and_si256(bits, nibbles));
        let high = proved!(_mm256_and_si256(_mm256_srli_epi16::<4>(bits), nibbles));
        proved!(_mm256_add_epi8(_mm256_shuffle_epi8(table, low), _mm256_shuffle_epi8(table, high)))
    }

    #[inline(always)]
    fn total(self, tallies: __m256i) -> __m256i {
        self.add_byte_dots(self.splat(0), tallies, self.splat(0x0101_0101))
    }

    #[inline(always)]
    fn min(self, a: __m256i, b: __m256i) -> __m256i {
        proved!(_mm256_min_epi32(a, b))
    }

    #[inline(always)]
    fn at_most(self, a: __m256i, b: __m256i) -> u64 {
        self.sign_bits(bytemuck::cast(proved!(_mm256_cmpgt_epi32(a, b)))) ^ 0xff
    }
}
