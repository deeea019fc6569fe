//! `nomiss bench`

use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use indicatif::HumanCount;
use itertools::Itertools;
use nomiss::{Answer, Backend, Hit, Index, Items, Kernels, Metric, Search};

use crate::args::{BackendName, BenchArgs, Common, Format};
use crate::{Usage, indexing, sample};

/// The number of nearest items that each query asks for.
const K: usize = 10;
/// How long to repeat each measurement for.
const PATIENCE: Duration = Duration::from_millis(400);
/// The number of queries whose expected hits are checked against brute force, which is slow.
const BRUTE_FORCED: usize = 4;

/// A backend and a set of kernels to measure.
struct Contender {
    name: String,
    backend: Backend,
    kernels: Kernels,
}

pub fn run(args: &BenchArgs, common: &Common) -> Result<()> {
    if matches!(common.format, Some(Format::Csv | Format::Tsv)) {
        return Err(Usage("bench prints a table or jsonl".into()).into());
    }
    let contenders = contenders(common)?;
    let batches: Vec<usize> = args.batches.iter().map(|size| size.get().into()).collect();
    let table = common.format != Some(Format::Jsonl);
    let indexes = match &args.index {
        Some(path) => vec![indexing::open(path, &args.items)?],
        None => vec![
            Index::build(
                &Items::new(sample::vectors(50_000).as_flattened(), sample::LENGTH)?,
                Metric::L2,
            )?,
            Index::build(&Items::new(sample::hashes(200_000), 256)?, Metric::Hamming)?,
        ],
    };
    if table {
        let (version, threads) = (env!("CARGO_PKG_VERSION"), rayon::current_num_threads());
        let (arch, os) = (std::env::consts::ARCH, std::env::consts::OS);
        writeln!(
            io::stdout(),
            "nomiss {version} on {arch} {os}, {threads} threads. Exact search for the {K} nearest, best run."
        )?;
    }
    indexes.into_iter().try_for_each(|index| measure(index, &contenders, &batches, table))?;
    if table {
        writeln!(
            io::stdout(),
            "\nAll backends gave the same hits, and a sample of those matches brute force."
        )?;
    }
    Ok(())
}

fn contenders(common: &Common) -> Result<Vec<Contender>> {
    let mut all = Vec::new();
    if common.backend_name() != BackendName::Gpu {
        let on_cpu = |kernels| Contender {
            name: format!("cpu {kernels}"),
            backend: Backend::cpu(),
            kernels,
        };
        all.extend(Kernels::available().map(on_cpu));
    }
    let mut options = common.gpu_options();
    let adapters = match common.backend_name() {
        BackendName::Cpu => Vec::new(),
        BackendName::Gpu => vec![options.adapter.clone()],
        BackendName::Auto => {
            Backend::adapters().into_iter().map(|adapter| Some(adapter.name)).collect()
        }
    };
    for adapter in adapters {
        options.adapter = adapter;
        all.push(Contender {
            name: "gpu".into(),
            backend: Backend::gpu(&options)?,
            kernels: common.kernel,
        });
    }
    Ok(all)
}

fn measure(
    mut index: Index,
    contenders: &[Contender],
    batches: &[usize],
    table: bool,
) -> Result<()> {
    let queries = queries(&index, batches.iter().copied().max().unwrap_or(1))?;
    let expected = expected(&index, &queries)?;
    let (info, mut out) = (index.info(), io::stdout());
    if table {
        let (items, kind, length, metric) =
            (HumanCount(info.items), info.kind, info.length, info.metric);
        writeln!(out, "\n{items} items ({kind}, length {length}, {metric}):\n")?;
        writeln!(
            out,
            "| backend | batch | queries/s | million pairs/s | ms | GPU ms |\n|---|--:|--:|--:|--:|--:|"
        )?;
    }
    for Contender { name, backend, kernels } in contenders {
        index.set_backend(backend);
        let mut search = Search::nearest(K);
        search.kernels = *kernels;
        for &batch in batches {
            let stats = best_run(&index, &queries.slice(0..batch), &search, &expected[..batch])
                .with_context(|| format!("on {name}, with {batch} queries"))?
                .stats;
            let per_second = batch as f64 / stats.seconds;
            let pairs = per_second * info.items as f64;
            if !table {
                let line = serde_json::json!({ "queries_per_second": per_second, "pairs_per_second": pairs, "stats": stats });
                writeln!(out, "{line}")?;
                continue;
            }
            let name =
                stats.gpu.as_ref().map_or(name.clone(), |gpu| format!("{name} {}", gpu.adapter));
            let in_shaders = stats
                .gpu
                .and_then(|gpu| gpu.seconds)
                .map(|seconds| format!("{:.2}", 1e3 * seconds));
            let (pairs, milliseconds, in_shaders) =
                (pairs / 1e6, 1e3 * stats.seconds, in_shaders.unwrap_or_default());
            writeln!(
                out,
                "| {name} | {batch} | {per_second:.0} | {pairs:.0} | {milliseconds:.2} | {in_shaders} |"
            )?;
        }
    }
    Ok(())
}

/// Picks items from all over the index, as queries.
fn queries(index: &Index, count: usize) -> Result<Items<'static>> {
    ensure!(!index.is_empty(), Usage("the index is empty, so there is nothing to measure".into()));
    let spread = index.items()?.step_by((index.len() as usize / count).max(1)).take(count);
    let values: Vec<_> = spread.map_ok(|item| item.value).try_collect()?;
    Ok(Items::concat(&index.schema(), values.iter().cycle().take(count)))
}

/// Finds the expected hits on the CPU. For the first queries, they are checked against every
/// original.
fn expected(index: &Index, queries: &Items) -> Result<Vec<Vec<Hit>>> {
    const STRETCH: usize = 1 << 16;
    let search = Search::nearest(K);
    let expected = index.search(queries, &search)?.results;
    for (query, expected) in expected.iter().enumerate().take(BRUTE_FORCED) {
        let mut nearest: Vec<Hit> = Vec::new();
        for stretch in &index.items()?.map_ok(|item| item.id.to_string()).chunks(STRETCH) {
            let ids: Vec<_> =
                nearest.iter().map(|hit| Ok(hit.id.to_string())).chain(stretch).try_collect()?;
            nearest =
                index.verify(&queries.slice(query..query + 1), &[ids], &search)?.results.remove(0);
        }
        ensure!(nearest == *expected, "the CPU's hits for query {query} differ from brute force");
    }
    Ok(expected)
}

/// Returns the fastest of at least two runs, since the first uploads the signatures to a GPU.
fn best_run(
    index: &Index,
    queries: &Items,
    search: &Search,
    expected: &[Vec<Hit>],
) -> Result<Answer> {
    let checked_run = || {
        let answer = index.search(queries, search)?;
        ensure!(answer.results == expected, "the hits are wrong");
        let redone = answer.stats.gpu.as_ref().map_or(0, |gpu| gpu.pairs_left_to_cpu);
        ensure!(redone == 0, "the GPU failed, so its speed cannot be measured");
        Ok(answer)
    };
    let (started, mut best) = (Instant::now(), checked_run()?);
    loop {
        let answer = checked_run()?;
        if answer.stats.seconds < best.stats.seconds {
            best = answer;
        }
        if started.elapsed() >= PATIENCE {
            return Ok(best);
        }
    }
}
