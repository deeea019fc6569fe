// The popcount primitive: differing bits, which must stay within the query's allowance.
//
// Counts, weights and the fixed part of an allowance are whole numbers below 2²⁴, so f32 holds them.
// The slack of the slope covers the two steps that round. The derivation is in
// `schemes/packed/scan.rs` of `nomiss-signatures`.

const TERM_COLUMNS = 1u;

struct RowTerms {
    weight: vec4<f32>,
}

// An element of a uniform array takes 16 bytes. The padding is spelt out, since with `@size` the
// rules were misread on lavapipe.
struct Rule {
    per_weight: f32,
    bits: f32,
    unused: vec2<f32>,
}

fn load_terms(at: u32) -> RowTerms {
    return RowTerms(bitcast<vec4<f32>>(rows[at]));
}

fn combine(four_rows: vec4<u32>, query: u32) -> vec4<i32> {
    return vec4<i32>(countOneBits(four_rows ^ vec4(query)));
}

fn passes(sums: vec4<i32>, row: RowTerms, rule: Rule) -> vec4<bool> {
    return vec4<f32>(sums) <= row.weight * rule.per_weight + rule.bits;
}
