// The dot primitive: four signed bytes to a word, and a score that must reach the query's least.
//
// The sum is an exact integer. The score is f32, with no division, root or infinity, and its slack
// allows each step to round either way, in any order, and to flush subnormals. The derivation is in
// `schemes/shared/vector/bounds.rs` of `nomiss-signatures`.

const TERM_COLUMNS = 4u;

struct RowTerms {
    gain: vec4<f32>,
    tail: vec4<f32>,
    error: vec4<f32>,
    norm_term: vec4<f32>,
}

struct Rule {
    per_tail: f32,
    per_error: f32,
    per_norm_term: f32,
    least: f32,
}

fn load_terms(at: u32) -> RowTerms {
    return RowTerms(
        bitcast<vec4<f32>>(rows[at]),
        bitcast<vec4<f32>>(rows[at + ROW_VECTORS]),
        bitcast<vec4<f32>>(rows[at + 2u * ROW_VECTORS]),
        bitcast<vec4<f32>>(rows[at + 3u * ROW_VECTORS]),
    );
}

// For Metal, naga declares a variable for each argument of each call. Two calls with the same
// argument in one function would declare it twice, which does not compile.
fn dot_bytes(row: u32, query: u32) -> i32 {
    return dot4I8Packed(row, query);
}

fn combine(four_rows: vec4<u32>, query: u32) -> vec4<i32> {
    return vec4(
        dot_bytes(four_rows.x, query),
        dot_bytes(four_rows.y, query),
        dot_bytes(four_rows.z, query),
        dot_bytes(four_rows.w, query),
    );
}

fn passes(sums: vec4<i32>, row: RowTerms, rule: Rule) -> vec4<bool> {
    let rest = row.tail * rule.per_tail + row.error * rule.per_error
        + row.norm_term * rule.per_norm_term;
    return row.gain * vec4<f32>(sums) + rest >= vec4(rule.least);
}
