//! Decides whether a batch goes to the GPU, and takes its survivors to the collector.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Once, OnceLock};
use std::time::Instant;

use nomiss_gpu::{Gpu, Options, Resident, Run, RunOutcome, SegmentRows};
use nomiss_signatures::Span;
use parking_lot::Mutex;
use rayon::prelude::*;

use super::{Queries, ScanOutcome, SearchJob};
use crate::{Error, GpuStats};

/// Survivors that one thread finishes at a time.
const SHARE: usize = 2048;
/// Parts under way at a time. With two, one is prepared while the other is screened. More would
/// only upload the same streamed rows more often.
const PARTS_AT_ONCE: usize = 2;
/// Gathered rows must be sent to the device, where the stored ones are already.
pub(super) const GATHER_COST: f64 = 16.0;
/// The most work in a timing, in the units of [`GpuChoice::MIN_WORK`].
const MAX_TIMED_WORK: f64 = 1e12;

/// A device that is opened when it is first needed, and when to use it.
#[derive(Clone)]
pub(crate) struct GpuChoice {
    gpu: Arc<OnceLock<Option<Gpu>>>,
    options: Options,
    /// The least work for which the GPU is timed. None to use it for every batch, without a timing.
    least_work: Option<f64>,
}

/// A [`GpuChoice`], and what it has learnt of one index.
pub(crate) struct Attached {
    choice: GpuChoice,
    resident: OnceLock<Option<Resident>>,
    /// Whether the user has been told that this index stays on the CPU.
    warned: Once,
    /// Whether the GPU won, by the magnitude of the batch size and of k.
    timings: Mutex<HashMap<(u32, Option<u32>), bool>>,
}

impl GpuChoice {
    /// Work is counted as queries times bits of signatures. Two cores scan this in about the time
    /// that it takes to
    /// load a driver.
    pub(crate) const MIN_WORK: f64 = 2e11;

    pub(crate) fn is_timed(&self) -> bool {
        self.least_work.is_some()
    }

    pub(crate) fn always(gpu: Gpu) -> Self {
        Self { gpu: Arc::new(Some(gpu).into()), options: Options::default(), least_work: None }
    }

    pub(crate) fn if_faster(options: Options, least_work: f64) -> Self {
        Self { gpu: Arc::default(), options, least_work: Some(least_work) }
    }

    pub(crate) fn attach(self) -> Attached {
        Attached {
            choice: self,
            resident: OnceLock::new(),
            warned: Once::new(),
            timings: Mutex::default(),
        }
    }

    fn open(&self) -> Option<Gpu> {
        let open = || match Gpu::open(self.options.clone()) {
            Err(error @ nomiss_gpu::OpenError::NoAdapter) => {
                tracing::debug!("staying on the CPU: {error}");
                None
            }
            opened => {
                opened.inspect_err(|error| tracing::warn!("staying on the CPU: {error}")).ok()
            }
        };
        self.gpu.get_or_init(open).clone()
    }
}

impl Attached {
    fn resident(&self) -> Option<&Resident> {
        let resident = self.resident.get_or_init(|| self.choice.open().map(Resident::new));
        resident.as_ref().filter(|resident| !resident.gpu().is_lost())
    }

    /// The device, if this batch should run on it.
    pub(super) fn pick(&self, job: &SearchJob, queries: &Queries) -> Option<&Resident> {
        if !job.view.scheme().properties().runs_on_gpu {
            if !self.choice.is_timed() {
                let signature = job.view.about.signature;
                self.warned.call_once(|| {
                    tracing::warn!(
                        "the signature {signature} has no GPU rule, so it is searched on the CPU"
                    );
                });
            }
            return None;
        }
        let Some(least_work) = self.choice.least_work else { return self.resident() };
        // The CPU takes about as long over one query as over a register full of them.
        let bits = job.rows() as f64 * job.view.scheme().bits() as f64;
        let work = queries.len().next_multiple_of(16) as f64 * bits;
        if work <= least_work {
            return None;
        }
        let resident = self.resident()?;
        let key = (queries.len().ilog2(), job.k.map(usize::ilog2));
        let known = self.timings.lock().get(&key).copied();
        let wins = known.or_else(|| {
            let streamed = (bits / 8.0 > resident.gpu().memory_bytes() as f64)
                .then(|| Resident::streaming(resident.gpu().clone()));
            let share = (MAX_TIMED_WORK / work).min(0.125);
            // If the search fails, it is left to fail on the CPU.
            let wins = gpu_wins(job, queries, streamed.as_ref().unwrap_or(resident), share).ok()?;
            self.timings.lock().insert(key, wins);
            Some(wins)
        });
        wins?.then_some(resident)
    }
}

