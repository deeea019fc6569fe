//! Filters against a plain test of each item's fields, on every backend.

use std::cmp::Ordering;

use fastrand::Rng;
use nomiss::{
    BuildOptions, Builder, Conventions, Error, Field, Filter, Index, Items, Label, Metric, Mode,
    Schema, Search, Test,
};
use nomiss_tests::backends;
use nomiss_tests::data::{self, Shape};
use nomiss_tests::model::points;
use nomiss_tests::oracle::{exact, row};
use serde_json::json;

const ROWS: usize = 1500;

pub fn draw_field(random: &mut Rng) -> Field {
    match random.u8(..8) {
        0 => random.bool().into(),
        1 => random.choice(["", "1", "a", "ab", "é"]).unwrap().into(),
        2 => (f64::from(random.i8(-20..20)) / 2.0).into(),
        3 => random.choice(TIMESTAMPS).unwrap().0.into(),
        _ => random.i32(-10..40).into(),
    }
}

/// Texts around timestamps, with the minutes from the start of 2024 of those that are one.
pub const TIMESTAMPS: [(&str, Option<i64>); 12] = [
    ("2024-01-02 12:00:00", Some(36 * 60)),
    ("2024-01-02T06:00", Some(30 * 60)),
    ("2024-01-03T01:00+23:00", Some(26 * 60)),
    ("2023-12-31T23:30-23:00", Some(22 * 60 + 30)),
    ("2024-01-02", None),
    ("2024-01-02 noon", None),
    ("2024-01-09T00:00Z", Some(8 * 1440)),
    ("2023-01-01 00:00:00.25", Some(-365 * 1440)),
    ("2024-01-02 06:00 lunch", None),
    ("2024-01-02T07:00:00+01:00", Some(30 * 60)),
    ("0000-01-01T00:00+01:00", Some(i64::MIN)),
    ("9999-12-31T23:59-01:00", Some(i64::MAX)),
];

fn minutes(text: &str) -> Option<i64> {
    TIMESTAMPS.iter().find(|(known, _)| *known == text)?.1
}

pub fn draw_test(random: &mut Rng) -> Test {
    let tests = [Test::Eq, Test::Ne, Test::Lt, Test::Lte, Test::Gt, Test::Gte];
    match tests.get(random.usize(..7)) {
        Some(test) => test(draw_field(random)),
        None => Test::In((0..random.usize(..5)).map(|_| draw_field(random)).collect()),
    }
}

/// Whether a scalar, a list or a missing field passes. The numbers here are small, so f64 holds them.
pub fn passes(elements: &[Field], test: &Test) -> bool {
    let number = |field: &Field| match *field {
        Field::Integer(whole) => Some(whole as f64),
        Field::Float(real) => Some(real),
        _ => None,
    };
    let order = |field: &Field, given: &Field| match (field, given) {
        (Field::Bool(a), Field::Bool(b)) => Some(a.cmp(b)),
        (Field::Text(a), Field::Text(b)) => {
            Some(minutes(a).zip(minutes(b)).map_or(a.cmp(b), |(a, b)| a.cmp(&b)))
        }
        (a, b) => number(a)?.partial_cmp(&number(b)?),
    };
    let is = |given, holds: fn(Ordering) -> bool| {
        elements.iter().any(|field| order(field, given).is_some_and(holds))
    };
    match test {
        Test::Eq(given) => is(given, Ordering::is_eq),
        Test::Ne(given) => !is(given, Ordering::is_eq),
        Test::Lt(given) => is(given, Ordering::is_lt),
        Test::Lte(given) => is(given, Ordering::is_le),
        Test::Gt(given) => is(given, Ordering::is_gt),
        Test::Gte(given) => is(given, Ordering::is_ge),
        Test::In(all) => all.iter().any(|given| is(given, Ordering::is_eq)),
        _ => unreachable!(),
    }
}

fn elements<'a>(label: &'a Label, name: &str) -> &'a [Field] {
    let list = label.lists.get(name).map(Vec::as_slice);
    list.or(label.fields.get(name).map(std::slice::from_ref)).unwrap_or_default()
}

/// Sealed segments, rows in the log, and deletes in both.
fn index_of(items: &Items, metric: Metric, labels: &[Label]) -> Index {
    let schema = Schema::new(metric, items.length(), items.dtype()).unwrap();
    let mut options = BuildOptions::default();
    options.segment_bytes = 700 * schema.row_bytes();
    let mut builder = Builder::in_memory(schema, options).unwrap();
    builder.push_labelled(&items.slice(0..1300), &labels[..1300]).unwrap();
    let index = builder.finish().unwrap();
    index.add_labelled(&items.slice(1300..ROWS), &labels[1300..]).unwrap();
    index.delete(&(0..ROWS).step_by(11).map(|id| id.to_string()).collect::<Vec<_>>()).unwrap();
    index
}

