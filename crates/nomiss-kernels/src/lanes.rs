//! What the loops need from an instruction set.
//!
//! A value of a type that implements these traits proves that the CPU runs its instructions.
//! Every method must be `#[inline(always)]`, so that it lands inside a function that enables them.

use bytemuck::{Pod, Zeroable};

use crate::dot::SLICE;

/// The 32-bit lanes in a [`Line`].
pub const LINE_LANES: usize = 16;

/// One cache line of 32-bit lanes, aligned so that no vector load straddles two lines.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Line(pub [u32; LINE_LANES]);

/// A register of 32-bit lanes. Integer arithmetic wraps.
pub(crate) trait Lanes: Copy {
    /// The lanes in a register. The number divides [`LINE_LANES`].
    const LANES: usize;
    type Ints: Pod;
    type Floats: Pod;

    fn splat(self, word: u32) -> Self::Ints;
    fn add(self, a: Self::Ints, b: Self::Ints) -> Self::Ints;
    /// Converts signed lanes.
    fn to_floats(self, ints: Self::Ints) -> Self::Floats;
    fn mul(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    /// `a·b + c`, rounded once or twice.
    fn mul_add(self, a: Self::Floats, b: Self::Floats, c: Self::Floats) -> Self::Floats;
    /// The greater of each two lanes. All must be finite.
    fn max(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    /// A bit for each lane where `a ≥ b`.
    fn at_least(self, a: Self::Floats, b: Self::Floats) -> u64;

    #[inline(always)]
    fn load(self, words: &[u32]) -> Self::Ints {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&words[..Self::LANES]))
    }

    #[inline(always)]
    fn load_floats(self, words: &[u32]) -> Self::Floats {
        bytemuck::cast(self.load(words))
    }

    #[inline(always)]
    fn splat_float(self, value: f32) -> Self::Floats {
        bytemuck::cast(self.splat(value.to_bits()))
    }
}

/// What [`DotLanes::add_byte_dots`] adds up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SumKind {
    /// The products with a row's stored bytes, in 32 bits.
    Offset,
    /// The same, in the two 16-bit halves of [`Coding::Narrow`](crate::dot::Coding::Narrow).
    Halves,
    /// The products with a row's codes, in 32 bits.
    #[cfg_attr(not(target_arch = "aarch64"), expect(dead_code, reason = "only NEON has it"))]
    Signed,
}

pub(crate) trait DotLanes: Lanes {
    const SUMS: SumKind;

    /// Adds to each lane the products of its four bytes of a row and four codes of a query.
    fn add_byte_dots(self, sums: Self::Ints, row: Self::Ints, query: Self::Ints) -> Self::Ints;
    /// Turns each lane's sums into one of 32 bits.
    #[inline(always)]
    fn join_halves(self, sums: Self::Ints) -> Self::Ints {
        sums
    }
    /// Adds the products with a slice of stored bytes, spread over the lanes in any way.
    fn add_slice_dot(self, sums: Self::Ints, row: &[u8; SLICE], query: &[i16; SLICE])
    -> Self::Ints;
    fn sum_lanes(self, sums: Self::Ints) -> i32;
}

/// The two digits of the sum of three bits, at each place of a register.
pub(crate) struct FullSum<T> {
    pub(crate) sum: T,
    pub(crate) carry: T,
}

/// Logic on all bits of a register.
pub(crate) trait BitLanes: Lanes {
    fn and(self, a: Self::Ints, b: Self::Ints) -> Self::Ints;
    fn or(self, a: Self::Ints, b: Self::Ints) -> Self::Ints;
    fn xor(self, a: Self::Ints, b: Self::Ints) -> Self::Ints;
    fn is_all_ones(self, bits: Self::Ints) -> bool;

    /// Adds three bits at each place. The sum waits for `digit` through only one step.
    #[inline(always)]
    fn full_add(self, a: Self::Ints, b: Self::Ints, digit: Self::Ints) -> FullSum<Self::Ints> {
        let odd = self.xor(a, b);
        FullSum { sum: self.xor(odd, digit), carry: self.or(self.and(a, b), self.and(odd, digit)) }
    }
}

/// Counts of the set bits in each lane.
pub(crate) trait CountLanes: BitLanes {
    /// How many tallies may be added up before [`Self::total`] must be taken.
    const MAX_TALLIES: usize;

    /// Counts the set bits of each lane, possibly as one count per byte.
    fn tally(self, bits: Self::Ints) -> Self::Ints;
    /// Turns a sum of tallies into one count per lane.
    fn total(self, tallies: Self::Ints) -> Self::Ints;
    fn min(self, a: Self::Ints, b: Self::Ints) -> Self::Ints;
    /// A bit for each lane where `a ≤ b`, as signed numbers.
    fn at_most(self, a: Self::Ints, b: Self::Ints) -> u64;
}
