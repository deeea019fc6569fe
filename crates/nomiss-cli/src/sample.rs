//! Generated items, for the demo and the benchmark.

pub const LENGTH: usize = 128;
pub const TOPICS: usize = 300;

pub type Vector = [f32; LENGTH];

/// Vectors around a few hundred topics, with a falling spectrum, as embeddings have.
pub fn vectors(count: usize) -> Vec<Vector> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut around = |centre: &Vector, spread: f32| -> Vector {
        let mut noise = || random.f32() + random.f32() + random.f32() - 1.5;
        std::array::from_fn(|axis| {
            centre[axis] + spread * noise() / (1.0 + axis as f32 / 8.0).sqrt()
        })
    };
    let topics: Vec<_> = (0..TOPICS).map(|_| around(&[0.0; LENGTH], 1.0)).collect();
    topics.iter().cycle().take(count).map(|topic| around(topic, 0.7)).collect()
}

/// Uniform hashes of 256 bits.
pub fn hashes(count: usize) -> Vec<u8> {
    let mut bytes = vec![0; 32 * count];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}
