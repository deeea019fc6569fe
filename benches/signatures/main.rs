//! The small signatures: their shares of maybes beside the papers', and on real queries.
//!
//! `cargo bench --bench signatures -- NAME` runs one part. Under `cargo test` all run, very small.
//! `NOMISS_PLOT` names an SVG file for the first part.

mod data;

use std::time::Instant;

use fastrand::Rng;
use nomiss::{
    BuildOptions, Builder, Index, Items, Kind, Metric, Mode, Schema, Search, SideInfo, Signature,
    theory,
};
use plotters::prelude::*;

struct Built {
    index: Index,
    /// The files of signatures, with their checksums, over the items.
    bits_on_disk: f64,
    items_per_second: f64,
    _folder: tempfile::TempDir,
}

fn build(items: &Items, metric: Metric, bits: usize, side_info: Option<SideInfo>) -> Built {
    let (folder, schema) =
        (tempfile::tempdir().unwrap(), Schema::new(metric, items.length(), items.dtype()).unwrap());
    let mut options = BuildOptions::default();
    options.signature =
        [Signature::Trellis, Signature::ShapeGain].into_iter().find(|it| it.suits(&schema));
    (options.signature_bits, options.side_info) = (Some(bits), side_info);
    let started = Instant::now();
    let mut builder = Builder::create(&folder, schema, options).unwrap();
    builder.push(items).unwrap();
    let index = builder.finish().unwrap();
    let items_per_second = items.len() as f64 / started.elapsed().as_secs_f64();
    let files = folder.path().read_dir().unwrap().map(|entry| entry.unwrap().path());
    let signatures = files.filter(|path| path.extension().is_some_and(|role| role == "signatures"));
    let bytes: u64 = signatures.map(|path| path.metadata().unwrap().len()).sum();
    Built {
        index,
        bits_on_disk: 8.0 * bytes as f64 / items.len() as f64,
        items_per_second,
        _folder: folder,
    }
}

impl Built {
    /// The share of pairs that are not a *no*. It fails if one that is a *no* is a match.
    fn share(&self, items: &Items, queries: &Items, radius: f64) -> f64 {
        let plain = Index::build(items, self.index.schema().metric()).unwrap();
        let mut count = 0;
        for first in (0..queries.len()).step_by(200) {
            let (queries, search) =
                (queries.slice(first..queries.len().min(first + 200)), Search::within(radius));
            let candidates = self
                .index
                .search(&queries, &search.clone().in_mode(Mode::Candidates))
                .unwrap()
                .results;
            for (hits, candidates) in
                plain.search(&queries, &search).unwrap().results.iter().zip(&candidates)
            {
                assert!(
                    hits.iter().all(|hit| candidates.iter().any(|it| it.id == hit.id)),
                    "a match is lost"
                );
                count += candidates.len();
            }
        }
        count as f64 / (items.len() * queries.len()) as f64
    }
}

fn main() {
    let is_real = std::env::args().any(|argument| argument == "--bench");
    let only = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let scale = |count: usize| if is_real { count } else { count / 1000 };
    let parts: [(_, &dyn Fn()); 3] = [
        ("papers", &|| papers(scale(100_000), scale(20_000))),
        ("real", &|| {
            if is_real {
                real()
            }
        }),
        ("blobs", &|| blobs(scale(100_000))),
    ];
    for (name, part) in parts {
        if only.as_ref().is_none_or(|only| only == name) {
            println!("\n## {name}\n");
            part();
        }
    }
}

fn papers(items: usize, queries: usize) {
    println!(
        "| source | radius | bits on disk | counted | by formula | paper | ideal code | items/s |\n|---|--:|--:|--:|--:|--:|--:|--:|"
    );
    let bits = Some((data::uniform_bits(1, items), data::uniform_bits(2, queries)));
    let bases = data::genome(items).map(|genome| (genome, data::uniform_bases(queries)));
    let vectors = Some((data::gaussians(1, items / 2), data::gaussians(2, queries / 2)));
    let mut plotted = Vec::new();
    for (name, sets, radius, size, paper) in [
        ("512 uniform bits", &bits, 25, 29, Some(1e-2)),
        ("512 uniform bits", &bits, 25, 34, Some(1e-4)),
        ("512 uniform bits", &bits, 51, 45, Some(1e-2)),
        ("512 uniform bits", &bits, 51, 59, Some(1e-3)),
        ("100 bases of E. coli", &bases, 10, 33, Some(1e-3)),
        ("100 bases of E. coli", &bases, 20, 47, Some(1e-2)),
        ("512 Gaussian dimensions", &vectors, 16, 384, None),
    ] {
        let Some((items, queries)) = sets else {
            println!("| {name} | install ragout-examples |");
            continue;
        };
        let kind = items.dtype().kind();
        let built = build(items, kind.default_metric(), size, None);
        let counted = built.share(items, queries, radius as f64);
        let formula = built.index.share_by_formula(radius as f64).unwrap();
        let ideal = match kind {
            Kind::Vector => theory::ideal_gaussian_maybes(512, size, radius as f64),
            _ => theory::ideal_hamming_maybes(
                items.length(),
                if kind == Kind::Bits { 2 } else { 4 },
                size,
                radius,
            ),
        };
        let (on_disk, rate) = (built.bits_on_disk, built.items_per_second);
        let theirs = paper.map_or(String::new(), |paper| format!("{paper:.0e}"));
        println!(
            "| {name} | {radius} | {on_disk:.2} | {counted:.2e} | {formula:.2e} | {theirs} | {ideal:.1e} | {rate:.0} |"
        );
        plotted.extend(paper.map(|paper| {
            (format!("{name}, radius {radius}, {size} bits"), [paper, counted, ideal])
        }));
    }
    std::env::var_os("NOMISS_PLOT").iter().for_each(|path| plot(path.as_ref(), &plotted).unwrap());
}

