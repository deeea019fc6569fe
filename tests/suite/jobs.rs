//! Whole jobs against brute force, with ties, copies, deletes and several segments.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use fastrand::Rng;
use nomiss::{
    Backend, BuildOptions, Builder, Cancel, CopyOptions, Distance, Error, Field, Filter, Hit,
    Index, Items, Keep, Label, Metric, Mode, Schema, Search, Verdict,
};
use nomiss_tests::backends;
use nomiss_tests::data::{self, Shape};
use nomiss_tests::model::points;
use nomiss_tests::oracle::{exact, row};
use nomiss_tests::shortcuts::{Shortcut, taken_by};

const ROWS: usize = 420;

/// An index of sealed segments, rows in the log and deletes, with the distance between any two rows.
struct Case {
    index: Index,
    items: Items<'static>,
    distances: Vec<Vec<f64>>,
}

fn is_live(row: usize) -> bool {
    row % 13 != 5
}

/// The field `score`, which ties often, and which some items lack.
fn score(row: usize) -> Option<i64> {
    (!row.is_multiple_of(9)).then_some(row as i64 * 37 % 11 - 5)
}

/// The field `doc`. One value has half of the items.
fn doc(row: usize) -> Option<usize> {
    (row % 50 != 7).then_some(if row.is_multiple_of(2) { 0 } else { row % 23 })
}

impl Case {
    /// Two in five of the items are copies of one.
    fn new(random: &mut Rng, distinct: &Items, metric: Metric) -> Self {
        let rows = Vec::from_iter((0..ROWS).map(|row| if random.u8(..5) < 2 { 17 } else { row }));
        let items = distinct.select(&rows);
        let label = |row: usize| {
            let fields = [("score", score(row)), ("doc", doc(row).map(|it| it as i64))];
            let present = fields.into_iter().filter_map(|(name, value)| Some((name, value?)));
            present.fold(Label::default(), |label, (name, value)| label.with(name, value))
        };
        let labels = Vec::from_iter((0..ROWS).map(label));
        let schema = Schema::new(metric, items.length(), items.dtype()).unwrap();
        let mut options = BuildOptions::default();
        options.segment_bytes = 200 * schema.row_bytes();
        let mut builder = Builder::in_memory(schema, options).unwrap();
        builder.push_labelled(&items.slice(0..380), &labels[..380]).unwrap();
        let index = builder.finish().unwrap();
        index.add_labelled(&items.slice(380..ROWS), &labels[380..]).unwrap();

        // No signature takes part in these.
        let every = vec![Vec::from_iter(0..ROWS); ROWS];
        let ranked = index.verify(&items, &every, &Search::nearest(ROWS)).unwrap().results;
        let by_row = |hits: &Vec<Hit>| BTreeMap::from_iter(exact(hits)).into_values().collect();
        index.delete(&Vec::from_iter((0..ROWS).filter(|&row| !is_live(row)))).unwrap();
        Self { index, items, distances: ranked.iter().map(by_row).collect() }
    }

    /// Runs `check` on each kind of item and each backend, with a filter for some.
    fn each(check: impl Fn(&mut Rng, &Self, Search, &[usize])) {
        let random = &mut Rng::with_seed(1);
        let vectors = |random: &mut Rng, shape: Shape, length| {
            Items::new(shape.draw(random, ROWS, length).concat(), length).unwrap()
        };
        let bits = Items::new(data::pack(&data::bit_strings(random, ROWS, 70, 0.3)), 70).unwrap();
        for (distinct, metric) in [
            (vectors(random, Shape::Lattice, 4), Metric::L2),
            (vectors(random, Shape::Clusters, 40), Metric::Cosine),
            (vectors(random, Shape::Falling, 9), Metric::Dot),
            (bits.clone(), Metric::Hamming),
            (bits, Metric::Tanimoto),
        ] {
            let mut case = Self::new(random, &distinct, metric);
            for (backend, kernels) in backends() {
                case.index.set_backend(&backend);
                let least = random.choice([None, None, Some(-3), Some(4)]).unwrap();
                let filter = Filter::parse(least.map(|it| format!("score>={it}"))).unwrap();
                let passes = |row| least.is_none() || score(row) >= least;
                let rows = Vec::from_iter((0..ROWS).filter(|&row| is_live(row) && passes(row)));
                let mut search = Search::default().filtered(filter);
                search.kernels = kernels;
                check(random, &case, search, &rows);
            }
        }
    }

