//! `dedup`, `graph` and `recall`, and searches by id, by group and for ground truth.

use nomiss_tests::{npy, npy_f32};

use crate::shell::Shell;

/// A chain a–b–c of near items, and one far from it.
fn with_chain() -> Shell {
    let shell = Shell::new();
    let rows = [("a 1", 0, "x", 2), ("b,\\\"2", 1, "x", 3), ("=c", 2, "y", 1), ("d", 9, "y", 1)];
    let line = |(id, at, doc, year)| {
        format!(r#"{{"id":"{id}","value":[{at},0],"doc":"{doc}","year":{year}}}"#)
    };
    shell.write("chain.jsonl", rows.map(line).join("\n"));
    shell.ok("build chain chain.jsonl");
    shell
}

fn numbers(all: &[i32]) -> Vec<u8> {
    all.iter().flat_map(|it| it.to_le_bytes()).collect()
}

#[test]
fn dedup_lists_or_deletes_what_is_near_a_kept_item() {
    let shell = with_chain();
    let dropped = shell.ok("dedup chain --radius 1 --format jsonl").out;
    assert_eq!(dropped, "{\"id\":\"b,\\\"2\",\"duplicate_of\":\"a 1\",\"distance\":1.0}\n");
    assert_eq!(shell.ok("dedup chain --radius 1 --kept").out, "id\na 1\n=c\nd\n");
    shell.refuses("dedup chain --radius 1 --keep max:yaer", r#"the nearest name is "year""#);
    shell.refuses("dedup chain.jsonl --radius 1 --apply", "never changes a file");
    let applied = shell.ok("dedup chain --radius 1 --keep max:year --apply --kept --format csv");
    assert_eq!(applied.out, "id\n\"b,\"\"2\"\nd\n");
    assert!(applied.err.contains("deleted 2 duplicates") && shell.info("chain")["items"] == 2);
}

#[test]
fn stored_items_are_queries_and_hits_can_be_grouped() {
    let shell = with_chain();
    assert_eq!(
        shell.ok("graph chain -k 1 --where doc=y").out,
        "query\tid\tdistance\n=c\td\t7\nd\t=c\t7\n"
    );
    let by_id = shell.pipe(b"a 1\n", "search chain --ids - -k 2 --group-by doc").out;
    assert_eq!(by_id, "query\tid\tdistance\na 1\tb,\"2\t1\na 1\t=c\t2\n");
    assert!(
        shell.ok("search chain --ids d -k 1 --group-by dco").err.contains("warning: no item has")
    );
    shell.refuses("search chain --ids d e -k 1", r#"no item with the id "e""#);
    shell.refuses("search chain queries.npy --ids d -k 1", "cannot be used with");
}

#[test]
fn items_are_deleted_by_filter() {
    let shell = with_chain();
    shell.refuses("delete chain --where {}", "every item");
    shell.ok(r#"delete chain --where {"$or":[{"year":3},{"$id":{"prefix":"a"}}]} --where doc=x"#);
    assert_eq!(shell.ok("dedup chain --radius 0 --kept").out, "id\n=c\nd\n");
}

#[test]
fn ground_truth_is_written_padded_and_only_for_numbered_items() {
    let shell = with_chain();
    let written = |name: &str| {
        shell.ok(&format!("search items.npy queries.npy -k 2 --radius 131 --output {name}"));
        std::fs::read(shell.0.path().join(name)).unwrap()
    };
    assert_eq!(written("truth.ivecs"), numbers(&[2, 2, 0, 2, 1, -1]));
    assert_eq!(written("truth.ibin"), numbers(&[2, 2, 2, 0, 1, -1]));
    shell.write("gaps.npy", npy_f32(&[f32::NAN, 0.0, 3.0, 4.0, f32::NAN, 0.0], 2));
    shell.ok("search items.npy gaps.npy -k 1 --skip-bad --output gaps.ibin");
    assert_eq!(
        std::fs::read(shell.0.path().join("gaps.ibin")).unwrap(),
        numbers(&[3, 1, -1, 0, -1])
    );
    assert!(
        shell
            .ok("recall items.npy gaps.npy gaps.ibin -k 1 --skip-bad")
            .out
            .ends_with("1\t1\t1\t1\n")
    );
    shell.refuses("search chain queries.npy -k 1 --output other.ibin", r#""a 1""#);
    shell.refuses("search items.npy queries.npy --radius 1 --output other.ibin", "needs -k");
    assert!(!shell.names("").contains(&"other.ibin".into()));
}

#[test]
fn recall_reads_arrays_and_every_format_of_results() {
    let shell = with_chain();
    shell.write("c.npy", npy("<i4", false, "(2, 2)", &numbers(&[2, 2, 1, 0])));
    shell.write("fortran.npy", npy("<u4", true, "(2, 2)", &numbers(&[2, 1, -1, 0])));
    shell.write("found.ivecs", numbers(&[2, 2, -1, 3, 0, 1, 2]));
    shell.write("found.ibin", numbers(&[2, 2, 2, 1, 0, 1]));
    for found in ["c.npy", "fortran.npy", "found.ivecs", "found.ibin"] {
        let line =
            shell.ok(&format!("recall items.npy queries.npy {found} -k 2 --format jsonl")).out;
        assert_eq!(line, "{\"k\":2,\"queries\":2,\"recall\":0.75,\"worst\":0.5}\n", "{found}");
    }
    assert_eq!(
        shell.ok("recall items.npy queries.npy c.npy -k 2 --misses").out,
        "query\tid\tdistance\n0\t0\t5\n"
    );
    shell.refuses("recall items.npy items.npy c.npy -k 2", "no row for query 2");
    shell.refuses("recall items.npy queries.npy queries.npy -k 2", "is it the distances?");

    for found in ["r.tsv", "r.csv", "r.jsonl", "r.npz", "r.parquet"] {
        shell.ok(&format!("search chain chain.jsonl -k 2 --radius 1 --output {found}"));
        let ran = shell.ok(&format!("recall chain chain.jsonl {found} -k 2"));
        assert_eq!(ran.out, "k\tqueries\trecall\tworst\n2\t4\t0.875\t0.5\n", "{found}");
        shell.refuses(&format!("recall chain queries.npy {found} -k 2"), "not among the queries");
    }
}
