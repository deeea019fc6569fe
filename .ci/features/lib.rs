//! This crate has no code. Cargo builds a dependency again, with all that depends on it, for each
//! set of features. The tests, the Python package and the build without default features each ask
//! for another set, unless they are built together with this crate. `cargo tree -f '{p} {f}'` shows
//! the sets.
