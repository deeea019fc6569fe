//! Which items and sizes `packed` takes, and how it is trained and loaded.

use std::ops::RangeInclusive;

use super::Packed;
use crate::scheme::definition::Definition;
use crate::scheme::options::Parameters;
use crate::{Items, Kind, Schema, Scheme};

pub(super) struct PackedDefinition;

impl Definition for PackedDefinition {
    fn suits(&self, schema: &Schema) -> bool {
        matches!(schema.kind(), Kind::Bits | Kind::Sequence)
    }

    fn valid_bits(&self, parameters: &Parameters) -> RangeInclusive<usize> {
        Packed::bits_for(&parameters.schema)..=usize::MAX
    }

    fn train(&self, parameters: &Parameters, _: &Items) -> Box<dyn Scheme> {
        Box::new(Packed::new(parameters.schema))
    }

    fn load(&self, parameters: &Parameters, model: &[u8]) -> Option<Box<dyn Scheme>> {
        Some(Box::new(Packed::load(parameters.schema, model)?))
    }
}
