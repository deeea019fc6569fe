//! Pairs, groups and clusters. The property tests check pairs against the oracle too.

use fastrand::Rng;
use nomiss::{
    Basis, BuildOptions, Cancel, Clustering, CopyOptions, Error, Filter, Index, Items, Label,
    Metric, Mode, Search, Signature,
};
use nomiss_tests::backends;
use nomiss_tests::data::{self, Shape};
use serde_json::json;

use crate::running::{Running, fails};
use crate::signatures::{build, options};
use crate::sketches::sketch;
use crate::spectral::spectral;

fn pair_ids(index: &Index, search: &Search) -> Vec<[usize; 2]> {
    let pairs = index.pairs(search).unwrap().pairs;
    pairs
        .into_iter()
        .map(|pair| [pair.a, pair.b].map(|id| id.to_string().parse().unwrap()))
        .collect()
}

fn replica(index: &Index) -> (tempfile::TempDir, Index) {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), CopyOptions::default());
    options.signatures_only = true;
    index.copy(&folder, options).unwrap();
    let replica = Index::open(&folder).unwrap();
    (folder, replica)
}

/// Row r is at r mod 5,003, so its twins are far apart in the index.
#[test]
fn pairs_cross_blocks_and_segments_and_heed_deletes_and_filters() {
    const ROWS: usize = 12_000;
    let items = Items::new(Vec::from_iter((0..ROWS).map(|row| (row % 5003) as f32)), 1).unwrap();
    let mut index = Index::build(&items.slice(0..0), Metric::L2).unwrap();
    for rows in [0..11_000, 11_000..ROWS] {
        let labels = Vec::from_iter(
            rows.clone().map(|row| Label::default().with("place", (row % 5003) as i32)),
        );
        index.add_labelled(&items.slice(rows), &labels).unwrap();
    }
    index.delete(&["5003", "7"]).unwrap();
    for (filter, most) in [(&[][..], 5003), (&["place<20"], 20)] {
        let twins = (0..ROWS).flat_map(|a| [[a, a + 5003], [a, a + 10_006]]);
        let kept = |row: &usize| *row < ROWS && ![5003, 7].contains(row) && row % 5003 < most;
        let expected = Vec::from_iter(twins.filter(|pair| pair.iter().all(kept)));
        for (backend, kernels) in backends() {
            index.set_backend(&backend);
            let mut search = Search::within(0.5).filtered(Filter::parse(filter).unwrap());
            search.kernels = kernels;
            assert!(pair_ids(&index, &search) == expected, "{filter:?} on {kernels}");
        }
    }
}

#[test]
fn dense_pairs_are_streamed_in_bounded_blocks() {
    let index = Index::build(&Items::new(vec![0_u8; 2000], 8).unwrap(), Metric::Hamming).unwrap();
    let (mut sizes, mut search) = (Vec::new(), Search::within(0.0));
    let take = |pairs: Vec<_>, _| {
        sizes.push(pairs.len());
        Ok::<_, Error>(())
    };
    assert_eq!(index.stream_pairs(&search, take).unwrap().queries, 2000);
    assert!(
        sizes.iter().sum::<usize>() == 2000 * 1999 / 2 && sizes.iter().all(|&size| size <= 1 << 20),
        "{sizes:?}"
    );
    search.max_hits = Some(5000);
    assert!(matches!(index.pairs(&search), Err(Error::TooManyHits(5000))));
}

#[test]
fn groups_follow_chains_and_leave_out_loners() {
    let index = Index::build(
        &Items::new(vec![3.0, 50.0, 0.0, 99.0, 1.0, 51.0, 2.0], 1).unwrap(),
        Metric::L2,
    )
    .unwrap();
    let groups = index.groups(&Search::within(1.0), drop).unwrap().groups;
    assert_eq!(json!(groups), json!([["0", "2", "4", "6"], ["1", "5"]]));
}

