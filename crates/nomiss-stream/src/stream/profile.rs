//! What is kept of a block for when it is a window's old part: how far each of its suffixes is from
//! the pattern's prefix of that length.

use nomiss_kernels::Kernels;
use nomiss_kernels::counting::mismatches;
use serde::{Deserialize, Serialize};

/// Ordinary text has fewer runs than this at any usual ε, and is not worth compressing.
const FEW_RUNS: usize = 128;

/// The distance from each suffix of a block to the pattern's prefix, in a compact form.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Profile {
    /// Runs of suffix lengths, each with a distance that is near enough to all of its true ones.
    Runs(Box<[ProfileRun]>),
    /// The block, deflated. A periodic pattern makes the distance jump at every length, but only on
    /// text that has its period, and that deflates well.
    Block(#[serde(with = "serde_bytes")] Box<[u8]>),
}

/// Consecutive suffix lengths that share one approximate distance.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct ProfileRun {
    /// The first length after the run.
    end: u16,
    distance: u16,
}

fn distances(block: &[u8], head: &[u8], kernels: Kernels) -> Vec<u16> {
    let mut all = vec![0; block.len()];
    kernels.vectorised(
        #[inline(always)]
        || {
            for (length, distance) in all.iter_mut().enumerate() {
                *distance = mismatches(&block[block.len() - length..], head) as u16;
            }
        },
    );
    all
}

impl Profile {
    /// Profiles a block against `head`, the pattern's first block. Each distance is kept to within
    /// the relative `tolerance`, so 0 stays 0.
    pub(super) fn new(block: &[u8], head: &[u8], tolerance: f64, kernels: Kernels) -> Self {
        let (mut runs, mut allowed) = (Vec::new(), (0, u16::MAX));
        for (length, distance) in (0..).zip(distances(block, head, kernels)) {
            let slack = (tolerance * f64::from(distance)) as u16;
            let own = (distance - slack, distance + slack);
            if own.0 > allowed.1 || own.1 < allowed.0 {
                runs.push(ProfileRun { end: length, distance: allowed.0.midpoint(allowed.1) });
                allowed = own;
            }
            allowed = (allowed.0.max(own.0), allowed.1.min(own.1));
        }
        runs.push(ProfileRun { end: block.len() as u16, distance: allowed.0.midpoint(allowed.1) });
        let deflated =
            (runs.len() > FEW_RUNS).then(|| miniz_oxide::deflate::compress_to_vec(block, 1));
        deflated
            .filter(|bytes| bytes.len() < size_of_val(&runs[..]))
            .map_or(Self::Runs(runs.into()), |bytes| Self::Block(bytes.into()))
    }

    /// Returns the distance at each suffix length, or `None` unless the block is as long as `head`.
    pub(super) fn expand(&self, head: &[u8], kernels: Kernels) -> Option<Vec<u16>> {
        let mut all = Vec::with_capacity(head.len());
        match self {
            Self::Runs(runs) => {
                runs.iter().for_each(|run| all.resize(run.end.into(), run.distance))
            }
            Self::Block(_) => all = distances(&self.block(head.len())?, head, kernels),
        }
        Some(all).filter(|all| all.len() == head.len())
    }

    fn block(&self, length: usize) -> Option<Vec<u8>> {
        let Self::Block(bytes) = self else { return None };
        miniz_oxide::inflate::decompress_to_vec_with_limit(bytes, length)
            .ok()
            .filter(|block| block.len() == length)
    }

    pub(super) fn is_sound(&self, length: usize) -> bool {
        match self {
            Self::Runs(runs) => runs.last().is_some_and(|run| usize::from(run.end) == length),
            Self::Block(_) => self.block(length).is_some(),
        }
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Runs(runs) => size_of_val(&runs[..]),
                Self::Block(bytes) => bytes.len(),
            }
    }
}
