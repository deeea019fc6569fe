//! Sequences and blobs, and `nomiss plan`.

use serde_json::json;

use crate::shell::Shell;

#[test]
fn the_whole_file_settles_the_kind_and_the_alphabet() {
    let shell = Shell::new();
    let late = |line: &str| "ACCA\n".repeat(300) + line;
    for (text, kind, alphabet) in [
        (late(""), "sequence", json!("dna")),
        (late("acgu"), "sequence", json!("dna")),
        (late("ACRT"), "sequence", json!("iupac")),
        (late("AC0F"), "bits", json!(null)),
        (">p one\nMKVL\nLE\n>q\nMKILLQ\n".into(), "sequence", json!("protein")),
    ] {
        let info: serde_json::Value =
            serde_json::from_str(&shell.pipe(text.as_bytes(), "info - --json").out).unwrap();
        assert_eq!((&info["kind"], &info["alphabet"]), (&json!(kind), &alphabet), "{text}");
    }
    shell.write("junk.txt", late("AC?T"));
    shell.refuses(
        "info junk.txt",
        "line 301 holds '?' at position 2, which is not in the alphabet dna",
    );
    assert_eq!(shell.info("junk.txt --alphabet ACT?")["signature_bits"], 64);
    shell.write("short.txt", late("ACG"));
    shell.refuses("info short.txt", "line 301 has the wrong length: 3 symbols, not 4");
}

#[test]
fn fasta_records_keep_their_names() {
    let shell = Shell::new();
    shell.write("guides.fa", ">g1 first\r\nACGT\r\nacgt\r\n\r\n>g2\nTTTTACGN");
    shell.ok("build guides guides.fa --signature trellis --signature-bits 12");
    let found = shell.pipe(b">q\nACGUACGA\n", "search guides - -k 2").out;
    assert_eq!(found, "query\tid\tdistance\nq\tg1\t1\nq\tg2\t4\n");
    shell.ok("export guides out.jsonl");
    assert_eq!(shell.ok("export out.jsonl -").out, shell.ok("get guides g1 g2").out);
    shell.refuses("export guides out.npy", ".jsonl");
}

#[test]
fn blobs_are_the_lines_of_a_file_or_the_files_of_a_folder() {
    let shell = Shell::new();
    shell.write("lines.txt", b"\xef\xbb\xbf# one \r\n\n\xff\n# one \n# one");
    let found = shell.pipe(b"# one \n\xff\n", "search lines.txt - --metric exact --radius 0").out;
    assert_eq!(found, "query\tid\tdistance\n0\t0\t0\n0\t3\t0\n1\t2\t0\n");

    std::fs::create_dir_all(shell.0.path().join("files/deep")).unwrap();
    shell.write("files/a.bin", b"\xff\n\0");
    shell.write("files/deep/b.bin", b"\xff\n\0");
    shell.write("files/empty", "");
    shell.ok("build index files --metric exact");
    shell.ok("export index out.jsonl");
    assert!(shell.ok("get index a.bin").out.contains(r#"{"base64":"/woA"}"#));
    let found = shell.ok("search index out.jsonl --radius 0").out;
    assert!(
        found.contains("\na.bin\tdeep/b.bin\t0\n") && found.ends_with("\nempty\tempty\t0\n"),
        "{found}"
    );
    assert!(
        shell.ok("search index files/a.bin --radius 0").out.ends_with("\na.bin\tdeep/b.bin\t0\n")
    );
    assert!(shell.pipe(b"\xff\n\0", "search index - -k 1").out.ends_with("\n0\ta.bin\t0\n"));
    shell.ok("build again out.jsonl --metric exact");
    assert!(shell.ok("search again files/a.bin --radius 0").err.contains("--whole-files"));
    assert!(
        shell.ok("search again files/a.bin --radius 0 --whole-files").out.contains("deep/b.bin")
    );
    assert_eq!(shell.ok("search files files --metric exact --radius 0").out, found);
}

#[test]
fn a_plan_has_a_table_advice_and_a_plot() {
    let shell = Shell::new();
    let random = &mut fastrand::Rng::with_seed(1);
    shell.write(
        "hashes.txt",
        String::from_iter((0..200).map(|_| format!("{:032x}\n", random.u128(..)))),
    );
    let narrow = shell.ok("plan hashes.txt --radius 4 --svg plan.svg");
    assert!(
        narrow.out.starts_with("signature\tbits\tsmaller\tmaybes\tideal\ntrellis\t8\t16.0\t"),
        "{narrow:?}"
    );
    assert!(narrow.err.contains("--signature trellis --signature-bits"));
    assert!(
        std::fs::read_to_string(shell.0.path().join("plan.svg"))
            .unwrap()
            .contains("share of maybes")
    );
    assert!(
        shell.ok("plan hashes.txt --radius 45").err.contains("too wide for any small signature")
    );
    shell.refuses(
        "plan hashes.txt --radius 0.2 --metric tanimoto",
        "no small signature for tanimoto",
    );
}
