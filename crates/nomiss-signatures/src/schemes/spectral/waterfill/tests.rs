use fastrand::Rng;

use super::*;
use crate::schemes::shared::vector::bounds::tests::{pick, product};

/// One side's unknown coefficients, and the other side's known ones.
struct Pool {
    heights: Vec<f64>,
    unknown: Vec<f64>,
    cap: f64,
}

impl Pool {
    /// The unknown coefficients are filled to a level, which is the most that their energy can add.
    fn filled(random: &mut Rng, level: f64) -> Self {
        let mut heights = Vec::from_iter((0..random.usize(..6)).map(|_| {
            let any = 0.01 + 4.0 * random.f64();
            pick(random, &[any, any, any, 1.0, 2.0])
        }));
        heights.sort_by(|left, right| right.total_cmp(left));
        let cap = pick(random, &[0.3, 1.0, 2.5, 7.0]);
        let unknown = heights.iter().map(|height| (height / level).min(cap)).collect();
        Self { heights, unknown, cap }
    }

    /// `shared` is a further coefficient, at a position that neither side keeps.
    fn dropped(&self, shared: f64) -> DroppedEnergy<impl DoubleEndedIterator<Item = f64> + Clone> {
        DroppedEnergy {
            heights: self.heights.iter().copied(),
            total: product(&self.heights, &self.heights) * (1.0 + 1e-14),
            energy: product(&self.unknown, &self.unknown) + shared * shared,
            cap: self.cap,
        }
    }
}

/// Each case is built from its best levels, so its product is the true maximum.
#[test]
fn the_most_is_what_the_best_coefficients_add() {
    for seed in 0..4000 {
        let random = &mut Rng::with_seed(seed);
        let mut level = || 0.1 * 100.0_f64.powf(random.f64());
        let (mut item_level, mut query_level, mut shared) = (level(), level(), [0.0; 2]);
        match seed % 8 {
            0 => item_level = f64::INFINITY,
            1 => query_level = f64::INFINITY,
            2..6 => {
                let value = 0.1 + 2.0 * random.f64();
                (query_level, shared) = (item_level.recip(), [value, value * item_level]);
            }
            _ => {}
        }
        // At levels whose product is under 1, energy would be worth more at a shared position.
        let share = shared[0] > 0.0 || (item_level * query_level >= 1.0 && random.bool());
        let (item, query) = (Pool::filled(random, item_level), Pool::filled(random, query_level));
        let added = product(&item.heights, &item.unknown)
            + product(&query.heights, &query.unknown)
            + shared[0] * shared[1];
        let found = most(&item.dropped(shared[0]), &query.dropped(shared[1]), share);
        assert!(found >= added * (1.0 - 1e-14), "{seed}: {found} is under {added}");
        assert!(found <= added * (1.0 + 1e-6), "{seed}: {found} is far over {added}");
    }
}
