//! The bounds between an item's reconstruction and a query's, and why they hold.
//!
//! After the transform, X is the item and V the query. Their reconstructions x̂ and q̂ satisfy
//! ‖X − x̂‖ ≤ e and ‖V − q̂‖ ≤ f. Over the slices whose codes were multiplied, the reconstructions'
//! product is exactly `gain · step · dot`, summed over the stages if the query's step changes. Past
//! those slices only the norms t and u of their tails are known, so by Cauchy–Schwarz
//!
//! ```text
//! ⟨x̂, q̂⟩ ∈ gain·step·dot ± t·u                                          (1)
//! ```
//!
//! **`l2` and `cosine`.** By the triangle inequality,
//!
//! ```text
//! ‖X − V‖ ∈ ‖x̂ − q̂‖ ± (e + f),  where ‖x̂ − q̂‖² = ‖x̂‖² + ‖q̂‖² − 2⟨x̂, q̂⟩    (2)
//! ```
//!
//! `l2` is ‖X − V‖ times the transform's unit, and `cosine` is half the square of that.
//!
//! **`dot`.** With the centre c in the transform's scale, the product of item and query is the unit
//! times ⟨c, V⟩ + ⟨X, V⟩. Since ⟨X, V⟩ = ⟨x̂, q̂⟩ + ⟨X − x̂, V⟩ + ⟨x̂, V − q̂⟩,
//!
//! ```text
//! ⟨X, V⟩ ∈ ⟨x̂, q̂⟩ ± (e·‖V‖ + ‖x̂‖·f)                                     (3)
//! ```
//!
//! **Rounding.** The bounds must hold for the distance as computed. For `l2` and `cosine` that is
//! off by under 2⁻⁴⁰ of itself, as d ≤ 2¹⁶, and so after the transform by under 2⁻⁴⁰·(‖X‖ + ‖V‖). For
//! `dot` it is off by d·2⁻⁵³·(‖c‖ + ‖X‖)·‖V‖, of which [`DistanceForm::dot`] covers the part with ‖c‖.
//! All else is far below the surplus that [`drift`](super::transform::drift) leaves in e and in f: the
//! other part, underflow, and the f64 steps here. What remains is the rounding of f32, for which
//! see [`SCREEN_SLACK`] and [`FINE_SLACK`].

use crate::items::distance::square;
use crate::items::power::two_to;
use crate::{Bounds, GpuTerms};

/// The error of an item that is too far out to be trusted. Its reconstruction is 0. It passes every
/// screen: its score is at least 2⁴⁰ under `dot` and 2⁷⁸ otherwise, and no query asks for more
/// than 2³⁰ and 2⁶⁰.
pub(crate) const UNBOUNDED_ERROR: f32 = two_to(40) as f32;
/// A transformed reach past which the screen passes everything. With the transform's limits on norms
/// and steps, it keeps every f32 of a wanted row below 2¹⁰⁵.
const MAX_REACH: f64 = two_to(30);
/// Each term of a score passes through at most 12 roundings to f32, of 2⁻²³ at worst. On a CPU the
/// running total is rounded once more in each of up to 80 stages, by 2⁻²⁴. By Cauchy–Schwarz the
/// stages' products add up to at most ‖x̂‖·‖q̂‖ in magnitude. So the score errs by under 2⁻¹⁷ of the
/// sum of the magnitudes of its terms, and half of this covers that.
/// A GPU divides all by the step. Flushing a subnormal there moves a term by under 2⁻⁸⁰, over the
/// step, and the slack is at least 2⁻⁶⁵, over the step.
const SCREEN_SLACK: f64 = two_to(-16);
/// ‖x̂‖² is stored to within 2⁻²⁴ of itself, and no term of (2) exceeds ‖x̂‖² + ‖q̂‖². Underflow in
/// the stored value moves a root by at most 2⁻⁷⁴, which the surplus covers.
const FINE_SLACK: f64 = two_to(-23);

/// An item's side information.
#[derive(Clone, Copy)]
pub(crate) struct SideTerms {
    /// The squared norm of the reconstruction, ‖x̂‖².
    pub(crate) energy: f32,
    pub(crate) gain: f32,
    /// The most that the item lies from its reconstruction, e.
    pub(crate) error: f32,
    /// At least t, the norm of the reconstruction's tail.
    pub(crate) tail: f32,
}

