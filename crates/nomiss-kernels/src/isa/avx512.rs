//! AVX-512: VNNI for dot products, and VPOPCNTDQ for counts where the CPU has that too.

#![allow(unsafe_code, reason = "intrinsics")]

use std::arch::x86_64::*;

use super::avx2::Ymm;
use super::{InstructionSet, IsaInfo};
use crate::dot::{SLICE, Screened, Screening};
use crate::lanes::{BitLanes, CountLanes, DotLanes, FullSum, Lanes, SumKind};
use crate::popcount::{Close, QueryWords, RowGroups};

/// Proof that the CPU has AVX-512 F, BW, VL and VNNI, and VPOPCNTDQ if `POPCOUNT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Zmm<const POPCOUNT: bool> {
    avx2: Ymm<false>,
}

pub(super) type Avx512 = Zmm<false>;

/// Wraps intrinsics in a method of [`Zmm`].
macro_rules! proved {
    ($intrinsics:expr) => {
        // SAFETY: `self` only exists where `Zmm::detect` found the features that are used.
        unsafe { $intrinsics }
    };
}

impl<const POPCOUNT: bool> Zmm<POPCOUNT> {
    pub(super) fn detect() -> Option<Self> {
        let found = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512vnni")
            && (!POPCOUNT || is_x86_feature_detected!("avx512vpopcntdq"));
        Ymm::detect().filter(|_| found).map(|avx2| Self { avx2 })
    }
}

impl<const POPCOUNT: bool> InstructionSet for Zmm<POPCOUNT> {
    fn info(self) -> IsaInfo {
        let (instructions, word_cycles) = match Zmm::<true>::detect() {
            Some(_) => ("AVX-512 VNNI and VPOPCNTDQ", 0.14),
            None => ("AVX-512 VNNI, and AVX2 for bits", self.avx2.info().word_cycles),
        };
        IsaInfo { name: "avx512", instructions, slice_cycles: 8.0, word_cycles, plane_cycles: 1.0 }
    }

    fn enter<T>(self, work: impl FnOnce() -> T) -> T {
        #[target_feature(enable = "avx512f,avx512bw,avx512vl,avx512vnni,popcnt")]
        fn plain<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        #[target_feature(enable = "avx512f,avx512bw,avx512vl,avx512vnni,popcnt,avx512vpopcntdq")]
        fn with_popcount<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        proved!(if POPCOUNT { with_popcount(work) } else { plain(work) })
    }

    fn screen(self, job: &Screening, outcome: &mut Screened) {
        self.screen_in_tiles::<5, 2>(job, outcome);
    }

    fn find_close(self, groups: RowGroups, queries: QueryWords, found: &mut Vec<Close>) -> f64 {
        match Zmm::<true>::detect() {
            Some(simd) => simd.count(groups, queries, found),
            None => self.avx2.find_close(groups, queries, found),
        }
    }

    fn bare_loop(self, rounds: usize) -> usize {
        self.bare_loop_of::<5>(rounds)
    }
}

impl<const POPCOUNT: bool> Lanes for Zmm<POPCOUNT> {
    const LANES: usize = 16;
    type Ints = __m512i;
    type Floats = __m512;

    #[inline(always)]
    fn splat(self, word: u32) -> __m512i {
        proved!(_mm512_set1_epi32(word.cast_signed()))
    }

    #[inline(always)]
    fn add(self, a: __m512i, b: __m512i) -> __m512i {
        proved!(_mm512_add_epi32(a, b))
    }

    #[inline(always)]
    fn to_floats(self, ints: __m512i) -> __m512 {
        proved!(_mm512_cvtepi32_ps(ints))
    }

    #[inline(always)]
    fn mul(self, a: __m512, b: __m512) -> __m512 {
        proved!(_mm512_mul_ps(a, b))
    }

    #[inline(always)]
    fn mul_add(self, a: __m512, b: __m512, c: __m512) -> __m512 {
        proved!(_mm512_fmadd_ps(a, b, c))
    }

    #[inline(always)]
    fn max(self, a: __m512, b: __m512) -> __m512 {
        proved!(_mm512_max_ps(a, b))
    }

    #[inline(always)]
    fn at_least(self, a: __m512, b: __m512) -> u64 {
        proved!(_mm512_cmp_ps_mask::<_CMP_GE_OQ>(a, b)).into()
    }
}

impl<const POPCOUNT: bool> DotLanes for Zmm<POPCOUNT> {
    const SUMS: SumKind = SumKind::Offset;

    #[inline(always)]
    fn add_byte_dots(self, sums: __m512i, row: __m512i, query: __m512i) -> __m512i {
        proved!(_mm512_dpbusd_epi32(sums, row, query))
    }

    #[inline(always)]
    fn add_slice_dot(self, sums: __m512i, row: &[u8; SLICE], query: &[i16; SLICE]) -> __m512i {
        let (row, query) = (bytemuck::cast(*row), bytemuck::cast(*query));
        self.add(sums, proved!(_mm512_madd_epi16(_mm512_cvtepu8_epi16(row), query)))
    }

    #[inline(always)]
    fn sum_lanes(self, sums: __m512i) -> i32 {
        proved!(_mm512_reduce_add_epi32(sums))
    }
}

impl<const POPCOUNT: bool> BitLanes for Zmm<POPCOUNT> {
    #[inline(always)]
    fn and(self, a: __m512i, b: __m512i) -> __m512i {
        proved!(_mm512_and_si512(a, b))
    }

    #[inline(always)]
    fn or(self, a: __m512i, b: __m512i) -> __m512i {
        proved!(_mm512_or_si512(a, b))
    }

    #[inline(always)]
    fn xor(self, a: __m512i, b: __m512i) -> __m512i {
        proved!(_mm512_xor_si512(a, b))
    }

    #[inline(always)]
    fn is_all_ones(self, bits: __m512i) -> bool {
        proved!(_mm512_cmpneq_epi32_mask(bits, self.splat(!0))) == 0
    }

    #[inline(always)]
    fn full_add(self, a: __m512i, b: __m512i, digit: __m512i) -> FullSum<__m512i> {
        const PARITY: i32 = 0x96;
        const MAJORITY: i32 = 0xe8;
        FullSum {
            sum: proved!(_mm512_ternarylogic_epi32::<PARITY>(a, b, digit)),
            carry: proved!(_mm512_ternarylogic_epi32::<MAJORITY>(a, b, digit)),
        }
    }
}

impl CountLanes for Zmm<true> {
    const MAX_TALLIES: usize = usize::MAX;

    #[inline(always)]
    fn tally(self, bits: __m512i) -> __m512i {
        proved!(_mm512_popcnt_epi32(bits))
    }

    #[inline(always)]
    fn total(self, tallies: __m512i) -> __m512i {
        tallies
    }

    #[inline(always)]
    fn min(self, a: __m512i, b: __m512i) -> __m512i {
        proved!(_mm512_min_epi32(a, b))
    }

    #[inline(always)]
    fn at_most(self, a: __m512i, b: __m512i) -> u64 {
        proved!(_mm512_cmple_epi32_mask(a, b)).into()
    }
}
