//! Sums of f64 terms in one fixed order, so that every instruction set gives the same bits.

const LANES: usize = 16;

/// Term `i` goes to lane `i % 16`, and the lanes are then added in halves. Rust neither reorders
/// nor fuses float operations, so vectorising this cannot change the result.
#[inline(always)]
pub(crate) fn sum<A: Copy, B: Copy>(a: &[A], b: &[B], term: impl Fn(A, B) -> f64) -> f64 {
    assert_eq!(a.len(), b.len());
    let (a_chunks, a_rest) = a.as_chunks::<LANES>();
    let (b_chunks, b_rest) = b.as_chunks::<LANES>();
    let mut lanes = [0.0; LANES];
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        for lane in 0..LANES {
            lanes[lane] += term(a[lane], b[lane]);
        }
    }
    finish(lanes, a_rest, b_rest, term)
}

/// Kept apart because, inlined, its scalar steps make the compiler narrow the loop above.
#[inline(never)]
fn finish<A: Copy, B: Copy>(
    mut lanes: [f64; LANES],
    a: &[A],
    b: &[B],
    term: impl Fn(A, B) -> f64,
) -> f64 {
    for ((lane, &a), &b) in lanes.iter_mut().zip(a).zip(b) {
        *lane += term(a, b);
    }
    for half in [8, 4, 2, 1] {
        for lane in 0..half {
            lanes[lane] += lanes[lane + half];
        }
    }
    lanes[0]
}
