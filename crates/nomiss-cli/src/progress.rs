//! Progress bars on standard error. They show only on a terminal, and clear themselves.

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

fn bar(doing: &str, total: Option<u64>, template: &str) -> ProgressBar {
    let bar = (total.map_or_else(ProgressBar::no_length, ProgressBar::new))
        .with_style(ProgressStyle::with_template(template).expect("the template is valid"))
        .with_message(doing.to_owned())
        .with_finish(ProgressFinish::AndClear);
    bar.tick();
    bar
}
