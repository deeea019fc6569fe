//! Decodes directions for the scan, and bounds its survivors by their caps and shells.

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::SLICE;

use super::{ShapeGain, bounds};
use crate::schemes::shared::decoded::{Decoded, DecodedScan, Decoder, Passed, product};
use crate::schemes::shared::dense::Dense;
use crate::schemes::shared::vector::projected::ProjectedQueries;
use crate::schemes::shared::vector::query::Prepared;
use crate::{Bounds, Scan, Signatures};

struct Directions<'a> {
    scheme: &'a ShapeGain,
    layout: (Dense, usize),
    is_dot: bool,
}

pub(super) fn new<'a>(
    scheme: &'a ShapeGain,
    projected: &ProjectedQueries,
    kernels: Kernels,
) -> Box<dyn Scan + 'a> {
    let directions = Directions {
        scheme,
        layout: (scheme.dense(), scheme.code_bits()),
        is_dot: projected.is_dot,
    };
    Box::new(DecodedScan::new(directions, projected, scheme.depth(), kernels))
}

impl Decoder for Directions<'_> {
    type Reader<'a> = &'a [u8];

    fn reader<'a>(&self, signatures: Signatures<'a>) -> &'a [u8] {
        signatures.bytes
    }

    #[inline(always)]
    fn decode(&self, bytes: &&[u8], row: usize, codes: &mut [i8]) -> Decoded {
        let (dense, bits) = self.layout;
        let norm = self.scheme.decode(bits, |at, count| dense.get(bytes, row, at, count), codes);
        let side = bounds::side(self.scheme.region(self.layout, bytes, row), norm, self.is_dot);
        Decoded { side, energy: norm * norm, used: self.scheme.depth() }
    }

    #[inline(always)]
    fn bounds(&self, bytes: &mut &[u8], queries: &Prepared, pair: Passed) -> Bounds {
        let (Passed { query, row, codes, code_energy, .. }, slices) =
            (pair, self.scheme.depth().div_ceil(SLICE));
        // The magnitudes of a query's codes add up to at most 2²⁴, so this cannot overflow.
        let both = codes.as_chunks::<SLICE>().0.iter().zip(&queries.fine_codes[query * slices..]);
        let product = both.map(|(codes, fine)| product(codes, &fine.0)).fold(0, i32::wrapping_add);
        let (region, reconstruction) =
            (self.scheme.region(self.layout, bytes, row), &queries.fine[query].0);
        bounds::bounds(
            queries.forms[query],
            region,
            code_energy.sqrt(),
            reconstruction,
            product.into(),
        )
    }
}