    /// A distance that occurs, among the small ones.
    fn radius(&self, random: &mut Rng) -> f64 {
        let mut all = self.distances[random.usize(..ROWS)].clone();
        all.sort_by(f64::total_cmp);
        all.dedup();
        all[random.usize(..all.len().min(4))]
    }

    /// The hits of the item `query` among some rows, whatever k is.
    fn ranked(&self, query: usize, rows: &[usize], search: &Search) -> Vec<(usize, f64)> {
        let mut hits = Vec::from_iter(rows.iter().map(|&row| (row, self.distances[query][row])));
        hits.retain(|&(_, distance)| search.radius.is_none_or(|radius| distance <= radius));
        hits.sort_by(|one, other| one.1.total_cmp(&other.1));
        hits
    }

    fn others(&self, query: usize, rows: &[usize], search: &Search) -> Vec<(usize, f64)> {
        let others = self.ranked(query, rows, search).into_iter().filter(|&(row, _)| row != query);
        others.take(search.k.unwrap_or(usize::MAX)).collect()
    }

    fn draw_nearness(&self, random: &mut Rng, search: &mut Search) {
        search.k = random.choice([None, Some(1), Some(6), Some(40), Some(ROWS)]).unwrap();
        search.radius = (search.k.is_none() || random.bool()).then(|| self.radius(random));
    }
}

fn number(id: &nomiss::Id) -> usize {
    id.to_string().parse().unwrap()
}

#[test]
fn dedup_keeps_an_item_unless_a_kept_one_is_near() {
    Case::each(|random, case, mut search, rows| {
        for keep in ["first", "last", "max:score", "min:score"] {
            search.radius = Some(case.radius(random));
            let mut order = rows.to_vec();
            match keep {
                "last" => order.reverse(),
                "max:score" => order.sort_by_key(|&row| Reverse(score(row))),
                "min:score" => order.sort_by_key(|&row| score(row).unwrap_or(i64::MAX)),
                _ => {}
            }
            let (mut kept, mut dropped) = (Vec::new(), Vec::new());
            for row in order {
                match case.ranked(row, &kept, &search).first() {
                    Some(&(keeper, distance)) => dropped.push((row, keeper, distance)),
                    None => kept.push(row),
                }
            }
            dropped.sort_by_key(|it| it.0);
            kept.sort_unstable();

            let found = case.index.dedup(&search, &keep.parse().unwrap(), drop).unwrap();
            let rows = found
                .duplicates
                .iter()
                .map(|it| (number(&it.id), number(&it.duplicate_of), it.distance));
            assert_eq!(Vec::from_iter(rows), dropped, "{keep}, {search:?}");
            assert_eq!(Vec::from_iter(found.kept().map(|id| number(&id.unwrap()))), kept);
        }
    });
}

#[test]
fn groups_are_connected_through_crowds_too() {
    let taken = taken_by(|| {
        Case::each(|random, case, mut search, rows| {
            search.radius = Some(case.radius(random));
            let (mut seen, mut expected) = (HashSet::new(), Vec::new());
            for &first in rows.iter().filter(|&&row| !case.others(row, rows, &search).is_empty()) {
                let (mut group, mut next) =
                    (Vec::from_iter(seen.insert(first).then_some(first)), 0);
                while let Some(&member) = group.get(next) {
                    let near = case.ranked(member, rows, &search).into_iter().map(|(row, _)| row);
                    group.extend(near.filter(|&row| seen.insert(row)));
                    next += 1;
                }
                group.sort_unstable();
                expected.extend((!group.is_empty()).then_some(group));
            }
            let groups = |search: &Search| {
                let mut done = 0;
                let found = case.index.groups(search, |now| done = now).unwrap().groups;
                assert_eq!(done, rows.len() as u64);
                Vec::from_iter(found.iter().map(|ids| Vec::from_iter(ids.iter().map(number))))
            };
            assert_eq!(groups(&search), expected, "{search:?}");
            let wider = groups(&search.in_mode(Mode::Candidates));
            assert!(
                expected
                    .iter()
                    .all(|own| wider.iter().any(|it| own.iter().all(|row| it.contains(row))))
            );
        });
    });
    assert!(taken.contains(&Shortcut::Crowd));
}

