//! The seeded signs of one tile of rows.

use nomiss_kernels::counting::Signs;
use nomiss_kernels::seeded_bits;

use super::plan::SketchPlan;

/// The three families of random signs that define one tile of a sketch's rows.
pub(super) struct TileSigns {
    /// The signs Y, one for each position within a block.
    pub(super) places: Vec<Signs>,
    /// The signs σ, one for each block within a window.
    pub(super) blocks: Vec<Signs>,
    /// The signs h, one for each symbol.
    pub(super) symbols: Box<[Signs; 256]>,
}

impl TileSigns {
    pub(super) fn all(plan: SketchPlan, seed: u64) -> Vec<Self> {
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