/// A query's reconstruction.
#[derive(Clone, Copy)]
pub(crate) struct Reconstruction {
    pub(crate) step: f64,
    /// The squared norm of the reconstruction, ‖q̂‖².
    pub(crate) energy: f64,
    /// The most that the query lies from its reconstruction, f.
    pub(crate) error: f64,
    /// The norm of the reconstruction's tail, u.
    pub(crate) tail: f64,
}

/// A query's side of the screen's score.
pub(crate) struct Threshold {
    /// What the two [`SideTerms::terms`] of an item are multiplied by.
    pub(crate) factors: [f64; 2],
    /// The least score of an item that is within the limit.
    pub(crate) least: f64,
}

/// How distances from one query follow from the geometry after the transform.
#[derive(Clone, Copy)]
pub(crate) enum DistanceForm {
    Euclidean {
        unit: f64,
        cosine: bool,
    },
    Dot {
        unit: f64,
        /// A number that is at least the query's norm ‖V‖, and at least 1.
        norm: f64,
        /// ⟨c, V⟩, to within `centre_slack`.
        along_centre: f64,
        centre_slack: f64,
    },
    /// The query is too far out to be trusted, so every item is a maybe.
    Unbounded {
        least: f64,
    },
}

impl SideTerms {
    /// The side information of an item that has no bounds.
    pub(crate) const UNBOUNDED: Self =
        Self { energy: 0.0, gain: 0.0, error: UNBOUNDED_ERROR, tail: 0.0 };

    /// The item's last two terms of the score in [`DistanceForm::screen`].
    #[inline(always)]
    pub(crate) fn terms(self, dot: bool) -> [f32; 2] {
        let Self { energy, error, .. } = self;
        let (less, more) = (1.0 - SCREEN_SLACK as f32, 1.0 + SCREEN_SLACK as f32);
        [error, if dot { energy.sqrt() } else { 0.5 * (error * error * more - energy * less) }]
    }

    /// The item's terms of the score, as a GPU takes them.
    pub(crate) fn for_gpu(self, dot: bool) -> GpuTerms {
        let [error, norm_term] = self.terms(dot);
        GpuTerms::Dot { gain: self.gain, tail: self.tail, error, norm_term }
    }
}

impl DistanceForm {
    /// In units of 2⁻⁵³·‖c‖·‖V‖, the true distance and ⟨c, V⟩ each err by at most d, and the few
    /// sums that take ⟨c, V⟩ in by at most 8. It is off by `doubt` more if V is not known exactly.
    pub(crate) fn dot(
        unit: f64,
        length: usize,
        norm: f64,
        centre: f64,
        along_centre: f64,
        doubt: f64,
    ) -> Self {
        let norm = (norm * (1.0 + FINE_SLACK)).max(1.0);
        let centre_slack = (length + 4) as f64 * f64::EPSILON * centre * norm + doubt;
        let form = Self::Dot { unit, norm, along_centre, centre_slack };
        // The unit is at most 2⁹⁰⁰ and ‖V‖ at most 2²⁴, so no bound overflows.
        if centre <= two_to(90) { form } else { form.unbounded() }
    }

    pub(crate) fn unbounded(self) -> Self {
        match self {
            Self::Euclidean { .. } => Self::Unbounded { least: 0.0 },
            Self::Dot { .. } => Self::Unbounded { least: f64::NEG_INFINITY },
            Self::Unbounded { .. } => self,
        }
    }

    /// A limit as a distance after the transform, or infinity where that says nothing.
    #[inline]
    pub(crate) fn reach(self, limit: f64) -> f64 {
        match self {
            Self::Euclidean { unit, cosine: true } => (2.0 * limit).sqrt() / unit,
            Self::Euclidean { unit, cosine: false } => limit / unit,
            Self::Dot { .. } | Self::Unbounded { .. } => f64::INFINITY,
        }
    }

