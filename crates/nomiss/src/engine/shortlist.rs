//! The items that may still be hits of one query.
//!
//! Hits are ordered by distance and then by place, and a [`Rank`] is such a pair. An item's true
//! rank lies between the ranks of its two bounds, and every argument here rests on that.

use nomiss_signatures::Bounds;

use crate::segment::Place;
use crate::{Error, Verdict};

/// A distance and a place in one integer, which compares without a branch.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank(i128);

impl Rank {
    fn new(distance: f64, Place { segment, row }: Place) -> Self {
        // Adding zero turns −0 into 0.
        let distance = Self::flip_negative((distance + 0.0).to_bits().cast_signed());
        Self(i128::from(distance) << 64 | i128::from(segment) << 32 | i128::from(row))
    }

    fn distance(self) -> f64 {
        f64::from_bits(Self::flip_negative((self.0 >> 64) as i64).cast_unsigned())
    }

    /// Floats order as their bits do, once the negative ones are reversed. This undoes itself.
    fn flip_negative(bits: i64) -> i64 {
        bits ^ (bits >> 63 & i64::MAX)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub(super) place: Place,
    pub(super) bounds: Bounds,
}

impl Candidate {
    pub(super) fn is_unread(&self) -> bool {
        self.bounds.lower != self.bounds.upper
    }

    fn best(&self) -> Rank {
        Rank::new(self.bounds.lower, self.place)
    }

    fn worst(&self) -> Rank {
        Rank::new(self.bounds.upper, self.place)
    }
}

pub(super) struct Shortlist {
    k: Option<usize>,
    radius: f64,
    entries: Vec<Candidate>,
    /// A rank that k items are proved not to exceed. No item past it is among the k nearest.
    cutoff: Option<Rank>,
    /// The worst ranks of different entries, among which are the k least.
    nearest: Vec<Rank>,
    /// Whether any entry has ever come with bounds that differ. Those of `packed` never do.
    has_had_unread: bool,
}

impl Shortlist {
    pub(super) fn new(k: Option<usize>, radius: f64) -> Self {
        Self {
            k,
            radius,
            entries: Vec::new(),
            cutoff: None,
            nearest: Vec::new(),
            has_had_unread: false,
        }
    }

    pub(super) fn entries(&self) -> &[Candidate] {
        &self.entries
    }

    /// Whether there may be originals to read.
    pub(super) fn needs_reading(&self) -> bool {
        self.has_had_unread
    }

    /// The distance past which no item is a hit.
    pub(super) fn limit(&self) -> f64 {
        self.cutoff.map_or(self.radius, |cutoff| cutoff.distance().min(self.radius))
    }

    fn rules_out(&self, entry: &Candidate) -> bool {
        entry.bounds.lower > self.radius || self.cutoff.is_some_and(|cutoff| entry.best() > cutoff)
    }

    /// Keeps an item, which is not listed yet, unless it is ruled out.
    #[inline(always)]
    pub(super) fn offer(&mut self, entry: Candidate) {
        if self.rules_out(&entry) {
            return;
        }
        self.entries.push(entry);
        self.has_had_unread |= entry.is_unread();
        if let Some(k) = self.k
            && self.cutoff.is_none_or(|cutoff| entry.worst() <= cutoff)
        {
            self.nearest.push(entry.worst());
            // A heap would be cut at every offer, but miss the cache at every level.
            if self.nearest.len() == k || self.nearest.len() > k + k / 4 {
                self.cut();
            }
        }
    }

    /// Brings the cutoff up to date.
    fn cut(&mut self) {
        if let Some(k) = self.k.filter(|&k| k <= self.nearest.len()) {
            self.cutoff = Some(*self.nearest.select_nth_unstable(k - 1).1);
            self.nearest.truncate(k);
        }
    }

    /// Drops the entries that later ones have ruled out.
    pub(super) fn prune(&mut self) {
        self.cut();
        if let Some(cutoff) = self.cutoff {
            self.entries.retain(|entry| entry.best() <= cutoff);
        }
    }

    /// The unread among the `count` entries that seem nearest, with their positions for
    /// [`Self::resolve`]. What has been resolved so far rules others out first.
    pub(super) fn promising(&mut self, count: usize) -> impl Iterator<Item = (usize, Place)> {
        self.nearest.clear();
        self.nearest.extend(self.entries.iter().map(Candidate::worst));
        self.prune();
        if count < self.entries.len() {
            let middle =
                |it: &Candidate| Rank::new(it.bounds.lower.midpoint(it.bounds.upper), it.place);
            self.entries.select_nth_unstable_by_key(count, middle);
        }
        let first = self.entries.iter().enumerate().take(count);
        first
            .filter(|(_, entry)| entry.is_unread())
            .map(|(position, entry)| (position, entry.place))
    }

    pub(super) fn resolve(&mut self, position: usize, distance: f64) {
        self.entries[position].bounds = Bounds::exactly(distance);
    }

    pub(super) fn sort(&mut self) {
        self.entries.sort_unstable_by_key(Candidate::best);
    }

    /// Leaves only true distances. It measures the most promising entries first, so that their
    /// distances rule out the others unread.
    pub(super) fn verify(
        &mut self,
        mut measure: impl FnMut(Place) -> Result<f64, Error>,
    ) -> Result<(), Error> {
        self.sort();
        self.nearest.clear();
        for mut entry in std::mem::take(&mut self.entries) {
            if self.rules_out(&entry) {
                break;
            }
            if entry.is_unread() {
                entry.bounds = Bounds::exactly(measure(entry.place)?);
            }
            self.offer(entry);
        }
        self.prune();
        Ok(())
    }

    /// The verdict on the entry at `position` of the sorted list.
    ///
    /// A *yes* needs a finite upper bound within the radius, and fewer than k rivals: other entries
    /// that could rank before it. Unlisted items need no count. If one ranked before it, so would
    /// all the k nearest, and those are listed.
    pub(super) fn verdict(&self, position: usize) -> Verdict {
        let entry = &self.entries[position];
        // The list is sorted, so the entry has k rivals exactly if the k-th other entry is one.
        let kth_other = self.k.and_then(|k| self.entries.get(k - usize::from(position >= k)));
        let crowded_out = kth_other.is_some_and(|other| other.best() < entry.worst());
        if entry.bounds.upper <= self.radius.min(f64::MAX) && !crowded_out {
            Verdict::Yes
        } else {
            Verdict::Maybe
        }
    }
}

#[cfg(test)]
mod tests;
