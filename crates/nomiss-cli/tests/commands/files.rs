//! What is said of a table, and results in files.

use crate::shell::Shell;

#[test]
fn a_table_says_how_it_was_read_and_skips_bad_rows_on_request() {
    let shell = Shell::new();
    shell.write("points.csv", b"Id;x;y;town\na;1,5;2;K\xf6ln\nb;oops;3;Ulm\nc;4;5;Ulm\n");
    shell.refuses(
        "build index points.csv",
        r#"points.csv: line 3 cannot be read: its "x" is "oops""#,
    );
    let told = shell.ok("build index points.csv --skip-bad").err;
    for part in [
        "semicolons, decimal commas, a header",
        r#"ids from "Id"; items from "x", "y"; fields from "town""#,
        "--encoding",
        "skipped 1 bad row",
    ] {
        assert!(told.contains(part), "{told}");
    }
    shell.write("twice.csv", "id,x\na,1\na,2\n");
    shell.refuses("build other twice.csv", r#"two of the items have the id "a"; --id-column"#);
    shell.ok("build other twice.csv --id-column none");
}

#[test]
fn results_go_to_a_file_by_its_extension() {
    let shell = Shell::new();
    let read = |name: &str| std::fs::read_to_string(shell.0.path().join(name)).unwrap();
    shell.write(
        "items.jsonl",
        r#"{"id":"=1+1","value":[1]}
        {"id":"a,\"b\"\u001b\u009b","value":[2]}"#,
    );
    let search =
        |flags: &str| shell.ok(&format!("search items.jsonl items.jsonl -k 1 {flags}")).out;
    assert_eq!(
        search("--output hits.csv")
            + &search("--output raw.csv --raw")
            + &search("-o hits.jsonl")
            + &search("-o hits.tsv"),
        ""
    );
    let quoted = "\"a,\"\"b\"\"\u{1b}\u{9b}\"";
    assert_eq!(
        read("hits.csv"),
        format!("query,id,distance\n'=1+1,'=1+1,0\n{quoted},{quoted},0\n")
    );
    assert_eq!(read("raw.csv"), read("hits.csv").replace('\'', ""));
    for name in ["hits.jsonl", "hits.tsv"] {
        assert!(read(name).contains("=1+1") && !read(name).contains(['\u{1b}', '\u{9b}']));
    }
    for name in ["hits.npz"].into_iter().chain(cfg!(feature = "arrow").then_some("hits.parquet")) {
        shell.ok(&format!("pairs items.npy --radius 5 --output {name}"));
        let distances = shell.ok(&format!("export {name} - --value-column distance")).out;
        assert!(
            distances.contains("4.242640687119285") && distances.contains("5.0]"),
            "{distances}"
        );
    }

    let before = (shell.names("."), read("hits.csv"));
    shell.write("late.txt", "1,2\n".repeat(9000) + "x,y");
    assert_eq!(
        shell.pipe(b"", "search items.npy late.txt -k 1 --output hits.csv --threads 1").status,
        2
    );
    assert_eq!(
        (shell.names(".").len(), read("hits.csv")),
        (before.0.len() + 1, before.1),
        "a failed run replaces nothing"
    );
    shell.refuses("search items.npy queries.npy -k 1 --output hits.xlsx", "must end in");
    shell.refuses("info items.npy --output info.tsv", "--output is for");
}

#[test]
fn each_export_reads_back() {
    let shell = Shell::new();
    shell.write("items.jsonl", r#"{"id":"é 1","value":[0.1,2],"fields":{"a":"x,y","b":1}}"#);
    let expected = shell.ok("export items.jsonl -").out;
    for name in
        ["out.csv", "out.tsv"].into_iter().chain(cfg!(feature = "arrow").then_some("out.parquet"))
    {
        shell.ok(&format!("export items.jsonl {name}"));
        assert_eq!(shell.ok(&format!("export {name} -")).out, expected, "{name}");
    }
    assert!(shell.ok("export items.jsonl out.npz").err.contains("no room for fields"));
    assert_eq!(
        shell.ok("export out.npz -").out,
        "{\"id\":\"é 1\",\"value\":[0.1,2.0],\"fields\":{}}\n"
    );
}
