//! An open device, and the guard that turns each way in which it can fail into an error.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::Relaxed};

use nomiss_signatures::Primitive;
use parking_lot::Mutex;
use wgpu::{BufferUsages, ErrorFilter};

use crate::adapter::{self, AdapterInfo, OpenError};
use crate::buffers::{DispatchBuffers, buffer};
use crate::faults::{FaultPlan, InjectedFault};
use crate::shader::{self, MAX_QUERIES, PRIMITIVES, TILE_ROWS};

/// Which adapter to open, and how much of it to use.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Part of its name. The default is the likely fastest.
    pub adapter: Option<String>,
    /// Whether it may be a software adapter.
    pub software: bool,
    /// The most signatures to keep on the device. The rest are sent again for each run.
    pub memory_bytes: usize,
    /// The most rows to upload and bind at once, if the device allows that many.
    pub chunk_bytes: usize,
    /// The most survivors that one dispatch can return.
    pub capacity: usize,
    /// How long a dispatch should take: far less than any watchdog allows.
    pub dispatch_seconds: f64,
}

impl Default for Options {
    fn default() -> Self {
        // With this capacity, one tile of rows never overflows.
        let capacity = TILE_ROWS * MAX_QUERIES;
        Self {
            adapter: None,
            software: true,
            memory_bytes: 2 << 30,
            chunk_bytes: 32 << 20,
            capacity,
            dispatch_seconds: 0.03,
        }
    }
}

const SEAL_WORDS: usize = 4;

/// A storage buffer that ends with a nonce. The copy into it can be killed as silently as a
/// dispatch can, so workgroups leave no receipt unless they find that seal.
#[derive(Clone)]
pub(crate) struct Sealed {
    pub(crate) buffer: wgpu::Buffer,
    pub(crate) seal: u32,
}

/// An open device. Clones share it, and any thread may use it.
#[derive(Clone)]
pub struct Gpu(pub(crate) Arc<Device>);

pub(crate) struct Device {
    pub(crate) adapter: AdapterInfo,
    pub(crate) device: wgpu::Device,
    pub(crate) queue: wgpu::Queue,
    pub(crate) options: Options,
    /// What is left of the memory budget.
    pub(crate) room: AtomicUsize,
    pub(crate) spare_slots: Mutex<Vec<DispatchBuffers>>,
    pub(crate) slots_made: AtomicUsize,
    /// Held from the writes of a dispatch to its submission, so that they travel together.
    pub(crate) submitting: Mutex<()>,
    pipelines: Vec<(Primitive, wgpu::ComputePipeline)>,
    lost: Arc<AtomicBool>,
    nonce: AtomicU32,
    pub(crate) faults: FaultPlan,
}

impl Gpu {
    /// Opens an adapter, and compiles the shaders for it.
    pub fn open(mut options: Options) -> Result<Self, OpenError> {
        let (adapter, handle) = adapter::pick(options.adapter.as_deref(), options.software)?;
        let name = adapter.name.clone();
        let unusable = |cause: String| OpenError::Unusable { name, cause };
        let descriptor = wgpu::DeviceDescriptor {
            required_features: handle.features() & wgpu::Features::TIMESTAMP_QUERY,
            required_limits: handle.limits(),
            ..Default::default()
        };
        let (device, queue) = match pollster::block_on(handle.request_device(&descriptor)) {
            Ok(opened) => opened,
            Err(error) => return Err(unusable(error.to_string())),
        };

        let lost = Arc::new(AtomicBool::new(false));
        let (on_error, on_loss) = (lost.clone(), lost.clone());
        device.on_uncaptured_error(Arc::new(move |error| mark_lost(&on_error, &error.to_string())));
        device.set_device_lost_callback(move |reason, text| {
            mark_lost(&on_loss, &format!("{reason:?} {text}"))
        });

        let limits = device.limits();
        let most_bound = limits.max_buffer_size.min(limits.max_storage_buffer_binding_size)
            - 4 * SEAL_WORDS as u64;
        options.chunk_bytes = options.chunk_bytes.min(most_bound.try_into().unwrap_or(usize::MAX));
        options.capacity = options.capacity.clamp(1, 1 << 22);
        let mut opened = Device {
            adapter,
            device,
            queue,
            room: AtomicUsize::new(options.memory_bytes),
            options,
            spare_slots: Mutex::default(),
            slots_made: AtomicUsize::new(0),
            submitting: Mutex::default(),
            pipelines: Vec::new(),
            lost,
            nonce: AtomicU32::new(1),
            faults: FaultPlan::default(),
        };
        let compile_all = || Ok(PRIMITIVES.map(|primitive| (primitive, opened.compile(primitive))));
        opened.pipelines = opened.guarded(compile_all).map_err(unusable)?.into();
        Ok(Self(Arc::new(opened)))
    }

