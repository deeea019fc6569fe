//! `nomiss serve` as a process: its start, its signals, and its sudden death.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use nomiss_tests::eventually;
use serde_json::{Value, json};

use crate::shell::Shell;

struct Served {
    process: Child,
    address: String,
}

impl Served {
    fn start(mut command: Command) -> Self {
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.take().unwrap()).read_line(&mut line).unwrap();
        let address = line.trim().strip_prefix("listening on http://").unwrap().into();
        Self { process, address }
    }

    fn plain(shell: &Shell) -> Self {
        Self::start(shell.command("serve indexes --listen 127.0.0.1:0"))
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

/// None if the server is gone.
fn call(address: &str, method: &str, path: &str, body: &Value) -> Option<(u16, Value)> {
    let agent =
        ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().new_agent();
    let request = ureq::http::Request::builder()
        .method(method)
        .uri(format!("http://{address}/v1/indexes/{path}"));
    let request =
        request.header("Content-Type", "application/json").header("Authorization", "Bearer secret");
    let mut response = agent.run(request.body(body.to_string()).unwrap()).ok()?;
    let body = serde_json::from_slice(&response.body_mut().read_to_vec().ok()?).unwrap();
    Some((response.status().as_u16(), body))
}

#[test]
fn serve_says_where_it_listens_and_takes_its_keys_from_the_environment() {
    let shell = Shell::new();
    shell.ok("build indexes/points items.npy");
    let mut expected = shell.info("indexes/points");
    expected["name"] = "points".into();
    for (variable, key, read, write) in [
        ("NOMISS_API_KEY", "other", 401, 401),
        ("NOMISS_READ_KEY", "secret", 200, 403),
        ("NOMISS_API_KEY", "secret", 200, 200),
    ] {
        let mut command = shell.command("serve indexes --listen 127.0.0.1:0");
        command.env(variable, key);
        let served = Served::start(command);
        let (status, info) = call(&served.address, "GET", "points", &json!({})).unwrap();
        assert!(status == read && (read != 200 || info == expected), "{info}");
        assert_eq!(
            call(&served.address, "POST", "points/delete", &json!({"ids": []})).unwrap().0,
            write
        );
    }
    shell.refuses("serve indexes --listen 0.0.0.0:0", "set NOMISS_API_KEY");
}

#[test]
fn a_served_index_can_be_read_and_copied_but_has_one_writer() {
    let shell = Shell::new();
    let served = Served::plain(&shell);
    call(&served.address, "PUT", "points", &json!({"length": 2}));
    call(
        &served.address,
        "POST",
        "points/items",
        &json!({"items": [{"id": "a", "value": [0, 0]}]}),
    );
    shell.ok("copy indexes/points backup");
    assert!(shell.ok("search backup queries.npy --radius 0").out.ends_with("\n0\ta\t0\n"));
    let second = shell.pipe(b"", "add indexes/points items.npy");
    assert!(second.status == 1 && second.err.contains("already has a writer"), "{second:?}");
}

#[test]
#[cfg(unix)]
fn a_signal_lets_the_request_in_hand_finish() {
    let shell = Shell::new();
    shell.ok("build indexes/points items.npy");
    let mut served = Served::start(
        shell.command("serve indexes --listen 127.0.0.1:0 --log-format json --log-level debug"),
    );
    let mut stream = TcpStream::connect(&served.address).unwrap();
    let head = "POST /v1/indexes/points/delete HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\n\
        Content-Type: application/json\r\nContent-Length: 13\r\n\r\n";
    stream.write_all(head.as_bytes()).unwrap();
    stream.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();

    let signal = format!("kill -TERM {}", served.process.id());
    assert!(Command::new("sh").args(["-c", &signal]).status().unwrap().success());
    let log = BufReader::new(served.process.stderr.take().unwrap()).lines();
    let mut log = log.map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
    assert!(log.any(|line| line["message"].as_str().unwrap().starts_with("finishing")));
    stream.write_all(br#"{"ids":["0"]}"#).unwrap();
    assert!(log.any(|line| line["path"] == "/v1/indexes/points/delete" && line["status"] == 200));
    assert!(BufReader::new(stream).lines().next().unwrap().unwrap().contains("200"));
    assert!(served.process.wait().unwrap().success());
    assert_eq!(shell.info("indexes/points")["items"], 2);
}

/// Write number n sets a few items to n, or deletes them, or compacts. `NOMISS_KILLS` runs more rounds.
#[test]
fn no_acknowledged_write_is_lost_to_kill_9() {
    type Held = BTreeMap<String, u64>;
    let ids = |write: usize| {
        (0..1 + write % 7).map(move |item| format!("k{}", (write * 13 + item) % 500))
    };
    let request = |write: usize| match write % 23 {
        0 => ("points/compact", json!({})),
        1..5 => ("points/delete", json!({"ids": Vec::from_iter(ids(write))})),
        _ => {
            let item = |id| json!({"id": id, "value": [write, 0], "fields": {"write": write}});
            ("points/items", json!({"items": Vec::from_iter(ids(write).map(item))}))
        }
    };
    let apply = |mut held: Held, write: usize| {
        match write % 23 {
            0 => {}
            1..5 => ids(write).for_each(|id| _ = held.remove(&id)),
            _ => held.extend(ids(write).map(|id| (id, write as u64))),
        }
        held
    };

    let shell = Shell::new();
    shell.ok("create indexes/points --length 2");
    let (random, next, mut held) =
        (&mut fastrand::Rng::with_seed(1), AtomicUsize::new(0), Held::new());
    for _ in 0..std::env::var("NOMISS_KILLS").map_or(12, |rounds| rounds.parse().unwrap()) {
        let (served, first) = (Served::plain(&shell), next.load(SeqCst));
        let (address, enough) = (served.address.clone(), first + random.usize(1..60));
        std::thread::scope(|scope| {
            let writer = scope.spawn(|| {
                loop {
                    let (path, body) = request(next.load(SeqCst));
                    let Some((status, answer)) = call(&address, "POST", path, &body) else { break };
                    assert_eq!(status, 200, "{answer}");
                    next.fetch_add(1, SeqCst);
                }
            });
            eventually(|| next.load(SeqCst) >= enough || writer.is_finished());
            drop(served);
        });
        let unanswered = next.fetch_add(1, SeqCst);
        let acknowledged = (first..unanswered).fold(held, apply);

        shell.ok("check indexes/points");
        let entry = |line: &str| {
            let item: Value = serde_json::from_str(line).unwrap();
            assert_eq!(item["value"][0].as_f64(), item["fields"]["write"].as_f64());
            (item["id"].as_str().unwrap().into(), item["fields"]["write"].as_u64().unwrap())
        };
        held = shell.ok("export indexes/points -").out.lines().map(entry).collect();
        assert!(
            unanswered >= enough
                && (held == acknowledged || held == apply(acknowledged, unanswered))
        );
    }
}

#[test]
fn tables_are_built_for_a_large_batch_unless_they_are_turned_off() {
    let shell = Shell::new();
    let hash = |row: u32| format!("{:08x}", row.wrapping_mul(0x9e37_79b9));
    let hashes = Vec::from_iter((0..20_000).map(hash));
    shell.write("hashes.txt", hashes.join("\n"));
    shell.ok("build indexes/hashes hashes.txt --metric hamming");
    let [with, without] = ["", " --no-lookups"].map(|flag| {
        let ran = shell.ok(&format!("search indexes/hashes hashes.txt --radius 0 --stats{flag}"));
        let stats: Value = serde_json::from_str(ran.err.lines().last().unwrap()).unwrap();
        let served =
            Served::start(shell.command(&format!("serve indexes --listen 127.0.0.1:0{flag}")));
        let search = json!({"queries": hashes, "radius": 0});
        let (_, answer) = call(&served.address, "POST", "hashes/search", &search).unwrap();
        for stats in [&stats, &answer["stats"]] {
            assert_eq!(stats["walked"].as_u64() > Some(0), flag.is_empty(), "{stats}");
        }
        (ran.out, answer["results"].clone())
    });
    assert!(with == without && with.0.lines().count() == 20_001);
}
