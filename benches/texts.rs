//! Measures the share of a stream's estimates that are within ε, over many seeds.
//!
//! `cargo bench` adds a real genome. `cargo test` runs it small.

use std::path::Path;

use nomiss_formats::{LongText, Piece, ReadError};
use nomiss_tests::texts::{Trial, sources};
use rayon::prelude::*;

/// E. coli 536, from Debian's `bowtie-examples`.
const GENOME: &str = "/usr/share/doc/bowtie/examples/genomes/NC_008253.fna.gz";
const EPSILON: f64 = 0.25;
const CONFIDENCE: f64 = 0.95;

fn genome() -> Result<Vec<u8>, ReadError> {
    let mut bases = Vec::new();
    LongText::open(Path::new(GENOME))?.read(true, |piece, _| {
        if let Piece::Symbols(symbols) = piece {
            bases.extend_from_slice(symbols);
        }
        Ok::<_, ReadError>(())
    })?;
    Ok(bases)
}

fn main() -> Result<(), ReadError> {
    let measuring = std::env::args().any(|argument| argument == "--bench");
    // The shortest pattern whose old part has room for 1,000 mismatches.
    let (length, seeds) = if measuring { (1 << 21, 50) } else { (1 << 10, 20) };
    let mut sources = Vec::from(sources(2 * length + 40));
    if measuring {
        sources.insert(0, ("E. coli", genome()?));
    }
    let trials = Vec::from_iter(sources.iter().map(|(_, source)| Trial::new(source, length)));
    let shares: Vec<_> =
        trials.par_iter().map(|trial| trial.shares(EPSILON, CONFIDENCE, seeds)).collect();

    let names = Vec::from_iter(sources.iter().map(|&(name, _)| name));
    println!("| mismatches | {} |\n|---|{}", names.join(" | "), "--:|".repeat(names.len()));
    for (at, (name, ..)) in trials[0].offsets.iter().enumerate() {
        let cells = Vec::from_iter(shares.iter().map(|all| format!("{:.0} %", 100.0 * all[at])));
        println!("| {name} | {} |", cells.join(" | "));
    }
    let all = shares.concat();
    assert!(all.iter().sum::<f64>() >= CONFIDENCE * all.len() as f64, "too few are within ε");
    Ok(())
}
