//! Counts mismatches at 512 alignments at once, with one bit of each count in each of a few lines.

use std::ops::Range;

use crate::{Kernels, LINE_LANES, Line};

/// The alignments in a line.
pub const LINE_BITS: usize = 32 * LINE_LANES;

/// Which lines say where a pattern's places mismatch, counted from an alignment's first line.
#[derive(Clone, Debug, Default)]
pub struct Probe {
    /// The lines of the places that may mismatch, up to the most that are allowed.
    pub counted: Vec<[u32; 4]>,
    /// The lines of the places that must match.
    pub exact: Vec<u32>,
}

/// Steps along a text. Step s has its lines from `s × width` on.
pub struct Steps<'a> {
    /// A set bit is a mismatch.
    pub lines: &'a [Line],
    /// The lines of one step.
    pub width: usize,
    /// The numbers of the steps to try.
    pub range: Range<usize>,
}

impl Kernels {
    /// Appends each step at which any alignment has at most `most` mismatches, with a set bit for
    /// each of those.
    #[doc(hidden)]
    pub fn find_within(
        self,
        steps: &Steps,
        probe: &Probe,
        most: u8,
        found: &mut Vec<(usize, Line)>,
    ) {
        match most {
            ..4 => self.vectorised(
                #[inline(always)]
                || find_within::<2>(steps, probe, most, found),
            ),
            4..8 => self.vectorised(
                #[inline(always)]
                || find_within::<3>(steps, probe, most, found),
            ),
            _ => self.vectorised(
                #[inline(always)]
                || find_within::<8>(steps, probe, most, found),
            ),
        }
    }
}

#[inline(always)]
fn combine(a: &Line, b: &Line, c: &Line, rule: impl Fn(u32, u32, u32) -> u32) -> Line {
    let mut combined = Line::default();
    for lane in 0..LINE_LANES {
        combined.0[lane] = rule(a.0[lane], b.0[lane], c.0[lane]);
    }
    combined
}

/// Adds two bits to a digit, and returns the carry.
#[inline(always)]
fn add(digit: &mut Line, a: &Line, b: &Line) -> Line {
    let carry = combine(digit, a, b, |digit, a, b| digit & a | (digit ^ a) & b);
    *digit = combine(digit, a, b, |digit, a, b| digit ^ a ^ b);
    carry
}

/// A count starts at 2^DIGITS − 1 − `most`, so it carries out of its digits exactly if it has too many.
#[inline(always)]
fn find_within<const DIGITS: usize>(
    steps: &Steps,
    probe: &Probe,
    most: u8,
    found: &mut Vec<(usize, Line)>,
) {
    let start: [Line; DIGITS] = std::array::from_fn(|digit| {
        Line([u32::from(most >> digit & 1).wrapping_sub(1); LINE_LANES])
    });
    let zeros = Line::default();
    for step in steps.range.clone() {
        let lines = &steps.lines[step * steps.width..];
        let (mut digits, mut failed) = (start, zeros);
        for &[a, b, c, d] in &probe.counted {
            let first = add(&mut digits[0], &lines[a as usize], &lines[b as usize]);
            let second = add(&mut digits[0], &lines[c as usize], &lines[d as usize]);
            let mut carry = add(&mut digits[1], &first, &second);
            for digit in &mut digits[2..] {
                carry = add(digit, &carry, &zeros);
            }
            failed = combine(&failed, &carry, &zeros, |failed, carry, _| failed | carry);
        }
        for &line in &probe.exact {
            failed =
                combine(&failed, &lines[line as usize], &zeros, |failed, line, _| failed | line);
        }
        if failed.0.iter().fold(!0, |all, lane| all & lane) != !0 {
            found.push((step, Line(failed.0.map(|lane| !lane))));
        }
    }
}
