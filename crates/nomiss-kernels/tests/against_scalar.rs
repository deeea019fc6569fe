//! Every kernel of every available instruction set, against a plain scalar loop.

use fastrand::Rng;
use nomiss_kernels::dot::{
    BLOCK_ROWS, Block, CODE_ZERO, Coding, FineSlice, LanePair, Panel, Quads, Refine, Refined,
    RowTerms, Rule, SLICE, Screened, Screening, Stage, ones,
};
use nomiss_kernels::planes::{
    PLANE_ROWS, PlaneCount, PlaneHit, PlaneLists, PlaneQuery, SPARE_PLANES, first_rows, transpose,
};
use nomiss_kernels::popcount::{Allowance, Close, GROUP_ROWS, QueryWords, RowGroups};
use nomiss_kernels::{Kernels, Line};

fn to_quads(rows: &[Vec<i32>]) -> Vec<Quads> {
    let word =
        |codes: &[i32]| u32::from_le_bytes([0, 1, 2, 3].map(|i| (codes[i] + CODE_ZERO) as u8));
    let quad = |first| std::array::from_fn(|row| word(&rows[row][first..]));
    (0..rows[0].len()).step_by(4).map(quad).collect()
}

/// The first two lists are all `limit` and all `-limit`: the worst case for an overflow.
fn codes(rng: &mut Rng, count: usize, depth: usize, limit: i32) -> Vec<Vec<i32>> {
    let mut code = |list| [limit, -limit].get(list).copied().unwrap_or(rng.i32(-limit..=limit));
    (0..count).map(|list| (0..depth).map(|_| code(list)).collect()).collect()
}

/// Each slice is scaled as far up as the coding allows. Some have a few codes of one sign only.
fn query_codes(rng: &mut Rng, count: usize, depth: usize, coding: Coding) -> Vec<Vec<i32>> {
    let mut lists = codes(rng, count, depth, 1000);
    for (number, list) in lists.iter_mut().enumerate() {
        if number % 5 == 2 {
            let kept = rng.usize(1..12);
            (0..depth).for_each(|at| list[at] = if at % SLICE < kept { 1000 } else { 0 });
        }
        list.resize(depth.next_multiple_of(SLICE), 0);
        for slice in list.as_chunks_mut::<SLICE>().0 {
            let step = coding.least_step(&slice.map(f64::from));
            *slice = slice.map(|value| (f64::from(value) / step).round() as i32);
        }
    }
    lists
}

