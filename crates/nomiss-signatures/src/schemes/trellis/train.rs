//! Fits the code, the centres and the cells to a sample. A poor fit costs maybes, never a match.

use nomiss_kernels::viterbi::Viterbi;
use rayon::prelude::*;

use super::centres::Centres;
use super::code::TrellisCode;
use super::{Trellis, WEIGHT_BITS};
use crate::schemes::shared::planar::{Planar, PlanarItems};
use crate::theory::normal_below;
use crate::{Items, Schema, SideInfo};

const CENTRE_BITS: usize = 8;
/// Items that are held out, to judge whether centres pay.
const JUDGED: usize = 512;
/// The share of their pairs that may be outside a radius and not ruled out, for it to be served.
const JUDGED_SHARE: f64 = 2e-3;
/// A smaller sample is filled up with uniform items.
const MIN_SAMPLE: usize = 64;
/// Cells are cut for the radius that leaves this many standard deviations of margin.
const MARGIN: f64 = 3.6;

impl Trellis {
    pub(crate) fn sample_rows(schema: &Schema) -> usize {
        ((8 << 20) / schema.length()).min(1 << 14)
    }

    pub(crate) fn train(schema: Schema, bits: usize, side_info: SideInfo, sample: &Items) -> Self {
        let planar = Planar::new(schema, sample);
        let (PlanarItems { words: mut items, mut weights }, words) =
            (planar.spread_all(sample), planar.words());
        let planes = code_planes(&planar, &items);
        let weight_bits = if side_info == SideInfo::JointType { WEIGHT_BITS } else { 0 };
        let cell_bits = if bits < 96 { 2 } else { 3 };
        let fit = |centre_bits: usize, items: &[u32]| {
            let code_bits = bits - weight_bits - cell_bits - centre_bits;
            let centres = Centres::train(&planar, items, 1 << centre_bits, code_bits, planes);
            let code = TrellisCode::draw(&planar, code_bits, planes);
            Self {
                planar: planar.clone(),
                code,
                centres,
                cells: Vec::new(),
                weight_cells: Vec::new(),
            }
        };

        let mut trellis = fit(0, &items);
        if sample.len() >= 16 << CENTRE_BITS && bits >= weight_bits + cell_bits + 2 * CENTRE_BITS {
            let step = sample.len() / JUDGED;
            let part = |held_out: bool| -> Vec<u32> {
                let rows = items.chunks_exact(words).enumerate();
                rows.filter(|(row, _)| (row % step == 0) == held_out)
                    .flat_map(|(_, item)| item)
                    .copied()
                    .collect()
            };
            let (clustered, judged) = (fit(CENTRE_BITS, &part(false)), part(true));
            // Centres lower the distortion, but can spread the bounds, so the maybes themselves decide.
            if clustered.merit(&judged, 1 << cell_bits) > trellis.merit(&judged, 1 << cell_bits) {
                trellis = clustered;
            }
        }

        let mut random = fastrand::Rng::with_seed(2);
        for _ in sample.len()..MIN_SAMPLE {
            let mut item = vec![0; words];
            planar
                .used_places()
                .for_each(|place| planar.set_rank(&mut item, place, random.usize(..1 << planes)));
            weights.push(item.iter().map(|word| word.count_ones()).sum());
            items.extend(item);
        }
        trellis.cells = trellis.try_on(&items).cells(1 << cell_bits, schema.length());
        weights.sort_unstable();
        let cuts = (1..1 << weight_bits).map(|cell| weights[(cell * weights.len()) >> weight_bits]);
        trellis.weight_cells = cuts.chain([schema.length() as u32]).collect();
        trellis
    }

    fn try_on(&self, items: &[u32]) -> Trial {
        let (words, rows) = (self.planar.words(), items.len() / self.planar.words());
        let compress = |viterbi: &mut Viterbi, item| self.compress(item, viterbi).reconstruction;
        let reconstructions: Vec<_> =
            items.par_chunks_exact(words).map_init(Viterbi::default, compress).collect();
        let distance = |row: usize, other: usize| {
            self.planar.distance(&reconstructions[row], &items[other % rows * words..][..words])
        };
        Trial {
            distortions: (0..rows).map(|row| distance(row, row)).collect(),
            others: (0..rows)
                .map(|row| distance(row, row + rows / 2 + row * row % (rows / 2)).into())
                .collect(),
            reconstructions,
        }
    }

