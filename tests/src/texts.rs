//! Texts that are hard to sketch, and how often a stream's estimates on them are within ε.

use fastrand::Rng;
use nomiss_stream::{Method, Stream, StreamOptions};

use crate::oracle::mismatches;

/// A pattern, a text, and the offsets at which to judge it, each with a name.
pub struct Trial {
    pattern: Vec<u8>,
    text: Vec<u8>,
    /// With the true distance.
    pub offsets: Vec<(String, usize, usize)>,
}

impl Trial {
    /// Plants copies of the start of `source` among its other parts. Each starts one symbol past the
    /// border of a block, so that its old part is the longest there is.
    pub fn new(source: &[u8], length: usize) -> Self {
        let (random, pattern, block) =
            (&mut Rng::with_seed(1), source[..length].to_vec(), (length / 2).isqrt());
        let mut text = source[length..2 * length + 40].to_vec();
        let mut offsets =
            Vec::from_iter([0, 1, 37].map(|offset| (format!("unplanted, at {offset}"), offset)));
        for (count, is_old) in [
            (0, false),
            (1, false),
            (10, false),
            (1000, false),
            (1, true),
            (10, true),
            (1000, true),
        ] {
            let room = if is_old { block - 1 } else { length };
            text.extend_from_slice(&source[..text.len().next_multiple_of(block) + 1 - text.len()]);
            offsets.push((
                format!(
                    "{}{}",
                    count.min(room),
                    if is_old { " in the old part" } else { " anywhere" }
                ),
                text.len(),
            ));
            let mut copy = pattern.clone();
            random
                .choose_multiple(0..room, count.min(room))
                .into_iter()
                .for_each(|at| copy[at] = if copy[at] == b'A' { b'C' } else { b'A' });
            text.extend(copy);
        }
        let offsets = offsets
            .into_iter()
            .map(|(name, at)| (name, at, mismatches(&pattern, &text[at..])))
            .collect();
        Self { pattern, text, offsets }
    }

    /// For each offset, the share of seeds whose estimate is within ε.
    pub fn shares(&self, epsilon: f64, confidence: f64, seeds: u64) -> Vec<f64> {
        let mut shares = vec![0.0; self.offsets.len()];
        for seed in 0..seeds {
            let mut options = StreamOptions::new(epsilon);
            (options.confidence, options.seed, options.method) =
                (confidence, seed, Some(Method::Sketch));
            let (mut stream, mut done) =
                (Stream::new(&self.pattern[..], self.pattern.len() as u64, options).unwrap(), 0);
            for (share, &(_, offset, distance)) in shares.iter_mut().zip(&self.offsets) {
                // Only this offset is worked out.
                let (mut thinning, end) = (stream.options().thinning, offset + self.pattern.len());
                thinning.every = Some(offset.max(1) as u64);
                stream.set_thinning(thinning).unwrap();
                let found =
                    stream.push(&self.text[std::mem::replace(&mut done, end)..end]).pop().unwrap();
                assert_eq!(found.offset, offset as u64);
                *share += f64::from(
                    (found.estimate - distance as f64).abs() <= epsilon * distance as f64,
                ) / seeds as f64;
            }
        }
        shares
    }
}

/// Sources of `length` symbols: random, periodic and constant, and one constant after another, which
/// has the greatest variance that there is.
pub fn sources(length: usize) -> [(&'static str, Vec<u8>); 4] {
    let random = &mut Rng::with_seed(2);
    [
        ("random bytes", (0..length).map(|_| random.u8(..)).collect()),
        ("periodic", b"ACGTTGA".iter().cycle().take(length).copied().collect()),
        ("constant", vec![b'A'; length]),
        (
            "two constants",
            (0..length).map(|at| if at < length / 3 { b'A' } else { b'T' }).collect(),
        ),
    ]
}