fn product(a: &[i32], b: &[i32]) -> i32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[test]
fn screen_passes_the_scores_that_reach_the_least() {
    let (rng, outcome) = (&mut Rng::with_seed(1), &mut Screened::default());
    let counts = (1..=14).chain([63, 64, 65, 140]).cycle();
    for (count, depth) in counts.zip((4..=164_usize).step_by(4)) {
        for kernels in Kernels::available() {
            let (rows, slices) = (codes(rng, BLOCK_ROWS, depth, 127), depth.div_ceil(SLICE));
            let queries = query_codes(rng, count, depth, kernels.coding());
            let ends: Vec<_> = (1..=slices).filter(|&end| end == slices || rng.bool()).collect();
            let stage = |&end: &usize| Stage { end, checks: end == slices || rng.bool() };
            let stages: Vec<_> = ends.iter().map(stage).collect();
            let checks: Vec<_> = stages.iter().filter(|it| it.checks).map(|it| it.end).collect();

            // Small whole numbers keep every f32 step exact.
            let step =
                |query: usize, slice| 1 + (query + ends.partition_point(|&e| e <= slice)) % 2;
            let tail = |query: usize, slice: usize| (7 * query + 50 * slice) as f32;
            let mut panel = Panel::new(kernels.coding(), count, slices);
            for (query, codes) in queries.iter().enumerate() {
                for (slice, codes) in codes.as_chunks::<SLICE>().0.iter().enumerate() {
                    panel.push(
                        codes.map(|it| it as i8),
                        step(query, slice) as f32,
                        tail(query, slice),
                    );
                }
            }
            let mut column = |most: i32| std::array::from_fn(|_| rng.i32(1..=most) as f32);
            let (gains, terms) = (column(2), [column(99), column(99)]);
            let terms =
                RowTerms { gains, terms, tails: checks.iter().map(|_| column(99)).collect() };
            let score = |row: usize, query: usize, check: usize| {
                let slices = rows[row].chunks(SLICE).zip(queries[query].chunks(SLICE)).enumerate();
                let dots = slices.map(|(slice, (a, b))| step(query, slice) as i32 * product(a, b));
                dots.take(checks[check]).sum::<i32>() as f32 * terms.gains[row]
                    + terms.tails[check][row] * tail(query, checks[check] - 1)
                    + terms.terms[0][row] * query as f32
                    + terms.terms[1][row] * 3.0
            };
            // Each least sits on one row's score, or just above it.
            let rule = |query: usize| {
                let least =
                    score(query / 2 % 64, query, query % checks.len()) + rng.u8(0..2) as f32;
                Rule { terms: [query as f32, 3.0], least }
            };
            let rules: Vec<_> = (0..count).map(rule).collect();
            let chosen: Vec<_> = (0..count as u32).rev().filter(|query| query % 9 != 8).collect();
            let wanted = [u64::MAX, rng.u64(..), rng.u64(..) << 40][depth / 4 % 3];

            let block = Block { codes: &to_quads(&rows), terms: &terms, wanted };
            let (panel, rules, chosen, stages) = (&panel, &rules, &chosen, &stages);
            kernels
                .screen(&Screening { block, panel, rules, chosen, stages, scored: true }, outcome);
            let mut listed = vec![[None; BLOCK_ROWS]; count];
            let mut scores = outcome.scores.iter().copied();
            for passed in &outcome.passed {
                for row in ones(passed.rows) {
                    assert!(
                        listed[passed.query as usize][row]
                            .replace(scores.next().unwrap())
                            .is_none()
                    );
                }
            }
            for (query, row) in (0..count).flat_map(|query| (0..64).map(move |row| (query, row))) {
                let case = format!("{kernels}, query {query} of {count}, row {row} of {depth}");
                let is_asked = wanted >> row & 1 == 1 && chosen.contains(&(query as u32));
                let passes = |check| is_asked && score(row, query, check) >= rules[query].least;
                match listed[query][row] {
                    Some(listed) => {
                        assert!(passes(checks.len() - 1), "{case}");
                        assert_eq!(listed, score(row, query, checks.len() - 1), "{case}");
                    }
                    None => assert!(!(0..checks.len()).all(passes), "{case}"),
                }
            }
        }
    }
}

#[test]
fn a_query_leaves_at_the_first_check_that_no_row_passes() {
    let (codes, outcome) =
        (&to_quads(&vec![vec![1; 3 * SLICE]; BLOCK_ROWS]), &mut Screened::default());
    let terms = &RowTerms { gains: [1.0; 64], tails: vec![[1.0; 64]; 3], ..RowTerms::default() };
    let stages = &[1, 2, 3].map(|end| Stage { end, checks: true });
    for kernels in Kernels::available() {
        // Every query scores 0 after the first slice, −32 after the second, and −64 at last.
        let mut panel = Panel::new(kernels.coding(), 4, 3);
        (0..12).for_each(|_| panel.push([-1; SLICE], 1.0, 32.0));
        let rules = &[1.0, 0.0, -32.0, -64.0].map(|least| Rule { terms: [0.0; 2], least });
        let (block, chosen) = (Block { codes, terms, wanted: 1 << 63 }, &[0, 1, 2, 3]);
        kernels.screen(
            &Screening { block, panel: &panel, rules, chosen, stages, scored: false },
            outcome,
        );
        assert_eq!(outcome.entered, [4, 3, 2], "{kernels}");
        assert_eq!(
            outcome.passed.iter().map(|it| (it.query, it.rows)).collect::<Vec<_>>(),
            [(3, 1 << 63)]
        );
    }
}

