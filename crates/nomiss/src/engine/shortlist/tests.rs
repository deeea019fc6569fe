use fastrand::Rng;

use super::*;

const INFINITY: f64 = f64::INFINITY;

/// A query's items with their true distances, in the order in which they are offered.
struct Case {
    k: Option<usize>,
    radius: f64,
    items: Vec<(Candidate, f64)>,
}

impl Case {
    /// There are few distances, so ties are common, and bounds and radii fall exactly on items.
    fn draw(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let distances =
            [-INFINITY, -2.0, -1.0, -0.0, 0.0, 5e-324, 1.0, 1.0_f64.next_up(), 2.0, 3.0, INFINITY];
        let numbers = [0, 1, 2, 1 << 31, u32::MAX];
        let mut places: Vec<_> =
            numbers.iter().flat_map(|&segment| numbers.map(|row| Place { segment, row })).collect();
        random.shuffle(&mut places);
        places.truncate(random.usize(..=places.len()));
        let (last, widest) = (distances.len() - 1, [0, 1, 3, 10][random.usize(..4)]);
        let item = |place| {
            let at = random.usize(..=last);
            let lower = distances[at.saturating_sub(random.usize(..=widest))];
            let upper = distances[last.min(at + random.usize(..=widest))];
            (Candidate { place, bounds: Bounds { lower, upper } }, distances[at])
        };
        Self {
            items: places.into_iter().map(item).collect(),
            k: [None, Some(1), Some(2), Some(3), Some(8), Some(13)][random.usize(..6)],
            radius: if random.bool() { INFINITY } else { distances[random.usize(..last)] },
        }
    }

    fn distance(&self, place: Place) -> f64 {
        self.items.iter().find(|(item, _)| item.place == place).unwrap().1
    }

    /// The true answer over the first `count` items.
    fn hits(&self, count: usize) -> Vec<(f64, Place)> {
        let all = self.items[..count].iter().map(|(item, distance)| (*distance, item.place));
        let mut hits: Vec<_> = all.filter(|&(distance, _)| distance <= self.radius).collect();
        hits.sort_by(|left, right| left.partial_cmp(right).unwrap());
        hits.truncate(self.k.unwrap_or(usize::MAX));
        hits
    }

    fn offer_all(&self) -> Shortlist {
        let mut list = Shortlist::new(self.k, self.radius);
        self.items.iter().for_each(|&(item, _)| list.offer(item));
        list
    }

    fn read_promising(&self, list: &mut Shortlist, count: usize) {
        for (position, place) in Vec::from_iter(list.promising(count)) {
            list.resolve(position, self.distance(place));
        }
    }

    fn verify(&self, list: &mut Shortlist) {
        list.verify(|place| Ok(self.distance(place))).unwrap();
    }
}

#[test]
fn no_step_drops_a_hit_or_lowers_the_limit_too_far() {
    for seed in 0..400 {
        let (case, random) = (Case::draw(seed), &mut Rng::with_seed(!seed));
        let mut list = Shortlist::new(case.k, case.radius);
        for (count, &(item, _)) in (1..).zip(&case.items) {
            list.offer(item);
            match random.usize(..12) {
                0 => list.prune(),
                1 => case.read_promising(&mut list, random.usize(..10)),
                2 => case.verify(&mut list),
                _ => {}
            }
            let hits = case.hits(count);
            for &(distance, place) in &hits {
                let entry = list.entries().iter().find(|entry| entry.place == place);
                let Bounds { lower, upper } = entry.expect("a hit is listed").bounds;
                assert!(lower <= distance && distance <= upper.min(list.limit()), "seed {seed}");
            }
            // With room for more hits, a later item could be one anywhere within the radius.
            assert!(Some(hits.len()) == case.k || list.limit() == case.radius, "seed {seed}");
        }
    }
}

#[test]
fn verifying_leaves_exactly_the_hits() {
    for seed in 0..1000 {
        let case = Case::draw(seed);
        let mut list = case.offer_all();
        for count in [1, 4].into_iter().take(seed as usize % 3) {
            case.read_promising(&mut list, count);
        }
        case.verify(&mut list);
        list.sort();
        assert!(list.entries().iter().all(|it| it.bounds.lower == it.bounds.upper), "seed {seed}");
        let found = Vec::from_iter(list.entries().iter().map(|it| (it.bounds.lower, it.place)));
        assert_eq!(found, case.hits(case.items.len()), "seed {seed}");
    }
}

#[test]
fn a_yes_is_a_hit_with_a_finite_bound_and_under_k_rivals() {
    for seed in 0..1000 {
        let case = Case::draw(seed);
        let (mut list, hits) = (case.offer_all(), case.hits(case.items.len()));
        list.prune();
        list.sort();
        for (position, &Candidate { place, bounds }) in list.entries().iter().enumerate() {
            let is_yes = list.verdict(position) == Verdict::Yes;
            assert!(!is_yes || hits.iter().any(|hit| hit.1 == place), "seed {seed}");
            let rivals = list.entries().iter().filter(|other| {
                other.place != place && (other.bounds.lower, other.place) < (bounds.upper, place)
            });
            let is_proved = bounds.upper <= case.radius
                && bounds.upper < INFINITY
                && case.k.is_none_or(|k| rivals.count() < k);
            assert_eq!(is_yes, is_proved, "seed {seed}, position {position}");
        }
    }
}
