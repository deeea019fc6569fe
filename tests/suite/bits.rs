//! The scan of bits by planes, and the tables of multi-index hashing, on enough rows to be chosen.

use std::collections::BTreeSet;

use fastrand::Rng;
use nomiss::{
    BuildOptions, Builder, Dtype, Filter, Index, Items, Kernels, Label, Metric, Schema, Search,
};
use nomiss_tests::data::pack;
use nomiss_tests::eventually;
use nomiss_tests::oracle::{self, Truth, exact};
use nomiss_tests::shortcuts::{Shortcut, taken_by};

const QUERIES: usize = 96;

/// Families of near rows whose densities vary, with copies, an empty row and a full one.
fn families(random: &mut Rng, rows: usize, width: usize, density: f64) -> Vec<Vec<bool>> {
    let mut founder = |_| {
        let density = density * (0.6 + 0.8 * random.f64());
        Vec::from_iter((0..width).map(|_| random.f64() < density))
    };
    let founders = Vec::from_iter((0..50).map(&mut founder));
    let member = |row: usize| match row % 97 {
        5 => vec![false; width],
        6 => vec![true; width],
        _ => {
            let mut bits = founders[random.usize(..50)].clone();
            (0..random.usize(..=width / 16)).for_each(|_| bits[random.usize(..width)] ^= true);
            bits
        }
    };
    (0..rows).map(member).collect()
}

/// Checks searches whose limits lie exactly on a row. Returns the shortcuts that all kernels took.
fn check(index: &Index, queries: &Items, truth: &Truth) -> BTreeSet<Shortcut> {
    let on_a_row = |rank: usize| Search::within(truth.hits(0, &Search::nearest(rank))[rank - 1].1);
    let searches = [Search::nearest(3), Search::nearest(40), on_a_row(2), on_a_row(60)];
    let taken = Kernels::available().map(|kernels| {
        taken_by(|| {
            for mut search in searches.clone() {
                search.kernels = kernels;
                truth.check(index, queries, search);
            }
        })
    });
    taken.reduce(|all, more| &all & &more).unwrap()
}

#[test]
fn planes_agree_with_the_oracle_at_any_width_and_density() {
    const ROWS: usize = 2600;
    let random = &mut Rng::with_seed(1);
    for (width, density) in [(61, 0.5), (256, 0.5), (300, 0.85), (700, 0.04), (1100, 0.3)] {
        let all = families(random, QUERIES + ROWS, width, density);
        let batch = Items::new(pack(&all), width).unwrap();
        for metric in [Metric::Hamming, Metric::Tanimoto] {
            let index = Index::build(&batch.slice(QUERIES..all.len()), metric).unwrap();
            let queries = batch.slice(0..QUERIES);
            let truth = Truth::new(&index, &queries, |query, row| {
                oracle::between_bits(metric, &all[QUERIES + row], &all[query])
            });
            let taken = check(&index, &queries, &truth);
            assert!(taken.contains(&Shortcut::BitPlanes), "{width}, {metric}");
        }
    }
}

#[test]
fn planes_count_the_symbols_of_sequences() {
    const ROWS: usize = 2600;
    const QUERIES: usize = 400;
    let random = &mut Rng::with_seed(1);
    let base = |_| b"ACGTACGTACGTN"[random.usize(..13)];
    let all = Vec::from_iter((0..(QUERIES + ROWS) * 60).map(base));
    let batch = Items::sequences(all.clone(), 60).unwrap();
    let index = Index::build(&batch.slice(QUERIES..QUERIES + ROWS), Metric::Hamming).unwrap();
    let (queries, item) = (batch.slice(0..QUERIES), |row: usize| &all[60 * row..][..60]);
    let naive = |query, row| oracle::between_symbols(item(QUERIES + row), item(query));
    let truth = Truth::new(&index, &queries, naive);
    assert!(check(&index, &queries, &truth).contains(&Shortcut::BitPlanes));
}

