//! What several signatures are built from.

pub(crate) mod decoded;
pub(crate) mod dense;
pub(crate) mod planar;
pub(crate) mod vector;
