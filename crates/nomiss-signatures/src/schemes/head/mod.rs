//! `head`: principal components as bytes, with the norm of what lies past each of some depths.
//!
//! The [`Transform`] moves every point rigidly, to where the first coordinates carry the most energy.
//! There, a signature describes a reconstruction x̂ for the item X, and an error e ≥ ‖X − x̂‖:
//!
//! - Coordinate j of x̂ is `gain · ratio[slice of j] · code[j]`, down to the stored depth.
//! - Past that depth, x̂ points as X does, and only its norm is kept: the *rest*.
//!
//! A scan screens each block of near rows ever more deeply, for the queries that it may be near to.
//! It then bounds the survivors more precisely. [`bounds`](crate::schemes::shared::vector::bounds) holds both proofs.

mod arrange;
mod definition;
mod encode;
mod layout;
mod order;
mod scan;
mod seed;
mod train;

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::{QUAD, SLICE};

use crate::scheme::definition::Definition;
use crate::schemes::shared::vector::bounds::UNBOUNDED_ERROR;
use crate::schemes::shared::vector::query::CodeSteps;
use crate::schemes::shared::vector::transform::Transform;
use crate::{
    Items, Metric, Precision, Properties, Reconstructor, Scan, Schema, Scheme, SignatureLayout,
    Signatures,
};
use layout::{BlockShape, RowInBlock};

pub(super) const DEFINITION: &dyn Definition = &definition::HeadDefinition;

pub(crate) struct Head {
    transform: Transform,
    /// How many coordinates have codes: a multiple of [`QUAD`], so perhaps more than there are.
    depth: usize,
    shape: BlockShape,
    /// For each slice, its step relative to the coarsest: from [`Self::MIN_RATIO`] to 1.
    ratios: Vec<f64>,
}

/// What the codes of a row do not say of its item.
struct Remainder {
    /// How far the item may lie from its reconstruction.
    error: f64,
    /// The norm of the reconstruction past the stored depth.
    rest: f64,
}

impl Head {
    pub(crate) const MIN_BITS: usize = 8 * BlockShape::MIN.row_bytes();
    const MIN_RATIO: f64 = 0.125;

    pub(crate) fn load(schema: Schema, model: &[u8]) -> Option<Self> {
        let (&depth, numbers) = bytemuck::try_cast_slice::<_, f64>(model).ok()?.split_first()?;
        let depth = depth as usize;
        let (ratios, transform) = numbers.split_at_checked(depth.div_ceil(SLICE))?;
        let sound = depth.is_multiple_of(QUAD)
            && (QUAD..schema.length() + QUAD).contains(&depth)
            && ratios.iter().all(|ratio| (Self::MIN_RATIO..=1.0).contains(ratio));
        let transform = Transform::from_numbers(schema, transform).filter(|_| sound)?;
        Some(Self { transform, depth, shape: BlockShape::new(depth), ratios: ratios.to_vec() })
    }

    fn slices(&self) -> usize {
        self.ratios.len()
    }

    fn steps(&self) -> CodeSteps<'_> {
        CodeSteps { depth: self.depth, ratios: &self.ratios }
    }

    /// Writes the coded part of a row's reconstruction. Returns what that leaves out.
    fn decode(&self, signatures: Signatures, row: usize, point: &mut [f64]) -> Remainder {
        let (RowInBlock { block, lane }, mut codes) =
            (self.shape.segment(signatures).find(row), vec![0; self.depth]);
        block.read_codes(lane, &mut codes);
        let side = block.side(lane);
        for ((slice, codes), ratio) in
            point.chunks_mut(SLICE).zip(codes.chunks(SLICE)).zip(&self.ratios)
        {
            let step = f64::from(side.gain) * ratio;
            slice.iter_mut().zip(codes).for_each(|(value, &code)| *value = step * f64::from(code));
        }
        let error = if side.error < UNBOUNDED_ERROR { side.error.into() } else { f64::INFINITY };
        Remainder { error, rest: side.tail.into() }
    }
}

impl Scheme for Head {
    fn model(&self) -> Vec<u8> {
        let numbers =
            [&[self.depth as f64], &self.ratios[..], &self.transform.to_numbers()].concat();
        bytemuck::cast_slice(&numbers).to_vec()
    }

    fn encode(&self, items: &Items) -> Vec<u8> {
        self.encode_segment(items)
    }

    fn prepare<'a>(&'a self, queries: &Items, kernels: Kernels) -> Box<dyn Scan + 'a> {
        Box::new(scan::HeadScan::new(self, &self.transform.project(queries, kernels), kernels))
    }

    /// Only the norm of a query's rest is ever used, so one coordinate can hold it. Under `dot` the
    /// centre is added to the rest, whose direction then matters, so it counts as error.
    fn prepare_stored<'a>(
        &'a self,
        from: Signatures,
        rows: &[usize],
        kernels: Kernels,
    ) -> Box<dyn Scan + 'a> {
        let projected = self.transform.project_stored(rows, |row, point| {
            let Remainder { error, rest } = self.decode(from, row, point);
            match point
                .get_mut(self.depth)
                .filter(|_| self.transform.schema.metric() != Metric::Dot)
            {
                Some(first) => {
                    *first = rest;
                    error
                }
                None => error + rest,
            }
        });
        Box::new(scan::HeadScan::new(self, &projected, kernels))
    }

    fn properties(&self) -> Properties {
        Properties { precision: Precision::Narrow, runs_on_gpu: true }
    }

    fn reconstructor(&self) -> Option<&dyn Reconstructor> {
        Some(self)
    }
}

impl SignatureLayout for Head {
    fn bits(&self) -> usize {
        8 * self.shape.row_bytes()
    }

    fn encoded_bytes(&self, rows: usize) -> usize {
        self.shape.part_bytes(rows).iter().sum()
    }

    fn is_sound(&self, signatures: Signatures) -> bool {
        signatures.bytes.len() == self.encoded_bytes(signatures.rows)
            && self.shape.segment(signatures).is_sound()
    }

    fn gather(&self, segments: &[Signatures], rows: usize, into: &mut [u8]) {
        let sources: Vec<_> = segments.iter().map(|&it| self.shape.segment(it)).collect();
        let wanted = segments.iter().zip(&sources).flat_map(|(signatures, source)| {
            signatures.wanted_rows().into_iter().map(move |row| (source, row))
        });
        let wanted: Vec<_> = wanted.collect();
        self.arrange(rows, |row| wanted[row].0.find(wanted[row].1), into);
    }

    fn gather_cost(&self, queries: usize) -> f64 {
        800.0 / (8 + queries) as f64
    }
}

impl Reconstructor for Head {
    fn dimensions(&self) -> usize {
        self.depth.min(self.transform.schema.length())
    }

    fn write_reconstruction(&self, signatures: Signatures, row: usize, point: &mut [f64]) -> f64 {
        let Remainder { error, rest } = self.decode(signatures, row, point);
        error + rest
    }
}
