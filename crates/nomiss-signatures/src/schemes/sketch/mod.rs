//! `sketch`: a seeded ±1 projection, which gives an estimate and never a proof.
//!
//! Row r of the sketch is Σ sign(r, i)·x[i]/√R. Its difference between two items has a mean square
//! of their squared distance over R, and the square has a variance of at most twice that mean
//! squared. So the sketches' squared distance is unbiased, with a relative standard deviation of at
//! most √(2/R). A bit or a symbol is a coordinate of its own, so there that is twice the Hamming
//! distance. Items and queries are rounded to bytes alike, so an item is at 0 from its copy.

mod definition;

use nomiss_kernels::{Kernels, seeded_bits};
use rayon::prelude::*;

use crate::items::power::{largest, two_to};
use crate::scheme::definition::Definition;
use crate::scheme::options::Parameters;
use crate::schemes::shared::decoded::{ByteDecoder, DecodedRow, DecodedScan, PassedPair, product};
use crate::schemes::shared::vector::bounds::{DistanceForm, SideTerms};
use crate::schemes::shared::vector::energy::energy;
use crate::schemes::shared::vector::projected::ProjectedQueries;
use crate::schemes::shared::vector::query::Prepared;
use crate::schemes::shared::vector::transform::{Transform, drift, trusted};
use crate::{
    Bounds, Items, Kind, Metric, Precision, Properties, Reconstructor, Scan, Schema, Scheme,
    SignatureLayout, Signatures,
};

pub(super) const DEFINITION: &dyn Definition = &definition::SketchDefinition;

const DEFAULT_ROWS: usize = 128;
/// This limit keeps a dot product of codes within an i32.
const MAX_ROWS: usize = 1 << 16;
const GAIN_BYTES: usize = size_of::<f32>();

/// A stored row is its gain, then a code for each row of the projection.
pub(crate) struct Sketch {
    schema: Schema,
    rows: usize,
    seed: u64,
    /// Vectors are centred and scaled first. The centre drops out of every difference, so the bytes
    /// are spent on what does not.
    transform: Option<Transform>,
}

/// One sketch. Each of its projections is `gain` times a code.
struct SketchRow<'a> {
    gain: f64,
    codes: &'a [i8],
}

impl Sketch {
    fn new(
        Parameters { schema, bits, settings, .. }: &Parameters,
        transform: Option<Transform>,
    ) -> Self {
        let fitting = bits.map(|bits| (bits / 8 - GAIN_BYTES).min(MAX_ROWS));
        let rows = settings.sketch_rows.or(fitting).unwrap_or(DEFAULT_ROWS);
        Self { schema: *schema, rows, seed: settings.seed.unwrap_or(0), transform }
    }

    pub(crate) fn train(parameters: &Parameters, sample: &Items) -> Self {
        let transform = match parameters.schema.metric() {
            Metric::Hamming => None,
            Metric::Dot => Some(Transform::scaled(parameters.schema, sample)),
            _ => Some(Transform::centred(parameters.schema, sample)),
        };
        Self::new(parameters, transform)
    }

    pub(crate) fn load(parameters: &Parameters, model: &[u8]) -> Option<Self> {
        if parameters.schema.kind() != Kind::Vector {
            return model.is_empty().then(|| Self::new(parameters, None));
        }
        let transform =
            Transform::from_numbers(parameters.schema, bytemuck::try_cast_slice(model).ok()?)?;
        Some(Self::new(parameters, Some(transform)))
    }

    fn row_bytes(&self) -> usize {
        GAIN_BYTES + self.rows
    }

    /// The coordinates of one item that are not zero.
    fn coordinates(&self, item: &Items, kernels: Kernels) -> Vec<(usize, f64)> {
        let bytes = item.as_bytes().iter().map(|&byte| usize::from(byte)).enumerate();
        match (&self.transform, self.schema.kind()) {
            (Some(transform), _) => {
                transform.coordinates(item, kernels).into_iter().enumerate().collect()
            }
            (None, Kind::Sequence) => {
                bytes.map(|(place, symbol)| (place << 8 | symbol, 1.0)).collect()
            }
            (None, _) => {
                let bits = bytes.flat_map(|(place, byte)| {
                    (0..8).map(move |bit| (8 * place + bit, byte << bit & 0x80))
                });
                bits.filter(|&(_, set)| set != 0)
                    .map(|(place, _)| (place, std::f64::consts::SQRT_2))
                    .collect()
            }
        }
    }

