//! Whole jobs: searches that go through all items, or that judge another tool's answers.

mod dedup;
mod graph;
mod groups;
mod keep;
mod pairs;
mod recall;

pub use dedup::{Dedup, Duplicate};
pub use graph::Graph;
pub use groups::Groups;
pub use keep::Keep;
pub(crate) use pairs::within_max_hits;
pub use pairs::{Pair, Pairs};
pub use recall::{Miss, Recall};
