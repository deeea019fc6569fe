//! Threads for writes, apart from those that search.
//!
//! A rayon thread finishes the work that it has before it takes more. On the searches' pool, one
//! encoding would hold up every search for as long as it took.

use std::sync::LazyLock;

use rayon::{ThreadPool, ThreadPoolBuilder};

#[derive(Clone, Copy)]
pub(super) enum Pool {
    /// The threads that encode the rows of a log.
    Brief,
    /// The threads that work on whole segments.
    Long,
}

impl Pool {
    pub(super) fn run<T: Send>(self, work: impl FnOnce() -> T + Send) -> T {
        fn start() -> Option<ThreadPool> {
            let builder = ThreadPoolBuilder::new().num_threads(rayon::current_num_threads());
            builder.thread_name(|_| "nomiss-write".into()).build().ok()
        }
        static POOLS: [LazyLock<Option<ThreadPool>>; 2] =
            [LazyLock::new(start), LazyLock::new(start)];
        let Some(pool) = &*POOLS[self as usize] else { return work() };
        if rayon::current_thread_index().is_none() {
            return pool.install(work);
        }
        // A rayon thread would take other work while it waits, which may need the locks it holds.
        std::thread::scope(|scope| scope.spawn(|| pool.install(work)).join())
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
