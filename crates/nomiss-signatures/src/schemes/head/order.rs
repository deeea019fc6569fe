//! Orders the rows of a chapter so that near ones share a block. This affects speed only.
//!
//! The rows are halved again and again, across the direction in which their first slices spread most.

use nomiss_kernels::dot::{BLOCK_ROWS, SLICE};

pub(super) type FirstSlice = [f32; SLICE];

const SAMPLE: usize = 96;
const POWER_STEPS: usize = 4;
const MIN_SHARED_ROWS: usize = 2048;

/// The row for each slot.
pub(super) fn order(points: &[FirstSlice]) -> Vec<u16> {
    let mut rows: Vec<_> = (0..points.len() as u64).collect();
    split(points, &mut rows);
    rows.into_iter().map(|row| row as u16).collect()
}

/// Orders `rows` by halving them. Each holds its row in the low 16 bits, under a key to sort by.
fn split(points: &[FirstSlice], rows: &mut [u64]) {
    if rows.len() <= BLOCK_ROWS / 2 {
        return;
    }
    let point = |row: u64| &points[usize::from(row as u16)];
    let sample = rows.iter().step_by(rows.len().div_ceil(SAMPLE));
    let direction = widest_direction(sample.map(|&row| *point(row)).collect());
    for row in rows.iter_mut() {
        let bits = product(point(*row), &direction).to_bits();
        let key = if bits >> 31 == 0 { bits | 1 << 31 } else { !bits };
        *row = u64::from(key) << 16 | *row & 0xffff;
    }
    // A block is halved once more, for kernels that take it in strips.
    let unit = if rows.len() > BLOCK_ROWS { BLOCK_ROWS } else { BLOCK_ROWS / 2 };
    let (middle, is_large) = (rows.len().div_ceil(unit) / 2 * unit, rows.len() >= MIN_SHARED_ROWS);
    rows.select_nth_unstable(middle);
    let (left, right) = rows.split_at_mut(middle);
    if is_large {
        rayon::join(|| split(points, left), || split(points, right));
    } else {
        split(points, left);
        split(points, right);
    }
}

/// The direction of most spread, by power iteration from the point that is farthest out.
fn widest_direction(mut sample: Vec<FirstSlice>) -> FirstSlice {
    let (mut mean, share) = ([0.0; SLICE], (sample.len() as f32).recip());
    sample.iter().for_each(|point| add_multiple(&mut mean, share, point));
    sample.iter_mut().for_each(|point| add_multiple(point, -1.0, &mean));
    let farthest = sample.iter().max_by_key(|point| product(point, point).to_bits());
    let mut direction = farthest.copied().unwrap_or(mean);
    for _ in 0..POWER_STEPS {
        let (last, mut next) = (normalised(direction), [0.0; SLICE]);
        sample.iter().for_each(|point| add_multiple(&mut next, product(point, &last), point));
        direction = next;
    }
    normalised(direction)
}

/// Scales a point so that its largest coordinate is 1, unless all are 0.
fn normalised(point: FirstSlice) -> FirstSlice {
    let top = point.iter().fold(f32::MIN_POSITIVE, |top, value| top.max(value.abs()));
    point.map(|value| value / top)
}

#[inline]
fn add_multiple(sum: &mut FirstSlice, factor: f32, point: &FirstSlice) {
    sum.iter_mut().zip(point).for_each(|(sum, value)| *sum += factor * value);
}

/// Sums in an order that vectorises.
#[inline]
fn product(left: &FirstSlice, right: &FirstSlice) -> f32 {
    let mut sums = [0.0; 8];
    for (left, right) in left.as_chunks::<8>().0.iter().zip(right.as_chunks::<8>().0) {
        (0..8).for_each(|lane| sums[lane] += left[lane] * right[lane]);
    }
    let [a, b, c, d, e, f, g, h] = sums;
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}