fn plot(
    path: &std::path::Path,
    rows: &[(String, [f64; 3])],
) -> Result<(), Box<dyn std::error::Error>> {
    let area = SVGBackend::new(path, (720, 320)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .margin(16)
        .x_label_area_size(44)
        .y_label_area_size(240)
        .build_cartesian_2d((1e-6..1.0).log_scale(), -1..rows.len() as i32)?;
    let name =
        |&row: &i32| rows.iter().rev().nth(row as usize).map_or(String::new(), |row| row.0.clone());
    let share = |share: &f64| format!("{share:.0e}");
    chart
        .configure_mesh()
        .max_light_lines(0)
        .x_desc("share of maybes")
        .x_label_formatter(&share)
        .y_label_formatter(&name)
        .draw()?;
    for (column, (name, colour)) in
        [("paper", RED), ("nomiss", BLUE), ("ideal code", BLACK)].into_iter().enumerate()
    {
        let dots = rows
            .iter()
            .rev()
            .zip(0..)
            .map(|(row, place)| Circle::new((row.1[column], place), 5, colour.filled()));
        chart.draw_series(dots)?.label(name).legend(move |at| Circle::new(at, 5, colour.filled()));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .background_style(WHITE)
        .border_style(BLACK)
        .draw()?;
    Ok(area.present()?)
}

fn real() {
    println!(
        "| items and queries | radius | bits | maybes | with the joint type |\n|---|--:|--:|--:|--:|"
    );
    let bases = data::genome(46_000).zip(data::other_strain(1000));
    let hashes = |name, count| data::cached(name, Metric::Hamming, 0, count);
    let hashes = hashes("pdq-items.npy", 40_000).zip(hashes("pdq-queries.npy", 500));
    let glosses = |first, count| data::cached("wordnet.npy", Metric::Cosine, first, count);
    let glosses = glosses(0, 23_000).map(|all| {
        (all, glosses(1, 23_000).unwrap().select(&Vec::from_iter((0..23_000).step_by(46))))
    });
    for (name, sets, metric, radius, sizes) in [
        ("E. coli K-12 and 536", &bases, Metric::Hamming, 10.0, &[33, 47][..]),
        ("E. coli K-12 and 536", &bases, Metric::Hamming, 20.0, &[47, 64]),
        ("PDQ hashes", &hashes, Metric::Hamming, 31.0, &[32, 64, 96]),
        ("WordNet, cosine ≥ 0.8", &glosses, Metric::Cosine, 0.2, &[192, 384, 576]),
    ] {
        let Some((items, queries)) = sets else {
            println!("| {name} | not at hand: see docs/signatures.md |");
            continue;
        };
        for &size in sizes {
            let share = |side_info| {
                format!(
                    "{:.1e}",
                    build(items, metric, size, side_info).share(items, queries, radius)
                )
            };
            let joint =
                (items.dtype().kind() == Kind::Bits).then(|| share(Some(SideInfo::JointType)));
            println!(
                "| {name} | {radius} | {size} | {} | {} |",
                share(None),
                joint.unwrap_or_default()
            );
        }
    }
}

/// At 16 bits, so that there are collisions to count.
fn blobs(count: usize) {
    let random = &mut Rng::with_seed(1);
    let mut draw = |letter: fn(&mut Rng) -> char, count| {
        Items::blobs(
            (0..count)
                .map(|_| String::from_iter((0..random.usize(20..40)).map(|_| letter(random)))),
        )
    };
    let (items, like, unlike) = (
        draw(Rng::lowercase, count),
        draw(Rng::lowercase, count / 100),
        draw(|random| random.digit(10), count / 100),
    );
    let built = build(&items, Metric::Exact, 16, None);
    let [like, unlike] = [like, unlike].map(|queries| built.share(&items, &queries, 0.0));
    println!("| queries | type-hash | a plain hash, in theory |\n|---|--:|--:|");
    println!(
        "| like the items | {like:.1e} | {0:.1e} |\n| digits among letters | {unlike:.1e} | {0:.1e} |",
        0.5_f64.powi(16)
    );
}
