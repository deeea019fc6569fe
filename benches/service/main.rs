//! The server under writes, many clients, and both at once. A wrong answer fails.
//!
//! `cargo bench --bench service -- NAME` runs one part. Under `cargo test` all run, very small.

mod client;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use fastrand::Rng;
use nomiss::{BuildOptions, Builder, Index, Items, Metric, Schema, Search};
use nomiss_tests::npy_f32;
use serde::Serialize;
use serde_json::{Value, json};

use client::Served;

const LENGTH: usize = 384;

struct Bench {
    folder: tempfile::TempDir,
    served: Served,
    items: Vec<f32>,
    queries: Vec<f32>,
    /// Of items in a request.
    batch: usize,
    /// A second, or a moment under `cargo test`.
    unit: Duration,
}

/// Around a thousand topics, with a falling spectrum, as embeddings have.
fn vectors(random: &mut Rng, count: usize) -> Vec<f32> {
    let bell = |random: &mut Rng| random.f32() + random.f32() + random.f32() - 1.5;
    let vector = |_| {
        let topic = &mut Rng::with_seed(random.u64(..1000));
        let spread = |axis: usize| (1.0 + axis as f32 / 8.0).sqrt().recip();
        Vec::from_iter((0..LENGTH).map(|axis| (bell(topic) + bell(random)) * spread(axis)))
    };
    (0..count).flat_map(vector).collect()
}

fn items_json(ids: impl Iterator<Item = String>, values: &[f32]) -> Vec<u8> {
    #[derive(Serialize)]
    struct Item<'a> {
        id: String,
        value: &'a [f32],
        fields: Value,
    }
    let item =
        |(row, (id, value))| Item { id, value, fields: json!({"shard": row % 100, "lang": "en"}) };
    let items: Vec<_> = ids.zip(values.chunks(LENGTH)).enumerate().map(item).collect();
    serde_json::to_vec(&std::collections::BTreeMap::from([("items", items)])).unwrap()
}

fn main() {
    if let Some(folder) = std::env::var_os(client::SERVE) {
        return client::serve(folder.as_ref());
    }
    let is_real = std::env::args().any(|argument| argument == "--bench");
    let only = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let (batch, unit) = if is_real { (1000, 1000) } else { (5, 10) };
    let (folder, random) = (tempfile::tempdir().unwrap(), &mut Rng::with_seed(1));
    let bench = Bench {
        served: Served::start(folder.path()),
        folder,
        items: vectors(random, 100 * batch),
        queries: vectors(random, batch),
        batch,
        unit: Duration::from_millis(unit),
    };
    let built =
        bench.build("built", &Items::new(&bench.items[..], LENGTH).unwrap(), Metric::Cosine);
    let parts: [(_, &dyn Fn()); 3] = [
        ("inserts", &|| bench.inserts()),
        ("clients", &|| bench.clients(&built)),
        ("mixed", &|| bench.mixed()),
    ];
    for (name, part) in parts {
        if only.as_ref().is_none_or(|only| only == name) {
            println!("\n## {name}\n");
            part();
        }
    }
}

impl Bench {
    fn build(&self, name: &str, items: &Items, metric: Metric) -> Index {
        let schema = Schema::new(metric, items.length(), items.dtype()).unwrap();
        let path = self.folder.path().join(name);
        let mut builder = Builder::create(path, schema, BuildOptions::default()).unwrap();
        builder.push(items).unwrap();
        builder.finish().unwrap()
    }

    fn create(&self, name: &str) {
        let body = json!({"length": LENGTH, "metric": "cosine"}).to_string();
        self.served.client().send("PUT", name, body.as_bytes());
    }

    fn inserts(&self) {
        let client = self.served.client();
        println!(
            "| body | items/s | then segments | search, ms | built at once, ms |\n|---|--:|--:|--:|--:|"
        );
        for name in ["npy", "json"] {
            let body = |(number, values): (usize, &[f32])| match name {
                "npy" => npy_f32(values, LENGTH),
                _ => items_json((number * self.batch..).map(|id| format!("item-{id}")), values),
            };
            let bodies: Vec<_> =
                self.items.chunks(self.batch * LENGTH).enumerate().map(body).collect();
            self.create(name);
            let started = Instant::now();
            bodies
                .iter()
                .for_each(|body| drop(client.send("POST", &format!("{name}/items"), body)));
            let rate = (100 * self.batch) as f64 / started.elapsed().as_secs_f64();

            std::thread::sleep(8 * self.unit);
            let (queries, mut best) = (npy_f32(&self.queries, LENGTH), [f64::MAX; 2]);
            for _ in 0..if self.batch > 5 { 15 } else { 1 } {
                let answers = [name, "built"]
                    .map(|name| client.send("POST", &format!("{name}/search?k=10"), &queries));
                let [grown, built] = answers.each_ref().map(|answer| answer["results"].to_string());
                assert!(grown.replace("item-", "") == built, "the hits differ");
                for (best, answer) in best.iter_mut().zip(answers) {
                    *best = best.min(1e3 * answer["stats"]["seconds"].as_f64().unwrap());
                }
            }
            let segments = &client.send("DELETE", name, b"")["segments"];
            println!("| {name} | {rate:.0} | {segments} | {:.1} | {:.1} |", best[0], best[1]);
        }
    }

