//! Runs the screen of a scan in compute shaders, through wgpu.
//!
//! A GPU can fail without saying so. So a dispatch counts only if every workgroup wrote its
//! *receipt*, a record that it finished, and every pair that passed fitted the output buffer. Rows
//! that the GPU did not finish are handed back for the CPU.
//!
//! This crate is internal. Only what the crate `nomiss` exports from it is stable.

mod adapter;
mod buffers;
mod device;
mod dispatch;
mod faults;
mod resident;
mod run;
mod shader;

pub use adapter::{AdapterInfo, OpenError, adapters};
pub use device::{Gpu, Options};
#[cfg(feature = "fault-injection")]
pub use faults::InjectedFault;
pub use resident::Resident;
pub use run::{Report, Run, RunOutcome, SegmentRows};
