//! When to seal, merge and train, and the thread that does so in the background.

use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::Live;
use crate::segment::{MAX_VARYING_BYTES, Segment};
use crate::view::View;
use crate::{Error, StoreError};

/// After this long without a write, smaller gains are worth their work.
const IDLE: Duration = Duration::from_secs(1);
/// How long the background rests after a failure, such as a full disk.
const BACK_OFF: Duration = Duration::from_secs(60);
/// Each id that is written is looked up in each segment, so the log's are kept few.
const MAX_UNSEALED: usize = 32;

/// When upkeep runs. Only tests change it, so that each step happens on a few items at a known time.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The log is sealed at this size. A larger batch goes past it.
    pub log_bytes: u64,
    /// Whether a thread does the upkeep.
    pub background: bool,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { log_bytes: 16 << 20, background: true }
    }
}

impl Tuning {
    /// The log is full at 1.
    pub(super) fn log_fill(&self, view: &View, log_bytes: u64) -> f64 {
        let unsealed = (view.segments.len() - view.sealed) as f64 / MAX_UNSEALED as f64;
        unsealed.max(log_bytes as f64 / self.log_bytes as f64)
    }
}

/// How little there may be to gain from a job.
#[derive(Clone, Copy, PartialEq)]
enum Zeal {
    Busy,
    Idle,
    /// Everything that makes the index differ from one built at once.
    Full,
}

#[derive(Debug)]
enum UpkeepJob {
    Seal,
    Merge(Range<usize>),
    Retrain,
}

impl Live {
    /// Does the work that is due.
    pub(crate) fn tidy(self: &Arc<Self>) -> Result<(), Error> {
        let _job = self.job.lock();
        while self.step(Zeal::Idle)? {}
        Ok(())
    }

    /// Each stage runs once, so this ends however many writes come meanwhile.
    pub(crate) fn compact(self: &Arc<Self>) -> Result<(), Error> {
        let _job = self.job.lock();
        self.turn()?.seal_and_upgrade()?;
        self.merge_once_over(Zeal::Full)?;
        if training_due(&self.view(), Zeal::Full) {
            self.retrain()?;
        }
        Ok(())
    }

    fn merge_once_over(self: &Arc<Self>, zeal: Zeal) -> Result<(), Error> {
        let mut done = 0;
        for _ in 0..self.view().sealed {
            let view = self.view();
            let Some(range) = merge_due(&view, done, zeal) else { break };
            let has_rows = view.segments[range.clone()].iter().any(|from| from.live_count() > 0);
            done = range.start + usize::from(has_rows);
            self.merge(&view, range)?;
        }
        Ok(())
    }

    /// Becomes the writer if the last one stopped well short of its training.
    pub(crate) fn resume_upkeep(self: &Arc<Self>) -> Result<(), Error> {
        let view = self.view();
        if training_due(&view, Zeal::Busy) && !view.about.signatures_only {
            self.turn()?;
        }
        Ok(())
    }

    /// Does one job, and returns whether one was due. The caller holds the lock on jobs.
    fn step(self: &Arc<Self>, zeal: Zeal) -> Result<bool, Error> {
        let (log_bytes, view) = (self.turn()?.log_bytes(), self.view());
        let job = if self.tuning.log_fill(&view, log_bytes)
            >= if zeal == Zeal::Busy { 1.0 } else { 0.25 }
        {
            UpkeepJob::Seal
        } else if training_due(&view, zeal) {
            UpkeepJob::Retrain
        } else if let Some(range) = merge_due(&view, 0, zeal) {
            UpkeepJob::Merge(range)
        } else {
            return Ok(false);
        };
        let started = Instant::now();
        match &job {
            UpkeepJob::Seal => self.turn()?.seal(),
            UpkeepJob::Merge(range) => self.merge(&view, range.clone()),
            // Under steady writes training can be due again at once, and would starve the merges.
            UpkeepJob::Retrain => {
                self.turn().and_then(|mut turn| turn.seal())?;
                self.merge_once_over(zeal).and_then(|()| self.retrain())
            }
        }?;
        let seconds = started.elapsed().as_secs_f64();
        tracing::debug!(index = %self.path().display(), ?job, seconds, "upkeep");
        Ok(true)
    }