    /// The score that an item within `limit` must reach, unless every item must pass.
    ///
    /// Let R be the limit after the transform, plus f. By (2), such an item has
    /// ‖x̂ − q̂‖² ≤ (R + e)², so
    ///
    /// ```text
    /// gain·step·dot + t·u + e·R + (e² − ‖x̂‖²)/2 ≥ (‖q̂‖² − R²)/2
    /// ```
    ///
    /// The magnitudes of these terms add up to little over ‖x̂‖² + ‖q̂‖² + e² + R², so moving each of
    /// those four by the slack, before it is halved, covers the rounding. Under `dot`, by (3),
    ///
    /// ```text
    /// gain·step·dot + t·u + e·‖V‖ + ‖x̂‖·f ≥ −limit/unit − ⟨c, V⟩
    /// ```
    ///
    /// where the first two terms add up to little over ‖x̂‖·‖q̂‖.
    #[inline]
    pub(crate) fn screen(self, query: &Reconstruction, limit: f64) -> Option<Threshold> {
        let (less, more) = (1.0 - SCREEN_SLACK, 1.0 + SCREEN_SLACK);
        match self {
            Self::Euclidean { .. } => {
                let reach = self.reach(limit) + query.error;
                let least = 0.5 * (query.energy * less - square(reach) * more);
                (reach <= MAX_REACH).then_some(Threshold { factors: [reach, 1.0], least })
            }
            Self::Dot { unit, norm, along_centre, centre_slack } => {
                let needed = (-limit / unit - along_centre - centre_slack).min(MAX_REACH);
                let per_norm = query.error * more + SCREEN_SLACK * query.energy.sqrt();
                let least = needed - SCREEN_SLACK * needed.abs();
                let factors = [norm * more, per_norm];
                (needed >= -two_to(60)).then_some(Threshold { factors, least })
            }
            Self::Unbounded { .. } => None,
        }
    }

    /// Both ends of (2) or (3), from the dot product of the codes down to where the tails start.
    #[inline]
    pub(crate) fn bounds(self, item: SideTerms, query: &Reconstruction, dot: i32) -> Bounds {
        let (energy, error) = (f64::from(item.energy), f64::from(item.error));
        let known = f64::from(item.gain) * query.step * f64::from(dot);
        let unknown = f64::from(item.tail) * query.tail;
        if item.error >= UNBOUNDED_ERROR {
            return self.no_bounds();
        }
        let energies = energy + query.energy;
        let (middle, width) = (energies - 2.0 * known, 2.0 * unknown + FINE_SLACK * energies);
        let norm =
            if let Self::Dot { .. } = self { energy.sqrt() * (1.0 + FINE_SLACK) } else { 0.0 };
        self.bounds_from(
            [middle - width, middle + width],
            [known - unknown, known + unknown],
            norm,
            error,
            query.error,
        )
    }

    pub(crate) fn no_bounds(self) -> Bounds {
        let lower = if let Self::Unbounded { least } = self.unbounded() { least } else { 0.0 };
        Bounds { lower, upper: f64::INFINITY }
    }

    /// Both ends of (2) or (3), from ranges that hold ‖x̂ − q̂‖² and ⟨x̂, q̂⟩, at least ‖x̂‖, e and f.
    #[inline(always)]
    pub(crate) fn bounds_from(
        self,
        [nearest, farthest]: [f64; 2],
        [least, most]: [f64; 2],
        item_norm: f64,
        error: f64,
        query_error: f64,
    ) -> Bounds {
        match self {
            Self::Unbounded { .. } => self.no_bounds(),
            Self::Euclidean { unit, cosine } => {
                let errors = error + query_error;
                let lower = (nearest.max(0.0).sqrt() - errors).max(0.0) * unit;
                let upper = (farthest.max(0.0).sqrt() + errors) * unit;
                let finish = |chord: f64| if cosine { 0.5 * square(chord) } else { chord };
                Bounds { lower: finish(lower), upper: finish(upper) }
            }
            Self::Dot { unit, norm, along_centre, centre_slack } => {
                let width = error * norm + item_norm * query_error + centre_slack;
                Bounds {
                    lower: (-(along_centre + most) - width) * unit,
                    upper: (width - (along_centre + least)) * unit,
                }
            }
        }
    }
}

#[cfg(test)]
pub(crate) mod tests;
