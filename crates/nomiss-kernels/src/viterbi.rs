//! The cheapest string of bits for a tail-biting trellis code.
//!
//! The string is a circle, cut into sections. A section sees a *window*: the bits from its own first
//! one on, lowest first. Its cost depends on that window alone. The search goes from the last
//! section to the first, and its *state* is the bits that two neighbouring windows share.
//!
//! The result may be short of the best. That costs maybes and never a match, since the caller
//! measures the distortion of what it gets.

/// The shape of a code.
#[derive(Clone, Debug)]
pub struct Sections {
    /// The bits in a window: at least any section's own, at most all, and at most 15.
    pub window: usize,
    /// The bits that each section owns.
    pub steps: Vec<u8>,
}

/// Buffers that one thread keeps from search to search.
#[derive(Default)]
pub struct Viterbi {
    /// For each section in turn, the cost of each of its windows. The caller fills this.
    pub costs: Vec<u16>,
    /// For each section, the least cost of reaching each state that enters it.
    reached: Vec<u16>,
    totals: Vec<u16>,
}

impl Sections {
    fn states(&self, section: usize) -> usize {
        1 << (self.window - usize::from(self.steps[section]))
    }

    /// Where the states that enter each section are kept, and then those that leave section 0.
    fn places(&self) -> Vec<std::ops::Range<usize>> {
        let (count, mut end) = (self.steps.len(), 0);
        let mut place = |section| {
            end += self.states(section);
            end - self.states(section)..end
        };
        (0..count).chain([count - 1]).map(&mut place).collect()
    }
}

/// Writes each of `from` `2^step` times over.
#[inline(always)]
fn repeat(into: &mut [u16], from: &[u16], step: u8) {
    #[inline(always)]
    fn times<const COUNT: usize>(into: &mut [u16], from: &[u16]) {
        into.as_chunks_mut().0.iter_mut().zip(from).for_each(|(all, &one)| *all = [one; COUNT]);
    }
    match step {
        1 => times::<2>(into, from),
        2 => times::<4>(into, from),
        3 => times::<8>(into, from),
        _ => into.chunks_exact_mut(1 << step).zip(from).for_each(|(all, &one)| all.fill(one)),
    }
}

/// Sets each of `least` to the least sum of `left` and `right` at its place in any of their parts.
#[inline(always)]
fn least_sums(least: &mut [u16], left: &[u16], right: &[u16]) {
    const LANES: usize = 64;
    let (size, parts) = (least.len(), left.len() >> least.len().ilog2());
    if size < LANES {
        for (place, least) in least.iter_mut().enumerate() {
            let sum =
                |part: usize| left[part * size + place].saturating_add(right[part * size + place]);
            *least = (0..parts).map(sum).fold(u16::MAX, u16::min);
        }
        return;
    }
    let (left, right) = (left.as_chunks::<LANES>().0, right.as_chunks::<LANES>().0);
    for (place, least) in least.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
        let mut lanes = [u16::MAX; LANES];
        for part in 0..parts {
            let (left, right) =
                (&left[part * size / LANES + place], &right[part * size / LANES + place]);
            for lane in 0..LANES {
                lanes[lane] = lanes[lane].min(left[lane].saturating_add(right[lane]));
            }
        }
        *least = lanes;
    }
}

/// Takes the least off all, so that they stay small, and returns it.
#[inline(always)]
fn lower(values: &mut [u16]) -> u64 {
    let least = values.iter().fold(u16::MAX, |least, &value| least.min(value));
    // What is out of reach stays so.
    values
        .iter_mut()
        .for_each(|value| *value = if *value == u16::MAX { *value } else { *value - least });
    least.into()
}

struct PathSearch<'a> {
    sections: &'a Sections,
    places: Vec<std::ops::Range<usize>>,
    /// Costs are lowered after every section whose number has none of these bits.
    unlowered: usize,
    buffers: &'a mut Viterbi,
}

