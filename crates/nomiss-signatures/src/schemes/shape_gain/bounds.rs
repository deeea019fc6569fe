//! The bounds of `shape-gain`, and why they hold.
//!
//! After the transform, p is the item as computed, within e of its true place, and q̂ is the query's
//! reconstruction. The signature says that p has a norm r in [r₀, r₁], and is within an angle θ of the
//! direction c. Let ψ be the angle from c to q̂. Angles obey the triangle inequality, so
//!
//! ```text
//! cos min(π, ψ + θ)  ≤  cos ∠(p, q̂)  ≤  cos max(0, ψ − θ)                 (1)
//! ```
//!
//! That bounds ⟨p, q̂⟩ and ‖p − q̂‖² = r² + ‖q̂‖² − 2r‖q̂‖·cos ∠(p, q̂) over the shell. The step from
//! p and q̂ to the true distance is `head`'s, with p in the place of its reconstruction.

use crate::Bounds;
use crate::items::distance::square;
use crate::items::power::two_to;
use crate::schemes::shared::vector::bounds::{DistanceForm, Reconstruction, SideTerms};
use crate::schemes::shared::vector::transform::drift;

/// A cosine here comes from sums of up to 2¹⁶ f64 terms, so it is off by under 2⁻³⁵. A sine is the
/// root of a difference that is off by 2⁻³⁴, so it is off by under 2⁻¹⁷. This covers (1) with both.
const COSINE_SLACK: f64 = two_to(-16);

/// The cap and the shell that a signature places its item in.
#[derive(Clone, Copy)]
pub(super) struct Region {
    /// The cosine of the cap's angle θ.
    pub(super) cosine: f64,
    /// r₀ and r₁. The rounding of a norm is within the surplus of [`drift`].
    pub(super) inner: f64,
    pub(super) outer: f64,
}

/// At most the cosine of two vectors, from their computed product and norms. An item so near the
/// centre that its norm may have underflowed gets −1, as does a direction of zeros.
pub(super) fn least_cosine(product: f64, norm: f64, code_norm: f64) -> f64 {
    let cosine = product / (norm * code_norm) - two_to(-30);
    if norm >= two_to(-400) && cosine.is_finite() { cosine.clamp(-1.0, 1.0) } else { -1.0 }
}

fn sine(cosine: f64) -> f64 {
    ((1.0 - cosine) * (1.0 + cosine)).max(0.0).sqrt()
}

/// A row as `head`'s screen takes it, where the query's tail is ‖q̂‖.
///
/// For θ ≤ π/2, the right side of (1) is at most M = cos θ·cos ψ + sin θ. That is plain for ψ ≥ θ,
/// and for ψ < θ it holds as M ≥ cos²θ + sin²θ. With the shell's middle m and half width h,
///
/// ```text
/// ⟨p, q̂⟩ ≤ r·M·‖q̂‖ ≤ (m·M + h·|M|)·‖q̂‖ ≤ (m·cos θ/‖c‖)·⟨c, q̂⟩ + (m·sin θ + 1.5·h)·‖q̂‖
/// ```
///
/// which has the form of a gain and a tail. A wider cap gets ⟨p, q̂⟩ ≤ r₁·‖q̂‖. That screen needs an
/// energy of at most r² under `l2`, and at least r² under `dot`. Its slack allows for terms of the size
/// of that energy, and these are up to 3·r₁·‖q̂‖, which the slack on the tail covers, with the casts.
pub(super) fn side(region: Option<Region>, code_norm: f64, is_dot: bool) -> SideTerms {
    let Some(Region { cosine, inner, outer }) = region else { return SideTerms::UNBOUNDED };
    let (middle, half) = (inner.midpoint(outer), (outer - inner) / 2.0);
    let (gain, tail) = match cosine > 0.0 && code_norm > 0.0 {
        true => (middle * cosine / code_norm, middle * sine(cosine) + 1.5 * half),
        false => (0.0, outer),
    };
    SideTerms {
        energy: square(if is_dot { outer } else { inner }) as f32,
        gain: gain as f32,
        error: (2.0 * drift(outer)) as f32,
        tail: (tail + COSINE_SLACK * outer) as f32,
    }
}

/// A point on the direction, by its norm g, and how far from it the item may be.
///
/// For g ≥ 0, ‖p − g·c/‖c‖‖² ≤ r² + g² − 2rg·cos θ. That is convex in r, so an edge has its greatest.
pub(super) fn ball(Region { cosine, inner, outer }: Region) -> (f64, f64) {
    let norm = inner.midpoint(outer) * cosine.max(0.0);
    let squared = |r: f64| r * r + norm * norm - 2.0 * r * norm * cosine;
    (norm, (squared(inner).max(squared(outer)) + two_to(-40) * outer * outer).sqrt() + drift(outer))
}

/// `product` is ⟨c, q̂⟩ over the query's step.
pub(super) fn bounds(
    form: DistanceForm,
    region: Option<Region>,
    code_norm: f64,
    query: &Reconstruction,
    product: i64,
) -> Bounds {
    let Some(Region { cosine: cap, inner, outer }) = region else { return form.no_bounds() };
    let norm = query.energy.sqrt();
    let along = (query.step * product as f64 / (code_norm * norm)).clamp(-1.0, 1.0);
    // Without a direction on one side, `along` is NaN, and both tests fail.
    let across = sine(along) * sine(cap) + COSINE_SLACK;
    let most = if along < cap { along * cap + across } else { 1.0 };
    let least = if along > -cap { along * cap - across } else { -1.0 };

    let squared = |r: f64, cosine: f64| r * r + query.energy - 2.0 * r * norm * cosine;
    let slack = two_to(-40) * (outer * outer + query.energy);
    let nearest = squared((norm * most).clamp(inner, outer), most) - slack;
    let farthest = squared(inner, least).max(squared(outer, least)) + slack;
    let products =
        [norm * (inner * least).min(outer * least), norm * (inner * most).max(outer * most)];
    form.bounds_from([nearest, farthest], products, outer, drift(outer), query.error)
}

#[cfg(test)]
mod tests;
