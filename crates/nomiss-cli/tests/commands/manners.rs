//! How the command behaves towards a shell: help, completions, closed pipes, links and Ctrl-C.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};

use nomiss_tests::{eventually, npy_f32};

use crate::shell::Shell;

#[test]
fn every_command_has_an_example_and_is_completed() {
    let shell = Shell::new();
    let (help, completions) = (shell.ok("--help").out, shell.ok("completions bash").out);
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names: Vec<_> = listed.map_while(|line| line.split_whitespace().next()).collect();
    assert!(names.len() > 20 && help.contains("Example:"), "{help}");
    for name in names.into_iter().filter(|name| *name != "help") {
        let help = shell.ok(&format!("{name} --help")).out;
        assert!(help.contains(&format!("Example:\n  nomiss {name}")), "{help}");
        assert!(completions.contains(&format!("nomiss,{name})")), "{name}");
    }
    for other in ["zsh", "fish", "powershell"] {
        assert!(shell.ok(&format!("completions {other}")).out.contains("min-similarity"));
    }
}

#[test]
fn a_closed_pipe_ends_quietly_and_costs_no_file() {
    let shell = Shell::new();
    shell.write("pattern", "abc");
    shell.write("text", "xabcabc");
    shell.write("sample.npy", npy_f32(&Vec::from_iter((0..80).map(|it| (it * it % 17) as f32)), 4));
    for line in [
        "--help",
        "completions zsh",
        "backends",
        "info items.npy",
        "export items.npy -",
        "search items.npy queries.npy -k 2",
        "pairs items.npy --radius 9",
        "stream pattern text --epsilon 0.25 --save state",
        "plan sample.npy --radius 1 --svg plan.svg",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ran = shell.command(line).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert!(ran.status.success() && ran.stderr.is_empty(), "{line}: {ran:?}");
    }
    assert!(shell.names("").contains(&"plan.svg".into()));
    assert!(shell.pipe(b"x", "stream --resume state").out.ends_with("\n5\t3\n"));
}

#[test]
fn items_are_printed_in_the_format_that_is_asked_for() {
    let shell = Shell::new();
    let built = shell.ok("build points items.npy --stats").err;
    assert!(built.contains(r#""verified":0"#), "{built}");
    for line in ["get points 0 --format tsv", "export points - --format tsv"] {
        assert!(shell.ok(line).out.starts_with("id\tvalue\tfields\n0\t[3.0,4.0]\t{}\n"));
    }
    shell.refuses("info points --side-info joint-type", "built without --side-info");
}

#[test]
fn a_plan_of_z_normalized_series_does_not_depend_on_their_scale() {
    let shell = Shell::new();
    let [small, large] = [1.0, 1024.0].map(|scale| {
        let values = Vec::from_iter((0..1600).map(|it| scale * (it * it % 101) as f32));
        shell.write("series.npy", npy_f32(&values, 16));
        shell.ok("plan series.npy --radius 2 --z-normalize").out
    });
    assert_eq!(small, large);
}

#[test]
#[cfg(unix)]
fn a_link_keeps_its_file_until_the_new_one_is_whole() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let shell = Shell::new();
    let (state, link) = (shell.0.path().join("state"), shell.0.path().join("latest"));
    shell.write("pattern", "abc");
    assert_eq!(shell.pipe(b"xa", "stream pattern --epsilon 0.25 --save state").status, 0);
    std::fs::set_permissions(&state, PermissionsExt::from_mode(0o600)).unwrap();
    symlink(&state, &link).unwrap();
    assert!(shell.pipe(b"bc", "stream --resume latest --save latest").out.ends_with("\n1\t0\n"));
    assert!(shell.pipe(b"a", "stream --resume state").out.ends_with("\n2\t3\n"));
    assert!(link.is_symlink() && state.metadata().unwrap().permissions().mode() & 0o777 == 0o600);
}

#[cfg(unix)]
fn interrupt(mut child: Child) {
    use std::os::unix::process::ExitStatusExt;

    // Waiting would close the input, which ends the command by itself.
    let _input = child.stdin.take();
    let signal = format!("kill -INT {}", child.id());
    assert!(std::process::Command::new("sh").args(["-c", &signal]).status().unwrap().success());
    assert_eq!(child.wait().unwrap().signal(), Some(2));
}

#[test]
#[cfg(unix)]
fn ctrl_c_leaves_nothing_half_written() {
    let shell = Shell::new();
    shell.ok("build old items.npy");
    std::fs::create_dir(shell.0.path().join("empty")).unwrap();
    let seen = |folder| Vec::from_iter(shell.names(folder).into_iter().filter(|it| it != "lock"));
    let (all, old) = (seen(""), seen("old"));
    let rows = npy_f32(&vec![1.0; 400_000], 2);
    for (line, folder) in [
        ("build new -", ".new.building"),
        ("build empty -", "empty"),
        ("build old - --force", "old"),
    ] {
        let (before, mut child) = (seen(folder), shell.start(line));
        child.stdin.as_mut().unwrap().write_all(&rows[..rows.len() - 8]).unwrap();
        eventually(|| seen(folder) != before);
        interrupt(child);
        assert_eq!((&seen(""), &seen("old"), seen("empty").len()), (&all, &old, 0), "{line}");
    }
    assert_eq!(shell.info("old")["items"], 3);

    let saving = shell.start("stream items.npy --epsilon 0.25 --save state");
    eventually(|| seen("") != all);
    interrupt(saving);
    assert_eq!(seen(""), all);
}

#[test]
#[cfg(unix)]
fn the_demo_serves_its_console_until_ctrl_c() {
    let shell = Shell::new();
    let mut command = shell.command("demo --serve --listen 127.0.0.1:0");
    let before = shell.names("");
    let mut child = command.env("TMPDIR", shell.0.path()).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let base = lines.find_map(|line| Some(line.strip_prefix("listening on ")?.to_owned())).unwrap();
    let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
    let get = |path| agent.get(format!("{base}{path}")).call().unwrap().body_mut().read_to_string();
    assert!(get("/").unwrap().contains("<title>nomiss</title>"));
    assert!(get("/v1/indexes/hashes/ids").unwrap().starts_with(r#"{"ids":["0","1","#));
    interrupt(child);
    assert_eq!(shell.names(""), before);
}