    fn merit(&self, items: &[u32], cells: usize) -> Merit {
        let (length, trial) = (self.planar.schema.length(), self.try_on(items));
        let (cells, items) = (trial.cells(cells, length), items.chunks_exact(self.planar.words()));
        let [mut lowers, mut distances] = [(); 2].map(|()| vec![0.0; length + 1]);
        let one = (items.len().pow(2) as f64).recip();
        for ((item, reconstruction), distortion) in
            items.clone().zip(&trial.reconstructions).zip(&trial.distortions)
        {
            let top = cells.iter().copied().find(|top| distortion <= top).unwrap_or(length as u32);
            for query in items.clone() {
                lowers[self.planar.distance(reconstruction, query).saturating_sub(top) as usize] +=
                    one;
                distances[self.planar.distance(item, query) as usize] += one;
            }
        }
        let (mut passed, mut within) = (0.0, 0.0);
        let is_served = |&radius: &usize| {
            (passed, within) = (passed + lowers[radius], within + distances[radius]);
            passed - within <= JUDGED_SHARE && within < 0.1
        };
        Merit { radius: (0..=length).filter(is_served).max(), ruled_out: 1.0 - lowers[0] }
    }
}

/// How well a fit prunes among some items. The greater is the better.
#[derive(PartialEq, PartialOrd)]
struct Merit {
    /// The widest radius that is served, of those that hold under a tenth of the pairs.
    radius: Option<usize>,
    /// The share of pairs that is ruled out at radius 0.
    ruled_out: f64,
}

/// The fewest planes whose symbols make up nine tenths of the sample.
fn code_planes(planar: &Planar, items: &[u32]) -> usize {
    let all = planar.planes();
    if items.is_empty() {
        return if planar.schema.alphabet().is_some_and(|it| it.is_nucleotides()) {
            all.min(2)
        } else {
            all
        };
    }
    let left_out = |planes: usize| -> usize {
        let blocks = items.chunks_exact(planar.words()).flat_map(|item| {
            (0..planar.blocks()).map(move |block| {
                (planes..all).fold(0, |any, plane| any | item[planar.word(block, plane)])
            })
        });
        blocks.map(|any| any.count_ones() as usize).sum()
    };
    let symbols = items.len() / planar.words() * planar.schema.length();
    (1..all).find(|&planes| 10 * left_out(planes) <= symbols).unwrap_or(all)
}

/// The distances from the reconstructions of some items to those items, and to others.
struct Trial {
    distortions: Vec<u32>,
    others: Vec<f64>,
    reconstructions: Vec<Vec<u32>>,
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

impl Trial {
    fn mean_distortion(&self) -> f64 {
        mean(self.distortions.iter().map(|&it| it.into()))
    }

    /// The greatest distortion in each cell, cut for the fewest maybes by dynamic programming.
    fn cells(&self, count: usize, length: usize) -> Vec<u32> {
        let (typical, middle) = (self.mean_distortion(), mean(self.others.iter().copied()));
        let spread = mean(self.others.iter().map(|it| (it - middle).powi(2))).sqrt().max(1.0);
        let maybes = |top: u32| normal_below((f64::from(top) - typical) / spread - MARGIN);
        let (mut all, rows) = (self.distortions.clone(), self.distortions.len());
        all.sort_unstable();

        // Past the worst item that was seen, the share that is left is taken to fall this fast.
        let stride =
            (mean(all.iter().map(|&it| (f64::from(it) - typical).powi(2))).sqrt() / 3.0).max(1.0);
        let unseen = (0..8).map(|steps| {
            (all[rows - 1] + (f64::from(steps) * stride) as u32, 0.5 * 0.3_f64.powi(steps))
        });
        let seen = (0..256).map(|step| all[step * rows / 256]).filter(|&top| top < all[rows - 1]);
        let seen = seen.map(|top| (top, (rows - all.partition_point(|&it| it <= top)) as f64));
        let mut tops: Vec<_> =
            seen.chain(unseen).map(|(top, above)| (top, above / rows as f64)).collect();
        tops.dedup_by_key(|&mut (top, _)| top);

        // For each top, the best cells that end there, and their maybes.
        let mut best: Vec<_> =
            tops.iter().map(|&(top, above)| ((1.0 - above) * maybes(top), vec![top])).collect();
        let cheapest = |all: &mut dyn Iterator<Item = (f64, usize)>| {
            all.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
        };
        for _ in 1..count {
            let extend = |(end, &(top, above)): (usize, &(u32, f64))| {
                let (cost, cut) = cheapest(
                    &mut (0..=end)
                        .map(|cut| (best[cut].0 + (tops[cut].1 - above) * maybes(top), cut)),
                );
                (cost, [&best[cut].1[..], &[top]].concat())
            };
            best = tops.iter().enumerate().map(extend).collect();
        }
        let (_, last) = cheapest(&mut (0..tops.len()).map(|end| (best[end].0 + tops[end].1, end)));
        best[last].1.iter().map(|&top| top.min(length as u32)).collect()
    }
}
