//! Which items and sizes `spectral` takes, and how it is trained and loaded.

use std::ops::RangeInclusive;

use super::Spectral;
use crate::scheme::definition::{Configurable, Definition};
use crate::scheme::options::{Parameters, Setting};
use crate::schemes::shared::vector::transform::Transform;
use crate::{Items, Kind, Schema, Scheme, Settings};

pub(super) struct SpectralDefinition;

impl Definition for SpectralDefinition {
    fn suits(&self, schema: &Schema) -> bool {
        schema.kind() == Kind::Vector
    }

    fn valid_bits(&self, parameters: &Parameters) -> RangeInclusive<usize> {
        let layout = Spectral::layout(parameters);
        let least = parameters.settings.coefficients.unwrap_or(1).min(layout.shape.positions());
        8 * layout.bytes(1, least)..=usize::MAX
    }

    fn train(&self, parameters: &Parameters, sample: &Items) -> Box<dyn Scheme> {
        Box::new(Spectral::train(parameters, sample))
    }

    fn load(&self, parameters: &Parameters, model: &[u8]) -> Option<Box<dyn Scheme>> {
        Some(Box::new(Spectral::load(parameters, model)?))
    }

    fn sample_rows(&self, schema: &Schema) -> usize {
        Transform::rows_to_scale(schema)
    }

    fn configurable(&self) -> Option<&dyn Configurable> {
        Some(self)
    }
}

impl Configurable for SpectralDefinition {
    fn settings(&self) -> &'static [Setting] {
        &[Setting::Basis, Setting::Coefficients, Setting::Energy]
    }

    fn check(&self, parameters: &Parameters) -> Result<(), String> {
        let Parameters { schema, settings, .. } = parameters;
        let length = schema.length();
        match (settings.coefficients, settings.energy) {
            (Some(_), Some(_)) => {
                Err("give a count of coefficients or a share of energy, not both".into())
            }
            (Some(count), _) if !(1..=length).contains(&count) => {
                Err(format!("these items can keep from 1 to {length} coefficients, not {count}"))
            }
            (_, Some(share)) if !(share > 0.0 && share <= 1.0) => Err(format!(
                "the share of energy to keep is above 0 and at most 1, such as 0.95, not {share}"
            )),
            _ => Ok(()),
        }
    }

    fn with_defaults(&self, parameters: Parameters) -> Parameters {
        let Settings { basis, coefficients, energy, .. } = parameters.settings;
        let count = energy.is_none().then(|| Spectral::count(&parameters));
        let settings = Settings {
            basis: Some(basis.unwrap_or_default()),
            coefficients: coefficients.or(count),
            ..parameters.settings
        };
        Parameters { settings, ..parameters }
    }
}
