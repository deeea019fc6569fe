//! The routes that read, through a real socket on the loopback interface.

use nomiss::{Items, Metric};
use nomiss_tests::npy_f32;
use serde_json::json;

use crate::running::{Running, fails};

#[test]
fn json_and_npy_bodies_give_the_same_hits() {
    let server = Running::new();
    let (_, json) =
        server.post("points/search", json!({"queries": [[0, 0], [99, 99]], "k": 2, "radius": 5}));
    let hits = json!([{"id": "2", "distance": 1.0}, {"id": "0", "distance": 5.0}]);
    assert_eq!(json["results"], json!([{"hits": hits}, {"hits": []}]));
    assert_eq!((&json["stats"]["items"], &json["stats"]["queries"]), (&json!(3), &json!(2)));

    let body = npy_f32(&[0.0, 0.0, 99.0, 99.0], 2);
    let (_, npy) = server.send("points/search?k=2&radius=5&mode=exact", "application/x-npy", &body);
    assert_eq!((&npy["results"], &npy["snapshot"]), (&json["results"], &json["snapshot"]));
    assert_eq!(
        server.post("points/search", json!({"queries": [], "k": 1})).1["results"],
        json!([])
    );
}

#[test]
fn each_mode_has_its_own_fields() {
    let server = Running::new();
    let hits = |mode| {
        server.hits(
            "hashes/search",
            json!({"queries": ["AB0F"], "min_similarity": 0.6, "mode": mode}),
        )
    };
    assert_eq!(hits("exact"), json!([{"id": "0", "distance": 0.0}]));
    assert_eq!(
        hits("candidates"),
        json!([{"id": "0", "lower": 0.0, "upper": 0.0, "verdict": "yes"}])
    );
    assert_eq!(hits("estimate"), json!([{"id": "0", "estimate": 0.0}]));

    let far =
        server.hits("points/search", json!({"queries": [[1e30, 0]], "k": 1, "mode": "candidates"}));
    assert_eq!(far[2], json!({"id": "2", "lower": 0.0, "upper": null, "verdict": "maybe"}));
}

#[test]
fn a_returned_distance_works_as_a_radius() {
    let server = Running::new();
    let mut random = fastrand::Rng::with_seed(1);
    server.build(
        "served/cloud",
        Items::new((0..600).map(|_| random.f64()).collect::<Vec<_>>(), 3).unwrap(),
        Metric::L2,
    );
    let all = server.hits("cloud/search", json!({"queries": [[0.1, 0.2, 0.3]], "k": 200}));
    let all = all.as_array().unwrap();
    assert_eq!(all.len(), 200);
    for (rank, hit) in all.iter().enumerate() {
        let within = server
            .hits("cloud/search", json!({"queries": [[0.1, 0.2, 0.3]], "radius": hit["distance"]}));
        assert_eq!(within.as_array().unwrap(), &all[..=rank]);
    }
}

#[test]
fn verify_notices_a_rebuilt_index() {
    let server = Running::new();
    let snapshot =
        server.post("points/search", json!({"queries": [[0, 0]], "k": 1})).1["snapshot"].clone();
    let body =
        json!({"queries": [[0, 0]], "candidates": [["1", "0", "x"]], "k": 1, "snapshot": snapshot});
    let (_, answer) = server.post("points/verify", &body);
    assert_eq!(answer["results"], json!([{"hits": [{"id": "0", "distance": 5.0}]}]));
    assert_eq!(answer["unknown_ids"], json!(["x"]));

    server.build("served/points", Items::new(vec![0.0_f32, 7.0], 2).unwrap(), Metric::L2);
    fails(server.post("points/verify", &body), (409, "stale_snapshot"), "search again");
    assert_eq!(
        server.hits("points/search", json!({"queries": [[0, 0]], "k": 5})),
        json!([{"id": "0", "distance": 7.0}])
    );
}

#[test]
fn a_damaged_index_does_not_stop_the_others() {
    let server = Running::new();
    std::fs::write(server.folder.path().join("served/hashes/manifest"), "").unwrap();
    let (_, listing) = server.get("/v1/indexes");
    assert_eq!(listing["indexes"][0]["error"]["code"], "damaged_index");
    assert_eq!(listing["indexes"][1], server.get("/v1/indexes/points").1);
    assert_eq!(
        (&listing["indexes"][1]["name"], &listing["indexes"][1]["items"]),
        (&json!("points"), &json!(3))
    );
    fails(
        server.post("hashes/search", json!({"queries": ["0000"], "k": 1})),
        (500, "damaged_index"),
        "manifest",
    );
    assert_eq!(server.get("/healthz"), (200, json!({"status": "ok"})));
}

#[test]
fn a_name_cannot_leave_the_folder() {
    let server = Running::new();
    server.build("private", Items::new(vec![1.0_f32], 1).unwrap(), Metric::L2);
    let absolute = server.folder.path().join("private").display().to_string().replace('/', "%2F");
    for name in ["..%2Fprivate", "points%2F..%2F..%2Fprivate", &absolute, "%00", "nothing"] {
        fails(server.get(&format!("/v1/indexes/{name}")), (404, "unknown_index"), "no index named");
    }
}

