//! The `nomiss` command, run as a user runs it.

mod reading;
mod serving;
mod shell;
mod writing;
