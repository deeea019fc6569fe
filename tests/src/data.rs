//! Seeded items and queries, in the shapes that break bounds.

use fastrand::Rng;

/// The cloud that vectors are drawn from, before it is scaled and moved.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    /// No direction stands out.
    Flat,
    /// A falling spectrum, as embeddings have.
    Falling,
    /// Three directions, and nothing else.
    LowRank,
    /// A few clusters, far tighter than a code can tell apart.
    Clusters,
    /// Small whole numbers, which tie often.
    Lattice,
    /// Mostly zeros.
    Sparse,
    /// Norms that span twelve powers of ten.
    WildNorms,
}

impl Shape {
    /// Every shape.
    pub const ALL: [Self; 7] = [
        Self::Flat,
        Self::Falling,
        Self::LowRank,
        Self::Clusters,
        Self::Lattice,
        Self::Sparse,
        Self::WildNorms,
    ];

    /// `rows` vectors.
    pub fn draw(self, random: &mut Rng, rows: usize, length: usize) -> Vec<Vec<f64>> {
        let bell = |random: &mut Rng| random.f64() + random.f64() + random.f64() - 1.5;
        let anchors: Vec<Vec<f64>> =
            (0..3).map(|_| (0..length).map(|_| bell(random)).collect()).collect();
        let row = |_| {
            let weights = [bell(random), bell(random), bell(random)];
            let (cluster, norm) = (random.usize(..3), 10_f64.powi(random.i32(-6..=6)));
            let coordinate = |axis: usize| match self {
                Self::Flat => bell(random),
                Self::Falling => bell(random) / (1 + axis) as f64,
                Self::LowRank => {
                    anchors.iter().zip(weights).map(|(anchor, weight)| anchor[axis] * weight).sum()
                }
                Self::Clusters => anchors[cluster][axis] + 1e-4 * bell(random),
                Self::Lattice => random.i8(-2..=2).into(),
                Self::Sparse if random.u8(..10) > 0 => 0.0,
                Self::Sparse => bell(random),
                Self::WildNorms => bell(random) * norm,
            };
            (0..length).map(coordinate).collect()
        };
        (0..rows).map(row).collect()
    }
}

/// Bit strings in families: each is a fresh one, or a copy of an earlier one with a few flips.
pub fn bit_strings(random: &mut Rng, rows: usize, width: usize, density: f64) -> Vec<Vec<bool>> {
    let mut all: Vec<Vec<bool>> = Vec::new();
    for row in 0..rows {
        let mut bits = match random.u8(..20) {
            0 => vec![false; width],
            1 => vec![true; width],
            2..12 if row > 0 => all[random.usize(..row)].clone(),
            _ => (0..width).map(|_| random.f64() < density).collect(),
        };
        for _ in 0..random.usize(..4) * random.usize(..=width / 16) {
            bits[random.usize(..width)] ^= true;
        }
        all.push(bits);
    }
    all
}

/// Sequences in families, as [`bit_strings`] are.
pub fn sequences(random: &mut Rng, rows: usize, length: usize, letters: &[u8]) -> Vec<Vec<u8>> {
    let letter = |random: &mut Rng| letters[random.usize(..letters.len())];
    let mut all: Vec<Vec<u8>> = Vec::new();
    for row in 0..rows {
        let mut symbols = match random.u8(..20) {
            0 => vec![letter(random); length],
            1..12 if row > 0 => all[random.usize(..row)].clone(),
            _ => (0..length).map(|_| letter(random)).collect(),
        };
        for _ in 0..random.usize(..4) * random.usize(..=length / 16) {
            symbols[random.usize(..length)] = letter(random);
        }
        all.push(symbols);
    }
    all
}

/// Random walks, whose energy lies in a few low frequencies, row after row.
pub fn walks(random: &mut Rng, rows: usize, length: usize) -> Vec<f64> {
    let mut level = 0.0;
    let step = |at: usize| {
        level = if at.is_multiple_of(length) { 0.0 } else { level } + random.f64() - 0.5;
        level
    };
    (0..rows * length).map(step).collect()
}

/// The bytes that `numpy.packbits` gives, row after row.
pub fn pack(rows: &[Vec<bool>]) -> Vec<u8> {
    let byte = |bits: &[bool]| {
        (0..8).fold(0, |byte, bit| byte << 1 | u8::from(bits.get(bit) == Some(&true)))
    };
    rows.iter().flat_map(|bits| bits.chunks(8).map(byte)).collect()
}
