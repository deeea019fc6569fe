//! Counts over bytes and bits, in narrow lanes that are emptied before they overflow.
//!
//! These are plain loops, to be called inside [`Kernels::vectorised`](crate::Kernels::vectorised).

/// The rows in a [`Signs`].
pub const SIGN_ROWS: usize = 256;

/// A sign for each of [`SIGN_ROWS`] rows, lowest bit first. A set bit is −1.
pub type Signs = [u64; SIGN_ROWS / 64];

const MAX_IN_A_BYTE: usize = u8::MAX as usize;

/// How many bytes differ. The two have the same length.
#[inline(always)]
pub fn mismatches(left: &[u8], right: &[u8]) -> u64 {
    let ((left, left_rest), (right, right_rest)) =
        (left.as_chunks::<64>(), right[..left.len()].as_chunks::<64>());
    let mut total = u64::from(
        left_rest
            .iter()
            .zip(right_rest)
            .fold(0_u8, |sum, (a, b)| sum.wrapping_add((a != b).into())),
    );
    for (left, right) in left.chunks(MAX_IN_A_BYTE).zip(right.chunks(MAX_IN_A_BYTE)) {
        // The compiler may keep the lanes in memory, so four lines share one store.
        let (mut lanes, (fours, ones)) = ([0_u8; 64], left.as_chunks::<4>());
        for (left, right) in fours.iter().zip(right.as_chunks::<4>().0) {
            add_matches(&mut lanes, left, right);
        }
        for (left, right) in ones.iter().zip(right.as_chunks::<4>().1) {
            add_matches(&mut lanes, std::array::from_ref(left), std::array::from_ref(right));
        }
        let matches = lanes.iter().fold(0_u16, |sum, &lane| sum.wrapping_add(lane.into()));
        total += 64 * left.len() as u64 - u64::from(matches);
    }
    total
}

#[inline(always)]
fn add_matches<const LINES: usize>(
    lanes: &mut [u8; 64],
    left: &[[u8; 64]; LINES],
    right: &[[u8; 64]; LINES],
) {
    for lane in 0..64 {
        let mut count = 0_u8;
        for line in 0..LINES {
            count = count.wrapping_add((left[line][lane] == right[line][lane]).into());
        }
        lanes[lane] = lanes[lane].wrapping_add(count);
    }
}

/// To each row's sum, adds `weights[i] · by_symbol[symbols[i]]` for every symbol.
#[inline(always)]
pub fn add_signs(
    sums: &mut [i32; SIGN_ROWS],
    symbols: &[u8],
    weights: &[Signs],
    by_symbol: &[Signs; 256],
) {
    const LOWEST_BITS: u64 = u64::from_ne_bytes([1; 8]);
    for (symbols, weights) in
        symbols.chunks(MAX_IN_A_BYTE).zip(weights[..symbols.len()].chunks(MAX_IN_A_BYTE))
    {
        // Entry b counts the −1s in bit b of each byte.
        let mut counts = [Signs::default(); 8];
        for (&symbol, weight) in symbols.iter().zip(weights) {
            let own = &by_symbol[usize::from(symbol)];
            for (bit, counts) in counts.iter_mut().enumerate() {
                for word in 0..own.len() {
                    counts[word] =
                        counts[word].wrapping_add((own[word] ^ weight[word]) >> bit & LOWEST_BITS);
                }
            }
        }
        let counts: [[u8; SIGN_ROWS / 8]; 8] = bytemuck::cast(counts);
        for (byte, sums) in sums.as_chunks_mut::<8>().0.iter_mut().enumerate() {
            for (sum, counts) in sums.iter_mut().zip(&counts) {
                *sum = sum.wrapping_add(symbols.len() as i32 - 2 * i32::from(counts[byte]));
            }
        }
    }
}