#[test]
#[should_panic = "are no Narrow codes"]
fn codes_that_could_overflow_are_refused() {
    Panel::new(Coding::Narrow, 1, 1).push([17; SLICE], 1.0, 0.0);
}

#[test]
fn pair_dots_are_exact_modulo_two_to_the_32() {
    let (rng, refined) = (&mut Rng::with_seed(2), &mut Refined::default());
    for kernels in Kernels::available() {
        for (depth, count) in
            [4, 28, 32, 36, 64, 100, 512].into_iter().flat_map(|it| [(it, 320), (it, 7), (it, 0)])
        {
            let rows = codes(rng, BLOCK_ROWS, depth, 127);
            let queries = codes(rng, 5, depth, i16::MAX.into());
            let pairs: Vec<_> =
                (0..count).map(|i| LanePair { lane: i * 37 % 64, query: i % 5 }).collect();
            let slice = |codes: &[i32]| {
                FineSlice(std::array::from_fn(|at| codes.get(at).map_or(0, |&code| code as i16)))
            };
            let fine: Vec<_> = queries.iter().flat_map(|it| it.chunks(SLICE).map(slice)).collect();
            let refine = Refine { codes: &to_quads(&rows), queries: &fine, pairs: &pairs };
            kernels.pair_dots(&refine, refined);
            assert_eq!(refined.dots.len(), pairs.len());
            for (pair, dot) in pairs.iter().zip(&refined.dots) {
                let query = &queries[pair.query as usize];
                let zero = CODE_ZERO.wrapping_mul(query.iter().sum());
                let expected = product(&rows[pair.lane as usize], query);
                assert_eq!(dot.wrapping_sub(zero), expected, "{kernels}, {depth}");
            }
        }
    }
}

#[test]
fn find_close_lists_exactly_the_rows_within_the_allowance() {
    let rng = &mut Rng::with_seed(3);
    for (words, weighted) in
        [1, 2, 3, 8, 11, 31, 70].into_iter().flat_map(|w| [(w, false), (w, true)])
    {
        // All ones against all zeros is the worst case for the tallies.
        let mut bits = |list: usize| -> Vec<u32> {
            let mut sparse = || (0..list % 5).fold(rng.u32(..), |word, _| word & rng.u32(..));
            (0..words).map(|_| [0, u32::MAX].get(list).copied().unwrap_or(sparse())).collect()
        };
        let rows: Vec<_> = (0..3 * GROUP_ROWS).map(&mut bits).collect();
        let queries: Vec<_> = (0..12).map(&mut bits).collect();
        let weight = |row: usize| if weighted { (row % 7) as f32 } else { 0.0 };
        let differing = |row: usize, query: usize| -> u32 {
            rows[row].iter().zip(&queries[query]).map(|(a, b)| (a ^ b).count_ones()).sum()
        };
        let mut columns = Vec::new();
        for first in (0..rows.len()).step_by(GROUP_ROWS) {
            columns.extend((0..words).map(|word| std::array::from_fn(|i| rows[first + i][word])));
            columns.extend(weighted.then(|| std::array::from_fn(|i| weight(first + i).to_bits())));
        }
        let allowances: Vec<_> = (0..queries.len())
            .map(|query| Allowance { bits: differing(query + 1, query), per_weight: 0.5 })
            .collect();
        let mut expected = Vec::new();
        for (query, allowance) in allowances.iter().enumerate() {
            for row in 0..rows.len() {
                let differing = differing(row, query);
                if differing as f32 <= allowance.bits as f32 + 0.5 * weight(row) {
                    expected.push(Close { query: query as u32, row: row as u32, differing });
                }
            }
        }

        for kernels in Kernels::available() {
            for folds in 0..=words / 2 {
                let groups = RowGroups { columns: &columns, words, planes: 1, weighted };
                let queries =
                    QueryWords { words: &queries.concat(), allowances: &allowances, folds };
                let mut found = Vec::new();
                kernels.find_close(groups, queries, &mut found);
                found.sort();
                assert_eq!(found, expected, "{kernels}, {words} words, {folds} folds");
            }
        }
    }
}

