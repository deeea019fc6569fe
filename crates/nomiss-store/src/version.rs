//! The version of the file format, and the version of an index's contents.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::names;

/// The version of the files that this release writes. It reads every earlier one too.
pub const FORMAT_VERSION: u32 = 2;

/// Identifies the set of items in an index. Sealing, compacting and copying keep the version, and
/// every change makes a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Version {
    /// A random number, drawn for each change, so that two copies that were changed apart never
    /// agree.
    pub(crate) stamp: u64,
    /// The number of changes so far.
    generation: u64,
}

impl Version {
    /// Makes the version of a new index.
    pub fn first() -> Self {
        Self { stamp: names::random(), generation: 0 }
    }

    /// Makes the version that follows a change.
    pub fn next(self) -> Self {
        self.followed_by(names::random())
    }

    pub(crate) fn followed_by(self, stamp: u64) -> Self {
        Self { stamp, generation: self.generation.wrapping_add(1) }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{:016x}-{}", self.stamp, self.generation)
    }
}
