//! Finds adapters, and picks one.

use thiserror::Error;
use wgpu::DeviceType;

/// A GPU, or a driver that emulates one.
#[derive(Clone, Debug)]
pub struct AdapterInfo {
    /// The driver's name for it, then the API in brackets.
    pub name: String,
    /// Whether it runs on the CPU.
    pub software: bool,
}

/// No GPU could be opened.
#[derive(Debug, Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The machine has none.
    #[error(
        "no GPU adapter was found: install a Vulkan, Metal or DirectX 12 driver, or use the CPU backend"
    )]
    NoAdapter,
    /// No adapter has the name that was asked for.
    #[error("no GPU adapter has {wanted:?} in its name; found: {}", found.join(", "))]
    NoSuchAdapter {
        /// What was asked for.
        wanted: String,
        /// The names that there are.
        found: Vec<String>,
    },
    /// The driver refused the device or the shaders.
    #[error("the GPU adapter {name} cannot be used: {cause}")]
    Unusable {
        /// The adapter's name.
        name: String,
        /// What the driver said.
        cause: String,
    },
}

/// Every adapter that can run compute shaders, the likely fastest first.
pub fn adapters() -> Vec<AdapterInfo> {
    find().into_iter().map(|(adapter, _)| adapter).collect()
}

fn find() -> Vec<(AdapterInfo, wgpu::Adapter)> {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    // Otherwise a debug build would run other shaders than a release does.
    descriptor.flags = wgpu::InstanceFlags::empty();
    let instance = wgpu::Instance::new(descriptor.with_env());
    let mut found = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
    found.retain(|adapter| {
        adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
    });
    found.sort_by_key(|adapter| match adapter.get_info().device_type {
        DeviceType::DiscreteGpu => 0,
        DeviceType::IntegratedGpu => 1,
        DeviceType::VirtualGpu | DeviceType::Other => 2,
        DeviceType::Cpu => 3,
    });
    let describe = |handle: wgpu::Adapter| {
        let info = handle.get_info();
        let name = format!("{} [{}]", info.name, info.backend);
        (AdapterInfo { name, software: info.device_type == DeviceType::Cpu }, handle)
    };
    found.into_iter().map(describe).collect()
}

/// The first adapter with `wanted` in its name, in either case. `#0`, `#1` and so on go by place
/// instead, since cards of one model share a name.
pub(crate) fn pick(
    wanted: Option<&str>,
    software: bool,
) -> Result<(AdapterInfo, wgpu::Adapter), OpenError> {
    let mut found = find();
    found.retain(|(adapter, _)| software || !adapter.software);
    let wanted = wanted.unwrap_or_default();
    let named =
        |adapter: &AdapterInfo| adapter.name.to_lowercase().contains(&wanted.to_lowercase());
    let place = match wanted.strip_prefix('#').and_then(|number| number.parse().ok()) {
        Some(place) => Some(place).filter(|&place| place < found.len()),
        None => found.iter().position(|(adapter, _)| named(adapter)),
    };
    match place {
        Some(place) => Ok(found.swap_remove(place)),
        None if found.is_empty() => Err(OpenError::NoAdapter),
        None => Err(OpenError::NoSuchAdapter {
            wanted: wanted.into(),
            found: found.into_iter().map(|(adapter, _)| adapter.name).collect(),
        }),
    }
}
