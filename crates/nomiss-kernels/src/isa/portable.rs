//! 128-bit lanes from `wide`, which compile to SSE2, NEON or WebAssembly SIMD with no detection.

use bytemuck::cast;
use wide::{f32x4, i16x8, i32x4, u8x16, u16x8, u32x4};

use super::{InstructionSet, IsaInfo};
use crate::dot::{SLICE, Screened, Screening};
use crate::lanes::{BitLanes, CountLanes, DotLanes, Lanes, SumKind};
use crate::popcount::{Close, QueryWords, RowGroups};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Portable;

impl InstructionSet for Portable {
    fn info(self) -> IsaInfo {
        IsaInfo {
            name: "portable",
            instructions: "128-bit vectors of any CPU",
            slice_cycles: 60.0,
            word_cycles: 1.6,
            plane_cycles: 7.0,
        }
    }

    fn enter<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }

    fn screen(self, job: &Screening, outcome: &mut Screened) {
        self.screen_in_tiles::<2, 1>(job, outcome);
    }

    fn find_close(self, groups: RowGroups, queries: QueryWords, found: &mut Vec<Close>) -> f64 {
        self.count(groups, queries, found)
    }

    fn bare_loop(self, rounds: usize) -> usize {
        self.bare_loop_of::<2>(rounds)
    }
}

impl Lanes for Portable {
    const LANES: usize = 4;
    type Ints = i32x4;
    type Floats = f32x4;

    #[inline(always)]
    fn splat(self, word: u32) -> i32x4 {
        i32x4::splat(word.cast_signed())
    }

    #[inline(always)]
    fn add(self, a: i32x4, b: i32x4) -> i32x4 {
        a + b
    }

    #[inline(always)]
    fn to_floats(self, ints: i32x4) -> f32x4 {
        ints.round_float()
    }

    #[inline(always)]
    fn mul(self, a: f32x4, b: f32x4) -> f32x4 {
        a * b
    }

    #[inline(always)]
    fn mul_add(self, a: f32x4, b: f32x4, c: f32x4) -> f32x4 {
        a * b + c
    }

    #[inline(always)]
    fn max(self, a: f32x4, b: f32x4) -> f32x4 {
        a.fast_max(b)
    }

    #[inline(always)]
    fn at_least(self, a: f32x4, b: f32x4) -> u64 {
        a.simd_ge(b).to_bitmask().into()
    }
}

impl DotLanes for Portable {
    const SUMS: SumKind = SumKind::Offset;

    /// Widens the even and the odd bytes in place. Each operand's share of that is reused across
    /// the block of rows and queries.
    #[inline(always)]
    fn add_byte_dots(self, sums: i32x4, row: i32x4, query: i32x4) -> i32x4 {
        let (unsigned, signed): (u16x8, i16x8) = (cast(row), cast(query));
        let even = cast::<_, i16x8>(unsigned & u16x8::splat(0xff)).dot(signed << 8 >> 8);
        let odd = cast::<_, i16x8>(unsigned >> 8).dot(signed >> 8);
        sums + even + odd
    }

    #[inline(always)]
    fn add_slice_dot(self, mut sums: i32x4, row: &[u8; SLICE], query: &[i16; SLICE]) -> i32x4 {
        let row: [u8x16; 2] = cast(*row);
        let query: [[i16x8; 2]; 2] = cast(*query);
        for (&row, &[low, high]) in row.iter().zip(&query) {
            sums += i16x8::from_u8x16_low(row).dot(low) + i16x8::from_u8x16_high(row).dot(high);
        }
        sums
    }

    #[inline(always)]
    fn sum_lanes(self, sums: i32x4) -> i32 {
        sums.to_array().into_iter().fold(0, i32::wrapping_add)
    }
}

impl BitLanes for Portable {
    #[inline(always)]
    fn and(self, a: i32x4, b: i32x4) -> i32x4 {
        a & b
    }

    #[inline(always)]
    fn or(self, a: i32x4, b: i32x4) -> i32x4 {
        a | b
    }

    #[inline(always)]
    fn xor(self, a: i32x4, b: i32x4) -> i32x4 {
        a ^ b
    }

    #[inline(always)]
    fn is_all_ones(self, bits: i32x4) -> bool {
        bits == i32x4::splat(-1)
    }
}

impl CountLanes for Portable {
    /// A tally is at most 8 in each byte, and 31 · 8 = 248 fits.
    const MAX_TALLIES: usize = 31;

    #[inline(always)]
    fn tally(self, bits: i32x4) -> i32x4 {
        let bits: u32x4 = cast(bits);
        let twos: u32x4 = bits - ((bits >> 1) & u32x4::splat(0x5555_5555));
        let alternate = u32x4::splat(0x3333_3333);
        let fours: u32x4 = (twos & alternate) + ((twos >> 2) & alternate);
        cast((fours + (fours >> 4)) & u32x4::splat(0x0f0f_0f0f))
    }

    #[inline(always)]
    fn total(self, tallies: i32x4) -> i32x4 {
        let bytes: u16x8 = cast(tallies);
        cast::<_, i16x8>((bytes & u16x8::splat(0xff)) + (bytes >> 8)).dot(i16x8::splat(1))
    }

    #[inline(always)]
    fn min(self, a: i32x4, b: i32x4) -> i32x4 {
        a.min(b)
    }

    #[inline(always)]
    fn at_most(self, a: i32x4, b: i32x4) -> u64 {
        u64::from(a.simd_gt(b).to_bitmask()) ^ 0xf
    }
}