/// Items in five clumps, each row in the clump of its number mod 5, under each signature.
fn clumped() -> Vec<Index> {
    let random = &mut Rng::with_seed(1);
    let (shapes, noise) = (data::walks(random, 5, 64), Shape::Flat.draw(random, 400, 64).concat());
    let vectors = Items::new(
        Vec::from_iter(
            noise.iter().zip(shapes.iter().cycle()).map(|(noise, shape)| shape + 0.1 * noise),
        ),
        64,
    )
    .unwrap();
    let strains = Vec::from_iter((0..5 * 200).map(|_| b"ACGT"[random.usize(..4)]));
    let mutated = |at: usize| if random.u8(..60) == 0 { b'A' } else { strains[at % 1000] };
    let bases = Vec::from_iter((0..400 * 200).map(mutated));
    let bits = Items::new(
        data::pack(&Vec::from_iter(
            bases.chunks(200).map(|row| row.iter().map(|&base| base < b'G').collect()),
        )),
        200,
    )
    .unwrap();
    let bases = Items::sequences(bases, 200).unwrap();
    let all = [
        (&vectors, Metric::L2, spectral(Basis::Dft, Some(6), None)),
        (&vectors, Metric::Cosine, spectral(Basis::Haar, None, Some(0.95))),
        (&vectors, Metric::L2, options(Signature::Head, 200)),
        (&vectors, Metric::Dot, BuildOptions::default()),
        (&vectors, Metric::L2, options(Signature::ShapeGain, 128)),
        (&bits, Metric::Tanimoto, BuildOptions::default()),
        (&bases, Metric::Hamming, options(Signature::Trellis, 300)),
        (&bases, Metric::Hamming, sketch(64, 0)),
    ];
    all.into_iter().map(|(items, metric, options)| build(items, metric, options)).collect()
}

fn labels(index: &Index, options: &Clustering) -> Vec<usize> {
    index.cluster(options, drop).unwrap().items.into_iter().map(|(_, cluster)| cluster).collect()
}

#[test]
fn a_replica_finds_the_clumps_and_the_same_pairs() {
    for index in clumped() {
        let ((_folder, replica), info) = (replica(&index), index.info());
        assert!(
            labels(&replica, &Clustering::new(5)).into_iter().eq((0..400).map(|row| row % 5)),
            "{info:?}"
        );
        let search = Search::within(0.1).in_mode(Mode::Estimate);
        assert_eq!(replica.pairs(&search).unwrap().pairs, index.pairs(&search).unwrap().pairs);
        assert!(
            replica
                .pairs(&Search::within(0.1))
                .unwrap_err()
                .to_string()
                .contains("candidates or estimate")
        );
    }
}

#[test]
fn compressed_pairs_rule_out_other_clumps() {
    for index in clumped().into_iter().filter(|index| {
        index.info().metric != Metric::Dot && index.info().signature != Signature::Sketch
    }) {
        let radius = match index.info().metric {
            Metric::Hamming => 12.0,
            Metric::L2 => 0.6,
            _ => 0.01,
        };
        let pairs = pair_ids(&index, &Search::within(radius).in_mode(Mode::Candidates));
        assert!(
            !pairs.is_empty() && pairs.iter().filter(|[a, b]| a % 5 != b % 5).count() < 6400,
            "{index:?}"
        );
    }
}

#[test]
fn clusters_depend_on_the_seed_and_not_on_the_threads() {
    let items = Items::new(data::walks(&mut Rng::with_seed(1), 3000, 40), 40).unwrap();
    let index = build(&items, Metric::L2, spectral(Basis::Dct, Some(5), None));
    let run = |threads, seed| {
        let mut options = Clustering::new(12);
        options.seed = seed;
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
            .install(|| labels(&index, &options))
    };
    assert!(run(1, 1) == run(3, 1) && run(1, 1) != run(1, 2));
}

