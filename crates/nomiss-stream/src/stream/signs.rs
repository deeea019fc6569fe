//! The seeded signs of one tile of rows.

use nomiss_kernels::counting::Signs;
use nomiss_kernels::seeded_bits;

use super::plan::Plan;

pub(super) struct TileSigns {
    /// Y, by place within a block.
    pub(super) places: Vec<Signs>,
    /// σ, by block within a window.
    pub(super) blocks: Vec<Signs>,
    /// h, by symbol.
    pub(super) symbols: Box<[Signs; 256]>,
}

impl TileSigns {
    pub(super) fn all(plan: Plan, seed: u64) -> Vec<Self> {
        let tile = |tile: usize| {
            let signs = |family: u64, number: usize| -> Signs {
                let seed = seeded_bits(seed, 3 * tile as u64 + family);
                std::array::from_fn(|word| seeded_bits(seed, (4 * number + word) as u64))
            };
            Self {
                places: (0..plan.block).map(|place| signs(0, place)).collect(),
                blocks: (0..plan.blocks).map(|block| signs(1, block)).collect(),
                symbols: Box::new(std::array::from_fn(|symbol| signs(2, symbol))),
            }
        };
        (0..plan.tiles).map(tile).collect()
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<Signs>() * (self.places.len() + self.blocks.len() + self.symbols.len())
    }
}
