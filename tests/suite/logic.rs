//! Filters of *or*, *not*, prefixes, presence and ids, against a plain test of each item.

use fastrand::Rng;
use nomiss::{
    Conventions, Field, Filter, Index, Items, Label, MAX_FILTER_DEPTH, Metric, Search, Test,
};
use nomiss_tests::data::Shape;
use nomiss_tests::model::points;
use nomiss_tests::shortcuts::{Shortcut, taken_by};
use serde_json::{Value, json};

use crate::filters::{draw_field, draw_test, passes};

type Passes = Box<dyn Fn(&Label) -> bool>;

fn id_of(label: &Label) -> String {
    label.id.as_ref().unwrap().to_string()
}

fn draw_id(random: &mut Rng) -> String {
    format!("{}{}", random.choice(["", "", "a/", "a b"]).unwrap(), random.usize(..120))
}

fn elements<'a>(label: &'a Label, name: &str) -> Option<&'a [Field]> {
    label.lists.get(name).map(Vec::as_slice).or(label.fields.get(name).map(std::slice::from_ref))
}

/// A filter as JSON, and what it means.
fn draw_filter(random: &mut Rng, depth: usize) -> (Value, Passes) {
    let (name, sign) =
        (random.choice(["a", "b", "none"]).unwrap(), random.choice(["", "$"]).unwrap());
    let of = |name: &str, operator: &str, value: Value| json!({ name: { format!("{sign}{operator}"): value } });
    match random.u8(..if depth == 0 { 6 } else { 11 }) {
        0 => {
            let flag = random.bool();
            (
                of(name, "exists", flag.into()),
                Box::new(move |it| elements(it, name).is_some() == flag),
            )
        }
        1 => {
            let start = random.choice(["", "a", "2024-01-02", "2024-01-02T", "é"]).unwrap();
            let starts =
                move |it: &Field| matches!(it, Field::Text(text) if text.starts_with(start));
            (
                of(name, "prefix", start.into()),
                Box::new(move |it| elements(it, name).unwrap_or_default().iter().any(starts)),
            )
        }
        2 => {
            let (ids, is_in) =
                (Vec::from_iter((0..random.usize(..90)).map(|_| draw_id(random))), random.bool());
            let given =
                ids.iter().map(|id| id.parse::<u64>().map_or(json!(id), |it| json!(it))).collect();
            (
                of("$id", if is_in { "in" } else { "nin" }, given),
                Box::new(move |it| ids.contains(&id_of(it)) == is_in),
            )
        }
        3 if random.bool() => {
            (of("$id", "prefix", "a/".into()), Box::new(|it| id_of(it).starts_with("a/")))
        }
        3 => (
            of("$id", "lt", 50.5.into()),
            Box::new(|it| id_of(it).parse().is_ok_and(|id: u64| id <= 50)),
        ),
        4 | 5 => {
            let (test, is_negated) = (draw_test(random), random.bool());
            let (operator, value) = match &test {
                Test::Eq(it) => (if is_negated { "ne" } else { "eq" }, json!(it)),
                Test::In(all) => (if is_negated { "nin" } else { "in" }, json!(all)),
                Test::Lt(it) => ("lt", json!(it)),
                Test::Gte(it) => ("gte", json!(it)),
                _ => return draw_filter(random, depth),
            };
            let holds = move |it: &Label| {
                passes(elements(it, name).unwrap_or_default(), &test) != operator.starts_with('n')
            };
            (of(name, operator, value), Box::new(holds))
        }
        6 => {
            let (json, inner) = draw_filter(random, depth - 1);
            (json!({ "$not": json }), Box::new(move |it| !inner(it)))
        }
        choice => {
            let (all, inner): (Vec<_>, Vec<_>) =
                (0..random.usize(..4)).map(|_| draw_filter(random, depth - 1)).unzip();
            match choice % 2 {
                0 => {
                    (json!({ "$or": all }), Box::new(move |it| inner.iter().any(|holds| holds(it))))
                }
                _ => (
                    json!({ "$and": all }),
                    Box::new(move |it| inner.iter().all(|holds| holds(it))),
                ),
            }
        }
    }
}

fn passing(index: &Index, filter: &Filter) -> Vec<String> {
    let found =
        index.search(&points(&[0.0]), &Search::within(0.0).filtered(filter.clone())).unwrap();
    found.results[0].iter().map(|hit| hit.id.to_string()).collect()
}

fn filter(json: &Value) -> Filter {
    Filter::parse([json.to_string()]).unwrap()
}

#[test]
fn nested_filters_select_and_delete_what_a_plain_test_does() {
    let (random, mut live) = (&mut Rng::with_seed(1), Vec::<Label>::new());
    let index = Index::build(&points(&[]), Metric::L2).unwrap();
    for round in 0..60 {
        let mut labels = Vec::<Label>::new();
        for id in Vec::from_iter((0..25).map(|_| draw_id(random))) {
            let label =
                ["a", "b"].into_iter().fold(Label::new(&id[..]), |label, name| {
                    match random.usize(..9) {
                        count @ 0..3 => {
                            label.with_list(name, (0..count).map(|_| draw_field(random)))
                        }
                        3 => label,
                        _ => label.with(name, draw_field(random)),
                    }
                });
            [&mut live, &mut labels].into_iter().for_each(|all| all.retain(|it| id_of(it) != id));
            labels.push(label);
        }
        index.add_labelled(&points(&vec![0.0; labels.len()]), &labels).unwrap();
        live.extend(labels);
        for trial in 0..12 {
            let (json, holds) = draw_filter(random, 3);
            let expected = Vec::from_iter(live.iter().filter(|it| holds(it)).map(id_of));
            assert_eq!(passing(&index, &filter(&json)), expected, "{json}");
            if trial == 5 && round % 4 == 0 && expected.len() < live.len() {
                assert_eq!(
                    index.delete_where(&filter(&json)).unwrap().deleted,
                    expected.len() as u64
                );
                live.retain(|it| !holds(it));
                assert!(passing(&index, &filter(&json)).is_empty());
            }
        }
        if round % 25 == 9 {
            index.compact().unwrap();
        }
    }
    assert!(
        index
            .delete_where(&filter(&json!({"$and": []})))
            .unwrap_err()
            .to_string()
            .contains("every item")
    );
}

