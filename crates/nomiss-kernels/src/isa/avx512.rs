//! AVX-512: VNNI for dot products, and VPOPCNTDQ for counts where the CPU has that too.

#![allow(unsafe_code, reason = "intrinsics")]

use std::arch::x86_64::*;

use super::Traits;
use super::avx2::Avx2;
use crate::dot::{self, Panel, PanelTerms, Refine, SLICE, Tile};
use crate::lanes::{CountLanes, DotLanes, Lanes};
use crate::popcount::{self, Close, Groups, Queries};
use crate::sum;

/// Proof that the CPU has AVX-512 F, BW, VL and VNNI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Avx512 {
    avx2: Avx2,
    vpopcntdq: Option<Zmm<true>>,
}

/// Proof of what [`Avx512`] proves, and of VPOPCNTDQ if `POPCOUNT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Zmm<const POPCOUNT: bool>;

/// Wraps intrinsics in a method of [`Avx512`] or [`Zmm`].
macro_rules! proved {
    ($intrinsics:expr) => {
        // SAFETY: `self` only exists where `Avx512::detect` found the features that are used.
        unsafe { $intrinsics }
    };
}

impl Avx512 {
    pub(super) fn detect() -> Option<Self> {
        let avx2 = Avx2::detect()?;
        let found = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512vnni");
        let vpopcntdq = is_x86_feature_detected!("avx512vpopcntdq").then_some(Zmm);
        found.then_some(Self { avx2, vpopcntdq })
    }

    pub(super) fn traits(self) -> Traits {
        let instructions = match self.vpopcntdq {
            Some(_) => "AVX-512 VNNI and VPOPCNTDQ",
            None => "AVX-512 VNNI, and AVX2 for bits",
        };
        Traits { name: "avx512", instructions, query_code_limit: 127, slice_cycles: 8.0 }
    }

    pub(super) fn screen(self, tile: &Tile, panel: &Panel, terms: &PanelTerms, out: &mut [u64]) {
        #[target_feature(enable = "avx512f,avx512bw,avx512vl,avx512vnni")]
        fn run<const REGS: usize>(tile: &Tile, panel: &Panel, terms: &PanelTerms, out: &mut [u64]) {
            dot::screen::<_, 8, REGS>(Zmm::<false>, tile, panel, terms, 0, out);
        }
        proved!(match panel.lines() {
            1 => run::<1>(tile, panel, terms, out),
            2 => run::<2>(tile, panel, terms, out),
            _ => run::<3>(tile, panel, terms, out),
        });
    }

    pub(super) fn pair_dots(self, refine: &Refine, out: &mut [i32]) {
        #[target_feature(enable = "avx512f,avx512bw,avx512vl,avx512vnni")]
        fn run(refine: &Refine, out: &mut [i32]) {
            dot::pair_dots(Zmm::<false>, refine, out);
        }
        proved!(run(refine, out));
    }

    pub(super) fn find_close(self, groups: Groups, queries: Queries, out: &mut Vec<Close>) -> f64 {
        #[target_feature(enable = "avx512f,avx512bw,avx512vl,avx512vpopcntdq")]
        fn run(simd: Zmm<true>, groups: Groups, queries: Queries, out: &mut Vec<Close>) -> f64 {
            popcount::find_close(simd, groups, queries, out)
        }
        match self.vpopcntdq {
            Some(simd) => proved!(run(simd, groups, queries, out)),
            None => self.avx2.find_close(groups, queries, out),
        }
    }

    pub(super) fn vectorised<T>(self, work: impl FnOnce() -> T) -> T {
        #[target_feature(enable = "avx512f,avx512bw,avx512vl")]
        fn run<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        proved!(run(work))
    }

    pub(super) fn sum<A: Copy, B: Copy>(self, a: &[A], b: &[B], term: impl Fn(A, B) -> f64) -> f64 {
        #[target_feature(enable = "avx512f")]
        fn run<A: Copy, B: Copy>(a: &[A], b: &[B], term: impl Fn(A, B) -> f64) -> f64 {
            sum::sum(a, b, term)
        }
        proved!(run(a, b, term))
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
    fn at_least(self, a: __m512, b: __m512) -> u64 {
        proved!(_mm512_cmp_ps_mask::<_CMP_GE_OQ>(a, b)).into()
    }
}

impl DotLanes for Zmm<false> {
    #[inline(always)]
    fn add_byte_dots(self, sums: __m512i, unsigned: __m512i, signed: __m512i) -> __m512i {
        proved!(_mm512_dpbusd_epi32(sums, unsigned, signed))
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

impl CountLanes for Zmm<true> {
    const MAX_TALLIES: usize = usize::MAX;

    #[inline(always)]
    fn xor(self, a: __m512i, b: __m512i) -> __m512i {
        proved!(_mm512_xor_si512(a, b))
    }

    #[inline(always)]
    fn or(self, a: __m512i, b: __m512i) -> __m512i {
        proved!(_mm512_or_si512(a, b))
    }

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
