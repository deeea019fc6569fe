//! Which items and sizes `shape-gain` takes, and how it is trained and loaded.

use std::ops::RangeInclusive;

use super::ShapeGain;
use crate::scheme::definition::Definition;
use crate::scheme::options::Parameters;
use crate::{Items, Kind, Schema, Scheme};

pub(super) struct ShapeGainDefinition;

impl Definition for ShapeGainDefinition {
    fn suits(&self, schema: &Schema) -> bool {
        schema.kind() == Kind::Vector
    }

    fn valid_bits(&self, parameters: &Parameters) -> RangeInclusive<usize> {
        ShapeGain::valid_bits(&parameters.schema)
    }

    fn train(&self, parameters: &Parameters, sample: &Items) -> Box<dyn Scheme> {
        let bits = parameters.bits_or(parameters.schema.length(), self.valid_bits(parameters));
        Box::new(ShapeGain::train(parameters.schema, bits, sample))
    }

    fn load(&self, parameters: &Parameters, model: &[u8]) -> Option<Box<dyn Scheme>> {
        Some(Box::new(ShapeGain::load(parameters.schema, model)?))
    }

    fn sample_rows(&self, schema: &Schema) -> usize {
        ShapeGain::sample_rows(schema)
    }
}
