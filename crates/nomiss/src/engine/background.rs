//! Builds what scans have asked for on a thread of its own, which gives way to searches.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use nomiss_signatures::Signatures;
use parking_lot::Mutex;

use crate::segment::Segment;

/// While searches run, a build rests this many times as long as it works. It then takes an eighth of
/// one core, so it ends under any load.
const REST: u32 = 7;
/// A resting build looks this often for the end of the searches.
const NAP: Duration = Duration::from_millis(2);

static SEARCHES: AtomicUsize = AtomicUsize::new(0);
/// Builds take turns, so that many segments take no more from the searches than one does.
static TURN: Mutex<()> = Mutex::new(());

/// Counts as a running search for as long as it lives.
pub(super) struct Searching(());

impl Searching {
    pub(super) fn start() -> Self {
        SEARCHES.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Searching {
    fn drop(&mut self) {
        SEARCHES.fetch_sub(1, Relaxed);
    }
}

/// Starts the build that a scan has left in a segment's cache, if there is one.
pub(super) fn start_waiting_build(segment: &Segment) {
    let Some(build) = segment.lookups.take_build() else { return };
    let (file, rows) = (segment.signatures.clone(), segment.rows.len());
    let cache = Arc::downgrade(&segment.lookups);
    let work = move || {
        let (_turn, started) = (TURN.lock(), Instant::now());
        let Ok(bytes) = file.whole() else { return };
        let mut step_started = started;
        build(Signatures::new(bytes, rows), &mut || {
            let rested = Instant::now() + REST * step_started.elapsed();
            while SEARCHES.load(Relaxed) > 0 && Instant::now() < rested {
                std::thread::sleep(NAP);
            }
            step_started = Instant::now();
            // A segment that was merged away or closed needs nothing more.
            cache.strong_count() > 0
        });
        tracing::debug!("the lookup tables of {rows} rows took {:.1?}", started.elapsed());
    };
    if let Err(error) = std::thread::Builder::new().name("nomiss-lookups".into()).spawn(work) {
        tracing::warn!("a segment gets no lookup tables, and is scanned: {error}");
    }
}
