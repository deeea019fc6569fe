//! Writes, keys, limits, merging and cancelling, over HTTP.

use std::io::{BufRead, BufReader};

use nomiss::{CopyOptions, Index, Items, Metric};
use nomiss_server::Key;
use nomiss_tests::{eventually, npy, npy_f32};
use serde_json::{Value, json};

use crate::running::{Running, fails};

const POINTS: &str = "/v1/indexes/points";
const SEARCH: &str = r#"{"queries": [[0, 0]], "k": 1}"#;

#[test]
fn an_index_lives_from_put_to_delete() {
    let (server, path) = (Running::new(), "/v1/indexes/docs");
    let create =
        || server.request("PUT", path, &[], r#"{"kind": "vector", "length": 2, "metric": "dot"}"#);
    let (status, created) = create();
    assert_eq!((status, &created["dtype"], &created["items"]), (201, &json!("f32"), &json!(0)));
    fails(create(), (409, "index_exists"), "\"docs\"");

    let items = json!({"items": [
        {"id": "a/b", "value": [1, 0], "fields": {"year": 2020, "lang": "en"}},
        {"value": [2, 0], "fields": {"year": 1999.5}},
    ]});
    assert_eq!(server.post("docs/items", &items).1["ids"], json!(["a/b", "0"]));
    let (_, added) = server.send("docs/items", "application/x-npy", &npy_f32(&[3.0, 0.0], 2));
    assert_eq!(added["ids"], json!(["1"]));
    assert_eq!(
        server.get("/v1/indexes/docs/items/a%2Fb").1,
        json!({"id": "a/b", "value": [1.0, 0.0], "fields": {"year": 2020, "lang": "en"}})
    );

    let search =
        json!({"queries": [[1, 0]], "k": 1, "where": {"year": {"lt": 2000}}, "with_fields": true});
    let hits = json!([{"id": "0", "distance": -2.0, "fields": {"year": 1999.5}}]);
    assert_eq!(server.hits("docs/search", search), hits);
    let options = "docs/search?k=1&with_fields=true&where=%7B%22year%22:1999.5%7D";
    let (_, answer) = server.send(options, "application/x-npy", &npy_f32(&[1.0, 0.0], 2));
    assert_eq!((&answer["results"][0]["hits"], &answer["snapshot"]), (&hits, &added["snapshot"]));

    assert_eq!(
        server.post("docs/items", json!({"items": [{"id": "0", "value": [5, 0]}]})).1["replaced"],
        1
    );
    let (_, deleted) = server.post("docs/delete", json!({"ids": ["a/b", "zz"]}));
    assert_eq!((&deleted["deleted"], &deleted["unknown_ids"]), (&json!(1), &json!(["zz"])));
    fails(server.get("/v1/indexes/docs/items/a%2Fb"), (404, "unknown_item"), "a/b");
    let (_, compacted) = server.post("docs/compact", "");
    assert_eq!((&compacted["deleted"], &compacted["snapshot"]), (&json!(0), &deleted["snapshot"]));
    assert_eq!(
        (server.metric("items_added_total"), server.metric("index_items{index=\"docs\"}")),
        (4, 2)
    );

    assert_eq!(server.request("DELETE", path, &[], ""), (200, compacted));
    fails(server.post("docs/items", &items), (404, "unknown_index"), "docs");
    assert!(!server.folder.path().join("served/docs").exists());
    assert_eq!(create().0, 201);
}

#[test]
fn sequences_and_blobs_are_text() {
    let server = Running::new();
    let sequences =
        json!({"kind": "sequence", "length": 4, "signature": "trellis", "signature_bits": 8});
    for (name, new, value, query, wrong, code) in [
        ("reads", sequences, json!("ACGT"), json!("acgu"), json!("AC!T"), "invalid_item"),
        (
            "blobs",
            json!({"metric": "exact"}),
            json!("hi"),
            json!({"base64": "aGk="}),
            json!([1]),
            "wrong_kind",
        ),
    ] {
        assert_eq!(
            server.request("PUT", &format!("/v1/indexes/{name}"), &[], &new.to_string()).0,
            201
        );
        let add =
            |value| server.post(&format!("{name}/items"), json!({"items": [{"value": value}]}));
        fails(add(&wrong), (400, code), "row 0");
        add(&query);
        assert_eq!(server.get(&format!("/v1/indexes/{name}/items/0")).1["value"], value);
        let hits = server.hits(&format!("{name}/search"), json!({"queries": [value], "radius": 0}));
        assert_eq!(hits, json!([{"id": "0", "distance": 0.0}]));
    }
}

#[test]
fn lists_and_nested_objects_are_fields_and_a_misspelt_one_warns() {
    let server = Running::new();
    let fields = json!({"tags": ["red", 7], "by": {"name": "x"}});
    server.post("points/items", json!({"items": [{"id": "a", "value": [3, 4], "fields": fields}]}));
    let stored = json!({"by.name": "x", "tags": ["red", 7]});
    assert_eq!(server.get(&format!("{POINTS}/items/a")).1["fields"], stored);
    let search = |filter, columns| {
        let body = json!({"queries": [[0, 0]], "k": 9, "where": filter, "with_fields": true, "columns": columns});
        server.post("points/search", body).1
    };
    let found = search(json!({"tags": "red", "by.name": {"nin": ["y"]}}), false);
    assert_eq!(
        found["results"][0]["hits"],
        json!([{"id": "a", "distance": 5.0, "fields": stored}])
    );
    assert!(found.get("warnings").is_none());
    assert_eq!(
        search(json!({"tags": 7}), true)["results"][0]["columns"]["fields"],
        json!([stored])
    );
    let misspelt = json!({"tgas": {"ne": 1}});
    for answer in [
        search(misspelt.clone(), false),
        server.post("points/pairs", json!({"radius": 1, "where": misspelt})).1,
        server.post("points/cluster", json!({"k": 1, "where": misspelt})).1,
    ] {
        assert!(answer["warnings"][0].as_str().unwrap().ends_with("\"tags\""), "{answer}");
    }
}

#[test]
fn a_hash_may_be_an_integer_or_a_list() {
    let server = Running::new();
    server.request("PUT", "/v1/indexes/wide", &[], r#"{"kind": "bits", "length": 64}"#);
    server.post("wide/items", json!({"items": [{"value": -2}]}));
    let flags = Vec::from_iter((0..64).map(|bit| u8::from(bit > 0 && bit < 63)));
    let bytes = [127, 255, 255, 255, 255, 255, 255, 254];
    for query in [
        json!(i64::MAX - 1),
        json!("9223372036854775806"),
        json!("7ffffffffffffffe"),
        json!(flags),
        json!(bytes),
    ] {
        let answer = server.post("wide/search", json!({"queries": [query], "k": 1})).1;
        assert_eq!(answer["results"][0]["hits"][0]["distance"], 1.0, "{query}");
    }
}

#[test]
fn a_bad_write_names_its_cause_and_changes_nothing() {
    let server = Running::new();
    let before = server.get(POINTS);
    for (second, code, cause) in [
        (json!({"value": [1]}), "wrong_length", "row 1"),
        (json!({"value": "ab"}), "wrong_kind", "row 1 must be a vector"),
        (json!({"id": "0", "value": [1, 1]}), "duplicate_id", "\"0\""),
        (json!({"id": "", "value": [1, 1]}), "invalid_item", "row 1 has an id of 0 bytes"),
        (json!({"id": 7, "value": [1, 1]}), "invalid_request", "items[1].id"),
        (json!({"value": [1, 1], "fields": {"a": [[1]]}}), "invalid_request", "items[1].fields.a"),
        (json!({"vector": [1, 1]}), "invalid_request", "unknown field `vector`"),
    ] {
        let body = json!({"items": [{"id": "0", "value": [9, 9]}, second]});
        fails(server.post("points/items", body), (400, code), cause);
    }
    for (filter, cause) in [
        (json!({"a": {"like": 1}}), "`like` is not"),
        (json!({"a": {"gte": null}}), "not null"),
        (json!({"a": {}}), "no test"),
        (json!({"a": [1]}), "\"in\""),
    ] {
        let body = json!({"queries": [[0, 0]], "k": 1, "where": filter});
        fails(server.post("points/search", body), (400, "invalid_request"), cause);
    }
    assert_eq!(server.get(POINTS), before);

    let create =
        |name: &str, body| server.request("PUT", &format!("/v1/indexes/{name}"), &[], body);
    for name in ["..%2Fescaped", ".hidden", "a%00", "a%5Cb", &"x".repeat(201)] {
        fails(create(name, r#"{"length": 2}"#), (400, "invalid_name"), "cannot name an index");
    }
    fails(create("new", r#"{"length": 0}"#), (400, "invalid_option"), "from 1 to");
    fails(
        create("new", r#"{"length": 8, "kind": "bits", "metric": "l2"}"#),
        (400, "invalid_option"),
        "l2",
    );
    assert_eq!(std::fs::read_dir(server.folder.path().join("served")).unwrap().count(), 2);
}

#[test]
fn the_server_follows_another_writer_and_then_keeps_it_out() {
    let server = Running::new();
    let (path, item) =
        (server.folder.path().join("served/points"), json!({"items": [{"value": [7, 7]}]}));
    let other = Index::open(&path).unwrap();
    for count in [4, 5] {
        other.add(&Items::new(vec![0.0_f32; 2], 2).unwrap()).unwrap();
        assert_eq!(server.get(POINTS).1["items"], count);
    }
    fails(server.post("points/items", &item), (409, "locked"), "another process");
    fails(server.request("DELETE", POINTS, &[], ""), (409, "locked"), "another process");
    drop(other);
    assert_eq!(server.post("points/items", &item).1["ids"], json!(["5"]));
    assert!(Index::open(&path).unwrap().delete(&["0"]).is_err());
}

#[test]
fn a_damaged_index_can_be_dropped() {
    let server = Running::new();
    std::fs::write(server.folder.path().join("served/points/manifest"), "").unwrap();
    let (status, dropped) = server.request("DELETE", POINTS, &[], "");
    assert_eq!((status, &dropped["error"]["code"]), (200, &json!("damaged_index")));
    assert_eq!(server.get(POINTS).0, 404);
}

#[test]
fn a_replica_finds_candidates_for_the_full_index_to_verify() {
    let server = Running::new();
    let refresh_replica = || {
        let mut options = CopyOptions::default();
        (options.signatures_only, options.force) = (true, true);
        let served = server.folder.path().join("served");
        Index::open(served.join("points")).unwrap().copy(served.join("replica"), options).unwrap();
    };
    let both_steps = || {
        let mut body = json!({"queries": [[0, 0]], "radius": 5, "mode": "candidates"});
        let (_, found) = server.post("replica/search", &body);
        let ids =
            found["results"][0]["hits"].as_array().unwrap().iter().map(|hit| hit["id"].clone());
        (body["candidates"], body["snapshot"]) =
            (json!([Value::from_iter(ids)]), found["snapshot"].clone());
        body["mode"] = "exact".into();
        server.post("points/verify", body)
    };
    refresh_replica();
    server.post("points/items", json!({"items": [{"id": "new", "value": [0, 0]}]}));
    fails(both_steps(), (409, "stale_snapshot"), "new copy");
    refresh_replica();
    let exact = server.hits("points/search", json!({"queries": [[0, 0]], "radius": 5}));
    assert_eq!((&both_steps().1["results"][0]["hits"], &exact[0]["id"]), (&exact, &json!("new")));

    fails(server.post("replica/search", SEARCH), (400, "signatures_only"), "candidates");
    fails(server.post("replica/delete", json!({"ids": []})), (400, "signatures_only"), "read-only");
}

/// The routes come from the server's own description, so a new one cannot be forgotten.
#[test]
fn every_route_but_two_needs_a_key_and_the_read_key_changes_nothing() {
    let server = Running::with(|config| {
        (config.access.api_key, config.access.read_key) = (Key::new("write"), Key::new("read"));
    });
    let mut writes = Vec::new();
    for (route, methods) in server.get("/openapi.json").1["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys().map(|method| method.to_uppercase()) {
            let path = route.replace("{name}", "absent").replace("{id}", "0");
            let send = |key| server.request(&method, &path, &[("Authorization", key)], "");
            if ["/healthz", "/openapi.json"].contains(&route.as_str()) {
                assert_eq!(send("").0, 200);
                continue;
            }
            for wrong in ["", "write", "Basic write", "Bearer ", "Bearer writ", "Bearer writer"] {
                fails(send(wrong), (401, "unauthorized"), "key");
            }
            if route != "/metrics" {
                assert!(![401, 403].contains(&send("bearer write").0));
                writes.extend((send("Bearer read").0 == 403).then(|| format!("{method} {path}")));
            }
        }
    }
    let expected = ["DELETE ", "PUT ", "POST /compact", "POST /delete", "POST /items"];
    assert_eq!(writes, expected.map(|write| write.replace(' ', " /v1/indexes/absent")));
}

#[test]
fn without_a_key_a_page_of_another_site_is_refused() {
    let server = Running::with(|config| config.access.allowed_hosts = vec!["search.test".into()]);
    let send = |headers: &[(&str, &str)]| {
        server.request("POST", "/v1/indexes/points/search", headers, SEARCH)
    };
    for host in ["localhost", "LOCALHOST:1", "127.0.0.1:7440", "[::1]:7440", "search.test:80"] {
        assert_eq!(send(&[("Host", host), ("Origin", &format!("http://{host}"))]).0, 200);
    }
    for host in ["other.test", "localhost.other.test", "127.0.0.1.other.test:7440"] {
        let answer = server.request("GET", POINTS, &[("Host", host)], "");
        fails(answer, (403, "foreign_site"), "--allow-host");
    }
    for origin in ["http://other.test", "null", "http://127.0.0.1:1"] {
        let answer =
            server.request("POST", "/v1/indexes/points/compact", &[("Origin", origin)], "");
        fails(answer, (403, "foreign_site"), origin);
    }
    let form = server.send("points/delete", "text/plain", br#"{"ids": ["0"]}"#);
    fails(form, (415, "unsupported_media_type"), "application/json");
}

#[test]
fn each_limit_names_its_flag() {
    let server = Running::with(|config| {
        let limits = &mut config.limits;
        (limits.max_batch, limits.max_length, limits.max_queued, limits.max_queued_bytes) =
            (2, 100, 2, 1);
    });
    for (path, body) in [
        ("search", json!({"queries": [[0, 0], [0, 0], [0, 0]], "k": 1})),
        ("items", json!({"items": vec![json!({"value": [0, 0]}); 3]})),
        ("delete", json!({"ids": ["0", "1", "2"]})),
    ] {
        fails(
            server.post(&format!("points/{path}"), body),
            (422, "batch_too_large"),
            "--max-batch",
        );
    }
    let rows = |count: usize| {
        server.send("points/items", "application/x-npy", &npy_f32(&vec![0.0; 2 * count], 2))
    };
    fails(rows(3), (422, "batch_too_large"), "--max-batch");
    assert_eq!(rows(2).0, 200);
    fails(rows(2_000_000), (413, "body_too_large"), "--max-body-bytes");
    let too_long = server.request("PUT", "/v1/indexes/new", &[], r#"{"length": 101}"#);
    fails(too_long, (422, "item_too_long"), "--max-length");

    let unsent = server.start("points/search?k=1", 1 << 40, b"");
    assert!(BufReader::new(unsent).lines().next().unwrap().unwrap().contains("413"));
    let first = server.start("points/search?k=1", 20_000, &[0; 19_990]);
    eventually(|| server.metric("queued_bytes") == 19_990);
    fails(server.post("points/search", SEARCH), (429, "busy"), "--max-queued-bytes");
    // This one may come while the last probe is still in hand, and be the one that is refused.
    let mut others = Vec::new();
    eventually(|| {
        others.push(server.start("points/search?k=1", 9, b""));
        server.get(POINTS).0 == 429
    });
    fails(
        server.get(POINTS),
        (429, "busy"),
        "2 requests in hand: try again, or raise --max-queued",
    );
    assert_eq!(server.get("/healthz").0, 200);
    drop((first, others));
    eventually(|| server.post("points/search", SEARCH).0 == 200);
}

/// A server with an index in which every item ties, so that a search for the nearest is slow.
fn with_slow_index() -> Running {
    let server = Running::with(|config| config.limits = Default::default());
    server.build("served/slow", Items::new(vec![0_u8; 1 << 20], 8).unwrap(), Metric::Hamming);
    server
}

#[test]
fn a_dropped_connection_or_a_deadline_cancels_the_scan() {
    let server = with_slow_index();
    let hours_of_work = npy("|u1", false, "(1000000, 1)", &vec![1; 1_000_000]);
    let connection = server.start("slow/search?k=1", hours_of_work.len(), &hours_of_work);
    eventually(|| server.metric("scans_running") == 1);
    drop(connection);
    eventually(|| server.metric("scans_running") == 0);
    assert_eq!(server.metric("scans_cancelled_total"), 1);

    let late =
        server.send("slow/search?k=1&timeout_seconds=0.05", "application/x-npy", &hours_of_work);
    fails(late, (422, "deadline_exceeded"), "timeout_seconds");
    eventually(|| server.metric("scans_cancelled_total") == 2);
}

#[test]
fn concurrent_requests_share_scans_and_get_their_own_answers() {
    let server = Running::with(|config| config.limits.max_hits = 40);
    let mut values: Vec<f32> = (0..200_000).map(|value| value as f32).collect();
    values.extend([-9.0; 41]);
    server.build("served/line", Items::new(values, 1).unwrap(), Metric::L2);
    let ask = |client: usize| {
        let body = |queries: Value| json!({"queries": queries, "radius": 0});
        if client == 0 {
            let answer = server.post("line/search", body(json!([[-9]])));
            return fails(answer, (422, "too_many_hits"), "--max-hits");
        }
        let own = [client, 1000 * client];
        let own = &own[..1 + client % 2];
        let (_, answer) =
            server.post("line/search", body(own.iter().map(|at| json!([at])).collect()));
        let hits = own.iter().map(|at| json!({"hits": [{"id": at.to_string(), "distance": 0.0}]}));
        assert_eq!(
            (&answer["results"], &answer["stats"]["queries"]),
            (&hits.collect(), &own.len().into())
        );
    };
    for clients in [0..16, 1..17] {
        eventually(|| {
            let before = server.metric("scans_total");
            std::thread::scope(|scope| {
                clients.clone().for_each(|client| drop(scope.spawn(move || ask(client))))
            });
            // With the first client, a merged scan fails, and is run again for each request.
            let scans = server.metric("scans_total") - before;
            if clients.start == 0 { scans > 16 } else { scans < 16 }
        });
    }
}