#[test]
fn sums_have_the_same_bits_everywhere() {
    let rng = &mut Rng::with_seed(4);
    for length in 0..100 {
        let a: Vec<f32> = (0..length).map(|_| rng.f32() - 0.5).collect();
        let b: Vec<f64> = (0..length).map(|_| rng.f64() - 0.5).collect();
        let term = |a: f32, b: f64| f64::from(a) * b;
        let plain: f64 = a.iter().zip(&b).map(|(&a, &b)| term(a, b)).sum();
        let best = Kernels::default().sum(&a, &b, term);
        assert!((best - plain).abs() < 1e-14);
        for kernels in Kernels::available() {
            assert_eq!(kernels.sum(&a, &b, term).to_bits(), best.to_bits());
        }
    }
}

#[test]
fn kernels_are_picked_by_name() {
    for kernels in Kernels::available() {
        assert_eq!(kernels.name().parse(), Ok(kernels));
    }
    assert!("mmx".parse::<Kernels>().unwrap_err().contains("portable"));
}

/// Under an emulator, the tests above would pass as well if the kernels under test were not found.
#[test]
fn the_required_kernels_are_found() {
    let name = std::env::var("NOMISS_REQUIRE_KERNEL").unwrap_or("portable".into());
    assert!(Kernels::available().any(|kernels| kernels.name() == name), "no {name} kernels");
}

/// The allowances lie on both sides of each size of counter, and rows have every number of misses.
#[test]
fn planes_list_exactly_the_rows_with_few_misses() {
    let rng = &mut Rng::with_seed(1);
    for (words, used) in [(1, 512), (3, 1), (8, 300), (40, 497)] {
        let width = 32 * words;
        let row = |row: usize| Vec::from_iter((0..width).map(|_| rng.usize(..511) < row));
        let rows = Vec::from_iter((0..PLANE_ROWS).map(|it| it * 7 % PLANE_ROWS).map(row));
        let mut block = Vec::new();
        for first in (0..width).step_by(32) {
            let word = |row: usize| (0..32).map(|at| u32::from(rows[row][first + at]) << at).sum();
            let mut lines: [Line; 32] =
                bytemuck::cast(std::array::from_fn::<u32, PLANE_ROWS, _>(word));
            transpose(&mut lines);
            block.extend(lines);
        }
        block.extend(SPARE_PLANES);

        for allowed in [0, 1, 15, 16, 31, 32, 63, 64, 255, 256, 700] {
            let (mut lists, mut queries, mut expected) = (PlaneLists::new(width), vec![], vec![]);
            for (number, length) in (0..).zip([0, 1, 16, 17, width / 2, width, width]) {
                let (bit, planes) = (number % 2 == 1, rng.choose_multiple(0..width, length));
                let allowed = if number == 4 { allowed / 3 } else { allowed };
                for (row, bits) in (0..).zip(&rows[..used]) {
                    let misses = planes.iter().filter(|&&plane| bits[plane] != bit).count() as u32;
                    expected.extend((misses <= allowed).then_some(PlaneHit {
                        query: number,
                        row,
                        bit,
                        misses,
                    }));
                }
                let (list, blind_runs) = (lists.push(bit, planes), number % 5);
                queries.push(PlaneQuery { number, list, allowed, blind_runs });
            }
            let (block, wanted) = (&block[..], &first_rows(used));
            let job = PlaneCount { block, wanted, lists: &lists, queries: &queries, ahead: block };
            for kernels in Kernels::available() {
                let mut found = Vec::new();
                kernels.count_misses(&job, &mut found);
                found.sort_unstable();
                assert_eq!(found, expected, "{kernels}, {width} bits, {allowed} allowed");
            }
        }
    }
}
