//! A blob as one number: its *type*, which is its length and its counts of each byte, and its rank
//! among all blobs of that type.
//!
//! The number is written in a mixed radix, lowest digit first, and each radix follows from the digits
//! before it. So it can be read back, and two blobs that differ never share one. Whether it fits
//! depends on the type alone.

/// A number that is being written, and how many there could be so far.
struct Digits {
    value: u128,
    span: u128,
}

impl Digits {
    fn push(&mut self, digit: u128, radix: u128) -> Option<()> {
        let span = self.span.checked_mul(radix)?;
        (self.value, self.span) = (self.value + digit * self.span, span);
        Some(())
    }

    /// A subset of `0..size`, whose number of members is known.
    fn push_subset(
        &mut self,
        members: impl Iterator<Item = usize> + Clone,
        size: usize,
    ) -> Option<()> {
        let radix = choose(size, members.clone().count())?;
        let rank =
            (1..).zip(members).map(|(count, member)| choose(member, count)).sum::<Option<_>>()?;
        self.push(rank, radix)
    }
}

fn choose(size: usize, count: usize) -> Option<u128> {
    let Some(rest) = size.checked_sub(count) else { return Some(0) };
    (1..=count.min(rest)).try_fold(1_u128, |ways, step| {
        Some(ways.checked_mul((size + 1 - step) as u128)? / step as u128)
    })
}

/// The number that stands for a blob, if it fits in `bits` bits, which are under 128.
pub(super) fn number(blob: &[u8], counts: &[usize; 256], bits: usize) -> Option<u128> {
    let mut digits = Digits { value: 0, span: 1 };
    // The length in Elias's gamma code, in which short ones take few bits.
    let (marked, length) = (blob.len() as u128 + 1, blob.len());
    digits.push(1 << marked.ilog2(), 2 << marked.ilog2())?;
    digits.push(marked - (1 << marked.ilog2()), 1 << marked.ilog2())?;

    if length > 0 {
        let present: Vec<usize> = (0..256).filter(|&byte| counts[byte] > 0).collect();
        digits.push(present.len() as u128 - 1, length.min(256) as u128)?;
        digits.push_subset(present.iter().copied(), 256)?;
        let ends = present[..present.len() - 1].iter().scan(0, |end, &byte| {
            *end += counts[byte];
            Some(*end - 1)
        });
        digits.push_subset(ends, length - 1)?;
        // Each byte's places, among those that the bytes before it left. The last takes the rest.
        for &byte in &present[..present.len() - 1] {
            let size = counts[byte..].iter().sum();
            choose(size, counts[byte]).filter(|_| digits.span <= 1 << bits)?;
            let left = blob.iter().filter(|&&other| usize::from(other) >= byte).enumerate();
            digits.push_subset(
                left.filter(|&(_, &other)| usize::from(other) == byte).map(|(place, _)| place),
                size,
            )?;
        }
    }
    (digits.span <= 1 << bits).then_some(digits.value)
}
