//! What the fuzz targets share. A panic, a hang or a huge allocation is a bug.

pub mod files;
pub mod index;
