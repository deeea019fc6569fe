//! One dispatch: its submission, and the checks on what comes back.

use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use nomiss_signatures::{Primitive, Survivor};

use crate::buffers::{DispatchBuffers, MAX_SLOTS, STAMP_BYTES, TALLY_BYTES};
use crate::device::{Device, Sealed};
use crate::faults::InjectedFault;
use crate::shader::{Job, Receipt, RuleVector, TILE_QUERIES, TILE_ROWS};

/// A dispatch is sized to take tens of milliseconds, so one that takes this long is hung.
const PATIENCE: Duration = Duration::from_secs(60);

/// What to screen.
pub(crate) struct Dispatch<'a> {
    pub(crate) primitive: Primitive,
    pub(crate) words: usize,
    pub(crate) rows: &'a Sealed,
    pub(crate) first_tile: usize,
    pub(crate) row_count: usize,
    /// A bit for each of those rows that may survive, unless all may.
    pub(crate) wanted: Option<&'a [u32]>,
    pub(crate) queries: &'a Sealed,
    pub(crate) rules: &'a [RuleVector],
}

/// A dispatch that has been submitted.
pub(crate) struct Flight {
    slot: DispatchBuffers,
    job: Job,
    submission: wgpu::SubmissionIndex,
    submitted: Instant,
    mapped: Receiver<Result<(), wgpu::BufferAsyncError>>,
}

/// A dispatch that every workgroup finished.
pub(crate) struct Landed {
    /// How many pairs passed.
    pub(crate) count: usize,
    /// Those pairs, with rows counted from the dispatch's first. None if they did not fit.
    pub(crate) survivors: Option<Vec<Survivor>>,
    /// The time in the shader, if the device has timestamps.
    pub(crate) seconds: Option<f64>,
    /// The time since it was submitted.
    pub(crate) elapsed: Duration,
}

impl Job {
    fn query_tiles(&self) -> u32 {
        self.queries.div_ceil(TILE_QUERIES as u32)
    }

    fn row_tiles(&self) -> u32 {
        self.rows.div_ceil(TILE_ROWS as u32)
    }
}

impl Dispatch<'_> {
    pub(crate) fn submit(&self, device: &Device) -> Result<Flight, String> {
        let job = Job {
            words: self.words as u32,
            first_tile: self.first_tile as u32,
            rows: self.row_count as u32,
            masked: self.wanted.is_some().into(),
            queries: self.rules.len() as u32,
            capacity: device.options.capacity as u32,
            nonce: device.next_nonce(),
            rows_seal: self.rows.seal,
            queries_seal: self.queries.seal,
        };
        device.guarded(|| {
            if device.faults.strikes(InjectedFault::LossBeforeDispatch) {
                device.device.destroy();
            }
            let spare = device.spare_slots.lock().pop();
            let slot = spare.unwrap_or_else(|| {
                DispatchBuffers::new(&device.device, device.options.capacity, &device.slots_made)
            });
            let commands = self.encode(device, &slot, &job);
            let submitting = device.submitting.lock();
            // The job goes last, so that its nonce vouches for the rules and the mask.
            if let Some(wanted) = self.wanted {
                device.queue.write_buffer(&slot.wanted, 0, bytemuck::cast_slice(wanted));
            }
            device.queue.write_buffer(&slot.rules, 0, bytemuck::cast_slice(self.rules));
            device.queue.write_buffer(&slot.job, 0, bytemuck::bytes_of(&job));
            let submission = device.queue.submit([commands]);
            drop(submitting);
            let submission = submission.ok_or("the queue refused the work")?;
            let (sender, mapped) = mpsc::channel();
            slot.read_back.map_async(wgpu::MapMode::Read, .., move |outcome| {
                sender.send(outcome).ok();
            });
            Ok(Flight { slot, job, submission, mapped, submitted: Instant::now() })
        })
    }

    fn encode(&self, device: &Device, slot: &DispatchBuffers, job: &Job) -> wgpu::CommandBuffer {
        let pipeline = device.pipeline(self.primitive);
        let bound = [
            &slot.job,
            &slot.rules,
            &self.rows.buffer,
            &self.queries.buffer,
            &slot.tally,
            &slot.survivors,
            &slot.wanted,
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
        if !device.faults.strikes(InjectedFault::StaleCount) {
            encoder.clear_buffer(&slot.tally, 0, Some(size_of::<u32>() as u64));
        }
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
        let (across, down) = (job.query_tiles(), job.row_tiles());
        pass.dispatch_workgroups(
            across,
            down - u32::from(device.faults.strikes(InjectedFault::Unfinished)),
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
        let Self { slot, job, submission, submitted, mapped } = self;
        let landed = device.guarded(|| {
            if device.faults.strikes(InjectedFault::LossBeforeReadBack) {
                device.device.destroy();
            }
            let wait = wgpu::PollType::Wait {
                submission_index: Some(submission),
                timeout: Some(PATIENCE),
            };
            // Another thread's poll may be the one that runs the callback.
            let waited =
                device.device.poll(wait).ok().and_then(|_| mapped.recv_timeout(PATIENCE).ok());
            let outcome =
                waited.ok_or("a dispatch never ended").inspect_err(|hung| device.give_up(hung))?;
            outcome.map_err(|error| error.to_string())?;

            let bytes = slot.read_back.get_mapped_range(..).map_err(|error| error.to_string())?;
            let Tally { count, survivors } = read(&bytes, &job)?;
            let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(&bytes[..STAMP_BYTES]);
            let nanoseconds =
                end.saturating_sub(start) as f64 * f64::from(device.queue.get_timestamp_period());
            let seconds = (slot.stamps.is_some() && end > start).then_some(nanoseconds / 1e9);
            drop(bytes);
            slot.read_back.unmap();
            Ok(Landed { count, survivors, seconds, elapsed: submitted.elapsed() })
        })?;
        let mut spare = device.spare_slots.lock();
        if slot.stamps.is_some() || spare.len() < MAX_SLOTS {
            spare.push(slot);
        }
        Ok(landed)
    }
}

/// What a dispatch wrote. [`Landed`] has the same fields.
struct Tally {
    count: usize,
    survivors: Option<Vec<Survivor>>,
}

/// Reads what a dispatch wrote, if its receipts are in order.
fn read(bytes: &[u8], job: &Job) -> Result<Tally, String> {
    let (tally, survivors) = bytes[STAMP_BYTES..].split_at(TALLY_BYTES);
    let (count, receipts) = tally.split_at(size_of::<u32>());
    let count = bytemuck::pod_read_unaligned::<u32>(count) as usize;
    let (across, down) = (job.query_tiles(), job.row_tiles());
    let receipts: &[Receipt] = &bytemuck::cast_slice(receipts)[..(across * down) as usize];
    let missing = receipts.iter().filter(|receipt| receipt.nonce != job.nonce).count();
    if missing > 0 {
        return Err(format!("{missing} of {} workgroups did not finish", receipts.len()));
    }
    if receipts.iter().map(|receipt| receipt.survivors as usize).sum::<usize>() != count {
        return Err("its count of survivors does not add up".into());
    }
    let survivors = bytemuck::cast_slice::<_, Survivor>(survivors).get(..count).map(<[_]>::to_vec);
    if survivors.iter().flatten().any(|pair| pair.row >= job.rows || pair.query >= job.queries) {
        return Err("it returned a pair that it was not given".into());
    }
    Ok(Tally { count, survivors })
}
