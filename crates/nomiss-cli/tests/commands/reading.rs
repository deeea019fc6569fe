//! Building, searching and inspecting.

use std::io::{Read, Write};
use std::time::Duration;

use nomiss_tests::{npy, npy_f32};
use serde_json::{Value, json};

use crate::shell::Shell;

#[test]
fn the_demo_checks_its_own_answers() {
    let out = Shell::new().ok("demo").out;
    assert!(
        out.contains("pruned 99.9") && out.contains("All 1,000 hits match brute force"),
        "{out}"
    );
}

#[test]
fn hits_come_in_each_format() {
    let shell = Shell::new();
    assert!(shell.ok("build index items.npy").out.is_empty());
    let search = |flags| shell.ok(&format!("search index queries.npy --radius 5{flags}")).out;
    assert_eq!(search(""), "query\tid\tdistance\n0\t2\t1\n0\t0\t5\n");
    assert_eq!(search(" --format csv -k 1"), "query,id,distance\n0,2,1\n");
    assert_eq!(
        search(" --format table -k 1"),
        "query   id         distance\n0       2          1\n"
    );
    let lines =
        [r#"{"query":"0","hits":[{"id":"2","distance":1.0}]}"#, r#"{"query":"1","hits":[]}"#, ""];
    assert_eq!(search(" --format jsonl -k 1"), lines.join("\n"));
    assert!(
        search(" --mode candidates").starts_with("query\tid\tlower\tupper\tverdict\n0\t2\t0.9")
    );
    assert!(search(" --mode estimate").starts_with("query\tid\testimate\n0\t2\t"));
    assert_eq!(
        shell.ok("search items.npy queries.npy --metric dot --radius -1e3").out,
        "query\tid\tdistance\n1\t1\t-1386\n"
    );
}

#[test]
fn each_listed_kernel_can_be_forced() {
    let shell = Shell::new();
    let listing = shell.ok("backends").out;
    assert!(listing.contains("portable"));
    for kernel in
        listing.lines().filter_map(|line| line.strip_prefix("cpu")?.split_whitespace().next())
    {
        let ran = shell.ok(&format!(
            "search items.npy queries.npy -k 1 --stats --threads 3 --kernel {kernel}"
        ));
        let stats: Value = serde_json::from_str(ran.err.lines().last().unwrap()).unwrap();
        assert_eq!(
            json!([stats["backend"], stats["kernel"], stats["items"], stats["queries"]]),
            json!(["cpu", kernel, 3, 2])
        );
    }
    shell.refuses("backends --kernel mmx", "portable");
}

#[cfg(feature = "gpu")]
fn backend(ran: &crate::shell::Ran) -> Value {
    serde_json::from_str::<Value>(ran.err.lines().last().unwrap()).unwrap()["backend"].clone()
}

#[test]
#[cfg(feature = "gpu")]
fn without_an_adapter_auto_is_the_cpu() {
    let shell = Shell::new();
    let search = "search items.npy queries.npy -k 2 --stats";
    let on_cpu = shell.ok(search);
    assert_eq!(backend(&on_cpu), "cpu");

    // This build of wgpu has no OpenGL, so it is as if the machine had no driver.
    let without_adapter = |flags: &str| {
        shell.command(&format!("{search}{flags}")).env("WGPU_BACKEND", "gl").output().unwrap()
    };
    assert_eq!(without_adapter(" --backend auto").stdout, on_cpu.out.as_bytes());
    let refused = without_adapter(" --backend gpu");
    assert!(
        refused.status.code() == Some(2)
            && String::from_utf8_lossy(&refused.stderr).contains("no GPU adapter was found")
    );
}

#[test]
#[cfg(feature = "gpu")]
#[ignore = "needs a GPU adapter"]
fn the_gpu_is_used_only_when_asked_for() {
    let shell = Shell::new();
    let search = "search items.npy queries.npy -k 2 --stats";
    let on_cpu = shell.ok(search);
    assert_eq!(backend(&on_cpu), "cpu");
    let name = &nomiss::Backend::adapters()[0].name;
    assert!(shell.ok("backends").out.contains(name));
    shell.refuses(&format!("{search} --adapter abacus"), name);
    let word = name.split(' ').next().unwrap().to_uppercase();
    for flags in ["--backend gpu", "--backend gpu --gpu-memory 0", &format!("--adapter {word}")] {
        let on_gpu = shell.ok(&format!("{search} {flags}"));
        assert_eq!((backend(&on_gpu), &on_gpu.out), (json!("gpu"), &on_cpu.out));
    }
}

#[test]
fn bench_has_a_row_for_each_backend_and_batch() {
    let shell = Shell::new();
    let backends = shell.ok("backends").out.lines().count();
    let table = shell.ok("bench items.npy --batches 2").out;
    let rows: Vec<_> = table
        .lines()
        .filter(|line| line.starts_with("| cpu") || line.starts_with("| gpu"))
        .collect();
    assert!(rows.len() == backends && rows.iter().all(|row| row.contains(" | 2 | ")), "{table}");
    shell.write("empty.npy", npy_f32(&[], 2));
    assert_eq!(shell.pipe(b"", "bench empty.npy --backend cpu").status, 2);
}

#[test]
fn the_widest_file_sets_the_dtype_and_narrowing_warns() {
    let shell = Shell::new();
    shell.write("wide.npy", npy("<f8", false, "(1, 2)", &[0.1_f64.to_le_bytes(); 2].concat()));
    assert!(!shell.ok("build wide items.npy wide.npy").err.contains("warning"));
    assert!(
        shell
            .ok("build narrow items.npy wide.npy --dtype f32")
            .err
            .contains("wide.npy: its numbers lose precision as f32")
    );
    for (index, dtype, bytes) in [("wide", "f64", 64), ("narrow", "f32", 32)] {
        let info = shell.info(index);
        assert_eq!(
            json!([info["items"], info["dtype"], info["original_bytes"]]),
            json!([4, dtype, bytes])
        );
        assert_eq!(
            json!([info["kind"], info["metric"], info["signature"], info["format_version"]]),
            json!(["vector", "l2", "head", 2])
        );
        assert!(
            shell.ok(&format!("search {index} wide.npy --radius 0")).out.ends_with("\n0\t3\t0\n")
        );
    }
}

#[test]
fn standard_input_takes_either_format() {
    let shell = Shell::new();
    let fortran = npy("|u1", true, "(2, 3)", &[1, 4, 2, 5, 3, 6]);
    assert_eq!(shell.pipe(&fortran, "build columns -").status, 0);
    assert!(
        shell
            .pipe(&npy_f32(&[4.0, 5.0, 6.0], 3), "search columns - -k 1")
            .out
            .ends_with("\n0\t1\t0\n")
    );
    assert_eq!(shell.pipe(b"ab0f\n", "build hashes -").status, 0);
    assert!(shell.pipe(b"AB0F\n", "search hashes - -k 1").out.ends_with("\n0\t0\t0\n"));

    let whole = npy_f32(&[1.0; 4], 2);
    let ran = shell.pipe(&whole[..whole.len() - 8], "build cut -");
    assert!(ran.status == 2 && ran.err.contains("standard input: it is truncated"), "{ran:?}");
}

#[test]
fn bad_rows_stop_a_build_unless_skipped() {
    let shell = Shell::new();
    shell.write("hashes.txt", ["1".repeat(64), "2".repeat(32), "3".repeat(64)].join("\n"));
    shell.write("nan.npy", npy_f32(&[f32::NAN, 0.0, 1.0, 0.0], 2));
    let before = shell.names(".");
    shell.refuses("build index hashes.txt", "hashes.txt: line 2 has the wrong length");
    shell.refuses("build index items.npy nan.npy", "nan.npy: row 0 holds NaN");
    shell.refuses("build index queries.npy --metric cosine", "queries.npy: row 0 is a zero vector");
    shell.refuses("build index items.npy hashes.txt", "of kind bits");
    shell.refuses("build index absent.npy", "absent.npy: No such file");
    assert_eq!(shell.names("."), before);

    assert!(
        shell
            .ok("build index hashes.txt --skip-bad")
            .err
            .contains("skipped 1 bad row; the first: line 2")
    );
    let found = shell.ok("search index hashes.txt --radius 0 --skip-bad").out;
    assert_eq!(found, "query\tid\tdistance\n0\t0\t0\n2\t1\t0\n", "queries keep their numbers");

    shell.refuses("build index hashes.txt --length 8 --skip-bad --force", "every row is bad");
    assert_eq!(shell.info("index")["items"], 2);
}

#[test]
fn mistakes_exit_with_2() {
    let shell = Shell::new();
    shell.ok("build index items.npy");
    shell.write("long.npy", npy_f32(&[1.0; 3], 3));
    shell.refuses("build index items.npy", "--force");
    shell.refuses("search index queries.npy", "--radius");
    shell.refuses("search index queries.npy --radius nan", "finite");
    shell.refuses(
        "search index long.npy -k 1",
        "long.npy: row 0 has the wrong length: 3 dimensions, not 2",
    );
    shell.refuses("search index queries.npy -k 1 --metric cosine", "built with --metric l2");
    shell.refuses("search absent queries.npy -k 1", "no index at");
    shell.refuses("search queries.npy index -k 1", "index: it is a folder");
    shell.refuses("backends --backend cpu --adapter any", "does not go with");
    shell.refuses("serve index", "serve the folder that holds it");
    shell.refuses("serve . --listen 7440", "HOST:PORT");

    assert!(shell.ok("check index").out.starts_with("ok"));
    let originals =
        shell.names("index").into_iter().find(|name| name.ends_with(".originals")).unwrap();
    shell.write(&format!("index/{originals}"), "");
    shell.refuses("check index", &format!("{originals} is damaged: it is truncated"));
    shell.ok("build index items.npy --force");
    shell.ok("check index");
}

#[test]
fn a_killed_build_leaves_the_old_index_or_none() {
    let shell = Shell::new();
    shell.write("three.txt", "01\n02\n03\n");
    for (flags, working) in [("", ".index.building"), (" --force", "index")] {
        let files = shell.names(working).len();
        let mut build = shell.start(&format!("build index -{flags}"));
        build.stdin.as_mut().unwrap().write_all(&b"04\n".repeat(100_000)).unwrap();
        while shell.names(working).len() <= files.max(1) {
            assert!(build.try_wait().unwrap().is_none());
            std::thread::sleep(Duration::from_millis(5));
        }
        build.kill().unwrap();
        build.wait().unwrap();

        if flags.is_empty() {
            shell.refuses("info index", "no index at");
            shell.ok("build index three.txt");
        }
        assert_eq!(shell.info("index")["items"], 3);
        assert_eq!(shell.names("."), ["index", "items.npy", "queries.npy", "three.txt"]);
    }
}

#[test]
fn more_hits_than_a_batch_holds_all_come_out_in_order() {
    let shell = Shell::new();
    shell.write("many.txt", "0f\n".repeat(1100));
    let out = shell.ok("search many.txt many.txt --radius 0").out;
    let expected = (0..1100).flat_map(|query| (0..1100).map(move |id| format!("{query}\t{id}\t0")));
    assert!(out.lines().skip(1).eq(expected));

    let mut search = shell.start("search many.txt many.txt --radius 0");
    search.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
    let closed_early = search.wait_with_output().unwrap();
    assert!(closed_early.status.success() && closed_early.stderr.is_empty(), "{closed_early:?}");
}
