//! A server on the loopback interface, with two small indexes.

use std::io::Write;
use std::net::{Ipv4Addr, TcpListener, TcpStream};

use nomiss::{BuildOptions, Builder, Items, Metric, Schema};
use nomiss_server::{Config, Server};
use serde_json::Value;

pub struct Running {
    pub folder: tempfile::TempDir,
    pub base: String,
    agent: ureq::Agent,
    _runtime: tokio::runtime::Runtime,
}

impl Running {
    pub fn new() -> Self {
        Self::with(|_| ())
    }

    pub fn with(change: impl FnOnce(&mut Config)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut config = Config::new(folder.path().join("served"));
        (config.limits.max_body_bytes, config.limits.max_hits) = (20_000, 500);
        change(&mut config);
        let server =
            Server::new(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap(), config).unwrap();
        let base = format!("http://{}", server.address().unwrap());
        let runtime = tokio::runtime::Runtime::new().unwrap();
        runtime.spawn(server.run(std::future::pending()));
        let agent = ureq::Agent::config_builder()
            .proxy(None)
            .http_status_as_error(false)
            .build()
            .new_agent();

        let running = Self { folder, base, agent, _runtime: runtime };
        running.build(
            "served/points",
            Items::new(vec![3.0_f32, 4.0, 6.0, 8.0, 0.0, 1.0], 2).unwrap(),
            Metric::L2,
        );
        running.build(
            "served/hashes",
            Items::new(vec![0xab_u8, 0x0f, 0xab, 0x00], 16).unwrap(),
            Metric::Tanimoto,
        );
        running
    }

    pub fn build(&self, path: &str, items: Items, metric: Metric) {
        let schema = Schema::new(metric, items.length(), items.dtype()).unwrap();
        let mut options = BuildOptions::default();
        options.force = true;
        let mut builder = Builder::create(self.folder.path().join(path), schema, options).unwrap();
        builder.push(&items).unwrap();
        builder.finish().unwrap();
    }

    pub fn get(&self, path: &str) -> (u16, Value) {
        parse(self.agent.get(format!("{}{path}", self.base)).call().unwrap())
    }

    pub fn request(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> (u16, Value) {
        let request =
            ureq::http::Request::builder().method(method).uri(format!("{}{path}", self.base));
        let json = [("Content-Type", "application/json")];
        let request = headers
            .iter()
            .chain(&json)
            .fold(request, |request, (name, value)| request.header(*name, *value));
        parse(self.agent.run(request.body(body).unwrap()).unwrap())
    }

    /// Sends the head of a request and part of its body, and leaves the connection open.
    pub fn start(&self, path: &str, length: usize, body: &[u8]) -> TcpStream {
        let mut stream = TcpStream::connect(self.base.trim_start_matches("http://")).unwrap();
        let head = format!(
            "POST /v1/indexes/{path} HTTP/1.1\r\nHost: localhost\r\n\
             Content-Type: application/x-npy\r\nContent-Length: {length}\r\n\r\n"
        );
        stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
        stream
    }

    pub fn metric(&self, name: &str) -> u64 {
        let mut response = self.agent.get(format!("{}/metrics", self.base)).call().unwrap();
        let text = response.body_mut().read_to_string().unwrap();
        let value = text.lines().find_map(|line| line.strip_prefix(&format!("nomiss_{name} ")));
        value.unwrap_or_else(|| panic!("no {name} in {text}")).parse().unwrap()
    }

    pub fn send(&self, path: &str, media_type: &str, body: &[u8]) -> (u16, Value) {
        let request = self.agent.post(format!("{}/v1/indexes/{path}", self.base));
        parse(request.content_type(media_type).send(body).unwrap())
    }

    pub fn post(&self, path: &str, body: impl ToString) -> (u16, Value) {
        self.send(path, "application/json; charset=utf-8", body.to_string().as_bytes())
    }

    pub fn hits(&self, path: &str, body: Value) -> Value {
        let (status, answer) = self.post(path, body);
        assert_eq!(status, 200, "{answer}");
        answer["results"][0]["hits"].clone()
    }
}

fn parse(mut response: ureq::http::Response<ureq::Body>) -> (u16, Value) {
    assert_eq!(response.headers()["content-type"], "application/json");
    (
        response.status().as_u16(),
        serde_json::from_slice(&response.body_mut().read_to_vec().unwrap()).unwrap(),
    )
}

#[track_caller]
pub fn fails((status, body): (u16, Value), expected: (u16, &str), cause: &str) {
    assert_eq!((status, body["error"]["code"].as_str().unwrap_or_default()), expected, "{body}");
    assert!(body["error"]["message"].as_str().unwrap().contains(cause), "{body}");
}