    fn clients(&self, built: &Index) {
        let expected =
            built.search(&Items::new(&self.queries[..], LENGTH).unwrap(), &Search::nearest(10));
        let expected: Vec<_> = expected.unwrap().results.iter().map(|hits| json!(hits)).collect();
        let body = |query: &[f32]| format!(r#"{{"queries":[{query:?}],"k":10}}"#);
        let bodies: Vec<_> = self.queries.chunks(LENGTH).map(body).collect();
        let rate = |clients: usize| {
            let (started, done) = (Instant::now(), AtomicU64::new(0));
            let ask = || {
                let client = self.served.client();
                while started.elapsed() < 3 * self.unit {
                    let query = done.fetch_add(1, Relaxed) as usize % bodies.len();
                    let answer = client.send("POST", "built/search", bodies[query].as_bytes());
                    assert_eq!(answer["results"][0]["hits"], expected[query]);
                }
            };
            std::thread::scope(|scope| (0..clients).for_each(|_| drop(scope.spawn(ask))));
            done.into_inner() as f64 / started.elapsed().as_secs_f64()
        };
        let rounds = [[1, 64]; 3].map(|round| round.map(rate));
        let [one, many] =
            [0, 1].map(|column| rounds.iter().map(|round| round[column]).fold(0.0, f64::max));
        println!("| clients | queries/s |\n|--:|--:|\n| 1 | {one:.0} |\n| 64 | {many:.0} |");
    }

    /// Writers replace and delete items of their own, and look for the result at once. Readers look
    /// for items that never change.
    fn mixed(&self) {
        self.create("mixed");
        let stable = &self.items[..self.items.len() / 2];
        self.served.client().send("POST", "mixed/items", &npy_f32(stable, LENGTH));
        let (started, written, searched) = (Instant::now(), AtomicU64::new(0), AtomicU64::new(0));
        let is_on = || started.elapsed() < 60 * self.unit;
        let found = |client: &client::Client, query: &[f32]| -> Vec<Value> {
            searched.fetch_add(1, Relaxed);
            let answer = client.send("POST", "mixed/search?radius=0", &npy_f32(query, LENGTH));
            answer["results"][0]["hits"]
                .as_array()
                .unwrap()
                .iter()
                .map(|hit| hit["id"].clone())
                .collect()
        };
        let write = |writer: u64| {
            let (client, random) = (self.served.client(), &mut Rng::with_seed(10 + writer));
            while is_on() {
                let (first, count) =
                    (random.usize(..10 * self.batch), random.choice([1, 10, 100]).unwrap());
                let (id, values) = (|number| format!("{writer}-{number}"), vectors(random, count));
                client.send("POST", "mixed/items", &items_json((first..).map(id), &values));
                written.fetch_add(count as u64, Relaxed);
                assert_eq!(found(&client, &values[..LENGTH]), [id(first)]);
                if random.bool() {
                    client.post("mixed/delete", &json!({"ids": [id(first)]}));
                    assert!(found(&client, &values[..LENGTH]).is_empty());
                }
            }
        };
        let read = |reader: u64| {
            let (client, random) = (self.served.client(), &mut Rng::with_seed(20 + reader));
            while is_on() {
                let row = random.usize(..stable.len() / LENGTH);
                assert_eq!(found(&client, &stable[row * LENGTH..][..LENGTH]), [row.to_string()]);
            }
        };
        println!(
            "| until, s | items written | searches | most private MB | most mapped MB |\n|--:|--:|--:|--:|--:|"
        );
        std::thread::scope(|scope| {
            (0..2).for_each(|writer| drop(scope.spawn(move || write(writer))));
            (0..4).for_each(|reader| drop(scope.spawn(move || read(reader))));
            for until in (10..=60).step_by(10) {
                let mut most = [0; 2];
                while started.elapsed() < until * self.unit {
                    let now = self.served.memory().unwrap_or_default();
                    most = [most[0].max(now[0]), most[1].max(now[1])];
                    std::thread::sleep(self.unit / 10);
                }
                let [written, searched] = [&written, &searched].map(|count| count.load(Relaxed));
                println!("| {until} | {written} | {searched} | {} | {} |", most[0], most[1]);
            }
        });
    }
}
