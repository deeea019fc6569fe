//! The buffers that a dispatch writes to and reads back.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use nomiss_signatures::Survivor;
use wgpu::{Buffer, BufferUsages as Usage};

use crate::shader::{Job, MAX_QUERIES, Receipt, RuleVector, TILE_ROWS};

/// The most workgroups in a dispatch. Their pairs are too few to wrap the count of survivors.
pub(crate) const MAX_WORKGROUPS: usize = 1 << 14;

// The read-back buffer holds two timestamps, the tally, and the survivors.
pub(crate) const STAMP_BYTES: usize = 2 * size_of::<u64>();
pub(crate) const TALLY_BYTES: usize = size_of::<u32>() + MAX_WORKGROUPS * size_of::<Receipt>();
/// Only this many slots get timestamps, or are kept. Metal loses the device at the 33rd query set.
pub(crate) const MAX_SLOTS: usize = 16;

/// The buffers of one dispatch. They are used again, unless it failed.
pub(crate) struct DispatchBuffers {
    pub(crate) job: Buffer,
    pub(crate) rules: Buffer,
    pub(crate) wanted: Buffer,
    pub(crate) tally: Buffer,
    pub(crate) survivors: Buffer,
    pub(crate) read_back: Buffer,
    pub(crate) stamps: Option<(wgpu::QuerySet, Buffer)>,
}

impl DispatchBuffers {
    /// Makes a slot with room for `capacity` survivors. `made` counts the slots of this device.
    pub(crate) fn new(device: &wgpu::Device, capacity: usize, made: &AtomicUsize) -> Self {
        let survivor_bytes = capacity * size_of::<Survivor>();
        let timed = device.features().contains(wgpu::Features::TIMESTAMP_QUERY)
            && made.fetch_add(1, Relaxed) < MAX_SLOTS;
        let stamps = timed.then(|| {
            let set =
                wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: 2 };
            (
                device.create_query_set(&set),
                buffer(device, STAMP_BYTES, Usage::QUERY_RESOLVE | Usage::COPY_SRC),
            )
        });
        let uniform = |bytes: usize| {
            buffer(device, bytes.next_multiple_of(16), Usage::UNIFORM | Usage::COPY_DST)
        };
        Self {
            job: uniform(size_of::<Job>()),
            rules: uniform(size_of::<[RuleVector; MAX_QUERIES]>()),
            wanted: buffer(
                device,
                MAX_WORKGROUPS * TILE_ROWS / 8,
                Usage::STORAGE | Usage::COPY_DST,
            ),
            tally: buffer(device, TALLY_BYTES, Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST),
            survivors: buffer(device, survivor_bytes, Usage::STORAGE | Usage::COPY_SRC),
            read_back: buffer(
                device,
                STAMP_BYTES + TALLY_BYTES + survivor_bytes,
                Usage::MAP_READ | Usage::COPY_DST,
            ),
            stamps,
        }
    }
}

pub(crate) fn buffer(device: &wgpu::Device, bytes: usize, usage: Usage) -> Buffer {
    let size = bytes as u64;
    device.create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size,
        usage,
        mapped_at_creation: false,
    })
}
