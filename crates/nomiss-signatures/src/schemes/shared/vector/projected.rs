//! Queries after the transform: given as items, or known only by their signatures.

use nomiss_kernels::Kernels;

use super::bounds::DistanceForm;
use super::energy::energy;
use super::transform::{Transform, drift, trusted};
use crate::items::power::{exponent_to_unit, largest, two_to};
use crate::{Items, Metric};

/// The transformed coordinates of at least one query, each with its error and its [`DistanceForm`].
pub(crate) struct ProjectedQueries {
    pub(crate) forms: Vec<DistanceForm>,
    coordinates: Vec<f64>,
    /// How far each query may be from its coordinates, besides their [`drift`].
    pub(crate) errors: Vec<f64>,
    /// The metric's greatest distance. A limit of this much rules nothing out.
    pub(crate) farthest: f64,
    pub(crate) is_dot: bool,
}

impl ProjectedQueries {
    /// A query that is too far out, or has no finite error, loses its bounds.
    pub(crate) fn new(
        mut forms: Vec<DistanceForm>,
        mut coordinates: Vec<f64>,
        mut errors: Vec<f64>,
        metric: Metric,
    ) -> Self {
        let length = coordinates.len() / forms.len();
        for ((form, point), error) in
            forms.iter_mut().zip(coordinates.chunks_mut(length)).zip(&mut errors)
        {
            if !trusted(energy(point).sqrt() + *error) {
                (*form, *error) = (form.unbounded(), 0.0);
                point.fill(0.0);
            }
        }
        Self {
            forms,
            coordinates,
            errors,
            farthest: metric.farthest(),
            is_dot: metric == Metric::Dot,
        }
    }

    pub(crate) fn points(&self) -> impl Iterator<Item = &[f64]> {
        self.coordinates.chunks(self.coordinates.len() / self.forms.len())
    }
}

impl Transform {
    /// Under `dot` a query is scaled by a power of two of its own, and not centred. So its size, which
    /// does not change which items are nearest, does not change how well the scan prunes either.
    pub(crate) fn project(&self, queries: &Items, kernels: Kernels) -> ProjectedQueries {
        let (metric, length) = (self.schema.metric(), self.centre.len());
        let errors = vec![0.0; queries.len()];
        if metric != Metric::Dot {
            let forms = vec![self.euclidean(); queries.len()];
            return ProjectedQueries::new(
                forms,
                self.coordinates(queries, kernels),
                errors,
                metric,
            );
        }
        let (centre, mut points) = (self.scaled_centre(), self.points(queries, kernels));
        let centre_norm = energy(&centre).sqrt();
        let forms = points.chunks_mut(length).map(|point| {
            let exponent =
                exponent_to_unit(largest(point.iter().copied()), Self::most_exponent(metric));
            let scale = two_to(exponent);
            point.iter_mut().for_each(|coordinate| *coordinate *= scale);
            let unit = two_to(-exponent - self.exponent);
            DistanceForm::dot(
                unit,
                length,
                energy(point).sqrt(),
                centre_norm,
                product(point, &centre),
                0.0,
            )
        });
        let forms = forms.collect();
        ProjectedQueries::new(forms, self.rotate(points), errors, metric)
    }

    /// Stored rows as queries. `write` gets a buffer of zeros to fill with a row's reconstruction,
    /// and returns its error.
    ///
    /// Under `dot` the query V is not centred, so the reconstruction gets the centre c back. The
    /// computed c is off by under its drift, and V by that more than the reconstruction was. So ⟨c,
    /// V⟩ is off by at most the error of c times ‖V‖, plus ‖c‖ times the error of V.
    pub(crate) fn project_stored(
        &self,
        rows: &[usize],
        write: impl Fn(usize, &mut [f64]) -> f64,
    ) -> ProjectedQueries {
        let (metric, length) = (self.schema.metric(), self.centre.len());
        let mut points = vec![0.0; rows.len() * length];
        let reconstructions = rows.iter().zip(points.chunks_mut(length));
        let mut errors: Vec<f64> = reconstructions.map(|(&row, point)| write(row, point)).collect();
        if metric != Metric::Dot {
            return ProjectedQueries::new(
                vec![self.euclidean(); rows.len()],
                points,
                errors,
                metric,
            );
        }
        let centre = self.rotate(self.scaled_centre());
        let centre_norm = energy(&centre).sqrt();
        let forms = points.chunks_mut(length).zip(&mut errors).map(|(point, error)| {
            point.iter_mut().zip(&centre).for_each(|(coordinate, centre)| *coordinate += centre);
            *error += drift(centre_norm);
            let norm = energy(point).sqrt() + *error;
            let doubt = drift(centre_norm) * norm + centre_norm * *error;
            DistanceForm::dot(
                two_to(-2 * self.exponent),
                length,
                norm,
                centre_norm,
                product(point, &centre),
                doubt,
            )
        });
        let forms = forms.collect();
        ProjectedQueries::new(forms, points, errors, metric)
    }

    pub(crate) fn euclidean(&self) -> DistanceForm {
        DistanceForm::Euclidean {
            unit: self.scale().recip(),
            cosine: self.schema.metric() == Metric::Cosine,
        }
    }

    fn scaled_centre(&self) -> Vec<f64> {
        self.centre.iter().map(|value| value * self.scale()).collect()
    }
}

fn product(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}
