//! NEON with the dot product extension, which ARM servers and Apple's CPUs have.

#![allow(unsafe_code, reason = "intrinsics")]

use std::arch::aarch64::*;
use std::arch::{asm, is_aarch64_feature_detected};

use bytemuck::cast;

use super::{InstructionSet, IsaInfo};
use crate::dot::{SLICE, Screened, Screening};
use crate::lanes::{BitLanes, CountLanes, DotLanes, FullSum, Lanes, SumKind};
use crate::popcount::{Close, QueryWords, RowGroups};

/// Proof that the CPU has NEON and `sdot`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Neon(());

/// Wraps intrinsics in a method of [`Neon`].
macro_rules! proved {
    ($intrinsics:expr) => {
        // SAFETY: `self` only exists where `Neon::detect` found the features that are used.
        unsafe { $intrinsics }
    };
}

impl Neon {
    pub(super) fn detect() -> Option<Self> {
        is_aarch64_feature_detected!("dotprod").then_some(Self(()))
    }

    /// A bit for each lane that is all ones.
    #[inline(always)]
    fn bits(self, lanes: uint32x4_t) -> u64 {
        proved!(vaddvq_u32(vandq_u32(lanes, cast([1_u32, 2, 4, 8])))).into()
    }
}

/// The instruction `sdot`, in assembly since its intrinsic is not stable yet.
#[inline]
#[target_feature(enable = "neon,dotprod")]
fn sdot(mut sums: int32x4_t, left: int32x4_t, right: int32x4_t) -> int32x4_t {
    // SAFETY: the instruction is enabled, and touches only these registers.
    unsafe {
        asm!(
            "sdot {0:v}.4s, {1:v}.16b, {2:v}.16b",
            inout(vreg) sums,
            in(vreg) left,
            in(vreg) right,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    sums
}

impl InstructionSet for Neon {
    fn info(self) -> IsaInfo {
        IsaInfo {
            name: "neon",
            instructions: "NEON with sdot",
            slice_cycles: 16.0,
            word_cycles: 0.25,
            plane_cycles: 4.0,
        }
    }

    fn enter<T>(self, work: impl FnOnce() -> T) -> T {
        #[target_feature(enable = "neon,dotprod")]
        fn run<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        proved!(run(work))
    }

    fn screen(self, job: &Screening, outcome: &mut Screened) {
        self.screen_in_tiles::<5, 2>(job, outcome);
    }

    fn find_close(self, groups: RowGroups, queries: QueryWords, found: &mut Vec<Close>) -> f64 {
        self.count(groups, queries, found)
    }

    fn bare_loop(self, rounds: usize) -> usize {
        self.bare_loop_of::<5>(rounds)
    }
}

impl Lanes for Neon {
    const LANES: usize = 4;
    type Ints = int32x4_t;
    type Floats = float32x4_t;

    #[inline(always)]
    fn splat(self, word: u32) -> int32x4_t {
        proved!(vdupq_n_s32(word.cast_signed()))
    }

    #[inline(always)]
    fn add(self, a: int32x4_t, b: int32x4_t) -> int32x4_t {
        proved!(vaddq_s32(a, b))
    }

    #[inline(always)]
    fn to_floats(self, ints: int32x4_t) -> float32x4_t {
        proved!(vcvtq_f32_s32(ints))
    }

    #[inline(always)]
    fn mul(self, a: float32x4_t, b: float32x4_t) -> float32x4_t {
        proved!(vmulq_f32(a, b))
    }

    #[inline(always)]
    fn mul_add(self, a: float32x4_t, b: float32x4_t, c: float32x4_t) -> float32x4_t {
        proved!(vfmaq_f32(c, a, b))
    }

    #[inline(always)]
    fn max(self, a: float32x4_t, b: float32x4_t) -> float32x4_t {
        proved!(vmaxq_f32(a, b))
    }

    #[inline(always)]
    fn at_least(self, a: float32x4_t, b: float32x4_t) -> u64 {
        self.bits(proved!(vcgeq_f32(a, b)))
    }
}

impl DotLanes for Neon {
    const SUMS: SumKind = SumKind::Signed;

    /// Flipping the top bit of a stored byte gives its code. All the queries of a tile share that.
    #[inline(always)]
    fn add_byte_dots(self, sums: int32x4_t, row: int32x4_t, query: int32x4_t) -> int32x4_t {
        proved!(sdot(sums, self.xor(row, self.splat(0x8080_8080)), query))
    }

    #[inline(always)]
    fn add_slice_dot(
        self,
        mut sums: int32x4_t,
        row: &[u8; SLICE],
        query: &[i16; SLICE],
    ) -> int32x4_t {
        let (row, query): ([uint8x8_t; 4], [int16x8_t; 4]) = (cast(*row), cast(*query));
        for (&row, &query) in row.iter().zip(&query) {
            let row: int16x8_t = cast(proved!(vmovl_u8(row)));
            sums = proved!(vmlal_s16(sums, vget_low_s16(row), vget_low_s16(query)));
            sums = proved!(vmlal_high_s16(sums, row, query));
        }
        sums
    }

    #[inline(always)]
    fn sum_lanes(self, sums: int32x4_t) -> i32 {
        proved!(vaddvq_s32(sums))
    }
}

impl BitLanes for Neon {
    #[inline(always)]
    fn and(self, a: int32x4_t, b: int32x4_t) -> int32x4_t {
        proved!(vandq_s32(a, b))
    }

    #[inline(always)]
    fn or(self, a: int32x4_t, b: int32x4_t) -> int32x4_t {
        proved!(vorrq_s32(a, b))
    }

    #[inline(always)]
    fn xor(self, a: int32x4_t, b: int32x4_t) -> int32x4_t {
        proved!(veorq_s32(a, b))
    }

    #[inline(always)]
    fn is_all_ones(self, bits: int32x4_t) -> bool {
        proved!(vminvq_u32(cast(bits))) == u32::MAX
    }

    /// Where `a` and `b` differ, the carry is the digit. Elsewhere it is either of them.
    #[inline(always)]
    fn full_add(self, a: int32x4_t, b: int32x4_t, digit: int32x4_t) -> FullSum<int32x4_t> {
        let odd = self.xor(a, b);
        FullSum { sum: self.xor(odd, digit), carry: proved!(vbslq_s32(cast(odd), digit, a)) }
    }
}

impl CountLanes for Neon {
    /// A tally is at most 8 in each byte, and 31 · 8 = 248 fits.
    const MAX_TALLIES: usize = 31;

    #[inline(always)]
    fn tally(self, bits: int32x4_t) -> int32x4_t {
        cast(proved!(vcntq_u8(cast(bits))))
    }

    #[inline(always)]
    fn total(self, tallies: int32x4_t) -> int32x4_t {
        cast(proved!(vpaddlq_u16(vpaddlq_u8(cast(tallies)))))
    }

    #[inline(always)]
    fn min(self, a: int32x4_t, b: int32x4_t) -> int32x4_t {
        proved!(vminq_s32(a, b))
    }

    #[inline(always)]
    fn at_most(self, a: int32x4_t, b: int32x4_t) -> u64 {
        self.bits(proved!(vcleq_s32(a, b)))
    }
}
