//! What is known of a signature before there is an index: which items and sizes it takes, and how
//! to train or load it.

use std::ops::RangeInclusive;

use super::options::{Parameters, Setting};
use crate::{Items, Schema, Scheme};

/// One kind of signature. Each folder of `schemes/` has a unit struct that implements this.
pub(crate) trait Definition: Sync {
    /// Whether items of this schema can have the signature.
    fn suits(&self, schema: &Schema) -> bool;

    /// The sizes that a user may ask for, in bits per item. A signature of one fixed size takes any
    /// size from that up to `usize::MAX`, since a user gives the most.
    fn valid_bits(&self, parameters: &Parameters) -> RangeInclusive<usize>;

    /// Trains on a sample, which may be empty. The parameters have been checked.
    fn train(&self, parameters: &Parameters, sample: &Items) -> Box<dyn Scheme>;

    /// Reads back a [`Scheme::model`]. It is None if the bytes are no model for these parameters.
    fn load(&self, parameters: &Parameters, model: &[u8]) -> Option<Box<dyn Scheme>>;

    /// How many items training wants to see.
    fn sample_rows(&self, _: &Schema) -> usize {
        0
    }

    /// The signature's own options, if it has any besides its size.
    fn configurable(&self) -> Option<&dyn Configurable> {
        None
    }
}

/// The options of a signature that has some.
pub(crate) trait Configurable {
    /// The options that it takes. The registry refuses all others.
    fn settings(&self) -> &'static [Setting];

    /// Checks their values. An error is a message for the user.
    fn check(&self, parameters: &Parameters) -> Result<(), String>;

    /// Fills in the default of each option that is not set.
    fn with_defaults(&self, parameters: Parameters) -> Parameters;
}
