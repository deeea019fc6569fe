//! The `nomiss` command, run as a user runs it.

mod files;
mod jobs;
mod kinds;
mod manners;
mod mining;
mod misreads;
mod reading;
mod serving;
mod shell;
mod texts;
mod writing;
