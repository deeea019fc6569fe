//! What the tests share: awkward data, a naive oracle, a failing disk, a GPU, and a writer of `.npy` files.

#![cfg(feature = "hooks")]

pub mod data;
pub mod disk;
pub mod model;
pub mod oracle;
pub mod shortcuts;
pub mod texts;

use std::io::Write;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use nomiss::{Backend, Kernels};
use nomiss_gpu::{Gpu, OpenError, Options};

/// Each set of CPU kernels, and the GPU.
pub fn backends() -> impl Iterator<Item = (Backend, Kernels)> {
    static GPU: LazyLock<Option<Gpu>> = LazyLock::new(gpu_if_any);
    let on_gpu = GPU.clone().map(|gpu| (Backend::on_device(gpu), Kernels::default()));
    Kernels::available().map(|kernels| (Backend::cpu(), kernels)).chain(on_gpu)
}

/// The default device. It may be missing, unless `NOMISS_REQUIRE_GPU` is set.
fn gpu_if_any() -> Option<Gpu> {
    match Gpu::open(Options::default()) {
        Err(OpenError::NoAdapter) if std::env::var_os("NOMISS_REQUIRE_GPU").is_none() => {
            // The test harness would hide what `eprintln!` writes in a test that passes.
            let warning = "warning: there is no GPU adapter, so the oracle checks only the CPU";
            writeln!(std::io::stderr(), "{warning}").ok();
            None
        }
        opened => Some(opened.unwrap()),
    }
}

/// A `.npy` file. `shape` is a Python tuple, such as `(2, 3)`.
pub fn npy(dtype: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let text = format!("{{'descr': '{dtype}', 'fortran_order': {order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(text.len() as u16).to_le_bytes()[..], text.as_bytes(), data].concat()
}

/// A `.npy` file of f32 vectors.
pub fn npy_f32(values: &[f32], length: usize) -> Vec<u8> {
    let data: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
    npy("<f4", false, &format!("({}, {length})", values.len() / length), &data)
}

/// Waits for something that another thread does. The time allowed only keeps a failure from hanging.
#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(120), "it never happened");
        std::thread::sleep(Duration::from_millis(5));
    }
}
