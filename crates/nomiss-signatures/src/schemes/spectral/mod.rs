//! `spectral`: each item's own largest coefficients in a fixed basis, and the energy of the others.
//!
//! Its [`Transform`] only scales and changes the basis, so an item's coefficients are its own.
//! A [`scan`] screens by the kept ones alone, and [`bounds`] has the tight bounds for what passes.

mod bounds;
mod definition;
mod rows;
mod scan;
mod tree;
mod waterfill;

use nomiss_kernels::Kernels;
use rayon::prelude::*;

use crate::scheme::definition::Definition;
use crate::scheme::options::Parameters;
use crate::schemes::shared::vector::basis::{BasisChange, BasisShape};
use crate::schemes::shared::vector::bounds::DistanceForm;
use crate::schemes::shared::vector::transform::{Transform, drift, trusted};
use crate::{
    Items, Midpoints, Precision, Properties, Reconstructor, Scan, Scheme, SignatureLayout,
    Signatures,
};
use bounds::{Scratch, Spectrum, power};
use rows::{SpectralLayout, SpectralRow};

pub(super) const DEFINITION: &dyn Definition = &definition::SpectralDefinition;

const DEFAULT_COEFFICIENTS: usize = 16;
const BLOCK_NUMBERS: usize = 1 << 16;
/// Distances between transformed points, in their own scale.
const TRANSFORMED: DistanceForm = DistanceForm::Euclidean { unit: 1.0, cosine: false };

pub(crate) struct Spectral {
    transform: Transform,
    layout: SpectralLayout,
    /// How many coefficients a row keeps, or the most.
    count: usize,
    /// The share of its energy at which a row stops.
    energy: Option<f64>,
}

/// A row, as it is encoded.
struct Kept {
    dropped: f32,
    positions: Vec<u16>,
    values: Vec<f32>,
}

impl Spectral {
    fn layout(Parameters { schema, settings, .. }: &Parameters) -> SpectralLayout {
        let shape = BasisShape::new(settings.basis.unwrap_or_default(), schema.length());
        SpectralLayout { shape, varies: settings.energy.is_some() }
    }

    fn count(parameters: &Parameters) -> usize {
        let layout = Self::layout(parameters);
        let fitting = parameters.bits.map(|bits| layout.fitting(1, bits / 8));
        let default = if layout.varies { usize::MAX } else { DEFAULT_COEFFICIENTS };
        parameters
            .settings
            .coefficients
            .or(fitting)
            .unwrap_or(default)
            .min(layout.shape.positions())
    }

    fn new(parameters: &Parameters, transform: Transform) -> Self {
        let basis_change = BasisChange::new(
            parameters.settings.basis.unwrap_or_default(),
            parameters.schema.length(),
        );
        let (layout, count) = (Self::layout(parameters), Self::count(parameters));
        Self {
            transform: Transform { basis_change, ..transform },
            layout,
            count,
            energy: parameters.settings.energy,
        }
    }

    pub(crate) fn train(parameters: &Parameters, sample: &Items) -> Self {
        Self::new(parameters, Transform::scaled(parameters.schema, sample))
    }

    pub(crate) fn load(parameters: &Parameters, model: &[u8]) -> Option<Self> {
        let exponent = f64::from_le_bytes(model.try_into().ok()?);
        let numbers = [vec![exponent], vec![0.0; parameters.schema.length()]].concat();
        Some(Self::new(parameters, Transform::from_numbers(parameters.schema, &numbers)?))
    }

    fn compress(&self, point: &[f64]) -> Kept {
        let coefficients = self.layout.shape.coefficients(point);
        let mut order: Vec<(f64, u16)> =
            coefficients.iter().map(|&value| power(value)).zip(0..=u16::MAX).collect();
        let falling =
            |&(power, position): &(f64, u16)| (std::cmp::Reverse(power.to_bits()), position);
        order.select_nth_unstable_by_key(self.count - 1, falling);
        order[..self.count].sort_unstable_by_key(falling);

        let mut count = self.count;
        let mut dropped: f64 = order[count..].iter().map(|&(power, _)| power).sum();
        let energy = dropped + order[..count].iter().map(|&(power, _)| power).sum::<f64>();
        let may_drop = self.energy.map_or(-1.0, |share| (1.0 - share) * energy);
        while count > 1 && dropped + order[count - 1].0 <= may_drop {
            (count, dropped) = (count - 1, dropped + order[count - 1].0);
        }

        let (positions, width) =
            (Vec::from_iter(order[..count].iter().map(|it| it.1)), self.layout.shape.width);
        if !trusted(energy.sqrt()) {
            return Kept { dropped: f32::INFINITY, positions, values: vec![0.0; width * count] };
        }
        let parts =
            positions.iter().flat_map(|&position| &coefficients[usize::from(position)][..width]);
        let (values, rounded) = (parts.map(|&part| part as f32).collect(), dropped as f32);
        Kept {
            dropped: if f64::from(rounded) < dropped { rounded.next_up() } else { rounded },
            positions,
            values,
        }
    }

