//! Where the scans of an index run.

use crate::Error;
#[cfg(feature = "gpu")]
use crate::engine::gpu::GpuChoice;

/// Where scans run: see [`Index::set_backend`](crate::Index::set_backend). Every backend gives the
/// same exact hits. Clones share one device and its memory budget.
///
/// ```
/// use nomiss::{Backend, GpuOptions, Index, Items, Metric, Search};
///
/// let items = Items::new(vec![3.0_f32, 4.0], 2)?;
/// let mut index = Index::build(&items, Metric::L2)?;
/// index.set_backend(&Backend::auto(&GpuOptions::default()));
/// // No GPU is worth starting for so little.
/// assert_eq!(index.search(&items, &Search::nearest(1))?.stats.backend, "cpu");
/// # Ok::<(), nomiss::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Backend {
    #[cfg(feature = "gpu")]
    pub(crate) gpu: Option<GpuChoice>,
}

/// Which GPU to use, and how much of it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct GpuOptions {
    /// Part of the adapter's name, in either case. The default is the likely fastest.
    pub adapter: Option<String>,
    /// The most signatures to keep on the device. The rest are sent again for each batch. The
    /// default is 2 GiB.
    pub memory_bytes: Option<usize>,
}

/// A GPU that this machine has.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Adapter {
    /// The driver's name for it, then the API in brackets.
    pub name: String,
    /// Whether it is only emulated on the CPU.
    pub software: bool,
}

impl Backend {
    /// The CPU, which is the default.
    pub fn cpu() -> Self {
        Self::default()
    }

    /// `cpu`, `gpu` or `auto`.
    pub fn name(&self) -> &'static str {
        #[cfg(feature = "gpu")]
        if let Some(choice) = &self.gpu {
            return if choice.is_timed() { "auto" } else { "gpu" };
        }
        "cpu"
    }
}

#[cfg(feature = "gpu")]
impl Backend {
    /// A GPU, even a software one. Whatever it fails to scan is scanned on the CPU.
    ///
    /// # Errors
    ///
    /// [`Error::NoGpu`] if no adapter matches `options`, or it cannot be opened.
    pub fn gpu(options: &GpuOptions) -> Result<Self, Error> {
        let gpu = nomiss_gpu::Gpu::open(options.for_device(true));
        let gpu = gpu.map_err(|error| Error::NoGpu(error.to_string()))?;
        Ok(Self { gpu: Some(GpuChoice::always(gpu)) })
    }

    /// A real GPU where a short timing shows it to beat the CPU, and else the CPU. No driver is
    /// loaded until a batch is large enough to gain from one.
    pub fn auto(options: &GpuOptions) -> Self {
        Self { gpu: Some(GpuChoice::if_faster(options.for_device(false), GpuChoice::MIN_WORK)) }
    }

    /// The GPUs of this machine, the likely fastest first.
    pub fn adapters() -> Vec<Adapter> {
        let all = nomiss_gpu::adapters().into_iter();
        all.map(|nomiss_gpu::AdapterInfo { name, software }| Adapter { name, software }).collect()
    }
}

#[cfg(feature = "gpu")]
impl GpuOptions {
    fn for_device(&self, software: bool) -> nomiss_gpu::Options {
        let mut options = nomiss_gpu::Options::default();
        (options.adapter, options.software) = (self.adapter.clone(), software);
        options.memory_bytes = self.memory_bytes.unwrap_or(options.memory_bytes);
        options
    }
}

#[cfg(not(feature = "gpu"))]
impl Backend {
    /// An error, since the cargo feature `gpu` is off.
    ///
    /// # Errors
    ///
    /// Always [`Error::NoGpu`].
    pub fn gpu(_: &GpuOptions) -> Result<Self, Error> {
        Err(Error::NoGpu("this nomiss was built without the cargo feature `gpu`".into()))
    }

    /// The CPU, since the cargo feature `gpu` is off.
    pub fn auto(_: &GpuOptions) -> Self {
        Self::cpu()
    }

    /// An empty list, since the cargo feature `gpu` is off.
    pub fn adapters() -> Vec<Adapter> {
        Vec::new()
    }
}

impl std::fmt::Debug for Backend {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_tuple("Backend").field(&self.name()).finish()
    }
}
