//! What each command does.

pub mod bench;
pub mod build;
pub mod dedup;
pub mod demo;
pub mod graph;
pub mod inspect;
pub mod items;
pub mod locate;
pub mod manage;
pub mod mine;
pub mod plan;
pub mod recall;
pub mod search;
pub mod serve;
pub mod stream;
