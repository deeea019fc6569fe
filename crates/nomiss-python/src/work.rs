//! Runs work without the GIL, where Ctrl-C can end it.

use std::sync::OnceLock;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use nomiss::{Cancel, Error};
use pyo3::prelude::*;

use crate::error::{NativeError, Result};

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// A Python function that raises if the work under way should end.
static CANCEL_CHECK: OnceLock<Py<PyAny>> = OnceLock::new();

/// Has long work call `check` whenever it looks for Ctrl-C. Only the first call counts.
#[pyfunction]
pub fn set_cancel_check(check: Py<PyAny>) {
    CANCEL_CHECK.get_or_init(|| check);
}

fn check_interrupts(py: Python) -> PyResult<()> {
    py.check_signals()?;
    CANCEL_CHECK.get().map_or(Ok(()), |check| check.call0(py).map(drop))
}

/// Fails in a forked child, which has none of its parent's threads, and would wait for them for
/// ever.
fn refuse_a_fork() -> Result<()> {
    static FIRST_USER: OnceLock<u32> = OnceLock::new();
    let own = std::process::id();
    if *FIRST_USER.get_or_init(|| own) == own {
        return Ok(());
    }
    let message = "this process was forked after nomiss had run: use threads, or start processes \
                   with multiprocessing.get_context(\"spawn\")";
    Err(NativeError::Ours("Error", message.into()))
}

/// Runs work on this thread without the GIL. It suits work that is too short to be worth a thread,
/// or cannot stop halfway.
pub fn brief<T: Send>(py: Python, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    refuse_a_fork()?;
    py.detach(work)
}

/// Runs work that Ctrl-C can cancel. Only the caller's thread can run Python's signal handlers, so
/// the work gets another.
pub fn long<T: Send>(py: Python, work: impl FnOnce(&Cancel) -> Result<T> + Send) -> Result<T> {
    let (cancel, (running, ended)) = (&Cancel::default(), channel::<()>());
    brief(py, move || {
        std::thread::scope(|scope| {
            let worker = std::thread::Builder::new().spawn_scoped(scope, move || {
                let _running = running;
                work(cancel)
            })?;
            while ended.recv_timeout(SIGNAL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                if let Err(interrupt) = Python::attach(check_interrupts) {
                    cancel.cancel();
                    return Err(interrupt.into());
                }
            }
            worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    })
}

/// Fails if the work has been cancelled.
pub fn go_on(cancel: &Cancel) -> Result<()> {
    if cancel.is_cancelled() { Err(Error::Cancelled.into()) } else { Ok(()) }
}