/// Item 2 keeps (4, 0, 0) and drops 3. The first centre is nearer to that point, by 3.6 to 4. But both
/// bounds from it are 4.7, and those from the second are 1 and 7, which have the lesser middle.
#[test]
fn an_item_joins_the_centre_with_the_least_midpoint() {
    let items = Items::new(vec![7.6, 0.0, 0.0, 4.0, 4.0, 0.0, 4.0, 0.0, 3.0], 3).unwrap();
    let mut options = Clustering::new(2);
    (options.starts, options.max_steps) = (vec!["0".into(), "1".into()], 1);
    let mut keeping = spectral(Basis::Identity, None, Some(0.6));
    assert_eq!(labels(&build(&items, Metric::L2, keeping), &options), [0, 1, 1]);
    keeping.energy = Some(1.0);
    assert_eq!(labels(&build(&items, Metric::L2, keeping), &options), [0, 1, 0]);
}

#[test]
fn awkward_clusterings_have_answers_or_reasons() {
    let index =
        Index::build(&Items::new(vec![1.0, 5.0, 1.0, 5.0, 1.0, 1e200], 1).unwrap(), Metric::L2)
            .unwrap();
    index.delete(&["5"]).unwrap();
    assert_eq!(labels(&index, &Clustering::new(4)), [0, 1, 0, 1, 0]);
    let mut options = Clustering::new(2);
    options.starts = vec!["0".into(), "2".into()];
    assert_eq!(labels(&index, &options), [0, 1, 0, 1, 0], "the empty centre moves");

    let copies =
        Items::new(Shape::Flat.draw(&mut Rng::with_seed(1), 5, 40).concat().repeat(10), 40)
            .unwrap();
    assert!(
        build(&copies, Metric::L2, crate::signatures::options(Signature::ShapeGain, 60))
            .cluster(&Clustering::new(6), drop)
            .unwrap()
            .converged
    );

    let refusal =
        |index: &Index, options: &Clustering| index.cluster(options, drop).unwrap_err().to_string();
    options.starts[1] = "5".into();
    assert!(refusal(&index, &options).contains(r#"the id "5""#));
    assert!(refusal(&index, &Clustering::new(6)).contains("items to cluster is 5"));
    assert!(refusal(&index, &Clustering::new(0)).contains("at least 1"));
    assert!(
        refusal(&Index::build(&Items::blobs(["a"]), Metric::Exact).unwrap(), &Clustering::new(1))
            .contains("blobs")
    );
    options.starts.clear();
    options.cancel.insert(Cancel::default()).cancel();
    assert!(matches!(index.cluster(&options, drop), Err(Error::Cancelled)));
}

#[test]
fn the_server_mines_too() {
    let server = Running::new();
    let pairs = |body| server.post("points/pairs", body).1;
    assert_eq!(
        pairs(json!({"radius": 5}))["pairs"],
        json!([{"a": "0", "b": "2", "distance": 18_f64.sqrt()}, {"a": "0", "b": "1", "distance": 5.0}])
    );
    assert_eq!(pairs(json!({"radius": 4.5, "groups": true}))["groups"], json!([["0", "2"]]));
    assert_eq!(pairs(json!({"radius": 4.5, "mode": "candidates"}))["pairs"][0]["verdict"], "yes");
    let clustered = server.post("points/cluster", json!({"k": 2, "starts": ["1", "2"]})).1;
    assert_eq!(
        clustered["items"],
        json!([{"id": "0", "cluster": 0}, {"id": "1", "cluster": 1}, {"id": "2", "cluster": 0}])
    );

    server.build("served/many", Items::new(vec![0.0_f32; 501], 1).unwrap(), Metric::L2);
    for (route, body) in [
        ("pairs", json!({"radius": 0})),
        ("pairs", json!({"radius": 0, "groups": true})),
        ("cluster", json!({"k": 1})),
    ] {
        assert_eq!(server.post(&format!("many/{route}"), body).1["error"]["code"], "too_many_hits");
    }
    fails(server.post("points/pairs", json!({})), (400, "invalid_option"), "need a radius");

    let new = json!({"length": 8, "signature": "spectral", "basis": "haar", "energy": 0.9, "z_normalize": true});
    let (status, info) = server.request("PUT", "/v1/indexes/series", &[], &new.to_string());
    assert!(
        status == 201 && new.as_object().unwrap().iter().all(|(key, value)| info[key] == *value),
        "{info}"
    );
}
