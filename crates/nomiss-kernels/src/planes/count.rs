//! The loop that adds up a query's planes.
//!
//! A counter of D digits starts at 2^D − 1 − allowed. So it carries out of its top digit exactly when
//! a row has too many misses, and the row then stays *failed*. A query leaves a register of rows once
//! all have failed.
//!
//! Where the query's bit is set, the misses are a plane's zeros. A full adder whose inputs are all
//! inverted has inverted outputs. So the low four digits are then kept inverted, the planes go in as
//! they are, and only the carry out of those digits is inverted back.

#![allow(unsafe_code, reason = "a check of each plane's offset would slow the loop by a third")]

use super::{MAX_MISSES, PlaneCount, PlaneHit, PlaneQuery, RUN_PLANES, SPARE_PLANES};
use crate::lanes::{BitLanes, FullSum};
use crate::{LINE_LANES, Line, prefetch};

/// The digits that the carry-save adders of one run keep.
const LOW_DIGITS: usize = 4;

/// For each number below 16, its four digits as masks.
static DIGIT_MASKS: [[u32; 4]; 16] = {
    let (mut masks, mut at) = ([[0; 4]; 16], 0);
    while at < 64 {
        masks[at / 4][at % 4] = ((at as u32 / 4) >> (at % 4) & 1).wrapping_neg();
        at += 1;
    }
    masks
};

#[inline(always)]
pub(crate) fn count_misses<L: BitLanes>(simd: L, job: &PlaneCount, found: &mut Vec<PlaneHit>) {
    assert_eq!(job.block.len(), job.lists.width + SPARE_PLANES.len());
    match job.queries.iter().fold(0, |any, query| any | query.allowed) {
        ..32 => count::<L, 1>(simd, job, found),
        32..64 => count::<L, 2>(simd, job, found),
        64..256 => count::<L, 4>(simd, job, found),
        most => {
            assert!(most <= MAX_MISSES);
            count::<L, 10>(simd, job, found);
        }
    }
}

/// The counters have `HIGH` digits above the low ones.
#[inline(always)]
fn count<L: BitLanes, const HIGH: usize>(simd: L, job: &PlaneCount, found: &mut Vec<PlaneHit>) {
    let share = job.ahead.len().div_ceil(job.queries.len().max(1)).max(1);
    let mut ahead = job.ahead.chunks(share);
    let reads_all = job.queries.len() * RUN_PLANES >= job.lists.width;
    for query in job.queries {
        let runs = &job.lists.runs[query.list.range()];
        if reads_all {
            ahead.next().unwrap_or_default().iter().for_each(prefetch);
        } else {
            // A few queries read only a few lines of a block, most of them before their first look.
            let offsets = runs.iter().take(query.blind_runs.max(1) as usize).flatten();
            offsets
                .filter_map(|&at| job.ahead.get(at as usize / size_of::<Line>()))
                .for_each(prefetch);
        }
        let start = (1 << (LOW_DIGITS + HIGH)) - 1 - query.allowed;
        let inversion = u32::from(query.list.bit).wrapping_neg();
        let (low_masks, inverter) =
            (&DIGIT_MASKS[((start ^ inversion) & 15) as usize], simd.splat(inversion));
        'registers: for first_lane in (0..LINE_LANES / L::LANES).map(|it| it * L::LANES) {
            let (mut low, mut high) = ([inverter; LOW_DIGITS], [inverter; HIGH]);
            for (digit, &mask) in low.iter_mut().zip(low_masks) {
                *digit = simd.splat(mask);
            }
            for (place, digit) in high.iter_mut().enumerate() {
                let nibble = start >> (LOW_DIGITS + place / 4 * 4) & 15;
                *digit = simd.splat(DIGIT_MASKS[nibble as usize][place % 4]);
            }
            let mut failed = simd.xor(simd.load(&job.wanted.0[first_lane..]), simd.splat(!0));
            let first_plane = job.block.as_ptr().cast::<u32>().wrapping_add(first_lane);
            for (done, run) in (1..).zip(runs) {
                let sixteens = add_run(
                    simd,
                    &mut low,
                    #[inline(always)]
                    // SAFETY: `PlaneLists::push` keeps each offset on a line of a block of its width,
                    // and `count_misses` has checked that this block is one. A register that starts
                    // at `first_lane` ends within its line, and any bits are a valid one.
                    |at| unsafe {
                        first_plane.byte_add(run[at] as usize).cast::<L::Ints>().read_unaligned()
                    },
                );
                let mut carry = simd.xor(sixteens, inverter);
                for digit in &mut high {
                    (*digit, carry) = (simd.xor(*digit, carry), simd.and(*digit, carry));
                }
                failed = simd.or(failed, carry);
                if done >= query.blind_runs.min(runs.len() as u32) && simd.is_all_ones(failed) {
                    continue 'registers;
                }
            }
            let mut digits = [failed; LOW_DIGITS + 10];
            for (digit, &low) in digits.iter_mut().zip(&low) {
                *digit = simd.xor(low, inverter);
            }
            digits[LOW_DIGITS..][..HIGH].copy_from_slice(&high);
            let digits = bytemuck::cast_slice(&digits[..LOW_DIGITS + HIGH]);
            list(query, start, first_lane, bytemuck::cast_slice(&[failed]), digits, found);
        }
    }
}

/// Adds the 16 planes of a run to the low digits, and returns the carry out of those.
#[inline(always)]
fn add_run<L: BitLanes>(
    simd: L,
    low: &mut [L::Ints; LOW_DIGITS],
    plane: impl Fn(usize) -> L::Ints,
) -> L::Ints {
    const { assert!(RUN_PLANES == 1 << LOW_DIGITS) };
    macro_rules! add {
        ($digit:literal, $one:expr, $other:expr) => {{
            let (one, other) = ($one, $other);
            let FullSum { sum, carry } = simd.full_add(one, other, low[$digit]);
            low[$digit] = sum;
            carry
        }};
    }
    macro_rules! four_from {
        ($at:literal) => {
            add!(1, add!(0, plane($at), plane($at + 1)), add!(0, plane($at + 2), plane($at + 3)))
        };
    }
    add!(3, add!(2, four_from!(0), four_from!(4)), add!(2, four_from!(8), four_from!(12)))
}

/// Lists the rows of a register that have not failed. `digits` holds one register for each digit.
#[cold]
#[inline(never)]
fn list(
    query: &PlaneQuery,
    start: u32,
    first_lane: usize,
    failed: &[u32],
    digits: &[u32],
    found: &mut Vec<PlaneHit>,
) {
    for (lane, &failed_here) in failed.iter().enumerate() {
        let mut passed = !failed_here;
        while passed != 0 {
            let place = passed.trailing_zeros();
            passed &= passed - 1;
            let (mut counter, mut at, mut weight) = (0, lane, 1);
            while let Some(digit) = digits.get(at) {
                counter += (digit >> place & 1) * weight;
                (at, weight) = (at + failed.len(), 2 * weight);
            }
            let row = (place as usize * LINE_LANES + first_lane + lane) as u16;
            let (bit, misses) = (query.list.bit, counter - start);
            found.push(PlaneHit { query: query.number, row, bit, misses });
        }
    }
}