    /// Sums in one order on every CPU. An item that is too far out gets an infinite gain.
    fn encode_row(&self, item: &Items, kernels: Kernels, stored: &mut [u8]) {
        let (coordinates, mut sums) =
            (self.coordinates(item, kernels), vec![[0.0; 64]; self.rows.div_ceil(64)]);
        kernels.vectorised(
            #[inline(always)]
            || {
                for (word, into) in sums.iter_mut().enumerate() {
                    let mut sums = [0.0; 64];
                    for &(coordinate, value) in &coordinates {
                        // A set bit is −1.
                        let signs = seeded_bits(self.seed, (coordinate as u64) << 16 | word as u64);
                        for (bit, sum) in sums.iter_mut().enumerate() {
                            *sum += f64::from_bits(value.to_bits() ^ signs >> bit << 63);
                        }
                    }
                    *into = sums;
                }
            },
        );
        let (sums, root) = (&sums.as_flattened()[..self.rows], (self.rows as f64).sqrt());
        let step = largest(sums.iter().copied()) / 127.0;
        let gain = if trusted(2.0 * energy(sums).sqrt() / root) {
            (step / root) as f32
        } else {
            f32::INFINITY
        };
        stored[..GAIN_BYTES].copy_from_slice(&gain.to_le_bytes());
        if gain.is_normal() {
            let codes = stored[GAIN_BYTES..].iter_mut().zip(sums);
            codes.for_each(|(code, sum)| *code = ((sum / step).round() as i8).cast_unsigned());
        }
    }

    #[inline(always)]
    fn read<'a>(&self, bytes: &'a [u8], row: usize) -> SketchRow<'a> {
        let (gain, codes) =
            bytes[row * self.row_bytes()..][..self.row_bytes()].split_at(GAIN_BYTES);
        SketchRow {
            gain: bytemuck::pod_read_unaligned::<f32>(gain).into(),
            codes: bytemuck::cast_slice(codes),
        }
    }

    /// The screen is `head`'s, on the sketches in the place of the items.
    fn scan_for(&self, sketches: Vec<u8>, kernels: Kernels) -> Box<dyn Scan + '_> {
        let count = sketches.len() / self.row_bytes();
        let (queries, mut points) =
            (Signatures::new(&sketches, count), vec![0.0; count * self.rows]);
        let each = points.chunks_mut(self.rows).enumerate();
        let errors =
            each.map(|(query, point)| self.write_reconstruction(queries, query, point)).collect();
        let form = |point: &[f64]| match &self.transform {
            None => DistanceForm::Euclidean { unit: 1.0, cosine: true },
            Some(transform) if self.schema.metric() != Metric::Dot => transform.euclidean(),
            Some(transform) => DistanceForm::dot(
                two_to(-2 * transform.exponent),
                0,
                energy(point).sqrt(),
                0.0,
                0.0,
                0.0,
            ),
        };
        let forms = points.chunks(self.rows).map(form).collect();
        let mut projected = ProjectedQueries::new(forms, points, errors, self.schema.metric());
        if self.transform.is_none() {
            projected.farthest = self.schema.length() as f64;
        }
        let energy = |SketchRow { codes, .. }| product(codes, codes).into();
        let energies = (0..count).map(|query| energy(self.read(&sketches, query))).collect();
        let estimator =
            Estimator { sketch: self, sketches, energies, farthest: projected.farthest };
        Box::new(DecodedScan::new(estimator, &projected, self.rows, kernels))
    }
}

impl Scheme for Sketch {
    fn model(&self) -> Vec<u8> {
        self.transform
            .as_ref()
            .map_or(Vec::new(), |transform| bytemuck::cast_slice(&transform.to_numbers()).to_vec())
    }

    fn encode(&self, items: &Items) -> Vec<u8> {
        let (mut bytes, kernels) = (vec![0; self.encoded_bytes(items.len())], Kernels::default());
        let rows = bytes.par_chunks_mut(self.row_bytes()).enumerate().with_min_len(16);
        rows.for_each(|(row, stored)| self.encode_row(&items.slice(row..row + 1), kernels, stored));
        bytes
    }