/// Candidates hold every hit within their bounds, and each *yes* is a hit.
fn check_candidates(candidates: &[Hit], query: usize, expected: &[(usize, f64)]) {
    let mut left = BTreeMap::from_iter(expected.iter().copied());
    for hit in candidates {
        let Distance::Bounded { lower, upper, verdict } = hit.distance else { panic!("{hit:?}") };
        assert_ne!(row(hit), query);
        match left.remove(&row(hit)) {
            Some(distance) => assert!(lower <= distance && distance <= upper),
            None => assert_eq!(verdict, Verdict::Maybe),
        }
    }
    assert!(left.is_empty(), "item {query} lost {left:?}");
}

#[test]
fn a_graph_and_a_search_by_id_leave_out_only_the_item_itself() {
    let taken = taken_by(|| {
        Case::each(|random, case, mut search, rows| {
            case.draw_nearness(random, &mut search);
            let candidates = search.clone().in_mode(Mode::Candidates);
            let (graph, wider) =
                (case.index.graph(&search).unwrap(), case.index.graph(&candidates).unwrap());
            assert_eq!(Vec::from_iter(graph.ids.iter().map(number)), rows);
            for (place, &row) in rows.iter().enumerate() {
                let expected = case.others(row, rows, &search);
                assert_eq!(exact(&graph.results[place]), expected, "item {row}, {search:?}");
                check_candidates(&wider.results[place], row, &expected);
            }
            // A query need not pass the filter, and may come twice.
            let ids =
                Vec::from_iter((0..40).map(|_| random.usize(..ROWS)).filter(|&row| is_live(row)));
            let found = |search| case.index.search_ids(&ids, search).unwrap().results;
            for ((&row, hits), wider) in ids.iter().zip(found(&search)).zip(found(&candidates)) {
                assert_eq!(exact(&hits), case.others(row, rows, &search));
                check_candidates(&wider, row, &exact(&hits));
            }
        });
    });
    assert!(taken.contains(&Shortcut::MaskedCopies));
}

#[test]
fn a_graph_from_pairs_is_that_of_each_items_own_search() {
    let random = &mut Rng::with_seed(2);
    let mut bytes = vec![0_u8; 3200 * 8];
    random.fill(&mut bytes);
    let vectors = Items::new(Shape::Flat.draw(random, 3200, 6).concat(), 6).unwrap();
    for (items, metric) in
        [(Items::new(bytes, 64).unwrap(), Metric::Hamming), (vectors, Metric::L2)]
    {
        let (index, search) = (Index::build(&items, metric).unwrap(), Search::nearest(3));
        index.delete(&[0, 77]).unwrap();
        let taken = taken_by(|| {
            let graph = index.graph(&search).unwrap();
            assert_eq!(graph.results, index.search_ids(&graph.ids, &search).unwrap().results);
            assert_eq!(graph.stats.queries, 3198);
        });
        assert!(taken.contains(&Shortcut::EachPairOnce), "{metric}");
    }
}

#[test]
fn a_replica_searches_by_id_from_its_signatures() {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), CopyOptions::default());
    let full = Index::build(&points(&[0.0, 9.0, 1.0]), Metric::L2).unwrap();
    options.signatures_only = true;
    full.copy(folder.path().join("replica"), options).unwrap();
    let replica = Index::open(folder.path().join("replica")).unwrap();
    let search = Search::nearest(1).in_mode(Mode::Candidates);
    assert_eq!(row(&replica.search_ids(&[0], &search).unwrap().results[0][0]), 2);
    assert_eq!(replica.graph(&search).unwrap().results, full.graph(&search).unwrap().results);
    assert!(matches!(replica.search_ids(&[0], &Search::nearest(1)), Err(Error::SignaturesOnly(_))));
    assert!(matches!(replica.search_ids(&[3], &search), Err(Error::UnknownId(_))));
}

#[test]
fn a_grouped_search_gives_the_nearest_item_of_each_nearest_group() {
    Case::each(|random, case, mut search, rows| {
        case.draw_nearness(random, &mut search);
        let (search, count) = (search.grouped_by("doc"), 12);
        let firsts = |mut hits: Vec<(usize, f64)>| {
            let mut seen = HashSet::new();
            hits.retain(|&(row, _)| doc(row).is_none_or(|doc| seen.insert(doc)));
            hits.truncate(search.k.unwrap_or(usize::MAX));
            hits
        };
        let (index, queries, ids) =
            (&case.index, case.items.slice(6..6 + count), Vec::from_iter(6..6 + count));
        let found = index.search(&queries, &search).unwrap().results;
        let every = vec![Vec::from_iter(0..ROWS); count];
        assert_eq!(index.verify(&queries, &every, &search).unwrap().results, found);
        for ((&query, hits), by_id) in
            ids.iter().zip(found).zip(index.search_ids(&ids, &search).unwrap().results)
        {
            let mut ranked = case.ranked(query, rows, &search);
            assert_eq!(exact(&hits), firsts(ranked.clone()), "{search:?}");
            ranked.retain(|&(row, _)| row != query);
            assert_eq!(exact(&by_id), firsts(ranked));
        }
    });
}

