//! Which items and sizes `sketch` takes, and how it is trained and loaded.

use std::ops::RangeInclusive;

use super::{GAIN_BYTES, MAX_ROWS, Sketch};
use crate::scheme::definition::{Configurable, Definition};
use crate::scheme::options::{Parameters, Setting};
use crate::schemes::shared::vector::transform::Transform;
use crate::{Items, Kind, Metric, Schema, Scheme, Settings};

pub(super) struct SketchDefinition;

impl Definition for SketchDefinition {
    fn suits(&self, schema: &Schema) -> bool {
        !matches!(schema.metric(), Metric::Tanimoto | Metric::Exact)
    }

    fn valid_bits(&self, parameters: &Parameters) -> RangeInclusive<usize> {
        8 * (GAIN_BYTES + parameters.settings.sketch_rows.unwrap_or(1))..=usize::MAX
    }

    fn train(&self, parameters: &Parameters, sample: &Items) -> Box<dyn Scheme> {
        Box::new(Sketch::train(parameters, sample))
    }

    fn load(&self, parameters: &Parameters, model: &[u8]) -> Option<Box<dyn Scheme>> {
        Some(Box::new(Sketch::load(parameters, model)?))
    }

    fn sample_rows(&self, schema: &Schema) -> usize {
        if schema.kind() == Kind::Vector { Transform::rows_to_scale(schema) } else { 0 }
    }

    fn configurable(&self) -> Option<&dyn Configurable> {
        Some(self)
    }
}

impl Configurable for SketchDefinition {
    fn settings(&self) -> &'static [Setting] {
        &[Setting::SketchRows, Setting::Seed]
    }

    fn check(&self, parameters: &Parameters) -> Result<(), String> {
        match parameters.settings.sketch_rows.filter(|rows| !(1..=MAX_ROWS).contains(rows)) {
            Some(rows) => Err(format!("a sketch has from 1 to {MAX_ROWS} rows, not {rows}")),
            None => Ok(()),
        }
    }

    fn with_defaults(&self, parameters: Parameters) -> Parameters {
        let Sketch { rows, seed, .. } = Sketch::new(&parameters, None);
        let settings =
            Settings { sketch_rows: Some(rows), seed: Some(seed), ..parameters.settings };
        Parameters { settings, ..parameters }
    }
}
