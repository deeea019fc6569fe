//! The most that unknown coefficients can add to a product, by waterfilling.
//!
//! The item x has dropped an energy e, and no dropped coefficient exceeds its cap A. Where the other
//! side q is known, with magnitudes b, they add at most Σ b·z, for 0 ≤ z ≤ A and Σ z² ≤ e. For any
//! level λ ≥ 0, adding λ·(e − Σ z²)/2 ≥ 0 and maximising each term on its own gives
//!
//! ```text
//! Σ b·z  ≤  W(λ)  =  λe/2 + Σ (A·b − λA²/2  if b > λA,  else  b²/2λ)                (1)
//! ```
//!
//! If q is compressed too, its dropped coefficients y meet x's kept ones in the same way, at a level
//! μ. Where both are unknown, z·y ≤ (λz² + μy²)/2 as long as λμ ≥ 1, which is what the two added
//! terms have left over there. So W(λ) + W(μ) bounds the whole, for any such levels. The best ones
//! attain it (Vlachos, Freris and Kyrillidis, *Compressive mining*). Finding them poorly, as
//! rounding may, only loosens the bound.
//!
//! b²/2λ bounds a term whether or not b > λA, so magnitudes that are slightly out of order do no
//! harm either. Every term of (1) is positive, so its sum has no cancellation.

/// One side's unknown coefficients, and the other side's known ones at the same positions.
pub(super) struct DroppedEnergy<I> {
    /// b: above zero, and falling.
    pub(super) heights: I,
    /// At least Σ b², by enough to cover the rounding of taking each b² off again.
    pub(super) total: f64,
    /// The energy that was dropped, e.
    pub(super) energy: f64,
    /// The most energy that one dropped coefficient can have, A.
    pub(super) cap: f64,
}

impl<I: Iterator<Item = f64> + Clone> DroppedEnergy<I> {
    /// The least λ at which z = min(b/λ, A) takes no more than the energy.
    #[inline(always)]
    fn level(&self) -> f64 {
        let (mut left, mut rest, full) = (self.energy, self.total, self.cap * self.cap);
        for height in self.heights.clone() {
            if height * height * left <= rest * full {
                return (rest / left).sqrt();
            }
            (left, rest) = (left - full, rest - height * height);
        }
        0.0
    }

    /// W(λ). Without any energy, every z is 0.
    #[inline(always)]
    fn worth(&self, level: f64) -> f64 {
        if self.energy == 0.0 {
            return 0.0;
        }
        let (mut sum, mut rest, brim) = (0.5 * level * self.energy, self.total, level * self.cap);
        for height in self.heights.clone() {
            if height <= brim {
                return sum + 0.5 * rest / level;
            }
            (sum, rest) = (sum + self.cap * (height - 0.5 * brim), rest - height * height);
        }
        sum
    }
}

/// The most that both pools add, where `share` says whether any position is unknown to both. It may
/// be NaN or infinite if rounding upsets a level.
#[inline(always)]
pub(super) fn most(
    item: &DroppedEnergy<impl Iterator<Item = f64> + Clone>,
    query: &DroppedEnergy<impl DoubleEndedIterator<Item = f64> + Clone>,
    share: bool,
) -> f64 {
    let (mut item_level, mut query_level) = (item.level(), query.level());
    if share && item.energy > 0.0 && query.energy > 0.0 && !(item_level * query_level).ge(&1.0) {
        query_level = balance(item, query).sqrt();
        item_level = query_level.recip();
    }
    item.worth(item_level) + query.worth(query_level)
}

/// The γ = μ² = 1/λ² at which what the two have left for the shared positions is in that ratio. With
/// a and B for the query's pool, that is the root of
///
/// ```text
/// h(γ) = e_x − Σ min(γb², A²) − γ·e_q + Σ min(a², γB²)
/// ```
///
/// which is linear between its corners, starts above 0, and crosses 0 once.
#[inline(always)]
fn balance(
    item: &DroppedEnergy<impl Iterator<Item = f64> + Clone>,
    query: &DroppedEnergy<impl DoubleEndedIterator<Item = f64> + Clone>,
) -> f64 {
    let (item_full, query_full) = (item.cap * item.cap, query.cap * query.cap);
    let mut falling = item.heights.clone().map(|b| (item_full / (b * b), b * b)).peekable();
    let mut rising = query.heights.clone().rev().map(|a| (a * a / query_full, a * a)).peekable();
    let mut constant = item.energy;
    let mut slope = query.heights.clone().count() as f64 * query_full - query.energy - item.total;
    loop {
        let [of_item, of_query] =
            [falling.peek(), rising.peek()].map(|next| next.map_or(f64::INFINITY, |it| it.0));
        let corner = of_item.min(of_query);
        if !(corner.is_finite() && constant + slope * corner > 0.0) {
            return -constant / slope;
        }
        if let Some((_, square)) = falling.next_if(|_| of_item == corner) {
            (constant, slope) = (constant - item_full, slope + square);
        } else if let Some((_, square)) = rising.next() {
            (constant, slope) = (constant + square, slope - query_full);
        }
    }
}

#[cfg(test)]
mod tests;
