//! The flags that several commands share, and those of the plainest commands.

use std::num::NonZeroU16;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Args, ValueEnum};
use nomiss::{Backend, Error, Filter, GpuOptions, Kernels, Mode, Search};
use strum::VariantNames;
use tracing_subscriber::filter::LevelFilter;

use crate::choices::named;
use crate::item_args::{ItemArgs, QueryArgs};

/// The flags that every command takes.
#[derive(Args)]
#[command(next_help_heading = "Common options")]
pub struct Common {
    /// Where scans run [default: auto, or gpu if an adapter is named]
    #[arg(long, global = true)]
    backend: Option<BackendName>,
    /// Part of the name of the GPU to use, as `nomiss backends` lists it, or #N for its place from 0
    #[arg(long, global = true, value_name = "NAME")]
    adapter: Option<String>,
    /// The most GPU memory for signatures; those that do not fit are streamed [default: 2048]
    #[arg(long, global = true, value_name = "MIB")]
    gpu_memory: Option<usize>,
    /// Force the CPU kernels: avx512, avxvnni, avx2, neon or portable
    #[arg(long, global = true, env = "NOMISS_KERNEL", default_value_t, value_name = "NAME", value_parser = kernels)]
    pub kernel: Kernels,
    /// Save memory: build no tables or tree, even where they would beat a scan
    #[arg(long, global = true)]
    no_lookups: bool,
    /// How many threads to work on [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    pub threads: Option<u16>,
    /// How to print results [default: table on a terminal, tsv in a pipe]
    #[arg(long, global = true)]
    pub format: Option<Format>,
    /// Write results to a .tsv, .csv, .jsonl, .bed, .npz or .parquet file, or ground truth to .ivecs or .ibin
    #[arg(long, short, global = true, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// In CSV, leave text that a spreadsheet would take for a formula as it is
    #[arg(long, global = true)]
    pub raw: bool,
    /// End standard error with a JSON line on the work that was done
    #[arg(long, global = true)]
    pub stats: bool,
    /// The lowest level that is logged; debug adds each request and each step of upkeep
    #[arg(long, global = true, default_value = "info", value_name = "LEVEL")]
    #[arg(value_parser = PossibleValuesParser::new(["off", "error", "warn", "info", "debug"]).try_map(|name| name.parse::<LevelFilter>()))]
    pub log_level: LevelFilter,
    /// How to write the log, on standard error
    #[arg(long, global = true, default_value = "text", value_name = "FORMAT")]
    pub log_format: LogFormat,
}

impl Common {
    pub fn backend_name(&self) -> BackendName {
        self.backend.unwrap_or(if self.adapter.is_some() {
            BackendName::Gpu
        } else {
            BackendName::Auto
        })
    }

    pub fn lookups(&self) -> Option<bool> {
        self.no_lookups.then_some(false)
    }

    pub fn gpu_options(&self) -> GpuOptions {
        let mut options = GpuOptions::default();
        options.adapter.clone_from(&self.adapter);
        options.memory_bytes = self.gpu_memory.map(|mebibytes| mebibytes.saturating_mul(1 << 20));
        options
    }

    pub fn open_backend(&self) -> Result<Backend, Error> {
        match self.backend_name() {
            BackendName::Auto => Ok(Backend::auto(&self.gpu_options())),
            BackendName::Cpu => Ok(Backend::cpu()),
            BackendName::Gpu => Backend::gpu(&self.gpu_options()),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum BackendName {
    Auto,
    Cpu,
    Gpu,
}

/// A text format for results, as `--format` names it.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Table,
    Tsv,
    Csv,
    Jsonl,
    /// BED intervals, which only locate writes
    Bed,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Args)]
pub struct BuildArgs {
    /// The folder to make
    pub index: PathBuf,
    /// Arrays, tables, hashes or sequences, in any usual format; - is standard input
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Replace the index if there is one
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub items: ItemArgs,
}

#[derive(Args)]
#[command(group = ArgGroup::new("how_near").required(true).multiple(true))]
pub struct SearchArgs {
    /// An index's folder, or a file of items to index in memory
    pub index: PathBuf,
    /// A file of items, in any usual format; - is standard input
    #[arg(required_unless_present = "ids", conflicts_with = "ids")]
    pub queries: Option<PathBuf>,
    /// Stored items as the queries, each not its own hit; a lone - reads ids from standard input
    #[arg(long, value_name = "ID", num_args = 1.., allow_negative_numbers = true)]
    pub ids: Vec<String>,
    /// Return the N nearest items
    #[arg(short, value_name = "N", group = "how_near")]
    pub k: Option<usize>,
    #[command(flatten)]
    pub near: NearArgs,
    /// Return only the nearest item of each group that agrees in FIELD; -k counts groups
    #[arg(long, value_name = "FIELD")]
    pub group_by: Option<String>,
    /// Print each hit's fields
    #[arg(long)]
    pub with_fields: bool,
    #[command(flatten)]
    pub items: ItemArgs,
    #[command(flatten)]
    pub query_table: QueryArgs,
}

/// The flags that say what counts as near. The command must define the argument group `how_near`.
#[derive(Args)]
pub struct NearArgs {
    /// Return the items at distance R or less
    #[arg(long, value_name = "R", group = "how_near", allow_hyphen_values = true)]
    pub radius: Option<f64>,
    /// Return the items of similarity S or more (cosine, dot and tanimoto)
    #[arg(long, value_name = "S", group = "how_near", allow_hyphen_values = true)]
    pub min_similarity: Option<f64>,
    /// exact hits, candidates with bounds, or an estimate that can miss matches
    #[arg(long, default_value_t, value_parser = named::<Mode>(Mode::VARIANTS))]
    pub mode: Mode,
    /// Only items whose fields pass, such as lang=en, 'year>=2020' or JSON; all must hold
    #[arg(long = "where", value_name = "EXPR")]
    pub filters: Vec<String>,
}

impl NearArgs {
    pub fn search(&self, common: &Common) -> Result<Search, Error> {
        let mut search =
            Search::default().in_mode(self.mode).filtered(Filter::parse(&self.filters)?);
        (search.radius, search.min_similarity) = (self.radius, self.min_similarity);
        (search.kernels, search.lookups) = (common.kernel, common.lookups());
        Ok(search)
    }
}

#[derive(Args)]
pub struct InfoArgs {
    /// An index's folder, or a file of items to index in memory
    pub index: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub items: ItemArgs,
}

#[derive(Args)]
pub struct BenchArgs {
    /// An index's folder or a file of items [default: generated vectors and hashes]
    pub index: Option<PathBuf>,
    /// The batch sizes to measure
    #[arg(long, default_value = "1,32,1024", value_delimiter = ',', value_name = "N,...")]
    pub batches: Vec<NonZeroU16>,
    #[command(flatten)]
    pub items: ItemArgs,
}

/// Parses the name of a set of kernels. An empty variable counts as unset.
fn kernels(name: &str) -> Result<Kernels, String> {
    if name.is_empty() { Ok(Kernels::default()) } else { name.parse() }
}