/// Each group has many more items than a search for k groups looks at.
#[test]
fn large_groups_are_masked_one_after_another() {
    let label = |row: usize| match row {
        1500 => Label::default(),
        _ if row.is_multiple_of(2) => Label::default().with("doc", (row / 1000) as f64),
        _ => Label::default().with("doc", (row / 1000) as u64),
    };
    let (index, positions) =
        (Index::build(&points(&[]), Metric::L2).unwrap(), (0..4000_u16).map(Into::into));
    index
        .add_labelled(&points(&Vec::from_iter(positions)), &Vec::from_iter((0..4000).map(label)))
        .unwrap();
    let taken = taken_by(|| {
        let found =
            index.search(&points(&[0.0, 4000.0]), &Search::nearest(9).grouped_by("doc")).unwrap();
        let rows =
            Vec::from_iter(found.results.iter().map(|hits| Vec::from_iter(hits.iter().map(row))));
        assert_eq!(rows, [[0, 1000, 1500, 2000, 3000], [3999, 2999, 1999, 1500, 999]]);
    });
    assert!(taken.contains(&Shortcut::MaskedGroups));
}

#[test]
fn each_query_may_have_a_filter_of_its_own() {
    Case::each(|random, case, mut search, rows| {
        case.draw_nearness(random, &mut search);
        let docs = Vec::from_iter(
            (0..12).map(|_| random.choice([None, Some(0), Some(3), Some(99)]).unwrap()),
        );
        let filter =
            |doc: &Option<usize>| Filter::parse(doc.map(|it| format!("doc={it}"))).unwrap();
        search.query_filters = Some(docs.iter().map(filter).collect());
        let found = case.index.search(&case.items.slice(0..12), &search).unwrap().results;
        for (query, (hits, wanted)) in found.iter().zip(&docs).enumerate() {
            let own = Vec::from_iter(
                rows.iter().copied().filter(|&row| wanted.is_none() || doc(row) == *wanted),
            );
            let expected =
                case.ranked(query, &own, &search).into_iter().take(search.k.unwrap_or(usize::MAX));
            assert_eq!(exact(hits), Vec::from_iter(expected));
        }
        let error = case.index.search(&case.items.slice(0..3), &search).unwrap_err();
        assert!(error.to_string().contains("3 queries and 12 filters"));
    });
}

#[test]
fn recall_counts_ties_and_counts_each_item_once() {
    Case::each(|random, case, mut search, rows| {
        let k = random.choice([1, 5, 30]).unwrap();
        search.k = Some(k);
        let (mut lists, mut shares, mut lost) = (Vec::new(), Vec::new(), Vec::new());
        for query in 0..10 {
            let ranked = case.ranked(query, rows, &search);
            let list = Vec::from_iter(
                (0..k + 2).map(|_| ranked[random.usize(..ranked.len().min(2 * k))].0),
            );
            let last = ranked[k - 1].1;
            let good: HashSet<_> =
                list[..k].iter().filter(|&&row| case.distances[query][row] <= last).collect();
            lost.extend(
                ranked
                    .iter()
                    .filter(|it| it.1 < last && !good.contains(&it.0))
                    .map(|it| (query, it.0)),
            );
            shares.push(good.len());
            lists.push(list.clone());
        }
        let recall = case.index.recall(&case.items.slice(0..10), &lists, &search).unwrap();
        assert_eq!(
            (recall.found, recall.wanted),
            (shares.iter().sum::<usize>() as u64, 10 * k as u64)
        );
        assert_eq!(recall.worst, *shares.iter().min().unwrap() as f64 / k as f64);
        let misses = Vec::from_iter(recall.misses.iter().map(|it| (it.query, number(&it.id))));
        assert!(
            lost.iter().all(|it| misses.contains(it))
                && misses.len() as u64 >= recall.wanted - recall.found
        );
        assert!(misses.iter().all(|(query, row)| !lists[*query][..k].contains(row)));
    });
}

