//! `nomiss demo`

use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::Args;
use indicatif::{HumanBytes, HumanCount};
use nomiss::{BuildOptions, Builder, Dtype, Index, Items, Label, Metric, Schema};
use nomiss_server::{Config, Server};
use rayon::prelude::*;
use serde::Deserialize;

use super::serve;
use crate::args::Common;
use crate::interrupt;
use crate::sample::{self, LENGTH, TOPICS, Vector};

const ITEMS: usize = 50_000;
const QUERIES: usize = 200;
const K: usize = 5;

#[derive(Args)]
pub struct DemoArgs {
    /// Go on serving the sample data, with the console
    #[arg(long)]
    serve: bool,
    /// Where to listen with --serve; port 0 picks a free port
    #[arg(long, default_value = serve::ADDRESS, value_name = "ADDRESS", requires = "serve")]
    listen: String,
}

/// The parts of the server's answer that the demo reads.
#[derive(Deserialize)]
struct SearchResponse {
    results: Vec<ResponseHits>,
    stats: ResponseStats,
}

/// The hits of one query.
#[derive(Deserialize)]
struct ResponseHits {
    hits: Vec<ResponseHit>,
}

#[derive(Deserialize)]
struct ResponseHit {
    id: String,
    distance: f64,
}

#[derive(Deserialize)]
struct ResponseStats {
    backend: String,
    kernel: String,
    candidates: u64,
    verified: u64,
    seconds: f64,
}

pub fn run(args: &DemoArgs, common: &Common) -> Result<()> {
    // The port is bound first, so that one in use is known at once.
    let listener = args.serve.then(|| serve::bind(&args.listen)).transpose()?;
    let held_back = interrupt::hold_back();
    let folder = tempfile::tempdir()?;
    interrupt::register(folder.path());
    drop(held_back);
    show(folder.path(), common)?;
    let Some(listener) = listener else { return Ok(()) };

    let hashes = Items::new(sample::hashes(ITEMS), 256)?;
    Index::build(&hashes, Metric::Hamming)?
        .copy(folder.path().join("hashes"), Default::default())?;
    let server = serve::start(listener, serve::config(folder.path(), common)?)?;
    let address = server.address()?;
    writeln!(
        io::stdout(),
        "\nThe console is at http://{address}/ until Ctrl-C, which removes the sample data."
    )?;
    writeln!(io::stdout(), "listening on http://{address}")?;
    Ok(tokio::runtime::Runtime::new()?.block_on(server.run(std::future::pending()))?)
}

fn show(folder: &Path, common: &Common) -> Result<()> {
    let mut out = io::stdout();
    let mut config = Config::new(folder);
    (config.backend, config.kernels) = (common.open_backend()?, common.kernel);
    let vectors = sample::vectors(ITEMS + QUERIES);
    let (items, queries) = vectors.split_at(ITEMS);

    let schema = Schema::new(Metric::L2, LENGTH, Dtype::F32)?;
    let mut builder = Builder::create(folder.join("demo"), schema, BuildOptions::default())?;
    let label = |row: usize| {
        Label::default().with("topic", (row % TOPICS) as u64).with("year", 2000 + row as u64 % 23)
    };
    builder.push_labelled(
        &Items::new(items.as_flattened(), LENGTH)?,
        &Vec::from_iter((0..ITEMS).map(label)),
    )?;
    let info = builder.finish()?.info();
    let (signatures, originals) =
        (HumanBytes(info.signature_bytes), HumanBytes(info.original_bytes));
    writeln!(
        out,
        "Built an index of {} generated vectors of {LENGTH} dimensions.",
        HumanCount(info.items)
    )?;
    writeln!(out, "Its signatures take {signatures}, and its originals {originals}.\n")?;

    let server = Server::new(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?, config)?;
    let url = format!("http://{}/v1/indexes/demo/search", server.address()?);
    let runtime = tokio::runtime::Runtime::new()?;
    runtime.spawn(server.run(std::future::pending()));

    writeln!(out, "POST {url}\n     {{\"queries\": [{QUERIES} vectors], \"k\": {K}}}\n")?;
    let SearchResponse { results, stats } = post(&url, queries)?;
    for (query, ResponseHits { hits }) in results.iter().enumerate().take(3) {
        let hits: Vec<_> =
            hits.iter().map(|hit| format!("{:>5} at {:.3}", hit.id, hit.distance)).collect();
        writeln!(out, "query {query}: {}", hits.join(", "))?;
    }
    let pairs = (ITEMS * QUERIES) as u64;
    let pruned = 100.0 * (pairs - stats.candidates) as f64 / pairs as f64;
    writeln!(out, "\nThe signatures pruned {pruned:.3} % of {} pairs.", HumanCount(pairs))?;
    writeln!(out, "{} pairs were verified against the originals.", HumanCount(stats.verified))?;
    let place =
        if stats.backend == "gpu" { "GPU".into() } else { format!("{} kernels", stats.kernel) };
    writeln!(out, "The search took {:.1} ms on the {place}.\n", 1e3 * stats.seconds)?;

    let started = Instant::now();
    let expected: Vec<_> = queries.par_iter().map(|query| brute_force(items, query)).collect();
    let milliseconds = 1e3 * started.elapsed().as_secs_f64();
    ensure!(results.len() == QUERIES, "the answer has {} results", results.len());
    for (query, (ResponseHits { hits }, expected)) in results.iter().zip(expected).enumerate() {
        // The server and brute force sum in different orders, so the last bits may differ.
        let same = |(hit, &DemoHit { row, distance }): (&ResponseHit, &DemoHit)| {
            hit.id == row.to_string() && (hit.distance - distance).abs() <= 1e-12 * distance
        };
        ensure!(
            hits.len() == K && hits.iter().zip(&expected).all(same),
            "query {query} differs from brute force"
        );
    }
    let hits = HumanCount((QUERIES * K) as u64);
    Ok(writeln!(
        out,
        "All {hits} hits match brute force, which took {milliseconds:.0} ms in a plain loop."
    )?)
}

fn post(url: &str, queries: &[Vector]) -> Result<SearchResponse> {
    let queries: Vec<&[f32]> = queries.iter().map(|query| &query[..]).collect();
    let body = serde_json::to_vec(&serde_json::json!({ "queries": queries, "k": K }))?;
    let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
    let mut response = agent.post(url).content_type("application/json").send(&body[..])?;
    Ok(serde_json::from_slice(&response.body_mut().read_to_vec()?)?)
}

/// An item that brute force found.
#[derive(Clone, Copy)]
struct DemoHit {
    row: usize,
    distance: f64,
}

/// Finds the `K` nearest items in a plain loop, nearest first.
fn brute_force(items: &[Vector], query: &Vector) -> Vec<DemoHit> {
    let measure = |(row, item): (usize, &Vector)| {
        let squares = item.iter().zip(query).map(|(&x, &q)| (f64::from(x) - f64::from(q)).powi(2));
        DemoHit { row, distance: squares.sum::<f64>().sqrt() }
    };
    let mut all: Vec<_> = items.iter().enumerate().map(measure).collect();
    let by_distance =
        |a: &DemoHit, b: &DemoHit| a.distance.total_cmp(&b.distance).then(a.row.cmp(&b.row));
    let nearest = all.select_nth_unstable_by(K, by_distance).0;
    nearest.sort_by(by_distance);
    nearest.to_vec()
}
