//! Random bits that stored data relies on, so they can never change.

/// Word number `count` of a seed's bits: SplitMix64, started from the mixed seed.
#[inline(always)]
pub fn seeded_bits(seed: u64, count: u64) -> u64 {
    let mix = |mut bits: u64| {
        bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ bits >> 31
    };
    mix(mix(seed).wrapping_add(count.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15)))
}
