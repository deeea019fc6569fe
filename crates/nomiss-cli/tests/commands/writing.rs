//! Changing, copying and exporting an index.

use nomiss_tests::npy_f32;
use serde_json::json;

use crate::shell::Shell;

const DOCS: &str = r#"{"id":"a,\"1\"","value":[1.0,0.10000000149011612],"fields":{"lang":"en","year":2020}}
{"id":"b\t2","value":[2.0,0.0],"fields":{"lang":"de","year":2021.0}}
{"id":"c","value":[3.0,0.0],"fields":{}}
"#;

fn with_docs() -> Shell {
    let shell = Shell::new();
    shell.write("docs.jsonl", DOCS);
    shell.ok("create docs --length 2");
    assert!(!shell.ok("add docs docs.jsonl").err.contains("warning"));
    shell
}

#[test]
fn items_are_added_replaced_fetched_and_deleted_by_id() {
    let shell = with_docs();
    let replaced = shell.pipe(br#"{"id": "c", "value": [0.1, 0]}"#, "add docs - items.npy");
    assert!(
        replaced.err.contains("lose precision")
            && replaced.err.contains("4 items, of which 1 replaced")
    );
    assert_eq!(shell.ok("get docs 2").out, "{\"id\":\"2\",\"value\":[0.0,1.0],\"fields\":{}}\n");
    assert!(
        shell
            .ok("delete docs 2 nothing")
            .err
            .contains("1 id named no item; the first: \"nothing\"")
    );
    assert_eq!(shell.pipe(b"0\nb\t2\n", "delete docs -").status, 0);
    shell.refuses("get docs c 2", "no item with the id \"2\"");
    shell.ok("compact docs");
    let info = shell.info("docs");
    assert_eq!(json!([info["items"], info["deleted"], info["segments"]]), json!([3, 0, 1]));
    shell.ok("drop docs");
    shell.refuses("add docs items.npy", "no index at");
    shell.refuses("drop .", "no index at");
    shell.refuses("create docs", "--length");
}

#[test]
fn one_bad_line_stops_all_the_files_unless_skipped() {
    let shell = with_docs();
    shell.write(
        "bad.jsonl",
        "{\"value\":[1,1]}\n{\"value\":[1,}\n{\"value\":[1]}\n{\"id\":\"z\",\"value\":[7,7]}",
    );
    let before = (shell.info("docs"), shell.names("docs"));
    shell.refuses("add docs items.npy bad.jsonl", "bad.jsonl: line 2 cannot be read");
    shell.refuses("add docs docs.jsonl docs.jsonl", "two of the items have the id");
    assert_eq!((shell.info("docs"), shell.names("docs")), before);
    assert!(shell.ok("add docs bad.jsonl --skip-bad").err.contains("skipped 2 bad rows"));
    assert!(shell.ok("get docs z").out.contains("[7.0,7.0]"));
}

#[test]
fn hits_are_filtered_and_their_text_stays_in_its_cell() {
    let shell = with_docs();
    shell.write("one.jsonl", r#"{"id":"q","value":[2,0]}"#);
    let search = |flags: &str| shell.ok(&format!("search docs one.jsonl -k 1 {flags}")).out;
    assert_eq!(search("--where lang!=de --where year!=2020"), "query\tid\tdistance\nq\tc\t1\n");
    assert_eq!(
        search("--where year>2020 --with-fields"),
        "query\tid\tdistance\tfields\nq\tb\\t2\t0\t{\"lang\":\"de\",\"year\":2021.0}\n"
    );
    assert!(search("--where lang=en --format csv").contains("\nq,\"a,\"\"1\"\"\",1.00"));
    shell.refuses("search docs one.jsonl -k 1 --where lang", "\"lang\" cannot be read");
}

#[test]
fn an_export_builds_the_same_index_again() {
    let shell = with_docs();
    shell.ok("export docs out.jsonl");
    shell.ok("build again out.jsonl");
    assert_eq!(shell.ok("export again -").out, DOCS);
    assert!(shell.ok("export docs out.npy").err.contains("no room for ids and fields"));
    let array = std::fs::read(shell.0.path().join("out.npy")).unwrap();
    let values = npy_f32(&[1.0, 0.1, 2.0, 0.0, 3.0, 0.0], 2);
    assert!(array.ends_with(&values[values.len() - 24..]) && shell.info("out.npy")["items"] == 3);
    shell.refuses("export docs out.xls", "must end in .jsonl");

    shell.write("hashes.txt", "AB0F\n");
    assert_eq!(
        shell.ok("export hashes.txt -").out,
        "{\"id\":\"0\",\"value\":\"ab0f\",\"fields\":{}}\n"
    );
    assert!(shell.ok("export hashes.txt packed.npy").err.is_empty());
    assert!(shell.ok("search hashes.txt packed.npy -k 1").out.ends_with("\n0\t0\t0\n"));
}

#[test]
fn a_replica_answers_candidates_only() {
    let shell = with_docs();
    shell.ok("copy docs replica --signatures-only");
    shell.refuses("copy docs replica", "--force");
    let search = |index| {
        shell.ok(&format!("search {index} queries.npy -k 2 --mode candidates --where year>0")).out
    };
    assert_eq!(search("replica"), search("docs"));
    assert_eq!(shell.info("replica")["snapshot"], shell.info("docs")["snapshot"]);
    shell.refuses("search replica queries.npy -k 1", "mode candidates");
    shell.refuses("add replica items.npy", "read-only");
    shell.refuses("export replica out.jsonl", "no originals");
    shell.refuses("copy replica docs --force", "docs has originals");
    shell.ok("check replica");
}
