//! Where a screen stops to check its pairs. The stops are part of the file format, and the rest affects
//! speed only.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use nomiss_kernels::dot::Stage;

/// A check takes about as long as multiplying this many slices.
const CHECK_SLICES: f64 = 0.8;
/// The codes of a stage should stay in the first-level cache while the queries pass by.
const CACHED_SLICES: usize = 8;
/// A plan rests on at least this many pairs of a query and a strip.
const MIN_SAMPLE: usize = 16;

/// The depths, in slices, at which a screen may check. A signature has a tail for each. With all five
/// for five slices, it could take over 30 % of an f32 original.
pub(crate) fn stops(slices: usize) -> impl Iterator<Item = usize> {
    let least_step = if slices == 5 { 2 } else { 1 };
    std::iter::successors(Some(1), move |&stop| {
        (stop < slices).then(|| slices.min(stop + least_step + stop / 6))
    })
}

/// Stages that end at each of the queries' bands, and check at each of some depths.
pub(crate) fn stages(bands: &[usize], checks: &[usize]) -> Vec<Stage> {
    let depth = checks[checks.len() - 1];
    let (longest, mut stages) = (CACHED_SLICES.max(depth.div_ceil(32)), Vec::<Stage>::new());
    for end in 1..=depth {
        let (from, checks) =
            (stages.last().map_or(0, |it| it.end), checks.binary_search(&end).is_ok());
        if checks || bands.binary_search(&end).is_ok() || end - from == longest {
            stages.push(Stage { end, checks });
        }
    }
    stages
}

/// How to screen a block.
pub(crate) struct StagePlan {
    /// The stops to check at, by their numbers.
    pub(crate) checks: Vec<usize>,
    pub(crate) stages: Vec<Stage>,
}

/// Learns from a few blocks that are checked at every stop, which stops are worth their checks.
pub(crate) struct Planner {
    stops: Vec<usize>,
    bands: Vec<usize>,
    /// Checks at every stop.
    pub(crate) probe: StagePlan,
    /// For each stop, how many pairs of a query and a strip got as far as its check.
    reached: Vec<AtomicUsize>,
}

impl Planner {
    pub(crate) fn new(slices: usize, bands: &[usize]) -> Self {
        let stops: Vec<_> = stops(slices).collect();
        let probe = StagePlan { checks: (0..stops.len()).collect(), stages: stages(bands, &stops) };
        let reached = stops.iter().map(|_| 0.into()).collect();
        Self { stops, bands: bands.to_vec(), probe, reached }
    }

    /// Takes how many pairs entered each stage of a probe.
    pub(crate) fn learn(&self, entered: &[usize]) {
        let checked = self.probe.stages.iter().zip(entered).filter(|(stage, _)| stage.checks);
        for (reached, (_, &entered)) in self.reached.iter().zip(checked) {
            reached.fetch_add(entered, Relaxed);
        }
    }

    /// Limits fall and data changes, so what was learnt long ago should count for less.
    pub(crate) fn fade(&self) {
        for reached in &self.reached {
            reached.store(reached.load(Relaxed) / 2, Relaxed);
        }
    }

    /// The checks that would have cost the probes least.
    pub(crate) fn plan(&self) -> StagePlan {
        let reached: Vec<_> = self.reached.iter().map(|it| it.load(Relaxed)).collect();
        if reached[0] < MIN_SAMPLE {
            return self.checking((0..self.stops.len()).collect());
        }
        // Entry n is the least cost through n stops with a check at the last, and where its leg began.
        let mut best = vec![(0.0, 0)];
        for (number, &stop) in self.stops.iter().enumerate() {
            let leg = |begun: usize| {
                let slices = stop - self.stops[..begun].last().unwrap_or(&0);
                // A sample that no pair got through does not show that none will.
                let pairs = reached[begun] as f64 + 0.5 / (begun + 1) as f64;
                (best[begun].0 + pairs * (slices as f64 + CHECK_SLICES), begun)
            };
            best.extend((0..=number).map(leg).min_by(|a, b| f64::total_cmp(&a.0, &b.0)));
        }
        let ends = std::iter::successors(Some(self.stops.len()), |&end| Some(best[end].1));
        let mut checks: Vec<_> = ends.map_while(|end| end.checked_sub(1)).collect();
        checks.reverse();
        self.checking(checks)
    }

    pub(crate) fn checking(&self, checks: Vec<usize>) -> StagePlan {
        let depths: Vec<_> = checks.iter().map(|&number| self.stops[number]).collect();
        StagePlan { stages: stages(&self.bands, &depths), checks }
    }
}

#[cfg(test)]
mod tests {
    use nomiss_kernels::dot::MAX_STAGES;

    use super::*;

    #[test]
    fn the_longest_vectors_have_few_enough_stages() {
        for slices in (1..=2100).step_by(7) {
            let stops: Vec<_> = stops(slices).collect();
            assert!(
                stages(&stops, &stops).len().max(stages(&stops, &[slices]).len()) <= MAX_STAGES
            );
        }
    }

    #[test]
    fn only_checks_that_pay_are_planned() {
        for (entered, checks) in [
            ([900, 900, 900, 900, 900, 900], &[5][..]),
            ([900, 890, 880, 20, 20, 20], &[2, 5]),
            ([900, 400, 20, 20, 20, 20], &[0, 1, 5]),
        ] {
            let planner = Planner::new(6, &[6]);
            planner.learn(&entered);
            assert_eq!(planner.plan().checks, checks);
        }
    }
}