#[test]
fn a_filtered_search_is_brute_force_over_the_items_that_pass() {
    let random = &mut Rng::with_seed(1);
    let vectors = Items::new(Shape::Falling.draw(random, ROWS + 70, 70).concat(), 70).unwrap();
    let bits =
        Items::new(data::pack(&data::bit_strings(random, ROWS + 70, 100, 0.3)), 100).unwrap();
    for (all, metric) in
        [(&vectors, Metric::L2), (&bits, Metric::Hamming), (&bits, Metric::Tanimoto)]
    {
        let label = |row: usize| {
            let named = ["a", "b"]
                .into_iter()
                .filter(|&name| name == "a" || row > 700 || row.is_multiple_of(7));
            named.fold(Label::default(), |label, name| match random.usize(..12) {
                count @ 0..4 => label.with_list(name, (0..count).map(|_| draw_field(random))),
                _ => label.with(name, draw_field(random)),
            })
        };
        let labels: Vec<_> = (0..ROWS).map(label).collect();
        let queries = all.slice(ROWS..ROWS + 70);
        let plain = Index::build(&all.slice(0..ROWS), metric).unwrap();
        let ranked = plain.search(&queries, &Search::nearest(ROWS)).unwrap().results;
        let mut index = index_of(all, metric, &labels);

        for (backend, kernels) in backends().flat_map(|backend| vec![backend; 12]) {
            index.set_backend(&backend);
            let name = |random: &mut Rng| random.choice(["a", "a", "a", "b", "b", "none"]).unwrap();
            let tests: Vec<_> =
                (0..random.usize(..3)).map(|_| (name(random), draw_test(random))).collect();
            let filter = tests
                .iter()
                .fold(Filter::default(), |all, (name, test)| all.and(*name, test.clone()));
            let is_wanted = |row: usize| {
                !row.is_multiple_of(11)
                    && tests.iter().all(|(name, test)| passes(elements(&labels[row], name), test))
            };
            let mut search = Search::nearest(random.choice([1, 7, 200]).unwrap()).filtered(filter);
            (search.kernels, search.with_fields) = (kernels, true);
            search.radius = random.bool().then(|| exact(&ranked[0])[300].1);

            // A small batch is scanned under a mask where a large one is gathered.
            let queries = queries.slice(0..random.choice([1, 70]).unwrap());
            let answer = index.search(&queries, &search).unwrap();
            assert_eq!(answer.stats.gpu.map_or(0, |gpu| gpu.pairs_left_to_cpu), 0);
            let candidates =
                index.search(&queries, &search.clone().in_mode(Mode::Candidates)).unwrap();
            for ((hits, candidates), ranked) in
                answer.results.iter().zip(&candidates.results).zip(&ranked)
            {
                let mut expected = exact(ranked);
                expected.retain(|&(row, at)| {
                    is_wanted(row) && search.radius.is_none_or(|most| at <= most)
                });
                expected.truncate(search.k.unwrap());
                assert_eq!(exact(hits), expected, "{search:?}");
                assert!(
                    hits.iter().all(|hit| hit.fields.as_deref() == Some(&labels[row(hit)].fields))
                );
                assert!(hits.iter().all(|hit| {
                    hit.lists.as_deref().cloned().unwrap_or_default() == labels[row(hit)].lists
                }));
                assert!(hits.iter().all(|hit| candidates.iter().any(|it| it.id == hit.id)));
                assert!(candidates.iter().map(row).all(is_wanted));
            }
            let everything = [(0..ROWS).map(|id| id.to_string()).collect::<Vec<_>>()];
            let verified = index.verify(&queries.slice(0..1), &everything, &search).unwrap();
            assert_eq!(verified.results[0], answer.results[0]);
        }
    }
}

/// Which of some values of the field `x` pass.
fn passing(values: &[Field], filter: Filter) -> Vec<usize> {
    passing_under(&Conventions::default(), values, filter)
}

fn passing_under(conventions: &Conventions, values: &[Field], filter: Filter) -> Vec<usize> {
    let index = Index::build(&points(&[]), Metric::L2).unwrap();
    let labels: Vec<_> =
        values.iter().map(|value| Label::default().with("x", value.clone())).collect();
    index.add_recorded(&points(&vec![0.0; values.len()]), Some(&labels), conventions).unwrap();
    let answer = index.search(&points(&[0.0]), &Search::within(0.0).filtered(filter)).unwrap();
    answer.results[0].iter().map(row).collect()
}

#[test]
fn numbers_compare_exactly_past_the_precision_of_a_float() {
    let big = 1_u64 << 53;
    let values = [
        (big + 1).into(),
        (big as f64).into(),
        big.into(),
        u64::MAX.into(),
        1e300.into(),
        (-0.0).into(),
    ];
    let passing = |test| passing(&values, serde_json::from_value(json!({ "x": test })).unwrap());
    assert_eq!(passing(json!(big)), [1, 2]);
    assert_eq!(passing(json!({"gt": big as f64, "lt": u64::MAX as f64})), [0, 3]);
    assert_eq!(passing(json!({"in": [0, big + 1, 0]})), [0, 5]);
}

