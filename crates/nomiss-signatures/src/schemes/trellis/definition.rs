//! Which items and sizes `trellis` takes, and how it is trained and loaded.

use std::ops::RangeInclusive;

use super::Trellis;
use crate::scheme::definition::{Configurable, Definition};
use crate::scheme::options::{Parameters, Setting};
use crate::{Items, Kind, Metric, Schema, Scheme, SideInfo};

pub(super) struct TrellisDefinition;

impl Definition for TrellisDefinition {
    fn suits(&self, schema: &Schema) -> bool {
        schema.metric() == Metric::Hamming
    }

    fn valid_bits(&self, parameters: &Parameters) -> RangeInclusive<usize> {
        Trellis::valid_bits(&parameters.schema, parameters.side_info.unwrap_or_default())
    }

    fn train(&self, parameters: &Parameters, sample: &Items) -> Box<dyn Scheme> {
        let Parameters { schema, side_info, .. } = *parameters;
        let symbols_per_bit = if schema.kind() == Kind::Bits { 4 } else { 2 };
        let bits =
            parameters.bits_or(schema.length() / symbols_per_bit, self.valid_bits(parameters));
        Box::new(Trellis::train(schema, bits, side_info.unwrap_or_default(), sample))
    }

    fn load(&self, parameters: &Parameters, model: &[u8]) -> Option<Box<dyn Scheme>> {
        Some(Box::new(Trellis::load(parameters.schema, model)?))
    }

    fn sample_rows(&self, schema: &Schema) -> usize {
        Trellis::sample_rows(schema)
    }

    fn configurable(&self) -> Option<&dyn Configurable> {
        Some(self)
    }
}

impl Configurable for TrellisDefinition {
    fn settings(&self) -> &'static [Setting] {
        &[Setting::SideInfo]
    }

    fn check(&self, parameters: &Parameters) -> Result<(), String> {
        match (parameters.side_info, parameters.schema.kind()) {
            (Some(SideInfo::JointType), Kind::Sequence) => {
                Err("sequences take the side information distortion; joint-type is for bits".into())
            }
            _ => Ok(()),
        }
    }

    fn with_defaults(&self, parameters: Parameters) -> Parameters {
        Parameters { side_info: Some(parameters.side_info.unwrap_or_default()), ..parameters }
    }
}
