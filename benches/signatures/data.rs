//! Random and real items for the small signatures. A real set that is not at hand is None.

use std::path::PathBuf;
use std::process::Command;

use fastrand::Rng;
use nomiss::{Items, Metric};
use nomiss_formats::{Expected, Reader};

const GENOMES: &str = "/usr/share/doc/ragout/examples/E.Coli/references";
pub const BASES: usize = 100;

pub fn uniform_bits(seed: u64, count: usize) -> Items<'static> {
    let mut bytes = vec![0; 64 * count];
    Rng::with_seed(seed).fill(&mut bytes);
    Items::new(bytes, 512).unwrap()
}

pub fn uniform_bases(count: usize) -> Items<'static> {
    let mut random = Rng::with_seed(2);
    Items::sequences(Vec::from_iter((0..BASES * count).map(|_| b"ACGT"[random.usize(..4)])), BASES)
        .unwrap()
}

pub fn gaussians(seed: u64, count: usize) -> Items<'static> {
    let mut random = Rng::with_seed(seed);
    let draw = |_| {
        (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
    };
    Items::new(Vec::from_iter((0..512 * count).map(draw)), 512).unwrap()
}

/// Evenly spaced stretches of a genome.
fn stretches(path: &str, count: usize) -> Option<Items<'static>> {
    let fasta = Command::new("gzip")
        .args(["-dc", path])
        .output()
        .ok()
        .filter(|out| out.status.success())?
        .stdout;
    let lines = fasta.split(|&byte| byte == b'\n').filter(|line| !line.starts_with(b">"));
    let bases: Vec<u8> = lines.flatten().copied().collect();
    let all = bases.chunks_exact(BASES);
    let chosen = all.clone().step_by((all.len() / count).max(1)).take(count);
    Items::sequences(Vec::from_iter(chosen.flatten().copied()), BASES).ok()
}

pub fn genome(count: usize) -> Option<Items<'static>> {
    stretches(&format!("{GENOMES}/MG1655-K12.fasta.gz"), count)
}

pub fn other_strain(count: usize) -> Option<Items<'static>> {
    stretches("/usr/share/doc/bowtie/examples/genomes/NC_008253.fna.gz", count)
}

/// Evenly spaced rows of an array that `benches/run` made, from row `first` on.
pub fn cached(name: &str, metric: Metric, first: usize, count: usize) -> Option<Items<'static>> {
    let default = || Some(std::env::home_dir()?.join(".cache/nomiss-bench"));
    let folder = std::env::var_os("NOMISS_BENCH_CACHE").map(PathBuf::from).or_else(default)?;
    let expected = Expected { metric: Some(metric), ..Expected::default() };
    let all = Reader::open(&folder.join(name), expected).ok()?.up_to(usize::MAX).ok()?;
    // An odd step takes in every orientation of the hashes.
    let step = ((all.len() / count).max(2) - 1) | 1;
    Some(all.select(&Vec::from_iter((first..all.len()).step_by(step).take(count))))
}
