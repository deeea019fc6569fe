//! Decodes directions for the scan, and bounds its survivors by their caps and shells.

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::SLICE;

use super::{ShapeGain, ShapeGainLayout, bounds};
use crate::schemes::shared::decoded::{ByteDecoder, DecodedRow, DecodedScan, PassedPair, product};
use crate::schemes::shared::vector::projected::ProjectedQueries;
use crate::schemes::shared::vector::query::Prepared;
use crate::{Bounds, Scan, Signatures};

/// Decodes the direction of each row.
struct Directions<'a> {
    scheme: &'a ShapeGain,
    layout: ShapeGainLayout,
    is_dot: bool,
}

pub(super) fn new<'a>(
    scheme: &'a ShapeGain,
    projected: &ProjectedQueries,
    kernels: Kernels,
) -> Box<dyn Scan + 'a> {
    let directions = Directions { scheme, layout: scheme.row_layout(), is_dot: projected.is_dot };
    Box::new(DecodedScan::new(directions, projected, scheme.depth(), kernels))
}

impl ByteDecoder for Directions<'_> {
    type Reader<'a> = &'a [u8];

    fn reader<'a>(&self, signatures: Signatures<'a>) -> &'a [u8] {
        signatures.bytes
    }

    #[inline(always)]
    fn decode(&self, bytes: &&[u8], row: usize, codes: &mut [i8]) -> DecodedRow {
        let ShapeGainLayout { dense, code_bits: bits } = self.layout;
        let norm = self.scheme.decode(bits, |at, count| dense.get(bytes, row, at, count), codes);
        let side = bounds::side(self.scheme.region(self.layout, bytes, row), norm, self.is_dot);
        DecodedRow { side, energy: norm * norm, used: self.scheme.depth() }
    }

    #[inline(always)]
    fn bounds(&self, bytes: &mut &[u8], queries: &Prepared, pair: PassedPair) -> Bounds {
        let (PassedPair { query, row, codes, code_energy, .. }, slices) =
            (pair, self.scheme.depth().div_ceil(SLICE));
        // The magnitudes of a query's codes add up to at most 2²⁴, so this cannot overflow.
        let both = codes.as_chunks::<SLICE>().0.iter().zip(&queries.fine_codes[query * slices..]);
        let product = both.map(|(codes, fine)| product(codes, &fine.0)).fold(0, i32::wrapping_add);
        let (region, reconstruction) =
            (self.scheme.region(self.layout, bytes, row), &queries.fine[query].reconstruction);
        bounds::bounds(
            queries.forms[query],
            region,
            code_energy.sqrt(),
            reconstruction,
            product.into(),
        )
    }
}
