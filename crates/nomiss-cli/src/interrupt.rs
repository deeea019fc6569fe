//! Clears away unfinished files when Ctrl-C or SIGTERM ends a command.

use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

static TEMPORARY: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
static CREATING: Mutex<()> = Mutex::new(());

/// Holds an interrupt back while a temporary file is made, until that is known to [`register`].
pub fn hold_back() -> impl Drop {
    CREATING.lock()
}

/// Registers a temporary file or folder, whose name is random, for an interrupt to remove.
pub fn register(path: &Path) {
    TEMPORARY.lock().push(path.into());
}

/// Blocks for good if an interrupt is removing files, so that an error from that is not reported.
pub fn wait_if_under_way() {
    drop(TEMPORARY.lock());
}

/// Catches Ctrl-C and SIGTERM to clear away the files. The process then dies of the signal, so that
/// a shell's loop stops too.
#[cfg(unix)]
pub fn catch() -> io::Result<()> {
    use signal_hook::consts::{SIGINT, SIGTERM};

    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM])?;
    std::thread::spawn(move || {
        let Some(signal) = signals.forever().next() else { return };
        // Opening a named pipe can block for ever, and makes no file.
        let _no_more = CREATING.try_lock_for(std::time::Duration::from_secs(1));
        let paths = TEMPORARY.lock();
        nomiss::remove_unfinished_indexes();
        for path in paths.iter() {
            std::fs::remove_file(path).or_else(|_| std::fs::remove_dir_all(path)).ok();
        }
        signal_hook::low_level::emulate_default_handler(signal).ok();
    });
    Ok(())
}

/// Does nothing. Outside Unix the files stay, as they do after a crash.
#[cfg(not(unix))]
pub fn catch() -> io::Result<()> {
    Ok(())
}
