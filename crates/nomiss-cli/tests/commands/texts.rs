//! `locate` and `stream`.

use std::io::{BufRead, BufReader, Write};

use serde_json::Value;

use crate::shell::Shell;

#[test]
fn sites_come_in_each_format() {
    let shell = Shell::new();
    shell.write("genome.fa", ">chr1 first\nttGA\ncaAGG\n>chr2\nCCNTGTC\n");
    shell.write("guides.csv", "name,guide\n=g1,GACA\n");
    shell.write("guides.fa", ">g1\nGACA\n");
    let locate = |flags: &str| {
        shell.ok(&format!("locate guides.fa genome.fa --max-mismatches 0{flags}")).out
    };
    assert_eq!(
        locate(""),
        "pattern\trecord\tstart\tend\tstrand\tdistance\ng1\tchr1\t2\t6\t+\t0\ng1\tchr2\t3\t7\t-\t0\n"
    );
    assert_eq!(locate(" --pam NGG --format bed"), "chr1\t2\t9\tg1\t0\t+\n");
    assert_eq!(
        locate(" --pam NGG --n-matches --format bed"),
        "chr1\t2\t9\tg1\t0\t+\nchr2\t0\t7\tg1\t0\t-\n"
    );
    assert_eq!(
        locate(" --strand forward --format jsonl"),
        "{\"pattern\":\"g1\",\"record\":\"chr1\",\"start\":2,\"end\":6,\"strand\":\"+\",\"distance\":0}\n"
    );
    let reads = shell.pipe(
        b"@r1\nTGTC\n+\nGACA\n",
        "locate guides.csv - --max-mismatches 0 --id-column name --format csv",
    );
    assert!(reads.out.ends_with("\n'=g1,r1,0,4,-,0\n"), "{reads:?}");
}

#[test]
fn the_text_decides_what_a_symbol_is() {
    let shell = Shell::new();
    shell.write("cat.txt", "CAT\n");
    for (text, sites) in
        [("a CAT, a cat\nCAT", "2 13"), ("GC\natG\n", "1 2"), (">p\nMKcatLLATGE\n", "2")]
    {
        let out =
            shell.pipe(text.as_bytes(), "locate cat.txt - --max-mismatches 0 --format bed").out;
        assert_eq!(
            Vec::from_iter(out.lines().map(|line| line.split('\t').nth(1).unwrap())).join(" "),
            sites,
            "{text}"
        );
    }
    shell.write("genome.fa", ">chr1\nACGTACGTAC\nAC7T\n");
    for (patterns, cause) in [
        ("ACGT\nACXT\n", "the pattern at line 2 holds 'X'"),
        (">a\n>b\nAC\n", "at line 1 is empty"),
        ("", "it is empty"),
    ] {
        shell.write("patterns", patterns);
        shell.refuses("locate patterns genome.fa --max-mismatches 1", cause);
    }
    let junk = shell.pipe(b"", "locate cat.txt genome.fa --max-mismatches 1");
    assert!(junk.status == 2 && junk.err.contains("genome.fa: line 3 holds '7'"), "{junk:?}");
    shell.refuses("search items.npy queries.npy -k 1 --format bed", "only locate");
}

#[test]
fn a_saved_and_resumed_stream_prints_what_an_unbroken_one_does() {
    let (shell, random) = (Shell::new(), &mut fastrand::Rng::with_seed(1));
    let lines = Vec::from_iter((0..60).map(|_| {
        String::from_iter((0..60).map(|_| char::from(b"ACGTacgt"[random.usize(..8)]))) + "\n"
    }));
    shell.write("pattern.fa", format!(">p\n{}", lines[20..40].concat().to_uppercase()));
    let text = format!(">t\n{}>u\n{}", lines[..31].concat(), lines[31..].concat());
    for (name, part) in [("all", &text[..]), ("first", &text[..1800]), ("second", &text[1800..])] {
        shell.write(name, part);
    }
    for method in ["exact", "sketch"] {
        let flags = format!("--epsilon 0.5 --every 3 --method {method} --format jsonl");
        let whole = shell.ok(&format!("stream pattern.fa all {flags} --stats"));
        let stats: Value = serde_json::from_str(whole.err.lines().last().unwrap()).unwrap();
        assert!(stats["method"] == method && stats["state_bytes"].as_u64() > Some(2000), "{stats}");
        assert!(
            whole.out.lines().count() == 801
                && whole.out.contains("{\"offset\":1200,\"estimate\":0.0}\n")
        );
        for (save, resume) in [("", ""), (" --without-pattern", " --pattern pattern.fa")] {
            let first =
                shell.ok(&format!("stream pattern.fa first {flags} --save state{save}")).out;
            assert!(
                first
                    + &shell
                        .ok(&format!("stream second --resume state --format jsonl{resume}"))
                        .out
                    == whole.out
            );
        }
    }
    shell.refuses("stream second --resume state", "saved without its pattern");
    shell.refuses(
        "stream second --resume state --pattern pattern.fa --epsilon 0.25",
        "made with --epsilon 0.5",
    );
}

#[test]
fn a_stream_answers_while_its_text_is_still_coming() {
    let shell = Shell::new();
    shell.write("pattern", "ab");
    let mut stream = shell.start("stream pattern --epsilon 0.25");
    let (mut text, mut lines) = (
        stream.stdin.take().unwrap(),
        BufReader::new(stream.stdout.take().unwrap()).lines().skip(1),
    );
    for (more, line) in [("ab", "0\t0"), ("b", "1\t1")] {
        text.write_all(more.as_bytes()).unwrap();
        assert_eq!(lines.next().unwrap().unwrap(), line);
    }
    drop(text);
    assert!(stream.wait().unwrap().success());
}

#[test]
fn a_stream_that_cannot_run_says_why() {
    let shell = Shell::new();
    for (name, text) in [("empty", ""), ("short", "ab"), ("long", "abc")] {
        shell.write(name, text);
    }
    shell.ok("stream long short --epsilon 0.1 --save state");
    let state = std::fs::read(shell.0.path().join("state")).unwrap();
    shell.write("cut", &state[..state.len() - 1]);
    for (line, cause) in [
        ("empty long --epsilon 0.1", "the pattern is empty"),
        ("long short --epsilon 0.1", "the pattern is longer than the text"),
        ("short long --epsilon 0", "above 0 and below 1"),
        ("short long --epsilon -1", "above 0 and below 1"),
        ("short long --epsilon NaN", "above 0 and below 1"),
        ("short long --epsilon 0.1 --confidence 95", "such as 0.95"),
        ("short long --epsilon 0.1 --every 0", "at least 1"),
        ("short long --epsilon 1e-9 --method sketch", "a larger epsilon"),
        ("short long", "--epsilon"),
        ("- --epsilon 0.1", "both be standard input"),
        ("long --resume cut", "cut: the state is damaged: it is truncated"),
        ("long --resume long", "not a saved state"),
        ("short long --resume state", "the only file is the text"),
    ] {
        shell.refuses(&format!("stream {line}"), cause);
    }
}