/// Their square would be 400 million pairs.
#[test]
fn copies_cost_a_few_reads_each() {
    const COPIES: usize = 28_000;
    let mut positions = vec![1.0; COPIES];
    positions.extend([5.0, 1.5]);
    let (index, search) =
        (Index::build(&points(&positions), Metric::L2).unwrap(), Search::within(0.5));
    let dedup = index.dedup(&search, &Keep::Last, drop).unwrap();
    let (groups, graph) =
        (index.groups(&search, drop).unwrap(), index.graph(&Search::nearest(2)).unwrap());
    assert_eq!((dedup.duplicates.len(), groups.groups[0].len()), (COPIES, COPIES + 1));
    assert_eq!(exact(&graph.results[COPIES + 1]), [(0, 0.5), (1, 0.5)]);
    for stats in [dedup.stats, groups.stats, graph.stats] {
        assert!(stats.verified < 40 * COPIES as u64, "{stats:?}");
    }
}

#[test]
fn a_field_orders_numbers_before_texts_and_timestamps_by_instant() {
    let kept = |values: &[Field], keep: &str| {
        let index = Index::build(&points(&[0.0]), Metric::L2).unwrap();
        let labels = Vec::from_iter(values.iter().map(|it| Label::default().with("x", it.clone())));
        index.add_labelled(&points(&vec![0.0; values.len()]), &labels).unwrap();
        let found = index.dedup(&Search::within(0.0), &keep.parse()?, drop)?;
        Ok::<_, Error>(number(&found.duplicates[0].duplicate_of) - 1)
    };
    let mixed = ["N/A".into(), 9.into(), 10.5.into(), (-1).into(), true.into()];
    assert_eq!((kept(&mixed, "max:x").unwrap(), kept(&mixed, "min:x").unwrap()), (2, 3));
    let times = ["2024-01-02T01:00+05:00".into(), "2024-01-01 23:00".into()];
    assert_eq!(kept(&times, "max:x").unwrap(), 1);
    assert!(kept(&times, "max:y").unwrap_err().to_string().contains(r#"the nearest name is "x""#));
    assert!(kept(&times, "best").unwrap_err().to_string().contains("max:FIELD"));
}

#[test]
fn duplicates_are_deleted_only_while_they_and_their_keepers_are_unchanged() {
    let index = Index::build(&points(&[0.0, 0.0, 7.0]), Metric::L2).unwrap();
    let dedup = || index.dedup(&Search::within(0.0), &Keep::First, drop).unwrap();
    for changed in ["0", "1"] {
        let found = dedup();
        index.add_labelled(&points(&[3.0]), &[Label::new(changed)]).unwrap();
        assert!(matches!(index.delete_duplicates(&found), Err(Error::ChangedSinceDedup(_))));
        index.add_labelled(&points(&[0.0]), &[Label::new(changed)]).unwrap();
    }
    let found = dedup();
    index.delete(&[2]).and_then(|_| index.compact()).unwrap();
    assert_eq!((index.delete_duplicates(&found).unwrap().deleted, index.len()), (1, 1));
}

#[test]
fn jobs_stop_when_cancelled_and_at_the_limit_on_hits() {
    let mut index = Index::build(&points(&[0.0; 9]), Metric::L2).unwrap();
    index.set_backend(&Backend::cpu());
    let errors = |search: &Search| {
        [
            index.dedup(search, &Keep::First, drop).unwrap_err(),
            index.graph(search).unwrap_err(),
            index.groups(search, drop).unwrap_err(),
            index.search_ids(&[0], &search.clone().grouped_by("doc")).unwrap_err(),
        ]
    };
    let mut search = Search::within(0.0);
    search.max_hits = Some(7);
    assert!(errors(&search).iter().all(|it| matches!(it, Error::TooManyHits(7))));
    search.cancel.insert(Cancel::default()).cancel();
    assert!(errors(&search).iter().all(|it| matches!(it, Error::Cancelled)));
}

/// The first rows are all near each other, and the sample may or may not show that.
#[test]
fn a_graph_is_whole_beside_a_dense_part() {
    let random = &mut Rng::with_seed(3);
    for dense in [40, 300, 700] {
        let code = |row: usize| {
            if row < dense { 1 << (row % 64) | 1 << (row / 64) } else { random.u64(..) }
        };
        let codes = Vec::from_iter((0..8000).map(code));
        let items = Items::new(bytemuck::cast_slice::<u64, u8>(&codes), 64).unwrap();
        let (index, search) = (Index::build(&items, Metric::Hamming).unwrap(), Search::nearest(2));
        let graph = index.graph(&search).unwrap();
        assert_eq!(graph.results, index.search_ids(&graph.ids, &search).unwrap().results);
    }
}
