//! The list of commands, with their help.

use std::path::PathBuf;

use clap::{Parser, Subcommand};

use crate::args::{BenchArgs, BuildArgs, Common, InfoArgs, SearchArgs};
use crate::commands::dedup::DedupArgs;
use crate::commands::demo::DemoArgs;
use crate::commands::graph::GraphArgs;
use crate::commands::items::{AddArgs, DeleteArgs, ExportArgs, IdArgs};
use crate::commands::locate::LocateArgs;
use crate::commands::manage::{CopyArgs, CreateArgs};
use crate::commands::mine::{ClusterArgs, PairsArgs};
use crate::commands::plan::PlanArgs;
use crate::commands::recall::RecallArgs;
use crate::commands::serve::ServeArgs;
use crate::commands::stream::StreamArgs;

/// Batch similarity search that never misses a match
#[derive(Parser)]
#[command(name = "nomiss", version)]
#[command(
    after_help = "Example:\n  nomiss demo\n  nomiss build indexes/docs embeddings.npy --metric cosine\n  \
    nomiss search indexes/docs queries.npy -k 10\n\nEach command has an example: nomiss COMMAND --help"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Subcommand)]
pub enum Command {
    /// Build, serve and query sample data, and check the answers
    #[command(after_help = "Example:\n  nomiss demo --serve")]
    Demo(DemoArgs),
    /// Build an index from files of items
    #[command(after_help = "Example:\n  nomiss build indexes/docs embeddings.npy --metric cosine")]
    Build(BuildArgs),
    /// Find the items near each query
    #[command(after_help = "Example:\n  nomiss search indexes/docs queries.npy -k 10")]
    Search(SearchArgs),
    /// Find every pair of near items in an index, once
    #[command(after_help = "Example:\n  nomiss pairs indexes/docs --min-similarity 0.95 --groups")]
    Pairs(PairsArgs),
    /// List the items to drop, so that no two of the others are near
    #[command(
        after_help = "Example:\n  nomiss dedup indexes/docs --min-similarity 0.95 --keep max:year --apply"
    )]
    Dedup(DedupArgs),
    /// Find each item's nearest other items
    #[command(after_help = "Example:\n  nomiss graph indexes/docs -k 15 --output graph.parquet")]
    Graph(GraphArgs),
    /// Measure how many of the true neighbours another tool found
    #[command(
        after_help = "Example:\n  nomiss recall indexes/docs queries.npy hnsw-ids.npy -k 10 --misses"
    )]
    Recall(RecallArgs),
    /// Sort the items into k clusters, from their signatures alone
    #[command(
        after_help = "Example:\n  nomiss cluster series.npy -k 8 --signature spectral --z-normalize"
    )]
    Cluster(ClusterArgs),
    /// Find every place where patterns lie in a text, within some mismatches: exact
    #[command(
        after_help = "Example:\n  nomiss locate guides.txt genome.fa.gz --max-mismatches 3 --pam NGG --format bed"
    )]
    Locate(LocateArgs),
    /// Estimate a long pattern's Hamming distance at every alignment of a text: probabilistic
    #[command(
        after_help = "Example:\n  nomiss stream pattern.bin text.bin --epsilon 0.25 --radius 1000"
    )]
    Stream(StreamArgs),
    /// Make an empty index
    #[command(after_help = "Example:\n  nomiss create indexes/docs --length 384 --metric cosine")]
    Create(CreateArgs),
    /// Insert items, or replace them by id: all of them or none
    #[command(after_help = "Example:\n  nomiss add indexes/docs new.jsonl")]
    Add(AddArgs),
    /// Delete items by id, or by filter
    #[command(after_help = "Example:\n  nomiss delete indexes/docs 17 40")]
    Delete(DeleteArgs),
    /// Print items by id, as JSON Lines
    #[command(after_help = "Example:\n  nomiss get indexes/docs 17")]
    Get(IdArgs),
    /// Write all items to a file
    #[command(after_help = "Example:\n  nomiss export indexes/docs docs.jsonl")]
    Export(ExportArgs),
    /// Make a consistent backup, or a small replica
    #[command(after_help = "Example:\n  nomiss copy indexes/docs replicas/docs --signatures-only")]
    Copy(CopyArgs),
    /// Drop deleted items from the files, merge segments and train again
    #[command(after_help = "Example:\n  nomiss compact indexes/docs")]
    Compact {
        /// The index's folder
        index: PathBuf,
    },
    /// Remove an index for good
    #[command(after_help = "Example:\n  nomiss drop indexes/docs")]
    Drop {
        /// The index's folder
        index: PathBuf,
    },
    /// Measure how small a signature can be for some items and a radius
    #[command(after_help = "Example:\n  nomiss plan hashes.txt --radius 31 --svg plan.svg")]
    Plan(PlanArgs),
    /// Show what an index holds, and how large it is
    #[command(after_help = "Example:\n  nomiss info indexes/docs --json")]
    Info(InfoArgs),
    /// Verify every checksum of an index
    #[command(after_help = "Example:\n  nomiss check indexes/docs")]
    Check {
        /// The index's folder
        index: PathBuf,
    },
    /// List the CPU kernels and the GPU adapters of this machine
    #[command(after_help = "Example:\n  nomiss backends")]
    Backends,
    /// Measure each backend on this machine, and check its answers
    #[command(after_help = "Example:\n  nomiss bench indexes/docs --batches 1,1024")]
    Bench(BenchArgs),
    /// Serve each index in a subfolder of DIR over HTTP
    #[command(
        after_help = "Keys come from NOMISS_API_KEY (read and write) and NOMISS_READ_KEY.\n\n\
        Example:\n  nomiss serve indexes --listen 127.0.0.1:7440"
    )]
    Serve(ServeArgs),
    /// Print a script that completes commands and flags in a shell
    #[command(
        after_help = "Example:\n  nomiss completions bash > ~/.local/share/bash-completion/completions/nomiss"
    )]
    Completions {
        /// The shell to write it for
        shell: clap_complete::Shell,
    },
}
