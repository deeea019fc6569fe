//! One dispatch: its submission, and the checks on what comes back.

use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use nomiss_signatures::{Primitive, Survivor};
use wgpu::{Buffer, BufferUsages as Usage};

use crate::device::{Device, Sabotage, Sealed, lock};
use crate::shader::{Job, MOST_QUERIES, TILE_QUERIES, TILE_ROWS};

/// The most workgroups in a dispatch. Their pairs are too few to wrap the count of survivors.
pub(crate) const MOST_WORKGROUPS: usize = 1 << 14;
/// A dispatch is sized to take tens of milliseconds, so one that takes this long is hung.
const PATIENCE: Duration = Duration::from_secs(60);

// The read-back buffer holds two timestamps, the tally, and the survivors.
const STAMP_BYTES: usize = 2 * size_of::<u64>();
const TALLY_BYTES: usize = (1 + MOST_WORKGROUPS) * size_of::<u32>();

/// The buffers of one dispatch. They are used again, unless it failed.
pub(crate) struct Slot {
    job: Buffer,
    rules: Buffer,
    tally: Buffer,
    survivors: Buffer,
    read_back: Buffer,
    stamps: Option<(wgpu::QuerySet, Buffer)>,
}

impl Slot {
    fn new(device: &Device) -> Self {
        let survivor_bytes = device.options.capacity * size_of::<Survivor>();
        let stamps =
            device.device.features().contains(wgpu::Features::TIMESTAMP_QUERY).then(|| {
                let set = wgpu::QuerySetDescriptor {
                    label: None,
                    ty: wgpu::QueryType::Timestamp,
                    count: 2,
                };
                (
                    device.device.create_query_set(&set),
                    device.buffer(STAMP_BYTES, Usage::QUERY_RESOLVE | Usage::COPY_SRC),
                )
            });
        let uniform = |bytes: usize| {
            device.buffer(bytes.next_multiple_of(16), Usage::UNIFORM | Usage::COPY_DST)
        };
        Self {
            job: uniform(size_of::<Job>()),
            rules: uniform(size_of::<[[f32; 4]; MOST_QUERIES]>()),
            tally: device.buffer(TALLY_BYTES, Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST),
            survivors: device.buffer(survivor_bytes, Usage::STORAGE | Usage::COPY_SRC),
            read_back: device.buffer(
                STAMP_BYTES + TALLY_BYTES + survivor_bytes,
                Usage::MAP_READ | Usage::COPY_DST,
            ),
            stamps,
        }
    }
}

/// What to screen.
pub(crate) struct Dispatch<'a> {
    pub(crate) primitive: Primitive,
    pub(crate) words: usize,
    pub(crate) rows: &'a Sealed,
    pub(crate) first_tile: usize,
    pub(crate) row_count: usize,
    pub(crate) queries: &'a Sealed,
    pub(crate) rules: &'a [[f32; 4]],
}

/// A dispatch that has been submitted.
pub(crate) struct Flight {
    slot: Slot,
    job: Job,
    submission: wgpu::SubmissionIndex,
    mapped: Receiver<Result<(), wgpu::BufferAsyncError>>,
}

/// A dispatch that every workgroup finished.
pub(crate) struct Landed {
    /// How many pairs passed.
    pub(crate) count: usize,
    /// All of them, with rows counted from the dispatch's first. None if they did not fit.
    pub(crate) survivors: Option<Vec<Survivor>>,
    pub(crate) seconds: Option<f64>,
}

impl Job {
    /// Tiles of queries, and of rows.
    fn workgroups(&self) -> (u32, u32) {
        (self.queries.div_ceil(TILE_QUERIES as u32), self.rows.div_ceil(TILE_ROWS as u32))
    }
}