#[test]
fn a_stored_field_with_a_reserved_name_keeps_its_meaning() {
    let index = Index::build(&points(&[]), Metric::L2).unwrap();
    let labels = [Label::new("a").with("eq", 1).with("$or", 2), Label::new("b")];
    index.add_labelled(&points(&[0.0; 2]), &labels).unwrap();
    let passing = |json: Value| passing(&index, &filter(&json)).concat();
    let all = || {
        [json!({"$id": "a"}), json!({"$not": {"eq": 1}}), json!({"$or": {"gt": 1}})].map(passing)
    };
    assert_eq!(all(), ["a", "b", "a"]);
    index
        .add_labelled(&points(&[0.0]), &[Label::new("c").with("$id", "a").with("$not", 1)])
        .unwrap();
    assert_eq!(all(), ["c", "c", "a"]);
    assert_eq!(passing(json!({"$not": {"$id": "a"}})), "ab");
    assert_eq!(self::passing(&index, &Filter::ids(["a", "x"])), ["a"]);
}

#[test]
fn a_prefix_finds_the_numbers_of_an_untyped_field() {
    let (index, mut conventions) =
        (Index::build(&points(&[]), Metric::L2).unwrap(), Conventions::default());
    conventions.untyped_fields.insert("zip".into());
    let labels = [
        Label::new("a").with("zip", 12345),
        Label::new("b").with("zip", "01234"),
        Label::new("c").with("zip", "12 A"),
    ];
    index.add_recorded(&points(&[0.0; 3]), Some(&labels), &conventions).unwrap();
    assert_eq!(passing(&index, &filter(&json!({"zip": {"prefix": "12"}}))), ["a", "c"]);
}

#[test]
fn a_faulty_filter_is_refused_and_an_inner_slip_is_warned_of() {
    let nested = |depth| (0..depth).fold(json!({"a": 1}), |inner, _| json!({ "$or": [inner] }));
    for (json, cause) in [
        (nested(MAX_FILTER_DEPTH + 1), "at most 32 levels"),
        (json!({"$or": {"a": 1}}), "takes a list of filters"),
        (json!({"$or": [1]}), "a filter is an object"),
        (json!({"$not": {"a": {"like": 1}}}), "`like` is not eq"),
        (json!({"a": {"prefix": 1}}), "takes a text"),
        (json!({"a": {"$exists": 1}}), "takes true or false"),
    ] {
        assert!(
            Filter::parse([json.to_string()]).unwrap_err().to_string().contains(cause),
            "{json}"
        );
    }
    let index = Index::build(&points(&[0.0]), Metric::L2).unwrap();
    assert_eq!(index.filter_warnings(&filter(&nested(MAX_FILTER_DEPTH))).unwrap().len(), 1);
    assert!(index.filter_warnings(&filter(&json!({"$id": "0"}))).unwrap().is_empty());
    let twice = Filter::parse([r#"{"$or": [{"$id": {"ne": "0", "ne": "1"}}]}"#]).unwrap();
    assert!(passing(&index, &twice).is_empty());
}

#[test]
fn a_filter_that_comes_again_gets_its_signatures_kept_until_the_next_write() {
    let vectors = Items::new(Shape::Flat.draw(&mut Rng::with_seed(1), 600, 8).concat(), 8).unwrap();
    let index = Index::build(&vectors, Metric::L2).unwrap();
    let search = Search::nearest(5).filtered(Filter::ids((0..600).step_by(3)));
    let found =
        |search: &Search| index.search(&vectors.slice(0..1), search).unwrap().results.remove(0);
    let first = found(&search);
    let kept = |search: &Search| {
        taken_by(|| (0..150).for_each(|_| assert_eq!(found(search), first)))
            .contains(&Shortcut::KeptSelection)
    };
    let mut frugal = search.clone();
    frugal.lookups = Some(false);
    assert!(!kept(&frugal) && kept(&search));
    index.delete(&[0]).unwrap();
    assert_eq!(found(&search)[..4], first[1..]);
}

#[test]
fn a_slip_never_deletes_everything_or_another_id() {
    let index = Index::build(&points(&[]), Metric::L2).unwrap();
    let labels = ["12e4", "120000", "1.1"].map(|id| Label::new(id).with("year", 2020));
    index.add_labelled(&points(&[0.0; 3]), &labels).unwrap();
    let delete = |expression| index.delete_where(&Filter::parse([expression]).unwrap());
    assert!(delete("yaer!=2020").unwrap_err().to_string().contains("the nearest name"));
    assert!(delete(r#"year!="2020""#).unwrap_err().to_string().contains("holds numbers"));
    let deleted =
        ["$id=1.10", "$id=12e4", "$id!=120000", "year=2020"].map(|it| delete(it).unwrap().deleted);
    assert_eq!(deleted, [0, 1, 1, 1]);
}
