//! The `nomiss` command. It is a library only so that the Python package can bring it too.

mod args;
mod choices;
mod cli;
mod commands;
mod destination;
mod indexing;
mod interrupt;
mod item_args;
mod output;
mod progress;
mod sample;
mod table;

use std::ffi::OsString;
use std::io::{self, ErrorKind, IsTerminal, Write};

use anyhow::Result;
use clap::{CommandFactory, Parser};
use nomiss::{Error, StoreError};
use nomiss_formats::{ReadError, TruthError, TruthFormat};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use args::{BackendName, Common, Format, LogFormat};
use cli::{Cli, Command};
use table::OutputFormat;

/// A mistake in how the command was called.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

/// Runs one command, and returns its exit status. It sets up the process, so it can run only once.
pub fn main(arguments: Vec<OsString>) -> u8 {
    let outcome = run(Cli::parse_from(arguments));
    interrupt::wait_if_under_way();
    let Err(error) = outcome else { return 0 };
    if is_closed_pipe(&error) {
        return 0;
    }
    let hint = match error.downcast_ref() {
        Some(Error::DuplicateId(_)) => {
            "; --id-column picks other ids, and --id-column none numbers the items"
        }
        Some(Error::Store(StoreError::Exists(_))) => "; pass --force to replace it",
        _ => "",
    };
    tell(format_args!("error: {error:#}{hint}"));
    if is_bad_input(&error) { 2 } else { 1 }
}

fn run(Cli { common, command }: Cli) -> Result<()> {
    start_log(&common, matches!(command, Command::Demo(_)));
    if common.backend_name() == BackendName::Cpu && common.gpu_options().adapter.is_some() {
        return Err(
            Usage("--adapter names a GPU, so it does not go with --backend cpu".into()).into()
        );
    }
    check_output(&common, &command)?;
    if let Some(threads) = common.threads {
        rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global()?;
    }
    // A server stops in its own way.
    if !matches!(command, Command::Serve(_)) {
        interrupt::catch()?;
    }
    match command {
        Command::Demo(args) => commands::demo::run(&args, &common),
        Command::Build(args) => commands::build::run(&args, &common),
        Command::Search(args) => commands::search::run(&args, &common),
        Command::Pairs(args) => commands::mine::pairs(&args, &common),
        Command::Dedup(args) => commands::dedup::run(&args, &common),
        Command::Graph(args) => commands::graph::run(&args, &common),
        Command::Recall(args) => commands::recall::run(&args, &common),
        Command::Cluster(args) => commands::mine::cluster(&args, &common),
        Command::Locate(args) => commands::locate::run(&args, &common),
        Command::Stream(args) => commands::stream::run(&args, &common),
        Command::Create(args) => commands::manage::create(&args),
        Command::Add(args) => commands::items::add(&args, &common),
        Command::Delete(args) => commands::items::delete(&args, &common),
        Command::Get(args) => commands::items::get(&args, &common),
        Command::Export(args) => commands::items::export(&args, &common),
        Command::Copy(args) => commands::manage::copy(&args),
        Command::Compact { index } => commands::manage::compact(&index),
        Command::Drop { index } => commands::manage::remove(&index),
        Command::Plan(args) => commands::plan::run(&args, &common),
        Command::Info(args) => commands::inspect::info(&args, &common),
        Command::Check { index } => commands::inspect::check(&index, &common),
        Command::Backends => commands::inspect::backends(&common),
        Command::Bench(args) => commands::bench::run(&args, &common),
        Command::Serve(args) => commands::serve::run(&args, &common),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "nomiss", &mut script);
            Ok(io::stdout().write_all(&script)?)
        }
    }
}

/// Whether the error only means that the reader of the results has seen enough, as `head` does.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}

/// Checks that `--output` and `--format` suit the command, before any work is done.
fn check_output(common: &Common, command: &Command) -> Result<(), Usage> {
    use Command::{Cluster, Dedup, Graph, Locate, Pairs, Recall, Search, Stream};
    let has_hits = matches!(command, Search(_) | Graph(_));
    let has_rows =
        matches!(command, Pairs(_) | Dedup(_) | Recall(_) | Cluster(_) | Locate(_) | Stream(_));
    if common.output.is_some() && !has_hits && !has_rows {
        return Err(Usage("--output is for search, pairs, cluster, locate and stream, and for dedup, graph and recall".into()));
    }
    if common.output.as_deref().and_then(TruthFormat::of).is_some() && common.format.is_none() {
        return has_hits
            .then_some(())
            .ok_or_else(|| Usage("only search and graph write ground truth".into()));
    }
    match OutputFormat::of(common.output.as_deref(), common.format)? {
        OutputFormat::Text(Format::Bed) if !matches!(command, Locate(_)) => {
            Err(Usage("only locate writes BED".into()))
        }
        _ => Ok(()),
    }
}

fn start_log(common: &Common, is_demo: bool) {
    // wgpu's own log is of no use to someone who runs a search, nor the server's to the demo.
    let mut ours = Targets::new().with_target("nomiss", common.log_level);
    if is_demo {
        ours = ours.with_target("nomiss_server", LevelFilter::WARN);
    }
    let is_coloured =
        io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty());
    let log = tracing_subscriber::fmt::layer().with_writer(io::stderr).with_target(false);
    let log = match common.log_format {
        LogFormat::Text => log.with_ansi(is_coloured).boxed(),
        LogFormat::Json => log.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry().with(log).with(ours).init();
}

fn is_bad_input(error: &anyhow::Error) -> bool {
    match error.downcast_ref::<Error>() {
        Some(Error::Store(StoreError::Io { .. } | StoreError::Locked(_))) => false,
        Some(_) => true,
        None => {
            error.is::<ReadError>()
                || error.is::<TruthError>()
                || error.is::<Usage>()
                || error.is::<nomiss_stream::Error>()
        }
    }
}

/// Writes a line to standard error, with no control code that a file's name or text may have
/// brought. Unlike `eprintln!`, it does not panic if standard error is closed.
fn tell(message: impl std::fmt::Display) {
    writeln!(
        io::stderr(),
        "{}",
        table::escape(&message.to_string(), |letter| letter.is_control() && letter != '\n')
    )
    .ok();
}

/// Prints the line of `--stats`, for a command that writes items and asks no query.
fn tell_write_stats(items: u64, seconds: f64) {
    tell(serde_json::json!({
        "backend": "cpu", "items": items, "queries": 0, "candidates": 0, "verified": 0, "seconds": seconds,
    }));
}

/// Formats a count with its noun, such as "1 item" or "2,000 items".
fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(count), if count == 1 { "" } else { "s" })
}
