//! Which items and sizes `type-hash` takes, and how it is trained and loaded.

use std::ops::RangeInclusive;

use super::TypeHash;
use crate::scheme::definition::Definition;
use crate::scheme::options::Parameters;
use crate::{Items, Kind, Schema, Scheme};

pub(super) struct TypeHashDefinition;

impl Definition for TypeHashDefinition {
    fn suits(&self, schema: &Schema) -> bool {
        schema.kind() == Kind::Blob
    }

    fn valid_bits(&self, _: &Parameters) -> RangeInclusive<usize> {
        TypeHash::VALID_BITS
    }

    fn train(&self, parameters: &Parameters, _: &Items) -> Box<dyn Scheme> {
        Box::new(TypeHash::new(parameters.bits.unwrap_or(64)))
    }

    fn load(&self, _: &Parameters, model: &[u8]) -> Option<Box<dyn Scheme>> {
        Some(Box::new(TypeHash::load(model)?))
    }
}
