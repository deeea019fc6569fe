//! `pairs` and `cluster`, and the flags of `spectral` and `sketch`.

use nomiss_tests::npy_f32;
use serde_json::json;

use crate::shell::Shell;

#[test]
fn pairs_and_groups_are_printed_in_each_format() {
    let shell = Shell::new();
    shell.write("hashes.txt", "0f\nf0\n0e\n0f\n");
    assert_eq!(
        shell.ok("pairs hashes.txt --radius 1").out,
        "a\tb\tdistance\n0\t3\t0\n0\t2\t1\n2\t3\t1\n"
    );
    assert_eq!(
        shell.ok("pairs hashes.txt --radius 0 --format jsonl").out,
        "{\"a\":\"0\",\"b\":\"3\",\"distance\":0.0}\n"
    );
    assert_eq!(
        shell.ok("pairs hashes.txt --radius 0 --mode candidates --format jsonl").out,
        "{\"a\":\"0\",\"b\":\"3\",\"lower\":0.0,\"upper\":0.0,\"verdict\":\"yes\"}\n"
    );
    assert_eq!(
        shell.ok("pairs hashes.txt --radius 1 --groups --format csv").out,
        "group,id\n0,0\n0,2\n0,3\n"
    );
    assert_eq!(
        shell.ok("pairs hashes.txt --radius 1 --groups --format jsonl").out,
        "{\"group\":0,\"ids\":[\"0\",\"2\",\"3\"]}\n"
    );
    shell.ok("create empty --length 2");
    assert_eq!(shell.ok("pairs empty --radius 1").out, "a\tb\tdistance\n");
    shell.refuses("pairs hashes.txt", "--radius");
    shell.refuses("pairs hashes.txt --radius -1", "never negative");
}

#[test]
fn series_are_clustered_by_their_shapes() {
    let shell = Shell::new();
    shell.write("series.npy", npy_f32(&[1.0, 2.0, 3.0, 3.0, 2.0, 1.0, 100.0, 200.0, 300.0], 3));
    shell.ok(
        "build series series.npy --signature spectral --basis dct --coefficients 2 --z-normalize",
    );
    let info = shell.info("series");
    assert_eq!(
        json!([info["basis"], info["coefficients"], info["z_normalize"], info["signature_bits"]]),
        json!(["dct", 2, true, 128])
    );
    assert_eq!(shell.ok("cluster series -k 2 --seed 3").out, "id\tcluster\n0\t0\n1\t1\n2\t0\n");
    assert!(
        shell
            .ok("cluster series.npy -k 2 --format jsonl")
            .out
            .ends_with("{\"id\":\"1\",\"cluster\":0}\n{\"id\":\"2\",\"cluster\":1}\n")
    );
    shell.refuses("cluster series -k 2 --basis haar", "built with --basis dct");
    shell.refuses("cluster series -k 2 --energy 0.5", "built without --energy");
}

#[test]
fn settings_that_do_not_go_together_are_refused() {
    let shell = Shell::new();
    shell.write("hashes.txt", "0f\n");
    for (flags, cause) in [
        ("items.npy --basis dct", "only the signature spectral takes a basis"),
        ("items.npy --signature spectral --coefficients 0", "from 1 to 2 coefficients"),
        ("items.npy --signature spectral --energy 95", "such as 0.95"),
        ("items.npy --signature spectral --energy NaN", "such as 0.95"),
        ("items.npy --signature spectral --energy 0.9 --coefficients 1", "not both"),
        ("items.npy --signature spectral --signature-bits 64", "at least 112 bits"),
        ("items.npy --signature sketch --sketch-rows 0", "from 1 to 65536 rows"),
        ("hashes.txt --signature sketch --metric tanimoto", "take the signature packed"),
        ("hashes.txt --z-normalize", "only vectors"),
    ] {
        shell.refuses(&format!("build index {flags}"), cause);
    }
    shell.refuses(
        "search items.npy queries.npy -k 1 --signature sketch",
        "only in the mode estimate",
    );
}
