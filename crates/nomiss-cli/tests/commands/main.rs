//! The `nomiss` command, run as a user runs it.

mod kinds;
mod reading;
mod serving;
mod shell;
mod writing;
