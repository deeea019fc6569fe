//! Screens rows by their kept coefficients, and bounds what passes tightly, by
//! [`waterfill`](super::waterfill).
//!
//! The screen is `head`'s. A row's reconstruction is its kept coefficients as bytes, and zeros
//! elsewhere, so its error is the root of what was dropped and what the bytes lose.

use nomiss_kernels::dot::SLICE;
use nomiss_kernels::{Kernels, LINE_LANES};

use super::TRANSFORMED;
use super::bounds::{Scratch, Spectrum};
use super::rows::{SpectralLayout, SpectralRow, SpectralRows};
use super::tree::Tree;
use crate::scheme::lookups::LazyIndex;
use crate::schemes::shared::decoded::{ByteDecoder, DecodedRow, DecodedScan, PassedPair};
use crate::schemes::shared::vector::bounds::{DistanceForm, SideTerms};
use crate::schemes::shared::vector::energy::Energies;
use crate::schemes::shared::vector::projected::ProjectedQueries;
use crate::schemes::shared::vector::query::Prepared;
use crate::schemes::shared::vector::transform::{FLOOR, drift};
use crate::{Bounds, Limits, Lookup, Offer, Scan, Signatures};

/// Decodes the kept coefficients of each row, and bounds them against the queries' spectra.
struct SpectralDecoder {
    layout: SpectralLayout,
    forms: Vec<DistanceForm>,
    spectra: Vec<Spectrum>,
    is_dot: bool,
    kernels: Kernels,
}

pub(super) fn new(
    layout: SpectralLayout,
    projected: &ProjectedQueries,
    spectra: Vec<Spectrum>,
    kernels: Kernels,
) -> Box<dyn Scan> {
    let decoder = SpectralDecoder {
        layout,
        forms: projected.forms.clone(),
        spectra,
        is_dot: projected.is_dot,
        kernels,
    };
    Box::new(DecodedScan::new(decoder, projected, layout.shape.length, kernels))
}

impl SpectralDecoder {
    /// About how many cycles a scan takes for each row, without its survivors.
    fn scan_cycles(&self, rows: &SpectralRows) -> f64 {
        let (shape, lines) = (self.layout.shape, self.spectra.len().div_ceil(LINE_LANES));
        let slices = shape.length.div_ceil(SLICE) as f64;
        let decoding = 100.0 + 3.0 * (rows.count * shape.width) as f64 + 4.0 * slices;
        decoding + lines as f64 * (4.0 + slices * self.kernels.slice_cycles() / 2.0)
    }

    /// About how many cycles a tree takes for each row or pivot that it visits.
    fn visit_cycles(&self, rows: &SpectralRows) -> f64 {
        200.0 + 6.0 * (rows.count * self.layout.shape.width) as f64
    }
}

impl ByteDecoder for SpectralDecoder {
    type Reader<'a> = (SpectralRows<'a>, Scratch);

    fn reader<'a>(&self, signatures: Signatures<'a>) -> Self::Reader<'a> {
        (self.layout.read(signatures), Scratch::default())
    }

    /// The error includes four times [`drift`]: two for the item's distance from x̂, and two for
    /// rounding the error to f32.
    #[inline(always)]
    fn decode(&self, (rows, _): &Self::Reader<'_>, row: usize, codes: &mut [i8]) -> DecodedRow {
        let row = rows.get(row);
        if row.dropped.is_infinite() {
            return DecodedRow { side: SideTerms::UNBOUNDED, energy: 0.0, used: 0 };
        }
        let top =
            f32::from_bits(row.values.iter().map(|value| value.abs().to_bits()).max().unwrap_or(0));
        let gain = (top / 127.0).max(FLOOR as f32);
        let (shape, mut energies) =
            (self.layout.shape, Energies { kept: 0.0, lost: row.dropped.into() });
        for (values, positions) in
            row.values.chunks(SLICE).zip(row.positions.chunks(SLICE / shape.width))
        {
            let (mut wide, mut rounded) = ([0.0; SLICE], [0; SLICE]);
            wide.iter_mut().zip(values).for_each(|(wide, &value)| *wide = value.into());
            energies.quantise(&wide, gain.into(), &mut rounded, |code| code as i8);
            shape.scatter(positions, &rounded, codes);
        }
        let used = shape.coordinates(row.positions.iter().copied().max().unwrap_or(0).into()).end;
        let (kept, lost) = (energies.kept, energies.lost.sqrt());
        let error = lost + 4.0 * drift(kept.sqrt() + lost);
        DecodedRow {
            side: SideTerms { energy: kept as f32, gain, error: error as f32, tail: 0.0 },
            energy: 0.0,
            used,
        }
    }

    #[inline(always)]
    fn bounds(
        &self,
        (rows, scratch): &mut Self::Reader<'_>,
        _: &Prepared,
        pair: PassedPair,
    ) -> Bounds {
        self.spectra[pair.query].bounds(
            self.forms[pair.query],
            rows.get(pair.row),
            pair.limit,
            scratch,
        )
    }

    /// `dot` has no triangle inequality.
    fn lookup<'a>(
        &'a self,
        signatures: Signatures<'a>,
        forced: bool,
    ) -> Option<Box<dyn Lookup + 'a>> {
        let tree: &LazyIndex<Tree> = signatures.lookups.filter(|_| !self.is_dot)?.get()?;
        let rows = self.layout.read(signatures);
        let scan_visits = rows.len() as f64 * self.scan_cycles(&rows) / self.visit_cycles(&rows);
        let is_ready =
            Tree::is_ready(tree, self.layout.shape, rows, scan_visits, self.spectra.len(), forced);
        is_ready.then(|| Box::new(TreeLookup { batch: self, signatures, tree }) as _)
    }
}

/// A batch's way through the tree of one segment.
struct TreeLookup<'a> {
    batch: &'a SpectralDecoder,
    signatures: Signatures<'a>,
    tree: &'a LazyIndex<Tree>,
}

impl Lookup for TreeLookup<'_> {
    fn walk(&self, query: usize, limits: &Limits, offer: &mut Offer) -> f64 {
        let Self { batch, signatures, tree } = *self;
        let (rows, form, spectrum) =
            (batch.layout.read(signatures), batch.forms[query], &batch.spectra[query]);
        let (mut for_pivots, mut for_rows) = (Scratch::default(), Scratch::default());
        let visits = batch.kernels.vectorised(
            #[inline(always)]
            || {
                tree.get().walk(
                    #[inline(always)]
                    |pivot| {
                        // A negative limit skips the waterfilling, which a pivot is not worth.
                        spectrum.bounds(
                            TRANSFORMED,
                            SpectralRow { dropped: 0.0, ..rows.get(pivot) },
                            -1.0,
                            &mut for_pivots,
                        )
                    },
                    || form.reach(limits.get(query)),
                    #[inline(always)]
                    |row| {
                        if signatures.wants(row) {
                            let bounds = spectrum.bounds(
                                form,
                                rows.get(row),
                                limits.get(query),
                                &mut for_rows,
                            );
                            if bounds.lower <= limits.get(query) {
                                offer(query, row, bounds);
                            }
                        }
                    },
                )
            },
        );
        let share = visits as f64 * batch.visit_cycles(&rows)
            / (rows.len() as f64 * batch.scan_cycles(&rows));
        tree.note(share * batch.spectra.len() as f64);
        share
    }
}