#[test]
fn a_field_that_is_named_twice_keeps_both_conditions() {
    let filter = serde_json::from_str(r#"{"x": {"gt": 1}, "x": {"lt": 3}}"#).unwrap();
    assert_eq!(passing(&[1.into(), 2.into(), 3.into()], filter), [1]);
}

#[test]
fn an_expression_reads_a_bare_value_both_ways() {
    let values = [12.into(), "12".into(), "012".into(), true.into(), "a=b".into()];
    for (expression, expected) in [
        ("x=12", &[0, 1][..]),
        ("x == 012", &[2]),
        ("x=\"12\"", &[1]),
        ("x!=12", &[2, 3, 4]),
        ("x>=12", &[0]),
        ("x<a", &[1, 2]),
        ("x=\"a=b\"", &[4]),
        ("x=[true, \"012\"]", &[2, 3]),
        ("x=[]", &[]),
        ("y!=1", &[0, 1, 2, 3, 4]),
    ] {
        assert_eq!(
            passing(&values, Filter::parse([expression]).unwrap()),
            expected,
            "{expression}"
        );
    }
    for wrong in ["x", "=1", "x=>1", "x<[1]", "x=[a,b]", "x!1", "x>1 and y=2"] {
        assert!(Filter::parse([wrong]).unwrap_err().to_string().contains(wrong));
    }
}

#[test]
fn an_untyped_field_reads_digits_both_ways() {
    let mut conventions = Conventions::default();
    conventions.untyped_fields.insert("x".into());
    let values = [12.into(), "12".into(), "012".into(), "TRUE".into(), "-1.5".into(), "1x".into()];
    for (test, expected) in [
        (json!("12"), &[0, 1][..]),
        (json!(12), &[0, 1]),
        (json!("012"), &[2]),
        (json!(true), &[3]),
        (json!({"lt": 13}), &[0, 1, 4]),
        (json!({"in": [-1.5, 7, true]}), &[3, 4]),
        (json!({"nin": ["12", -1.5]}), &[2, 3, 5]),
    ] {
        let filter = serde_json::from_value(json!({ "x": test })).unwrap();
        assert_eq!(passing_under(&conventions, &values, filter), expected, "{test}");
    }
}

#[test]
fn a_timestamp_may_be_written_in_each_usual_way() {
    let same = [
        "2024-03-01T00:30",
        "2024-03-01 00:30:00.000000000999",
        "2024-02-29T23:30:00-01",
        "2024-03-01 06:00:00 +0530",
        "2024-03-01 00:30:00 UTC",
        "2024-03-01T01:30+01:00[Europe/Berlin]",
        "2024-03-01 00:29:60z",
    ];
    let others = ["2024-03-01T00:30:00.000000001", "2024-02-30T00:30", "2024-03-01T00:30 PM"];
    let values = Vec::from_iter(same.iter().chain(&others).map(|&text| text.into()));
    let filter = Filter::parse(["x=2024-03-01T00:30:00Z"]).unwrap();
    assert_eq!(passing(&values, filter), Vec::from_iter(0..same.len()));
}

#[test]
fn a_field_that_no_item_has_gets_a_warning() {
    let index = Index::build(&points(&[]), Metric::L2).unwrap();
    let labels = [
        Label::new("a").with("lang", "en").with_list("tags", [0; 0]),
        Label::new("b").with("year", 1),
    ];
    index.add_labelled(&points(&[0.0, 1.0]), &labels).unwrap();
    let warnings =
        |filter: &[&str]| index.filter_warnings(&Filter::parse(filter).unwrap()).unwrap();
    assert!(warnings(&["lang=de", "tags=a", "year>5"]).is_empty());
    let misspelt = r#"no item has the field "lnag"; the nearest name is "lang""#;
    assert_eq!(warnings(&["lnag>a", "lnag<b"]), [misspelt]);
    index.delete(&["b"]).unwrap();
    assert_eq!(warnings(&["year>5"]).len(), 1);
}

#[test]
fn fields_count_towards_the_limit_on_hits() {
    let index = Index::build(&points(&[]), Metric::L2).unwrap();
    index
        .add_labelled(&points(&[0.0]), &[Label::default().with("text", "x".repeat(6400))])
        .unwrap();
    let mut search = Search::nearest(1);
    search.max_hits = Some(100);
    assert!(index.search(&points(&[0.0]), &search).is_ok());
    search.with_fields = true;
    assert!(matches!(index.search(&points(&[0.0]), &search), Err(Error::TooManyHits(100))));
}