/// Times both backends on the batch itself, over the first `share` of each segment.
fn gpu_wins(
    job: &SearchJob,
    queries: &Queries,
    resident: &Resident,
    share: f64,
) -> Result<bool, Error> {
    let time = |run: &dyn Fn(&SearchJob) -> Result<(), Error>| {
        let trial = SearchJob { share, selection: job.selection.clone(), held: 0.into(), ..*job };
        let started = Instant::now();
        run(&trial).map(|()| started.elapsed())
    };
    let on_gpu = || time(&|trial| run(trial, queries, resident).map(drop));
    // The first run uploads the rows, and reads the originals in for both.
    on_gpu()?;
    let (gpu, cpu) = (on_gpu()?, time(&|trial| trial.run_on_cpu(queries).map(drop))?);
    let (name, count) = (&resident.gpu().adapter().name, queries.len());
    tracing::info!("on a sample with {count} queries, {name} took {gpu:.1?} and the CPU {cpu:.1?}");
    Ok(gpu < cpu)
}

pub(super) fn run(
    job: &SearchJob,
    queries: &Queries,
    resident: &Resident,
) -> Result<ScanOutcome, Error> {
    let stored: HashSet<_> = job.view.segments.iter().map(|it| it.signatures.key()).collect();
    resident.retain(|key| stored.contains(&key));
    let stats = Mutex::new(GpuStats {
        adapter: resident.gpu().adapter().name.clone(),
        ..GpuStats::default()
    });
    let results = job.run(queries, PARTS_AT_ONCE.min(rayon::current_num_threads()), &|part| {
        let Some(screen) = part.scan.screen() else { return part.run_on_cpu() };
        let limits = &part.collector.limits;
        let segments: Vec<_> = (job.selection.iter().zip(job.spans(part.queries)))
            .map(|(it, Span { rows, .. })| SegmentRows {
                signatures: it.signatures(),
                first_row: rows.start,
                rows: rows.end,
                key: it.key(),
            })
            .collect();
        let run = Run { screen, limits, segments: &segments };
        let RunOutcome { left, report } = run.on(resident, |segment, survivors| {
            job.check_cancelled()?;
            survivors.par_chunks(SHARE).try_for_each(|survivors| {
                part.collect(segment, 0, |offer| {
                    screen.finish(segments[segment].signatures, survivors, limits, offer)
                })
            })
        })?;
        let rows_left: usize = left.iter().map(|span| span.rows.len()).sum();
        stats.lock().add(&GpuStats {
            adapter: String::new(),
            dispatches: report.dispatches,
            overflows: report.overflows,
            uploaded_bytes: report.uploaded_bytes,
            pairs_left_to_cpu: (rows_left * limits.queries()) as u64,
            seconds: report.seconds,
        });
        part.complete(left)
    })?;
    Ok(ScanOutcome { found: results, gpu: Some(stats.into_inner()) })
}

#[cfg(test)]
mod tests {
    use crate::{Backend, GpuOptions};

    #[test]
    #[ignore = "needs a GPU adapter"]
    fn auto_never_opens_a_software_adapter() {
        let adapters = Backend::adapters();
        assert!(!adapters.is_empty());
        for adapter in adapters {
            let options = GpuOptions { adapter: Some(adapter.name), ..GpuOptions::default() };
            let opened = Backend::auto(&options).gpu.unwrap().open();
            assert_eq!(opened.is_none(), adapter.software);
        }
    }
}