#[test]
fn a_bad_request_gets_an_error_that_names_the_cause() {
    let server = Running::new();
    for (body, code, cause) in [
        (r#"{"queries": [[0, 0]], "k": "#, "malformed_json", "EOF"),
        (r#"{"queries": [[0, 0]], "k": 1} x"#, "malformed_json", "trailing"),
        (
            r#"{"queries": [[0, 0], [1]], "k": 1}"#,
            "wrong_length",
            "row 1 has the wrong length: 1 dimensions, not 2",
        ),
        (r#"{"queries": [[0, 0], [1, NaN]], "k": 1}"#, "not_finite", "queries[1][1] is NaN"),
        (r#"{"queries": [[-Infinity, 0]], "k": 1}"#, "not_finite", "queries[0][0] is Infinity"),
        (r#"{"queries": [[0, 1e60]], "k": 1}"#, "not_finite", "row 0 holds 1e60 in column 1"),
        (r#"{"queries": [[0, null]], "k": 1}"#, "invalid_request", "queries[0][1]"),
        (r#"{"queries": [[0, 0]], "top_k": 1}"#, "invalid_request", "unknown field `top_k`"),
        (r#"{"queries": [[0, 0]], "k": -1}"#, "invalid_request", "in k:"),
        (r#"{"queries": [[0, 0]], "k": 1, "mode": "fast"}"#, "invalid_request", "`candidates`"),
        (
            r#"{"queries": [[0, 0]], "k": 1, "candidates": [[]]}"#,
            "invalid_request",
            "unknown field `candidates`",
        ),
        (r#"{"queries": [[0, 0]]}"#, "invalid_option", "needs k"),
        (r#"{"k": 1}"#, "invalid_request", "`queries`"),
    ] {
        fails(server.post("points/search", body), (400, code), cause);
    }
    let hash = |text| server.post("hashes/search", json!({"queries": ["0000", text], "k": 1}));
    fails(hash("abc"), (400, "wrong_length"), "row 1 has the wrong length: 3 hex digits, not 4");
    fails(
        server.post("hashes/search", json!({"queries": [[0, 1]], "k": 1})),
        (400, "wrong_kind"),
        "hex text",
    );
    fails(
        server.send("hashes/search?k=1", "application/x-npy", &npy_f32(&[0.0], 1)),
        (400, "wrong_kind"),
        "packbits",
    );
    fails(hash("abcg"), (400, "invalid_item"), "row 1 is not hex");

    let npy = |options, body: &[u8]| {
        server.send(&format!("points/search?{options}"), "application/x-npy", body)
    };
    let sound = npy_f32(&[0.0, 0.0], 2);
    fails(npy("k=1&kk=2", &sound), (400, "invalid_option"), "unknown field `kk`");
    fails(npy("radius=NaN", &sound), (400, "invalid_option"), "finite");
    fails(npy("k=1", &sound[..sound.len() - 1]), (400, "malformed_npy"), "truncated");
    fails(npy("k=1", &npy_f32(&[0.0; 3], 3)), (400, "wrong_length"), "3 dimensions, not 2");
    fails(npy("k=1", &npy_f32(&[0.0, 0.0, f32::NAN, 0.0], 2)), (400, "not_finite"), "row 1");
    fails(npy("k=3", &npy_f32(&[0.0; 400], 2)), (422, "too_many_hits"), "--max-hits");
    fails(npy("k=1", &npy_f32(&[0.0; 5000], 2)), (413, "body_too_large"), "--max-body-bytes");

    fails(server.post("points/search?k=1", "{}"), (400, "invalid_option"), "go in the body");
    fails(
        server.post("points/verify", json!({"queries": [], "k": 1})),
        (400, "invalid_request"),
        "`candidates`",
    );
    fails(
        server.send("points/search", "text/plain", b"{}"),
        (415, "unsupported_media_type"),
        "application/json",
    );
    fails(server.get("/v1/indexes/points/search"), (405, "method_not_allowed"), "GET");
    fails(server.get("/v2"), (404, "unknown_route"), "/v2");
}

#[test]
fn columns_hold_what_the_hits_would() {
    let server = Running::new();
    let item = json!({"items": [{"id": "a\"]", "value": [0, 2], "fields": {"year": 2020}}]});
    assert_eq!(server.post("points/items", item).0, 200);
    for (mode, with_fields, keys) in [
        ("exact", false, &["id", "distance"][..]),
        ("estimate", true, &["id", "estimate", "fields"]),
        ("candidates", false, &["id", "lower", "upper", "verdict"]),
    ] {
        let mut search = json!({
            "queries": [[0, 0], [99, 99], [1e30, 0]], "radius": 5, "mode": mode, "with_fields": with_fields,
        });
        let (_, rows) = server.post("points/search", &search);
        search["columns"] = true.into();
        let (_, columns) = server.post("points/search", &search);
        assert_eq!(columns["results"][0]["columns"]["id"][1], "a\"]");
        for query in 0..3 {
            let hits = rows["results"][query]["hits"].as_array().unwrap();
            let column =
                |key: &&str| (key.to_string(), hits.iter().map(|it| it[*key].clone()).collect());
            let expected = serde_json::Map::from_iter(keys.iter().map(column));
            assert_eq!(columns["results"][query], json!({"columns": expected}), "{mode}");
        }
    }
}
