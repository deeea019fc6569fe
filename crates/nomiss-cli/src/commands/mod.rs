//! What each command does.

pub mod bench;
pub mod build;
pub mod demo;
pub mod inspect;
pub mod search;
pub mod serve;