impl Dispatch<'_> {
    pub(crate) fn submit(&self, device: &Device) -> Result<Flight, String> {
        let job = Job {
            words: self.words as u32,
            first_tile: self.first_tile as u32,
            rows: self.row_count as u32,
            queries: self.rules.len() as u32,
            capacity: device.options.capacity as u32,
            nonce: device.next_nonce(),
            rows_seal: self.rows.seal,
            queries_seal: self.queries.seal,
        };
        device.guarded(|| {
            if device.sabotaged(Sabotage::LossBeforeDispatch) {
                device.device.destroy();
            }
            let spare = lock(&device.spare_slots).pop();
            let slot = spare.unwrap_or_else(|| Slot::new(device));
            device.queue.write_buffer(&slot.job, 0, bytemuck::bytes_of(&job));
            device.queue.write_buffer(&slot.rules, 0, bytemuck::cast_slice(self.rules));
            let submission = device.queue.submit([self.encode(device, &slot, &job)]);
            let submission = submission.ok_or("the queue refused the work")?;
            let (sender, mapped) = mpsc::channel();
            slot.read_back.map_async(wgpu::MapMode::Read, .., move |outcome| {
                sender.send(outcome).ok();
            });
            Ok(Flight { slot, job, submission, mapped })
        })
    }

    fn encode(&self, device: &Device, slot: &Slot, job: &Job) -> wgpu::CommandBuffer {
        let pipeline = device.pipeline(self.primitive);
        let bound = [
            &slot.job,
            &slot.rules,
            &self.rows.buffer,
            &self.queries.buffer,
            &slot.tally,
            &slot.survivors,
        ];
        let entries: Vec<_> = (0..)
            .zip(bound)
            .map(|(binding, buffer)| wgpu::BindGroupEntry {
                binding,
                resource: buffer.as_entire_binding(),
            })
            .collect();
        let layout = &pipeline.get_bind_group_layout(0);
        let group = device.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout,
            entries: &entries,
        });

        let mut encoder = device.device.create_command_encoder(&Default::default());
        encoder.clear_buffer(&slot.tally, 0, Some(size_of::<u32>() as u64));
        let timestamp_writes =
            slot.stamps.as_ref().map(|(query_set, _)| wgpu::ComputePassTimestampWrites {
                query_set,
                beginning_of_pass_write_index: Some(0),
                end_of_pass_write_index: Some(1),
            });
        let mut pass = encoder
            .begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes });
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, &group, &[]);
        let (across, down) = job.workgroups();
        pass.dispatch_workgroups(
            across,
            down - u32::from(device.sabotaged(Sabotage::Unfinished)),
            1,
        );
        drop(pass);

        if let Some((set, resolved)) = &slot.stamps {
            encoder.resolve_query_set(set, 0..2, resolved, 0);
            encoder.copy_buffer_to_buffer(resolved, 0, &slot.read_back, 0, None);
        }
        // The receipts go last, so that they vouch for the copy of the survivors too.
        let survivors_at = (STAMP_BYTES + TALLY_BYTES) as u64;
        encoder.copy_buffer_to_buffer(&slot.survivors, 0, &slot.read_back, survivors_at, None);
        encoder.copy_buffer_to_buffer(&slot.tally, 0, &slot.read_back, STAMP_BYTES as u64, None);
        encoder.finish()
    }
}

impl Flight {
    /// Waits for the dispatch, and checks that it is whole.
    pub(crate) fn land(self, device: &Device) -> Result<Landed, String> {
        let Self { slot, job, submission, mapped } = self;
        let landed = device.guarded(|| {
            if device.sabotaged(Sabotage::LossBeforeReadBack) {
                device.device.destroy();
            }
            let wait = wgpu::PollType::Wait {
                submission_index: Some(submission),
                timeout: Some(PATIENCE),
            };
            device.device.poll(wait).map_err(|error| error.to_string())?;
            // Another thread's poll may be the one that runs the callback.
            let outcome = mapped.recv_timeout(PATIENCE).map_err(|error| error.to_string())?;
            outcome.map_err(|error| error.to_string())?;
            let bytes = slot.read_back.get_mapped_range(..).map_err(|error| error.to_string())?;
            let mut landed = read(&bytes, &job)?;
            let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(&bytes[..STAMP_BYTES]);
            let nanoseconds =
                end.saturating_sub(start) as f64 * f64::from(device.queue.get_timestamp_period());
            landed.seconds = slot.stamps.is_some().then_some(nanoseconds / 1e9);
            drop(bytes);
            slot.read_back.unmap();
            Ok(landed)
        })?;
        lock(&device.spare_slots).push(slot);
        Ok(landed)
    }
}

fn read(bytes: &[u8], job: &Job) -> Result<Landed, String> {
    let (tally, survivors) = bytes[STAMP_BYTES..].split_at(TALLY_BYTES);
    let tally: &[u32] = bytemuck::cast_slice(tally);
    let (across, down) = job.workgroups();
    let receipts = &tally[1..][..(across * down) as usize];
    let missing = receipts.iter().filter(|&&receipt| receipt != job.nonce).count();
    if missing > 0 {
        return Err(format!("{missing} of {} workgroups did not finish", receipts.len()));
    }
    let count = tally[0] as usize;
    let survivors = bytemuck::cast_slice::<_, Survivor>(survivors).get(..count).map(<[_]>::to_vec);
    if survivors.iter().flatten().any(|pair| pair.row >= job.rows || pair.query >= job.queries) {
        return Err("it returned a pair that it was not given".into());
    }
    Ok(Landed { count, survivors, seconds: None })
}