/// Kept planes hold every row, so they must serve later deletes and other filters too.
#[test]
fn kept_planes_serve_single_queries_filters_deletes_and_pairs() {
    const ROWS: usize = 17_000;
    let random = &mut Rng::with_seed(1);
    let sparse = |_| (0..4).fold(!0_u64, |bits, _| bits & random.u64(..));
    let words = Vec::from_iter((0..8 * ROWS).map(sparse));
    let distance = |a: usize, b: usize| {
        let both = words[8 * a..][..8].iter().zip(&words[8 * b..]);
        let count = |join: fn(u64, u64) -> u64| {
            both.clone().map(|(&a, &b)| join(a, b).count_ones()).sum::<u32>()
        };
        f64::from(count(|a, b| a ^ b)) / f64::from(count(|a, b| a | b))
    };
    let items = Items::new(bytemuck::cast_slice::<_, u8>(&words), 512).unwrap();
    let labels = Vec::from_iter((0..ROWS).map(|row| Label::default().with("kept", row % 9 > 0)));
    let schema = Schema::new(Metric::Tanimoto, 512, Dtype::Bit).unwrap();
    let mut builder = Builder::in_memory(schema, BuildOptions::default()).unwrap();
    builder.push_labelled(&items, &labels).unwrap();
    let index = builder.finish().unwrap();

    let ask = |queries: std::ops::Range<usize>, search: &Search, is_wanted: fn(usize) -> bool| {
        taken_by(|| {
            let answer = index.search(&items.slice(queries.clone()), search).unwrap();
            for (query, hits) in queries.zip(&answer.results) {
                let wanted = (0..ROWS).filter(|&row| is_wanted(row));
                let mut expected = Vec::from_iter(wanted.map(|row| (row, distance(query, row))));
                expected.sort_by(|a, b| a.1.total_cmp(&b.1));
                assert_eq!(exact(hits), expected[..5]);
            }
        })
    };
    let mut frugal = Search::nearest(5);
    frugal.lookups = Some(false);
    let taken = ask(0..60, &frugal, |_| true);
    assert!(taken.contains(&Shortcut::BitPlanes) && !taken.contains(&Shortcut::KeptPlanes));

    let filtered = Search::nearest(5).filtered(Filter::parse(["kept=true"]).unwrap());
    assert!(ask(0..60, &filtered, |row| row % 9 > 0).contains(&Shortcut::KeptPlanes));
    assert!(ask(9000..9001, &Search::nearest(5), |_| true).contains(&Shortcut::KeptPlanes));
    index.delete(&Vec::from_iter((0..ROWS).step_by(5).map(|row| row.to_string()))).unwrap();
    assert!(
        ask(16_990..ROWS, &Search::nearest(5), |row| row % 5 > 0).contains(&Shortcut::KeptPlanes)
    );

    let mut pairs = Vec::new();
    let taken = taken_by(|| pairs = index.pairs(&Search::within(0.8)).unwrap().pairs);
    assert!(taken.contains(&Shortcut::BitPlanes));
    let number = |id: &nomiss::Id| id.to_string().parse::<usize>().unwrap();
    let found = BTreeSet::from_iter(pairs.iter().map(|pair| (number(&pair.a), number(&pair.b))));
    assert_eq!(found.len(), pairs.len());
    let sampled = |row: usize| row % 20 == 1;
    let all = (0..ROWS).filter(|&a| sampled(a)).flat_map(|a| (a + 1..ROWS).map(move |b| (a, b)));
    let expected = Vec::from_iter(all.filter(|&(a, b)| b % 5 > 0 && distance(a, b) <= 0.8));
    assert_eq!(Vec::from_iter(found.into_iter().filter(|&(a, _)| sampled(a))), expected);
    assert!(!expected.is_empty());
}

/// Random codes of 64 bits, of which every tenth is near one of the first 20, or a copy of it.
fn codes(rows: usize) -> (Vec<u64>, Index) {
    let random = &mut Rng::with_seed(1);
    let mut codes = Vec::from_iter((0..rows).map(|_| random.u64(..)));
    for row in (20..rows).step_by(10) {
        let flips = (0..random.usize(..14)).fold(0, |flips, _| flips | 1 << random.u32(..64));
        codes[row] = codes[random.usize(..20)] ^ flips;
    }
    let items = Items::new(bytemuck::cast_slice::<_, u8>(&codes), 64).unwrap();
    let index = Index::build(&items, Metric::Hamming).unwrap();
    (codes, index)
}

/// Searches for one of the codes, and returns whether the tables answered.
fn is_walked(codes: &[u64], index: &Index, query: u64, search: &Search) -> bool {
    let answer = index.search(&Items::new(&query.to_le_bytes()[..], 64).unwrap(), search).unwrap();
    let found = BTreeSet::from_iter(answer.results[0].iter().map(oracle::row));
    let is_near = |&row: &usize| Some((codes[row] ^ query).count_ones().into()) <= search.radius;
    assert_eq!(found.len(), answer.results[0].len());
    assert!(found.into_iter().eq((0..codes.len()).filter(is_near)), "{query:x}, {search:?}");
    answer.stats.walked == 1
}

/// Past 65,536 rows an entry names a stretch of them. The last stretch is cut short here.
#[test]
fn tables_find_every_row_of_a_stretch() {
    let (codes, index) = codes(270_001);
    for radius in [0, 1, 2, 3, 5, 6, 9, 15] {
        let mut search = Search::within(radius.into());
        search.lookups = Some(true);
        for query in [codes[0], codes[7], codes[codes.len() - 1], codes[codes.len() - 1] ^ 0x101] {
            assert!(is_walked(&codes, &index, query, &search));
        }
    }
}

#[test]
fn scans_answer_until_the_background_has_built_the_tables() {
    let (codes, index) = codes(100_000);
    assert!(!is_walked(&codes, &index, codes[21], &Search::within(3.0)));
    eventually(|| is_walked(&codes, &index, codes[21], &Search::within(3.0)));
}

/// Nearly all rows are copies of a few, so the tables would list every one of them.
#[test]
fn tables_give_way_to_a_scan_where_they_list_too_much() {
    let codes = Vec::from_iter((0..70_001_u64).map(|row| u64::from(row % 1000 == 7) * row));
    let items = Items::new(bytemuck::cast_slice::<_, u8>(&codes), 64).unwrap();
    let (index, mut search) = (Index::build(&items, Metric::Hamming).unwrap(), Search::within(1.0));
    search.lookups = Some(true);
    let taken = taken_by(|| assert!(is_walked(&codes, &index, 0, &search)));
    assert!(taken.contains(&Shortcut::AbandonedTables));
}
