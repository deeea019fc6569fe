//! Which items and sizes `head` takes, and how it is trained and loaded.

use std::ops::RangeInclusive;

use super::Head;
use crate::scheme::definition::Definition;
use crate::scheme::options::Parameters;
use crate::{Items, Kind, Schema, Scheme};

pub(super) struct HeadDefinition;

impl Definition for HeadDefinition {
    fn suits(&self, schema: &Schema) -> bool {
        schema.kind() == Kind::Vector
    }

    fn valid_bits(&self, _: &Parameters) -> RangeInclusive<usize> {
        Head::MIN_BITS..=usize::MAX
    }

    fn train(&self, parameters: &Parameters, sample: &Items) -> Box<dyn Scheme> {
        Box::new(Head::train(parameters.schema, parameters.bits, sample))
    }

    fn load(&self, parameters: &Parameters, model: &[u8]) -> Option<Box<dyn Scheme>> {
        Some(Box::new(Head::load(parameters.schema, model)?))
    }

    fn sample_rows(&self, schema: &Schema) -> usize {
        Head::sample_rows(schema)
    }
}
