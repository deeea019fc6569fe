//! Tells which shortcuts a search took, from the events that it logs.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, Once};

pub use nomiss_signatures::Shortcut;
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;

thread_local! {
    /// Where this thread's shortcuts go. Tests run side by side, so each has threads of its own.
    static TAKEN: OnceCell<Arc<Mutex<BTreeSet<Shortcut>>>> = const { OnceCell::new() };
}

struct Recorder;

impl<S: Subscriber> Layer<S> for Recorder {
    fn on_event(&self, event: &Event, _: Context<S>) {
        event.record(&mut Self);
    }
}

impl Visit for Recorder {
    fn record_str(&mut self, _: &Field, name: &str) {
        TAKEN.with(|taken| taken.get().map(|it| it.lock().unwrap().insert(name.parse().unwrap())));
    }

    fn record_debug(&mut self, _: &Field, _: &dyn std::fmt::Debug) {}
}

/// Runs `work` on two threads, and returns the shortcuts that its searches took.
pub fn taken_by(work: impl FnOnce() + Send) -> BTreeSet<Shortcut> {
    static LISTEN: Once = Once::new();
    LISTEN.call_once(|| {
        let shortcuts = Targets::new().with_target("nomiss::shortcut", Level::TRACE);
        tracing_subscriber::registry().with(shortcuts).with(Recorder).init();
    });
    let taken = Arc::<Mutex<BTreeSet<Shortcut>>>::default();
    let shared = taken.clone();
    let attach = move |_| TAKEN.with(|own| own.set(shared.clone()).unwrap());
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).start_handler(attach);
    pool.build().unwrap().install(work);
    std::mem::take(&mut taken.lock().unwrap())
}
