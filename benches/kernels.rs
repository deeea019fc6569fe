//! Times each kernel on one core, beside plain loops that must give the same answer.
//!
//! `cargo bench` measures. `cargo test` runs each contender once, to check the answers.

use std::hint::black_box;
use std::time::{Duration, Instant};

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::{
    CODE_ZERO, PANEL_QUERIES, Panel, PanelTerms, Planes, RowTerms, SLICE, Tile,
};
use nomiss_kernels::popcount::{Allowance, Column, GROUP_ROWS, Groups, Queries};

const ROWS: usize = 512;
const DEPTH: usize = 192;
const WORDS: usize = 8;

/// A name, and a job that returns how many pairs passed.
type Contender<'a> = (String, Box<dyn Fn() -> usize + 'a>);

fn main() {
    let measuring = std::env::args().any(|argument| argument == "--bench");
    let time = if measuring { Duration::from_secs(1) } else { Duration::ZERO };
    let random = &mut fastrand::Rng::with_seed(1);
    println!("| work | loop | million pairs a second | against scalar |\n|---|---|--:|--:|");
    dot_tiles(random, time);
    popcount_tiles(random, time);
}

/// Reports each contender's best run. The first is the scalar loop.
fn race(work: &str, pairs: usize, time: Duration, contenders: Vec<Contender>) {
    let expected = contenders[0].1();
    assert!(0 < expected && expected < pairs, "{work} tells no pairs apart");
    let mut scalar = None;
    for (name, run) in contenders {
        let (first, mut best) = (Instant::now(), Duration::MAX);
        while best == Duration::MAX || first.elapsed() < time {
            let started = Instant::now();
            assert_eq!(black_box(run()), expected, "{name} is wrong on {work}");
            best = best.min(started.elapsed());
        }
        let rate = pairs as f64 / best.as_secs_f64() / 1e6;
        let gain = rate / *scalar.get_or_insert(rate);
        println!("| {work} | {name} | {rate:.0} | {gain:.1}× |");
    }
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

fn dot_tiles(random: &mut fastrand::Rng, time: Duration) {
    const LEAST: i32 = 90_000;
    let mut codes = |count: usize, most: i8| -> Vec<[i8; DEPTH]> {
        (0..count).map(|_| std::array::from_fn(|_| random.i8(-most..=most))).collect()
    };
    let (rows, queries) = (codes(ROWS, 127), codes(PANEL_QUERIES, 64));
    let mut words = vec![0_u32; (ROWS * DEPTH + SLICE) / 4];
    for (row, codes) in rows.iter().enumerate() {
        for (slice, codes) in codes.as_chunks::<SLICE>().0.iter().enumerate() {
            let stored = codes.map(|code| (i32::from(code) + CODE_ZERO) as u8);
            bytemuck::cast_slice_mut(&mut words)[Planes::position(ROWS, DEPTH, slice, row)]
                .copy_from_slice(&stored);
        }
    }
    let planes = Planes::new(bytemuck::cast_slice(&words), ROWS, DEPTH);
    let sides = [RowTerms { gain: 1.0, ..RowTerms::default() }; ROWS];
    let tile = &Tile { planes, first_row: 0, rows: &sides, slices: DEPTH / SLICE };
    let panel = &Panel::new(queries.as_flattened(), DEPTH / SLICE);
    let mut terms = PanelTerms::default();
    (0..PANEL_QUERIES).for_each(|query| terms.set(query, [0.0; 3], LEAST as f32));
    let terms = &terms;

    let mut contenders = plain_loops!(|step| count_pairs(&rows, &queries, |row, query| {
        row.iter().zip(query).map(|(&x, &q)| step(i32::from(x) * i32::from(q))).sum::<i32>()
            >= LEAST
    }));
    for kernels in Kernels::available() {
        let run = move || {
            let mut passed = [0; ROWS];
            kernels.screen(tile, panel, terms, &mut passed);
            passed.iter().map(|mask| mask.count_ones() as usize).sum()
        };
        contenders.push((kernels.to_string(), Box::new(run)));
    }
    race(&format!("dot, {DEPTH} bytes"), ROWS * PANEL_QUERIES, time, contenders);
}

fn popcount_tiles(random: &mut fastrand::Rng, time: Duration) {
    const RADIUS: u32 = 31;
    let mut codes = |count: usize| -> Vec<[u32; WORDS]> {
        (0..count).map(|_| std::array::from_fn(|_| random.u32(..))).collect()
    };
    let (rows, mut queries) = (codes(4 * ROWS), codes(256));
    queries[7] = rows[99].map(|word| word ^ 5);
    let columns: Vec<Column> = (rows.chunks(GROUP_ROWS))
        .flat_map(|group| (0..WORDS).map(|word| std::array::from_fn(|row| group[row][word])))
        .collect();
    let groups = Groups { columns: &columns, words: WORDS, planes: 1, weighted: false };
    let allowances = &vec![Allowance { bits: RADIUS, per_weight: 0.0 }; queries.len()];

    let mut contenders = plain_loops!(|step| count_pairs(&rows, &queries, |row, query| {
        row.iter().zip(query).map(|(x, q)| step((x ^ q).count_ones())).sum::<u32>() <= RADIUS
    }));
    for kernels in Kernels::available() {
        for (folds, how) in [(0, "every word"), (2, "screened")] {
            let queries = Queries { words: queries.as_flattened(), allowances, folds };
            let run = move || {
                let mut found = Vec::new();
                kernels.find_close(groups, queries, &mut found);
                found.len()
            };
            contenders.push((format!("{kernels}, {how}"), Box::new(run)));
        }
    }
    race(&format!("popcount, {} bits", 32 * WORDS), rows.len() * queries.len(), time, contenders);
}
