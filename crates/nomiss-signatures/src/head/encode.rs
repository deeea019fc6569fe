//! Turns items into signatures.

use std::sync::{Mutex, PoisonError};

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::{CODE_ZERO, SLICE};
use rayon::prelude::*;

use super::Head;
use super::bounds::UNBOUNDED_ERROR;
use super::energy::{Energies, energy};
use super::frame::{FLOOR, drift, trusted};
use super::layout::{EncodedRow, Layout, Short};
use crate::Items;
use crate::distance::square;
use crate::power::largest;

const BLOCK_NUMBERS: usize = 1 << 18;

impl Head {
    pub(super) fn encode_segment(&self, items: &Items) -> Vec<u8> {
        let layout = Layout::new(items.len(), self.depth);
        let bytes = Mutex::new(vec![0; layout.bytes()]);
        let block = (BLOCK_NUMBERS / items.length()).min(256);
        (0..items.len()).into_par_iter().step_by(block).for_each(|first| {
            let items = items.slice(first..items.len().min(first + block));
            let coordinates = self.frame.coordinates(&items, Kernels::default());
            let rows: Vec<_> =
                coordinates.chunks(items.length()).map(|p| self.encode_row(p)).collect();
            let mut bytes = bytes.lock().unwrap_or_else(PoisonError::into_inner);
            for (row, encoded) in (first..).zip(&rows) {
                layout.write(&mut bytes, row, encoded);
            }
        });
        bytes.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    /// The error is measured, not assumed, and each item has a gain of its own. So the signature
    /// holds for an item that is nothing like the training sample.
    fn encode_row(&self, coordinates: &[f64]) -> EncodedRow {
        let mut row = EncodedRow {
            codes: vec![CODE_ZERO as u8; self.depth],
            energy: 0.0,
            gain: Short::default(),
            error: Short::at_least(UNBOUNDED_ERROR.into()),
            tails: vec![Short::default(); self.slices()],
        };
        let norm = energy(coordinates).sqrt();
        if !trusted(norm) {
            return row;
        }

        let (coded, rest) = self.steps().split(coordinates);
        let slices = || coded.chunks(SLICE).zip(&self.ratios);
        let top = largest(slices().map(|(slice, ratio)| largest(slice.iter().copied()) / ratio));
        row.gain = Short::at_least((top / 127.0).max(FLOOR));

        // The stand-in's rest is exactly the stored number, and the difference counts as error.
        let rest = energy(rest).sqrt();
        let mut tail = Short::at_least(rest);
        let kept = f64::from(tail.get());
        let mut energies = Energies { kept: square(kept), lost: square(kept - rest) };
        let outputs = row.codes.chunks_mut(SLICE).zip(&mut row.tails);
        for ((slice, ratio), (codes, stored_tail)) in slices().zip(outputs).rev() {
            *stored_tail = tail;
            let step = f64::from(row.gain.get()) * ratio;
            energies.quantise(slice, step, codes, |code| (code + CODE_ZERO) as u8);
            tail = Short::at_least(energies.kept.sqrt());
        }
        row.energy = energies.kept as f32;
        row.error = Short::at_least(energies.lost.sqrt() + drift(norm));
        row
    }
}