    fn prepare<'a>(&'a self, queries: &Items, kernels: Kernels) -> Box<dyn Scan + 'a> {
        self.scan_for(self.encode(queries), kernels)
    }

    fn prepare_stored<'a>(
        &'a self,
        from: Signatures,
        rows: &[usize],
        kernels: Kernels,
    ) -> Box<dyn Scan + 'a> {
        let stored = |row: &usize| &from.bytes[row * self.row_bytes()..][..self.row_bytes()];
        self.scan_for(rows.iter().flat_map(stored).copied().collect(), kernels)
    }

    fn properties(&self) -> Properties {
        Properties { precision: Precision::Estimate, runs_on_gpu: true }
    }

    fn reconstructor(&self) -> Option<&dyn Reconstructor> {
        Some(self)
    }
}

impl SignatureLayout for Sketch {
    fn bits(&self) -> usize {
        8 * self.row_bytes()
    }

    fn encoded_bytes(&self, rows: usize) -> usize {
        rows * self.row_bytes()
    }

    fn gather(&self, segments: &[Signatures], _: usize, into: &mut [u8]) {
        let mut into = into.chunks_exact_mut(self.row_bytes());
        for segment in segments {
            for (row, into) in segment.wanted_rows().into_iter().zip(&mut into) {
                into.copy_from_slice(&segment.bytes[row * self.row_bytes()..][..self.row_bytes()]);
            }
        }
    }

    fn gather_cost(&self, _: usize) -> f64 {
        0.5
    }
}

impl Reconstructor for Sketch {
    fn dimensions(&self) -> usize {
        self.rows
    }

    /// The sketch takes the item's place, so there is no error to tell.
    fn write_reconstruction(&self, signatures: Signatures, row: usize, point: &mut [f64]) -> f64 {
        let SketchRow { gain, codes } = self.read(signatures.bytes, row);
        if !trusted(gain) {
            return f64::INFINITY;
        }
        point.iter_mut().zip(codes).for_each(|(value, &code)| *value = gain * f64::from(code));
        0.0
    }
}

/// A batch of queries, stored as rows are.
struct Estimator<'a> {
    sketch: &'a Sketch,
    sketches: Vec<u8>,
    /// The squared norm of each query's codes.
    energies: Vec<f64>,
    farthest: f64,
}

impl ByteDecoder for Estimator<'_> {
    type Reader<'a> = &'a [u8];

    fn reader<'a>(&self, signatures: Signatures<'a>) -> &'a [u8] {
        signatures.bytes
    }

    #[inline(always)]
    fn decode(&self, bytes: &&[u8], row: usize, codes: &mut [i8]) -> DecodedRow {
        let SketchRow { gain, codes: stored } = self.sketch.read(bytes, row);
        codes[..stored.len()].copy_from_slice(stored);
        let code_energy = f64::from(product(stored, stored));
        let energy = gain * gain * code_energy;
        let side = match trusted(gain) {
            true => SideTerms {
                energy: energy as f32,
                gain: gain as f32,
                error: drift(energy.sqrt()) as f32,
                tail: 0.0,
            },
            false => SideTerms::UNBOUNDED,
        };
        DecodedRow { side, energy: code_energy, used: stored.len() }
    }

    /// Both bounds are the estimate.
    #[inline(always)]
    fn bounds(&self, bytes: &mut &[u8], queries: &Prepared, pair: PassedPair) -> Bounds {
        let (SketchRow { gain, codes }, form) =
            (self.sketch.read(bytes, pair.row), queries.forms[pair.query]);
        let SketchRow { gain: query_gain, codes: query_codes } =
            self.sketch.read(&self.sketches, pair.query);
        let along = gain * query_gain * f64::from(product(codes, query_codes));
        let energies =
            gain * gain * pair.code_energy + query_gain * query_gain * self.energies[pair.query];
        let Bounds { upper, .. } =
            form.bounds_from([energies - 2.0 * along; 2], [along; 2], 0.0, 0.0, 0.0);
        match trusted(gain) && upper.is_finite() {
            true => Bounds::exactly(upper.min(self.farthest)),
            false => form.no_bounds(),
        }
    }
}
