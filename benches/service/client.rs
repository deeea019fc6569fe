//! A server in a process of its own, so that its memory can be read, and a client for it.

use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use nomiss_server::{Config, Server};
use serde_json::Value;

/// The variable that makes this program the server, of the folder that it holds.
pub const SERVE: &str = "NOMISS_BENCH_SERVE";

pub fn serve(folder: &Path) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let server = Server::new(listener, Config::new(folder)).unwrap();
    println!("{}", server.address().unwrap());
    tokio::runtime::Runtime::new().unwrap().block_on(server.run(std::future::pending())).unwrap();
}

pub struct Served {
    process: Child,
    base: String,
}

impl Served {
    pub fn start(folder: &Path) -> Self {
        let mut command = Command::new(std::env::current_exe().unwrap());
        let mut process = command.env(SERVE, folder).stdout(Stdio::piped()).spawn().unwrap();
        let address = BufReader::new(process.stdout.take().unwrap()).lines().next().unwrap();
        Self { process, base: format!("http://{}/v1/indexes", address.unwrap()) }
    }

    /// With a connection of its own.
    pub fn client(&self) -> Client<'_> {
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        Client { agent: config.build().new_agent(), base: &self.base }
    }

    /// Private memory, and mapped files, in MB. Only Linux tells.
    pub fn memory(&self) -> Option<[u64; 2]> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id())).ok()?;
        let read = |name| {
            let line = status.lines().find_map(|line| line.strip_prefix(name))?;
            Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1024 / 1_000_000)
        };
        Some([read("RssAnon:")?, read("RssFile:")?])
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

pub struct Client<'a> {
    agent: ureq::Agent,
    base: &'a str,
}

impl Client<'_> {
    /// Any error ends the benchmark.
    pub fn send(&self, method: &str, path: &str, body: &[u8]) -> Value {
        let is_npy = body.starts_with(b"\x93NUMPY");
        let request = ureq::http::Request::builder()
            .method(method)
            .uri(format!("{}/{path}", self.base))
            .header("Content-Type", if is_npy { "application/x-npy" } else { "application/json" });
        let mut response = self.agent.run(request.body(body).unwrap()).unwrap();
        let answer = serde_json::from_slice(&response.body_mut().read_to_vec().unwrap()).unwrap();
        assert!(response.status().is_success(), "{answer}");
        answer
    }

    pub fn post(&self, path: &str, body: &Value) -> Value {
        self.send("POST", path, body.to_string().as_bytes())
    }
}
