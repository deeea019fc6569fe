//! Times waterfilling, and the tree beside the scan, on random walks.
//!
//! `cargo bench` measures. `cargo test` runs it small, to check the answers.

use std::time::Instant;

use fastrand::Rng;
use nomiss::{
    Basis, BuildOptions, Builder, Dtype, Index, Items, Kernels, Metric, Schema, Search, Signature,
};
use nomiss_signatures::{DistanceComputer, Limits, Signatures, TrainingConfig};
use nomiss_tests::data::walks;

const LENGTH: usize = 128;

fn main() {
    let measuring = std::env::args().any(|argument| argument == "--bench");
    waterfilling(if measuring { 1024 } else { 32 });
    trees(if measuring { 500_000 } else { 1000 }, if measuring { 1024 } else { 16 });
}

fn best_seconds<T>(mut run: impl FnMut() -> T) -> (f64, T) {
    let timed = (0..3).map(|_| {
        let (started, outcome) = (Instant::now(), run());
        (started.elapsed().as_secs_f64(), outcome)
    });
    timed.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap()
}

/// Without a limit, every pair passes the screen and gets the tight bounds.
fn waterfilling(rows: usize) {
    println!(
        "| series of 1,024 | basis | plain query, ns a pair | both compressed, ns a pair |\n|---|---|--:|--:|"
    );
    let (random, schema, kernels) = (
        &mut Rng::with_seed(1),
        Schema::new(Metric::L2, 1024, Dtype::F64).unwrap(),
        Kernels::default(),
    );
    let noise = Vec::from_iter((0..rows * 1024).map(|_| random.f64() - 0.5));
    for (name, series) in [("random walks", walks(random, rows, 1024)), ("white noise", noise)] {
        let (items, all) = (Items::new(series, 1024).unwrap(), Vec::from_iter(0..rows));
        for basis in [Basis::Dft, Basis::Haar] {
            let config = TrainingConfig {
                schema,
                signature: Signature::Spectral,
                bits: None,
                side_info: None,
                settings: nomiss_signatures::Settings {
                    basis: Some(basis),
                    coefficients: Some(16),
                    ..Default::default()
                },
            };
            let scheme = config.train(&items);
            let encoded: Vec<u32> = bytemuck::pod_collect_to_vec(&scheme.encode(&items));
            let signatures = Signatures::new(bytemuck::cast_slice(&encoded), rows);
            let computer = DistanceComputer::new(&schema, items.slice(0..1), kernels);
            let truth =
                Vec::from_iter((0..rows).map(|row| computer.distance(&items.slice(row..row + 1))));
            let [plain, both] =
                [scheme.prepare(&items, kernels), scheme.prepare_stored(signatures, &all, kernels)]
                    .map(|scan| {
                        let (seconds, pairs) = best_seconds(|| {
                            let (limits, mut pairs) = (Limits::new(rows, f64::INFINITY, None), 0);
                            scan.scan(signatures, 0..rows, &limits, &mut |query, row, bounds| {
                                assert!(
                                    query > 0
                                        || (bounds.lower..=bounds.upper).contains(&truth[row])
                                );
                                pairs += 1;
                            });
                            pairs
                        });
                        assert_eq!(pairs, rows * rows);
                        1e9 * seconds / pairs as f64
                    });
            println!("| {name} | {basis} | {plain:.0} | {both:.0} |");
        }
    }
}

fn trees(rows: usize, queries: usize) {
    println!("\n| search | batch | scan | tree | planner | head |\n|---|--:|--:|--:|--:|--:|");
    let random = &mut Rng::with_seed(1);
    let items = Items::new(
        Vec::from_iter(walks(random, rows, LENGTH).into_iter().map(|value| value as f32)),
        LENGTH,
    )
    .unwrap();
    let mut options = BuildOptions::default();
    options.signature = Some(Signature::Spectral);
    (options.basis, options.coefficients) = (Some(Basis::Dct), Some(24));
    let mut builder =
        Builder::in_memory(Schema::new(Metric::L2, LENGTH, Dtype::F32).unwrap(), options).unwrap();
    builder.push(&items).unwrap();
    let (index, head) = (builder.finish().unwrap(), Index::build(&items, Metric::L2).unwrap());
    let (fresh, copies) =
        (Items::new(walks(random, queries, LENGTH), LENGTH).unwrap(), items.slice(0..queries));
    for (name, all, search) in [
        ("10 nearest", &fresh, Search::nearest(10)),
        ("copies, radius 1", &copies, Search::within(1.0)),
    ] {
        for batch in [1, 16, queries] {
            let count = (32 * batch).min(queries);
            let run = |index: &Index, tree| {
                let mut search = search.clone();
                search.lookups = tree;
                let answer = |first| {
                    index.search(&all.slice(first..first + batch), &search).unwrap().results
                };
                best_seconds(|| Vec::from_iter((0..count).step_by(batch).map(answer)))
            };
            let runs = [
                run(&index, Some(false)),
                run(&index, Some(true)),
                run(&index, None),
                run(&head, None),
            ];
            assert!(runs.iter().all(|(_, hits)| *hits == runs[3].1), "the hits differ");
            let cells = runs.map(|(seconds, _)| format!("{:.0}", 1e6 * seconds / count as f64));
            println!("| {name} | {batch} | {} |", cells.join(" | "));
        }
    }
}
