//! Times each kernel on one core, beside plain loops that must give the same answer.
//!
//! `cargo bench` measures. `cargo test` runs each contender once, to check the answers.

use std::hint::black_box;
use std::time::{Duration, Instant};

use nomiss_kernels::dot::{
    BLOCK_ROWS, Block, CODE_ZERO, Panel, Quads, RowTerms, Rule, SLICE, Screened, Screening, Stage,
};
use nomiss_kernels::planes::{
    PLANE_ROWS, PlaneCount, PlaneLists, PlaneQuery, SPARE_PLANES, first_rows, transpose,
};
use nomiss_kernels::popcount::{Allowance, GROUP_ROWS, QueryWords, RowGroups, WordColumn};
use nomiss_kernels::{Kernels, Line};

const ROWS: usize = 512;
const QUERIES: usize = 240;
const DEPTH: usize = 512;
const WORDS: usize = 8;

/// A name, and a job that returns how many pairs passed.
type Contender<'a> = (String, Box<dyn Fn() -> usize + 'a>);

fn main() {
    let measuring = std::env::args().any(|argument| argument == "--bench");
    let time = if measuring { Duration::from_secs(1) } else { Duration::ZERO };
    let random = &mut fastrand::Rng::with_seed(1);
    println!("| work | loop | million pairs a second | against scalar |\n|---|---|--:|--:|");
    let rates = dot_tiles(random, time);
    popcount_tiles(random, time);

    println!(
        "\n| kernels | billion multiply-adds a second | in a bare loop | share |\n|---|--:|--:|--:|"
    );
    for (kernels, pairs) in Kernels::available().zip(&rates[2..]) {
        let (rate, bare) = (pairs * DEPTH as f64, best_rate(time, || kernels.bare_loop(20_000)));
        let share = 100.0 * rate / bare;
        println!("| {kernels} | {:.0} | {:.0} | {share:.0} % |", rate / 1e9, bare / 1e9);
    }
}

/// Of the best run. `run` returns how much it did.
fn best_rate(time: Duration, mut run: impl FnMut() -> usize) -> f64 {
    let (first, mut best) = (Instant::now(), 0.0);
    while best == 0.0 || first.elapsed() < time {
        let started = Instant::now();
        best = f64::max(best, run() as f64 / started.elapsed().as_secs_f64());
    }
    best
}

/// Reports and returns each contender's pairs a second. The first is the scalar loop.
fn race(work: &str, pairs: usize, time: Duration, contenders: Vec<Contender>) -> Vec<f64> {
    let (expected, mut rates) = (contenders[0].1(), Vec::new());
    assert!(0 < expected && expected < pairs, "{work} tells no pairs apart");
    for (name, run) in contenders {
        let rate = best_rate(time, || {
            assert_eq!(black_box(run()), expected, "{name} is wrong on {work}");
            pairs
        });
        rates.push(rate);
        println!("| {work} | {name} | {:.0} | {:.1}× |", rate / 1e6, rate / rates[0]);
    }
    rates
}

/// The same loop twice: held to one element at a time, and as the compiler vectorises it.
macro_rules! plain_loops {
    (|$step:ident| $count:expr) => {{
        let scalar: Contender = (
            "scalar".into(),
            Box::new(|| {
                let $step = black_box;
                $count
            }),
        );
        let plain: Contender = (
            "as compiled".into(),
            Box::new(|| {
                let $step = |term| term;
                $count
            }),
        );
        vec![scalar, plain]
    }};
}

fn count_pairs<R, Q>(rows: &[R], queries: &[Q], passes: impl Fn(&R, &Q) -> bool) -> usize {
    rows.iter().map(|row| queries.iter().filter(|query| passes(row, query)).count()).sum()
}

