//! Turns items into signatures.

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::{BLOCK_ROWS, CODE_ZERO, SLICE};
use rayon::prelude::*;

use super::Head;
use super::layout::{Bf16, EncodedRow, RowInBlock};
use crate::items::distance::square;
use crate::items::power::largest;
use crate::schemes::shared::vector::bounds::UNBOUNDED_ERROR;
use crate::schemes::shared::vector::energy::{Energies, energy};
use crate::schemes::shared::vector::query::CodeSteps;
use crate::schemes::shared::vector::transform::{FLOOR, drift, trusted};
use crate::{Items, SignatureLayout};

/// About as many as one thread rotates at a time.
const SHARE_NUMBERS: usize = 1 << 18;

impl Head {
    /// Fills blocks in the order of the items, and then arranges those.
    pub(super) fn encode_segment(&self, items: &Items) -> Vec<u8> {
        let (shape, length) = (self.shape, items.length());
        let mut words = vec![0_u32; shape.part_bytes(items.len())[0] / 4];
        let unordered: &mut [u8] = bytemuck::cast_slice_mut(&mut words);
        let blocks = (SHARE_NUMBERS / length / BLOCK_ROWS).clamp(1, 4);
        unordered.par_chunks_mut(blocks * shape.block_bytes()).enumerate().for_each(
            |(share, bytes)| {
                let first = share * blocks * BLOCK_ROWS;
                let items = items.slice(first..items.len().min(first + blocks * BLOCK_ROWS));
                let coordinates = self.transform.coordinates(&items, Kernels::default());
                let blocks = bytes.chunks_mut(shape.block_bytes());
                for (block, points) in blocks.zip(coordinates.chunks(BLOCK_ROWS * length)) {
                    let mut draft = shape.draft(block);
                    for (lane, point) in points.chunks(length).enumerate() {
                        draft.write(lane, &encode_row(self.steps(), point));
                    }
                }
            },
        );
        let mut arranged = vec![0_u32; self.encoded_bytes(items.len()) / 4];
        let source = |row| RowInBlock {
            block: shape.block(unordered, row / BLOCK_ROWS),
            lane: row % BLOCK_ROWS,
        };
        self.arrange(items.len(), source, bytemuck::cast_slice_mut(&mut arranged));
        drop(words);
        bytemuck::cast_slice(&arranged).to_vec()
    }
}

pub(super) fn unbounded_row(steps: CodeSteps) -> EncodedRow {
    EncodedRow {
        codes: vec![CODE_ZERO as u8; steps.depth],
        energy: 0.0,
        gain: Bf16::default(),
        error: Bf16::at_least(UNBOUNDED_ERROR.into()),
        tails: vec![Bf16::default(); steps.ratios.len()],
    }
}

/// The error is measured, not assumed, and each item has a gain of its own. So the signature
/// holds for an item that is nothing like the training sample.
pub(super) fn encode_row(steps: CodeSteps, coordinates: &[f64]) -> EncodedRow {
    let mut row = unbounded_row(steps);
    let norm = energy(coordinates).sqrt();
    if !trusted(norm) {
        return row;
    }

    let (coded, rest) = steps.split(coordinates);
    let slices = || coded.chunks(SLICE).zip(steps.ratios);
    let top = largest(slices().map(|(slice, ratio)| largest(slice.iter().copied()) / ratio));
    row.gain = Bf16::at_least((top / 127.0).max(FLOOR));

    // The reconstruction's rest is exactly the stored number, and the difference counts as error.
    let rest = energy(rest).sqrt();
    let mut tail = Bf16::at_least(rest);
    let kept = f64::from(tail.get());
    let mut energies = Energies { kept: square(kept), lost: square(kept - rest) };
    let outputs = row.codes.chunks_mut(SLICE).zip(&mut row.tails);
    for ((slice, ratio), (codes, stored_tail)) in slices().zip(outputs).rev() {
        *stored_tail = tail;
        let step = f64::from(row.gain.get()) * ratio;
        energies.quantise(slice, step, codes, |code| (code + CODE_ZERO) as u8);
        tail = Bf16::at_least(energies.kept.sqrt());
    }
    row.energy = energies.kept as f32;
    row.error = Bf16::at_least(energies.lost.sqrt() + drift(norm));
    row
}