    fn wanted<'a>(
        &self,
        segments: &[Signatures<'a>],
    ) -> impl Iterator<Item = SpectralRow<'a>> + Clone {
        segments.iter().flat_map(|&segment| {
            let rows = self.layout.read(segment);
            (0..segment.rows).filter(move |&row| segment.wants(row)).map(move |row| rows.get(row))
        })
    }
}

impl Scheme for Spectral {
    fn model(&self) -> Vec<u8> {
        f64::from(self.transform.exponent).to_le_bytes().into()
    }

    fn encode(&self, items: &Items) -> Vec<u8> {
        let block = BLOCK_NUMBERS / items.length();
        let blocks = (0..items.len()).into_par_iter().step_by(block).flat_map_iter(|first| {
            let points = self.transform.coordinates(
                &items.slice(first..items.len().min(first + block)),
                Kernels::default(),
            );
            Vec::from_iter(points.chunks(items.length()).map(|point| self.compress(point)))
        });
        let all: Vec<Kept> = blocks.collect();
        let mut bytes =
            vec![
                0;
                self.layout.bytes(all.len(), all.iter().map(|kept| kept.positions.len()).sum())
            ];
        let rows = all.iter().map(|Kept { dropped, positions, values }| SpectralRow {
            dropped: *dropped,
            positions,
            values,
        });
        self.layout.write(rows, &mut bytes);
        bytes
    }

    fn prepare<'a>(&'a self, queries: &Items, kernels: Kernels) -> Box<dyn Scan + 'a> {
        let projected = self.transform.project(queries, kernels);
        let spectra =
            projected.points().map(|point| Spectrum::whole(self.layout.shape, point)).collect();
        scan::new(self.layout, &projected, spectra, kernels)
    }

    fn prepare_stored<'a>(
        &'a self,
        from: Signatures,
        rows: &[usize],
        kernels: Kernels,
    ) -> Box<dyn Scan + 'a> {
        let projected = self
            .transform
            .project_stored(rows, |row, point| self.write_reconstruction(from, row, point));
        let stored = self.layout.read(from);
        let spectra = rows
            .iter()
            .map(|&row| Spectrum::compressed(self.layout.shape, stored.get(row)))
            .collect();
        scan::new(self.layout, &projected, spectra, kernels)
    }

    fn properties(&self) -> Properties {
        Properties { precision: Precision::Wide, runs_on_gpu: true }
    }

    fn reconstructor(&self) -> Option<&dyn Reconstructor> {
        Some(self)
    }
}

impl SignatureLayout for Spectral {
    fn bits(&self) -> usize {
        8 * self.encoded_bytes(1)
    }

    fn encoded_bytes(&self, rows: usize) -> usize {
        self.layout.bytes(rows, rows * self.count)
    }

    fn is_sound(&self, signatures: Signatures) -> bool {
        let bytes = signatures.bytes.len();
        (self.layout.varies || bytes == self.encoded_bytes(signatures.rows))
            && self.layout.is_sound(signatures)
    }

    fn gathered_bytes(&self, segments: &[Signatures], rows: usize) -> usize {
        self.layout.bytes(rows, self.wanted(segments).map(|row| row.positions.len()).sum())
    }

    fn gather(&self, segments: &[Signatures], _: usize, into: &mut [u8]) {
        self.layout.write(self.wanted(segments), into);
    }

    fn gather_cost(&self, _: usize) -> f64 {
        1.0
    }
}

impl Reconstructor for Spectral {
    fn dimensions(&self) -> usize {
        self.layout.shape.length
    }

    fn write_reconstruction(&self, signatures: Signatures, row: usize, point: &mut [f64]) -> f64 {
        let (row, mut energy) = (self.layout.read(signatures).get(row), 0.0);
        for (position, value) in row.coefficients() {
            point[self.layout.shape.coordinates(position)]
                .iter_mut()
                .zip(value)
                .for_each(|(to, part)| *to = part);
            energy += power(value);
        }
        let dropped = f64::from(row.dropped);
        dropped.sqrt() + 2.0 * drift((energy + dropped).sqrt())
    }

    fn midpoints<'a>(&'a self, centres: &[f64]) -> Option<Box<Midpoints<'a>>> {
        let shape = self.layout.shape;
        let centres: Vec<_> =
            centres.par_chunks(shape.length).map(|point| Spectrum::whole(shape, point)).collect();
        Some(Box::new(move |signatures, row, rivals| {
            let (row, mut scratch) = (self.layout.read(signatures).get(row), Scratch::default());
            let each = rivals.iter().map(|&centre| {
                centres[centre].bounds(TRANSFORMED, row, f64::INFINITY, &mut scratch)
            });
            each.map(|bounds| bounds.lower.midpoint(bounds.upper)).collect()
        }))
    }
}