fn dot_tiles(random: &mut fastrand::Rng, time: Duration) -> Vec<f64> {
    const LEAST: i32 = 55_000;
    let mut codes = |count: usize, most: i8| -> Vec<[i8; DEPTH]> {
        (0..count).map(|_| std::array::from_fn(|_| random.i8(-most..=most))).collect()
    };
    let (rows, queries) = (codes(ROWS, 127), codes(QUERIES, 16));
    let stored = |codes: &[i8]| {
        u32::from_le_bytes([0, 1, 2, 3].map(|i| (i32::from(codes[i]) + CODE_ZERO) as u8))
    };
    let quads = |block: &[[i8; DEPTH]]| -> Vec<Quads> {
        (0..DEPTH)
            .step_by(4)
            .map(|at| std::array::from_fn(|row| stored(&block[row][at..])))
            .collect()
    };
    // A stored block starts at a cache line.
    let lines = |block| bytemuck::pod_collect_to_vec::<_, Line>(&quads(block));
    let blocks: &Vec<_> = &rows.chunks(BLOCK_ROWS).map(lines).collect();
    let tails = vec![[0.0; BLOCK_ROWS]];
    let terms = &RowTerms { gains: [1.0; BLOCK_ROWS], tails, ..RowTerms::default() };
    let rules = &[Rule { terms: [0.0; 2], least: LEAST as f32 }; QUERIES];
    let chosen = &Vec::from_iter(0..QUERIES as u32);
    let stages = &[8, DEPTH / SLICE].map(|end| Stage { end, checks: end == DEPTH / SLICE });

    let mut contenders = plain_loops!(|step| count_pairs(&rows, &queries, |row, query| {
        row.iter().zip(query).map(|(&x, &q)| step(i32::from(x) * i32::from(q))).sum::<i32>()
            >= LEAST
    }));
    for kernels in Kernels::available() {
        let mut panel = Panel::new(kernels.coding(), QUERIES, DEPTH / SLICE);
        queries.as_flattened().as_chunks().0.iter().for_each(|&codes| panel.push(codes, 1.0, 0.0));
        let run = move || {
            let (panel, outcome, mut passed) = (&panel, &mut Screened::default(), 0);
            for codes in blocks {
                let block = Block { codes: bytemuck::cast_slice(codes), terms, wanted: u64::MAX };
                kernels.screen(
                    &Screening { block, panel, rules, chosen, stages, scored: false },
                    outcome,
                );
                passed +=
                    outcome.passed.iter().map(|it| it.rows.count_ones() as usize).sum::<usize>();
            }
            passed
        };
        contenders.push((kernels.to_string(), Box::new(run)));
    }
    race(&format!("dot, {DEPTH} bytes"), ROWS * QUERIES, time, contenders)
}

fn popcount_tiles(random: &mut fastrand::Rng, time: Duration) {
    const RADIUS: u32 = 31;
    let mut codes = |count: usize| -> Vec<[u32; WORDS]> {
        (0..count).map(|_| std::array::from_fn(|_| random.u32(..))).collect()
    };
    let (rows, mut queries) = (codes(4 * ROWS), codes(256));
    queries[7] = rows[99].map(|word| word ^ 5);
    let columns: Vec<WordColumn> = (rows.chunks(GROUP_ROWS))
        .flat_map(|group| (0..WORDS).map(|word| std::array::from_fn(|row| group[row][word])))
        .collect();
    let groups = RowGroups { columns: &columns, words: WORDS, planes: 1, weighted: false };
    let allowances = &vec![Allowance { bits: RADIUS, per_weight: 0.0 }; queries.len()];
    let (blocks, mut lists) = (plane_blocks(&rows), PlaneLists::new(32 * WORDS));
    let mut listed = |(number, query): (u32, &[u32; WORDS])| {
        let set = (0..32 * WORDS).filter(|bit| query[bit / 32] >> (bit % 32) & 1 == 1);
        PlaneQuery { number, list: lists.push(true, set), allowed: RADIUS / 2, blind_runs: 3 }
    };
    // The rows are not sorted by weight here, so all get the allowance of the query's own weight.
    let listed: Vec<_> = (0..).zip(&queries).map(&mut listed).collect();

    let mut contenders = plain_loops!(|step| count_pairs(&rows, &queries, |row, query| {
        row.iter().zip(query).map(|(x, q)| step((x ^ q).count_ones())).sum::<u32>() <= RADIUS
    }));
    for kernels in Kernels::available() {
        for (folds, how) in [(0, "every word"), (2, "screened")] {
            let queries = QueryWords { words: queries.as_flattened(), allowances, folds };
            let run = move || {
                let mut found = Vec::new();
                kernels.find_close(groups, queries, &mut found);
                found.len()
            };
            contenders.push((format!("{kernels}, {how}"), Box::new(run)));
        }
    }
    for kernels in Kernels::available() {
        let (blocks, lists, queries, wanted) = (&blocks, &lists, &listed, first_rows(PLANE_ROWS));
        let run = move || {
            let mut found = Vec::new();
            for block in blocks {
                let count = PlaneCount { block, wanted: &wanted, lists, queries, ahead: &[] };
                kernels.count_misses(&count, &mut found);
            }
            found.len()
        };
        contenders.push((format!("{kernels}, by planes"), Box::new(run)));
    }
    race(&format!("popcount, {} bits", 32 * WORDS), rows.len() * queries.len(), time, contenders);
}

fn plane_blocks(rows: &[[u32; WORDS]]) -> Vec<Vec<Line>> {
    let planes = |rows: &[[u32; WORDS]], word: usize| {
        let mut lines: [Line; 32] =
            bytemuck::cast(std::array::from_fn::<_, PLANE_ROWS, _>(|row| rows[row][word]));
        transpose(&mut lines);
        lines
    };
    let block = |rows| (0..WORDS).flat_map(|word| planes(rows, word)).chain(SPARE_PLANES).collect();
    rows.chunks(PLANE_ROWS).map(block).collect()
}
