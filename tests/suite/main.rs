//! One test program, since each would link the whole engine again.

mod formats;
mod gpu;
mod hard_cases;
mod http;
mod properties;
mod searching;
mod storage;