    /// Does the upkeep, until the sender is dropped.
    fn work(self: &Arc<Self>, woken: &Receiver<()>) {
        let mut zeal = Zeal::Busy;
        loop {
            let wait = match self.step_alone(zeal) {
                Ok(true) => Duration::ZERO,
                Ok(false) if zeal == Zeal::Busy => IDLE,
                Ok(false) => Duration::MAX,
                Err(Error::Closed) => return,
                Err(Error::Store(StoreError::NotAnIndex(_))) => Duration::MAX,
                Err(error) => {
                    let index = self.path().display().to_string();
                    tracing::warn!(index, "upkeep failed, and will be tried again: {error}");
                    let until = Instant::now() + BACK_OFF;
                    let left = || until.checked_duration_since(Instant::now());
                    while left().is_some_and(|left| woken.recv_timeout(left).is_ok()) {}
                    Duration::ZERO
                }
            };
            zeal = match woken.recv_timeout(wait) {
                Ok(()) => Zeal::Busy,
                Err(RecvTimeoutError::Timeout) if wait == IDLE => Zeal::Idle,
                Err(RecvTimeoutError::Timeout) => zeal,
                Err(RecvTimeoutError::Disconnected) => return,
            };
        }
    }

    fn step_alone(self: &Arc<Self>, zeal: Zeal) -> Result<bool, Error> {
        let _job = self.job.lock();
        self.step(zeal)
    }
}

/// Training is due once a share of the items is new, so its cost for each write stays constant.
fn training_due(view: &View, zeal: Zeal) -> bool {
    let least = match zeal {
        Zeal::Busy => (view.len() / 4 * 3).max(256),
        Zeal::Idle => (view.len() / 5).max(1),
        Zeal::Full => 1,
    };
    view.about.untrained >= least && view.about.training_config().sample_rows() > 0
}

/// Neighbours that fit in one segment, from `first` on. They are merged if the oldest is no larger
/// than the rest together, so a row is copied only when its segment doubles. One in which a
/// quarter of the rows is deleted is rewritten in any case.
fn merge_due(view: &View, first: usize, zeal: Zeal) -> Option<Range<usize>> {
    let sealed = &view.segments[..view.sealed];
    (first..sealed.len()).find_map(|start| {
        let (mut rows, mut varying_bytes) = (0, 0);
        let fits = |segment: &&Segment| {
            rows += segment.live_count();
            varying_bytes += segment.rows.varying_bytes(view.schema()) * segment.live_count()
                / segment.rows.len();
            rows <= view.about.segment_rows && varying_bytes <= MAX_VARYING_BYTES
        };
        let run = &sealed[start..start + sealed[start..].iter().take_while(fits).count().max(1)];
        let (oldest, rest) = (&run[0], run[1..].iter().map(Segment::live_count).sum::<usize>());
        let due = match zeal {
            Zeal::Full => run.len() > 1 || oldest.deleted_count() > 0 || oldest.rows.is_outdated(),
            _ => oldest.live_count() <= rest || 4 * oldest.deleted_count() >= oldest.rows.len(),
        };
        due.then_some(start..start + run.len())
    })
}

pub(super) struct Worker {
    waker: SyncSender<()>,
    thread: JoinHandle<()>,
}

impl Worker {
    /// Starts the thread, unless there is none to be had. The next write then tries again.
    pub(super) fn start(live: Arc<Live>) -> Option<Self> {
        let (waker, woken) = mpsc::sync_channel(1);
        let builder = std::thread::Builder::new().name("nomiss-upkeep".into());
        Some(Self { waker, thread: builder.spawn(move || live.work(&woken)).ok()? })
    }

    pub(super) fn wake(&self) {
        // If this fails, it has been woken already.
        self.waker.try_send(()).ok();
    }

    pub(super) fn stop(self) {
        drop(self.waker);
        // A panic there has been reported, and has harmed no file.
        self.thread.join().ok();
    }
}