    /// The adapter that this is.
    pub fn adapter(&self) -> &AdapterInfo {
        &self.0.adapter
    }

    /// Whether the device has failed for good.
    pub fn is_lost(&self) -> bool {
        self.0.is_lost()
    }

    /// The budget for resident signatures.
    pub fn memory_bytes(&self) -> usize {
        self.0.options.memory_bytes
    }

    /// Injects one fault, after letting `spared` chances for it go by.
    #[cfg(feature = "fault-injection")]
    pub fn inject(&self, fault: InjectedFault, spared: usize) {
        self.0.faults.set(fault, spared);
    }
}

impl Device {
    fn compile(&self, primitive: Primitive) -> wgpu::ComputePipeline {
        let source = wgpu::ShaderSource::Wgsl(shader::source(primitive).into());
        let module =
            self.device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source });
        self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &module,
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        })
    }

    pub(crate) fn pipeline(&self, primitive: Primitive) -> &wgpu::ComputePipeline {
        let found = self.pipelines.iter().find(|(compiled, _)| *compiled == primitive);
        &found.expect("every primitive has a shader").1
    }

    pub(crate) fn is_lost(&self) -> bool {
        self.lost.load(Relaxed)
    }

    pub(crate) fn give_up(&self, cause: &str) {
        mark_lost(&self.lost, cause);
    }

    /// A number that differs for each dispatch. It is never 0, which is what a fresh buffer holds.
    pub(crate) fn next_nonce(&self) -> u32 {
        self.nonce.fetch_add(2, Relaxed)
    }

    /// Runs calls into wgpu. Error scopes belong to a thread, so `work` must stay on this one. They
    /// miss a lost device, which can also show as a panic.
    pub(crate) fn guarded<T>(&self, work: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
        let check_device = || if self.is_lost() { Err("the device is lost") } else { Ok(()) };
        check_device()?;
        let filters = [ErrorFilter::Internal, ErrorFilter::Validation, ErrorFilter::OutOfMemory];
        let scopes = filters.map(|filter| self.device.push_error_scope(filter));
        let outcome = catch_unwind(AssertUnwindSafe(work));
        let popped = scopes.into_iter().rev().map(|scope| pollster::block_on(scope.pop()));
        let outcome = match popped.fold(None, Option::or) {
            Some(error) => Err(error.to_string().split_whitespace().collect::<Vec<_>>().join(" ")),
            None => outcome.unwrap_or_else(|_| Err("wgpu panicked".into())),
        };
        if outcome.is_err() {
            // The callback for a lost device only runs in a poll.
            catch_unwind(AssertUnwindSafe(|| self.device.poll(wgpu::PollType::Poll))).ok();
        }
        check_device()?;
        outcome
    }

    pub(crate) fn upload(&self, mut words: Vec<u32>) -> Result<Sealed, String> {
        // In the same write as the data, so that it cannot arrive without it.
        let seal = self.next_nonce();
        words.extend([seal; SEAL_WORDS]);
        let size = if self.faults.strikes(InjectedFault::OutOfMemory) {
            usize::MAX / 2 + 1
        } else {
            size_of_val(&words[..])
        };
        self.guarded(|| {
            let buffer = buffer(&self.device, size, BufferUsages::STORAGE | BufferUsages::COPY_DST);
            if !self.faults.strikes(InjectedFault::LostUpload) {
                self.queue.write_buffer(&buffer, 0, bytemuck::cast_slice(&words));
            }
            Ok(Sealed { buffer, seal })
        })
    }
}

fn mark_lost(lost: &AtomicBool, cause: &str) {
    if !lost.swap(true, Relaxed) {
        tracing::error!("the GPU is lost, so the CPU takes over: {cause}");
    }
}