impl PathSearch<'_> {
    fn leaving(&self, section: usize) -> std::ops::Range<usize> {
        self.places[section.checked_sub(1).unwrap_or(self.sections.steps.len())].clone()
    }

    /// Runs the first `count` sections, last first. Returns what was taken off the costs.
    #[inline(always)]
    fn forward(&mut self, count: usize) -> u64 {
        let (mut taken, size) = (0, 1 << self.sections.window);
        for section in (0..count).rev() {
            let (entering, leaving) = (self.places[section].clone(), self.leaving(section));
            let Viterbi { costs, reached, totals } = &mut *self.buffers;
            let step = self.sections.steps[section];
            repeat(totals, &reached[entering], step);
            let next = &mut reached[leaving];
            least_sums(next, totals, &costs[section * size..][..size]);
            if section & self.unlowered == 0 {
                taken += lower(next);
            }
        }
        taken
    }

    /// The least cost of the sections from `first` on, for each state that enters the last.
    #[inline(always)]
    fn backward(&mut self, first: usize) -> Vec<u16> {
        let Viterbi { costs, totals, .. } = &mut *self.buffers;
        let mut ahead = vec![0; 1];
        for (section, &step) in self.sections.steps.iter().enumerate().skip(first) {
            let costs = &costs[section * totals.len()..][..totals.len()];
            ahead.resize(if section == first { totals.len() } else { ahead.len() }, 0);
            for (totals, costs) in
                totals.chunks_exact_mut(ahead.len()).zip(costs.chunks_exact(ahead.len()))
            {
                let sums =
                    costs.iter().zip(&ahead).map(|(cost, &ahead)| cost.saturating_add(ahead));
                totals.iter_mut().zip(sums).for_each(|(total, sum)| *total = sum);
            }
            ahead.clone_from(totals);
            for _ in 0..step {
                std::mem::swap(&mut ahead, totals);
                ahead.clear();
                ahead.extend(totals.as_chunks().0.iter().map(|&[a, b]: &[u16; 2]| a.min(b)));
            }
            totals.resize(costs.len(), 0);
            lower(&mut ahead);
        }
        ahead
    }

    /// The windows of the best path that leaves section 0 in `state`.
    fn trace(&self, mut state: usize, windows: &mut Vec<u16>) {
        let size = 1 << self.sections.window;
        windows.clear();
        for (section, &step) in self.sections.steps.iter().enumerate() {
            let reached = &self.buffers.reached[self.places[section].clone()];
            let costs = &self.buffers.costs[section * size..][..size];
            let total = |&window: &usize| costs[window].saturating_add(reached[window >> step]);
            let window = (state..size).step_by(self.leaving(section).len()).min_by_key(total);
            let window = window.unwrap_or(state);
            windows.push(window as u16);
            state = window >> step;
        }
    }
}

impl Viterbi {
    /// The window of each section. No cost is above `most_cost`.
    ///
    /// A circle has no known start. So the states at the seam are ranked by the sections on both
    /// sides of it, and the best `tries` are each searched in full, until one costs at most `enough`.
    #[inline(always)]
    pub fn search(
        &mut self,
        sections: &Sections,
        most_cost: usize,
        tries: usize,
        enough: u64,
    ) -> Vec<u16> {
        let (count, places) = (sections.steps.len(), sections.places());
        self.reached.resize(places[count].end, 0);
        self.totals.resize(1 << sections.window, 0);
        let unlowered = (1 << (usize::from(u16::MAX) / 4 / most_cost.max(1)).max(1).ilog2()) - 1;
        let (seam_in, seam_out) = (places[count - 1].clone(), places[count].clone());
        let mut search = PathSearch { sections, places, unlowered, buffers: self };

        // Paths that are this many sections long have merged.
        let bits: usize = sections.steps.iter().map(|&step| usize::from(step)).sum();
        let reach = (4 * sections.window * count).div_ceil(bits).min(count.div_ceil(2));
        search.buffers.reached[search.places[reach - 1].clone()].fill(0);
        search.forward(reach);
        let after = search.backward(count - reach);
        let before = &search.buffers.reached[seam_out.clone()];
        let rank = |state: usize| {
            (u32::from(before[state]) + u32::from(after[state])) << 15 | state as u32
        };
        let mut ranked: Vec<u32> = (0..before.len()).map(rank).collect();
        if tries < ranked.len() {
            ranked.select_nth_unstable(tries);
            ranked.truncate(tries);
        }
        ranked.sort_unstable();

        let (mut least, mut windows) = (u64::MAX, Vec::new());
        for state in ranked.into_iter().map(|rank| rank as usize % (1 << 15)) {
            search.buffers.reached[seam_in.clone()].fill(u16::MAX);
            search.buffers.reached[seam_in.start + state] = 0;
            let cost =
                search.forward(count) + u64::from(search.buffers.reached[seam_out.start + state]);
            if cost < least {
                least = cost;
                search.trace(state, &mut windows);
            }
            if least <= enough {
                break;
            }
        }
        windows
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn with_every_state_tried_the_result_is_the_best() {
        let random = &mut fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let steps: Vec<u8> =
                (0..random.usize(1..5)).map(|at| random.u8(u8::from(at == 0)..5)).collect();
            let bits: usize = steps.iter().map(|&step| usize::from(step)).sum();
            let window = random.usize(usize::from(*steps.iter().max().unwrap())..=bits.min(6));
            let costs: Vec<u16> = (0..steps.len() << window).map(|_| random.u16(..3000)).collect();
            let starts =
                || steps.iter().scan(0, |at, &step| Some(std::mem::replace(at, *at + step)));
            let cost = |circle: usize| -> u32 {
                let seen = |at: u8| (circle | circle << bits) >> at & ((1 << window) - 1);
                starts()
                    .enumerate()
                    .map(|(section, at)| u32::from(costs[section << window | seen(at)]))
                    .sum()
            };
            let mut viterbi = Viterbi { costs: costs.clone(), ..Viterbi::default() };
            let windows = viterbi.search(&Sections { window, steps: steps.clone() }, 3000, 64, 0);
            let own =
                windows.iter().zip(&steps).map(|(&window, step)| usize::from(window) % (1 << step));
            let found = own.zip(starts()).map(|(own, at)| own << at).sum();
            assert_eq!(Some(cost(found)), (0..1 << bits).map(cost).min());
        }
    }
}
