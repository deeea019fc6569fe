//! AVX2 with FMA, and AVX-VNNI for dot products where the CPU has that too.

#![allow(unsafe_code, reason = "intrinsics")]

use std::arch::asm;
use std::arch::x86_64::*;

use super::{InstructionSet, IsaInfo};
use crate::dot::{SLICE, Screened, Screening};
use crate::lanes::{BitLanes, CountLanes, DotLanes, Lanes, SumKind};
use crate::popcount::{Close, QueryWords, RowGroups};

/// Proof that the CPU has AVX2, FMA and POPCNT, and AVX-VNNI if `VNNI`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ymm<const VNNI: bool>(());

/// Wraps intrinsics in a method of [`Ymm`].
macro_rules! proved {
    ($intrinsics:expr) => {
        // SAFETY: `self` only exists where `Ymm::detect` found the features that are used.
        unsafe { $intrinsics }
    };
}

impl<const VNNI: bool> Ymm<VNNI> {
    pub(super) fn detect() -> Option<Self> {
        let found = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("fma")
            && is_x86_feature_detected!("popcnt");
        (found && (!VNNI || is_x86_feature_detected!("avxvnni"))).then_some(Self(()))
    }

    pub(super) fn plain(self) -> Ymm<false> {
        Ymm(())
    }

    #[inline(always)]
    fn sign_bits(self, lanes: __m256) -> u64 {
        proved!(_mm256_movemask_ps(lanes)).cast_unsigned().into()
    }
}

/// Does nothing. It keeps the compiler from regrouping a chain of sums, which runs out of registers.
#[inline]
#[target_feature(enable = "avx2")]
fn pinned(mut sums: __m256i) -> __m256i {
    // SAFETY: there is no instruction.
    unsafe {
        asm!("/* {0} */", inout(ymm_reg) sums, options(pure, nomem, nostack, preserves_flags))
    };
    sums
}

impl<const VNNI: bool> InstructionSet for Ymm<VNNI> {
    fn info(self) -> IsaInfo {
        let (name, instructions, slice_cycles) = match VNNI {
            true => ("avxvnni", "AVX-VNNI and AVX2", 9.0),
            false => ("avx2", "AVX2 and FMA", 11.0),
        };
        IsaInfo { name, instructions, slice_cycles, word_cycles: 0.33, plane_cycles: 3.0 }
    }

    fn enter<T>(self, work: impl FnOnce() -> T) -> T {
        #[target_feature(enable = "avx2,fma,popcnt")]
        fn plain<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        #[target_feature(enable = "avx2,fma,popcnt,avxvnni")]
        fn with_vnni<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        proved!(if VNNI { with_vnni(work) } else { plain(work) })
    }

    fn screen(self, job: &Screening, outcome: &mut Screened) {
        match VNNI {
            true => self.screen_in_tiles::<3, 1>(job, outcome),
            false => self.screen_in_tiles::<2, 1>(job, outcome),
        }
    }

    fn find_close(self, groups: RowGroups, queries: QueryWords, found: &mut Vec<Close>) -> f64 {
        self.plain().count(groups, queries, found)
    }

    fn bare_loop(self, rounds: usize) -> usize {
        self.bare_loop_of::<3>(rounds)
    }
}

impl<const VNNI: bool> Lanes for Ymm<VNNI> {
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
    fn max(self, a: __m256, b: __m256) -> __m256 {
        proved!(_mm256_max_ps(a, b))
    }

    #[inline(always)]
    fn at_least(self, a: __m256, b: __m256) -> u64 {
        self.sign_bits(proved!(_mm256_cmp_ps::<_CMP_GE_OQ>(a, b)))
    }
}

impl<const VNNI: bool> DotLanes for Ymm<VNNI> {
    const SUMS: SumKind = if VNNI { SumKind::Offset } else { SumKind::Halves };

    #[inline(always)]
    fn add_byte_dots(self, sums: __m256i, row: __m256i, query: __m256i) -> __m256i {
        proved!(match VNNI {
            true => _mm256_dpbusd_avx_epi32(sums, row, query),
            false => pinned(_mm256_add_epi16(sums, _mm256_maddubs_epi16(row, query))),
        })
    }

    #[inline(always)]
    fn join_halves(self, sums: __m256i) -> __m256i {
        if VNNI { sums } else { proved!(_mm256_madd_epi16(sums, _mm256_set1_epi16(1))) }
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

impl<const VNNI: bool> BitLanes for Ymm<VNNI> {
    #[inline(always)]
    fn and(self, a: __m256i, b: __m256i) -> __m256i {
        proved!(_mm256_and_si256(a, b))
    }

    #[inline(always)]
    fn or(self, a: __m256i, b: __m256i) -> __m256i {
        proved!(_mm256_or_si256(a, b))
    }

    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        proved!(_mm256_xor_si256(a, b))
    }

    #[inline(always)]
    fn is_all_ones(self, bits: __m256i) -> bool {
        proved!(_mm256_testc_si256(bits, self.splat(!0))) != 0
    }
}

impl CountLanes for Ymm<false> {
    /// A tally is at most 8 in each byte, and 31 · 8 = 248 fits.
    const MAX_TALLIES: usize = 31;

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
        self.join_halves(proved!(_mm256_maddubs_epi16(tallies, self.splat(0x0101_0101))))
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
