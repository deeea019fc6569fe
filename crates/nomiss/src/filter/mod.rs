//! Conditions on fields and ids: what they are, how they are written, and which rows pass them.

mod condition;
mod expression;
mod json;
mod passing;
mod warnings;

pub use condition::{Filter, MAX_FILTER_DEPTH, Test};
pub(crate) use passing::{Passing, RecentFilters};
pub(crate) use warnings::unknown_field;
