//! The items to cluster, as the points that their signatures decode to.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use nomiss_signatures::{Reconstructor, Signatures};

use crate::segment::Place;

pub(super) struct Points<'a> {
    pub(super) reconstructor: &'a dyn Reconstructor,
    pub(super) segments: Vec<Signatures<'a>>,
    /// Where each item is, in insertion order. An item's *number* is its position here.
    pub(super) places: Vec<Place>,
    pub(super) dimensions: usize,
}

/// Points, one after another.
pub(super) struct DecodedPoints {
    pub(super) coordinates: Vec<f64>,
    /// How far each item may be from its point. If that is infinite, the point says nothing.
    pub(super) errors: Vec<f64>,
}

impl<'a> Points<'a> {
    pub(super) fn new(reconstructor: &'a dyn Reconstructor, segments: Vec<Signatures<'a>>) -> Self {
        let places = (0..).zip(&segments).flat_map(|(segment, signatures)| {
            signatures.wanted_rows().into_iter().map(move |row| Place { segment, row: row as u32 })
        });
        let dimensions = reconstructor.dimensions();
        Self { reconstructor, places: places.collect(), segments, dimensions }
    }

    pub(super) fn row(&self, number: usize) -> (Signatures<'a>, usize) {
        let Place { segment, row } = self.places[number];
        (self.segments[segment as usize], row as usize)
    }

    pub(super) fn decode(&self, numbers: &[usize]) -> DecodedPoints {
        let mut coordinates = vec![0.0; numbers.len() * self.dimensions];
        let errors =
            numbers.iter().zip(coordinates.chunks_mut(self.dimensions)).map(|(&number, point)| {
                let (signatures, row) = self.row(number);
                self.reconstructor.write_reconstruction(signatures, row, point)
            });
        DecodedPoints { errors: errors.collect(), coordinates }
    }

    pub(super) fn squared_norms(&self, points: &[f64]) -> Vec<f64> {
        points.chunks(self.dimensions).map(|point| sum(point, point, |a, _| a * a)).collect()
    }

    /// For one point after another, its product with each centre.
    pub(super) fn products(&self, points: &[f64], centres: &[f64]) -> Vec<f64> {
        let (count, k) = (points.len() / self.dimensions, centres.len() / self.dimensions);
        let mut products = vec![0.0; count * k];
        matmul(
            MatMut::from_column_major_slice_mut(&mut products, k, count),
            Accum::Replace,
            MatRef::from_row_major_slice(centres, k, self.dimensions),
            MatRef::from_column_major_slice(points, self.dimensions, count),
            1.0,
            Par::Seq,
        );
        products
    }
}

pub(super) fn squared_distance(point: &[f64], centre: &[f64]) -> f64 {
    sum(point, centre, |a, b| (a - b) * (a - b))
}

fn sum(left: &[f64], right: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    crate::Kernels::default().sum(left, right, term)
}
