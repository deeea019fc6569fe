//! One test program, since each would link the whole engine again.

mod bits;
mod containers;
mod crashes;
mod filters;
mod fixtures;
mod formats;
mod gpu;
mod hard_cases;
mod http;
mod jobs;
mod locating;
mod logic;
mod mining;
mod properties;
mod registry;
mod running;
mod searching;
mod service;
mod shortcuts;
mod signatures;
mod sketches;
mod spectral;
mod storage;
mod streaming;
mod tables;
mod writing;
