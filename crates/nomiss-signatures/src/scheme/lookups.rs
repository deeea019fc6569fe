//! What searches build over the signatures of one segment, and when they do.

use std::any::Any;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::Signatures;

/// With the fading below, walks that lose are tried again after at most 27 batches.
const MAX_SLOWNESS: f64 = 4.0;
const FADING: f64 = 0.95;
/// A search builds for itself only if it can expect to save this many times the cost.
const SURE_GAIN: f64 = 1.5;
/// A build in the background holds nobody up, so it starts once this share of its cost was forgone.
const BACKGROUND_SHARE: f64 = 0.125;

/// A build calls this between its steps. It may sleep, and it returns whether to go on.
pub type Pace<'a> = dyn FnMut() -> bool + 'a;

/// A build over a segment's signatures, for the engine to run on a thread of its own.
pub type BackgroundBuild = Box<dyn FnOnce(Signatures, &mut Pace) + Send>;

/// What a search asks of a tree or tables.
#[derive(Clone, Copy)]
pub struct LookupRequest {
    /// Whether to build and walk them even where that does not pay.
    pub forced: bool,
    /// How many times as many queries as the scan has will come for the segment in this call.
    pub batches_ahead: f64,
}

/// What a segment's scheme keeps in memory for the next search. Only the scheme knows its type.
#[derive(Default)]
pub struct LookupCache {
    kept: OnceLock<Box<dyn Any + Send + Sync>>,
    waiting: Mutex<Option<BackgroundBuild>>,
    was_walked: AtomicBool,
}

impl LookupCache {
    /// The kept value, which starts as the default. None if a value of another type is kept.
    pub(crate) fn get<T: Any + Default + Send + Sync>(&self) -> Option<&T> {
        self.kept.get_or_init(|| Box::new(T::default())).downcast_ref()
    }

    /// Records that a search has gone through a tree or tables that are kept here.
    pub fn note_walk(&self) {
        self.was_walked.store(true, Relaxed);
    }

    /// Whether any search has.
    pub fn was_walked(&self) -> bool {
        self.was_walked.load(Relaxed)
    }

    /// Takes the build that a scan has asked for, if there is one.
    pub fn take_build(&self) -> Option<BackgroundBuild> {
        self.waiting.lock().take()
    }
}

/// What an index would be worth to one batch. Both are in the same unit of time.
#[derive(Clone, Copy)]
pub(crate) struct Prospect {
    /// The most that a walk can save over a scan.
    pub(crate) saving: f64,
    /// The cost of building the index.
    pub(crate) cost: f64,
}

/// Something to walk in place of a scan, or how near a segment is to having it.
pub(crate) struct LazyIndex<T> {
    built: Arc<OnceLock<T>>,
    /// The most time that it could have saved so far.
    forgone: AtomicU64,
    is_claimed: AtomicBool,
    /// Whether a search has set out to build it at once, which ends a build in the background.
    is_urgent: Arc<AtomicBool>,
    /// A running mean of how many times longer walks took than scans would have, as f64 bits.
    slowness: AtomicU64,
}

impl<T> Default for LazyIndex<T> {
    fn default() -> Self {
        Self {
            built: Arc::default(),
            forgone: 0.into(),
            is_claimed: false.into(),
            is_urgent: Arc::default(),
            slowness: 0.into(),
        }
    }
}

impl<T: Send + Sync + 'static> LazyIndex<T> {
    /// Builds on this thread, once the index could have saved its own cost. So it never more than
    /// doubles the time so far. If the build fails, the segment is scanned.
    pub(crate) fn build_when_earned(
        &self,
        prospect: Prospect,
        forced: bool,
        build: impl FnOnce() -> Option<T>,
    ) {
        if self.built.get().is_none() && (self.claim(prospect.saving, prospect.cost) || forced) {
            build().map(|built| self.built.set(built));
        }
    }

    /// Builds on this thread only if this very call gains by that. Otherwise it asks for a build in
    /// the background, and scans answer meanwhile. `build` gets a pace only in the background.
    pub(crate) fn build_without_delay(
        &self,
        signatures: Signatures,
        Prospect { saving, cost }: Prospect,
        request: LookupRequest,
        build: impl FnOnce(Signatures, Option<&mut Pace>) -> Option<T> + Send + 'static,
    ) {
        let Some(cache) = signatures.lookups.filter(|_| self.built.get().is_none()) else { return };
        let pays_now = saving * request.batches_ahead >= SURE_GAIN * cost;
        if request.forced || (pays_now && !self.is_urgent.swap(true, Relaxed)) {
            build(signatures, None).map(|built| self.built.set(built));
        } else if !self.is_urgent.load(Relaxed) && self.claim(saving, BACKGROUND_SHARE * cost) {
            let (slot, is_urgent) = (self.built.clone(), self.is_urgent.clone());
            *cache.waiting.lock() = Some(Box::new(move |signatures, pace| {
                let mut pace = || !is_urgent.load(Relaxed) && pace();
                build(signatures, Some(&mut pace)).map(|built| slot.set(built));
            }));
        }
    }

    /// Counts a saving as forgone, and tells one caller once all of those reach the threshold.
    /// Nobody waits for that caller's build: a rayon thread that did could be handed a part of it.
    fn claim(&self, saving: f64, threshold: f64) -> bool {
        let forgone = self.forgone.fetch_add(saving as u64, Relaxed) + saving as u64;
        forgone as f64 >= threshold && !self.is_claimed.swap(true, Relaxed)
    }

    /// Whether to walk a batch on which that may save this much.
    pub(crate) fn is_ready(&self, saving: f64, forced: bool) -> bool {
        let wins = || self.change_slowness(|mean| mean * FADING) <= 1.0;
        self.built.get().is_some() && (forced || (saving > 0.0 && wins()))
    }

    pub(crate) fn get(&self) -> &T {
        self.built.get().expect("only what is ready is walked")
    }

    /// Takes how many times longer a walk took than its share of a scan would have.
    pub(crate) fn note(&self, slowness: f64) {
        self.change_slowness(|mean| (0.875 * mean + 0.125 * slowness).min(MAX_SLOWNESS));
    }

    /// Two threads may lose an update, which is of no matter.
    fn change_slowness(&self, change: impl FnOnce(f64) -> f64) -> f64 {
        let changed = change(f64::from_bits(self.slowness.load(Relaxed)));
        self.slowness.store(changed.to_bits(), Relaxed);
        changed
    }
}
