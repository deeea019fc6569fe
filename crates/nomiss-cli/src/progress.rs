//! Progress bars on standard error. They show only on a terminal, and clear themselves.

use std::io::{self, IsTerminal};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar over bytes, or a count of them if the total is unknown.
pub fn bytes(doing: &str, total: Option<u64>) -> ProgressBar {
    match total {
        Some(_) => bar(doing, total, "{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left"),
        None => bar(doing, total, "{msg} {bytes}"),
    }
}

pub fn items(doing: &str, total: u64) -> ProgressBar {
    bar(doing, Some(total), "{msg} {wide_bar} {human_pos}/{human_len} items, {eta} left")
}

/// A bar, unless results that show the progress themselves go to the same terminal.
pub fn beside_results(bar: impl FnOnce() -> ProgressBar) -> ProgressBar {
    if io::stdout().is_terminal() { ProgressBar::hidden() } else { bar() }
}

pub fn steps(doing: &str) -> ProgressBar {
    bar(doing, None, "{msg}, step {pos}")
}

fn bar(doing: &str, total: Option<u64>, template: &str) -> ProgressBar {
    let bar = (total.map_or_else(ProgressBar::no_length, ProgressBar::new))
        .with_style(ProgressStyle::with_template(template).expect("the template is valid"))
        .with_message(doing.to_owned())
        .with_finish(ProgressFinish::AndClear);
    bar.tick();
    bar
}
