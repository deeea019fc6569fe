//! What searches build over the signatures of one segment, and when they do.

use std::any::Any;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// With the fading below, walks that lose are tried again after at most 27 batches.
const MAX_SLOWNESS: f64 = 4.0;
const FADING: f64 = 0.95;

/// What a segment's scheme keeps in memory for the next search. Only the scheme knows its type.
#[derive(Default)]
pub struct LookupCache(OnceLock<Box<dyn Any + Send + Sync>>);

impl LookupCache {
    /// The kept value, which starts as the default. None if a value of another type is kept.
    pub(crate) fn get<T: Any + Default + Send + Sync>(&self) -> Option<&T> {
        self.0.get_or_init(|| Box::new(T::default())).downcast_ref()
    }
}

/// Something to walk in place of a scan, or how near a segment is to having it. It is built once it
/// could have saved its own cost, so it never more than doubles the time so far.
pub(crate) struct LazyIndex<T> {
    built: OnceLock<T>,
    /// The most time that it could have saved so far.
    forgone: AtomicU64,
    is_claimed: AtomicBool,
    /// A running mean of how many times longer walks took than scans would have, as f64 bits.
    slowness: AtomicU64,
}

impl<T> Default for LazyIndex<T> {
    fn default() -> Self {
        Self {
            built: OnceLock::new(),
            forgone: 0.into(),
            is_claimed: false.into(),
            slowness: 0.into(),
        }
    }
}

impl<T> LazyIndex<T> {
    /// Whether to walk a batch on which that may save this much. The `cost` of a build is in the same
    /// unit. `forced` builds and walks in any case. If the build fails, the segment is scanned.
    pub(crate) fn is_ready(
        &self,
        saving: f64,
        cost: f64,
        forced: bool,
        build: impl FnOnce() -> Option<T>,
    ) -> bool {
        if self.built.get().is_none() {
            let forgone = self.forgone.fetch_add(saving as u64, Relaxed) + saving as u64;
            // Nobody waits for a build: a rayon thread that did could be handed a part of it.
            if forced || (forgone as f64 >= cost && !self.is_claimed.swap(true, Relaxed)) {
                build().map(|built| self.built.set(built));
            }
        }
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
