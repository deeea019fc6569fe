//! Makes a segment of signatures that lie elsewhere: it orders them, and summarises each block.

use nomiss_kernels::dot::{BLOCK_ROWS, CODE_ZERO, SLICE};
use rayon::prelude::*;

use super::Head;
use super::encode::{encode_row, unbounded_row};
use super::layout::{Bf16, CHAPTER_ROWS, EncodedRow, HeadBlock, RowInBlock};
use super::order::order;
use crate::items::power::{largest, two_to};
use crate::schemes::shared::vector::bounds::UNBOUNDED_ERROR;
use crate::schemes::shared::vector::energy::energy;
use crate::schemes::shared::vector::query::CodeSteps;
use crate::schemes::shared::vector::transform::drift;

/// The first slice of a reconstruction, and the stored norm of what follows.
type RowOutline = [f64; SLICE + 1];

impl Head {
    /// `source` gives the signature of each of `rows`. `into` is zeroed.
    pub(super) fn arrange<'a>(
        &self,
        rows: usize,
        source: impl Fn(usize) -> RowInBlock<'a> + Sync,
        into: &mut [u8],
    ) {
        let [blocks, summaries, _] = self.shape.part_bytes(rows);
        let (blocks, rest) = into.split_at_mut(blocks);
        let (summaries, slots) = rest.split_at_mut(summaries);
        let slots = &mut bytemuck::cast_slice_mut::<_, u16>(slots)[..rows];
        let block_bytes = self.shape.block_bytes();
        let chapters = blocks.par_chunks_mut(CHAPTER_ROWS / BLOCK_ROWS * block_bytes);
        chapters.zip(slots.par_chunks_mut(CHAPTER_ROWS)).enumerate().for_each(
            |(chapter, (blocks, slots))| {
                let source = |row: usize| source(chapter * CHAPTER_ROWS + row);
                let point = |row| {
                    let outline = self.outline(source(row));
                    std::array::from_fn(|place| outline[place] as f32)
                };
                let points = (0..slots.len()).into_par_iter().with_min_len(1024).map(point);
                let order = order(&points.collect::<Vec<_>>());
                order
                    .iter()
                    .enumerate()
                    .for_each(|(slot, &row)| slots[usize::from(row)] = slot as u16);
                let blocks = blocks.par_chunks_mut(block_bytes).zip(order.par_chunks(BLOCK_ROWS));
                blocks.with_min_len(4).for_each(|(block, rows)| {
                    let mut draft = self.shape.draft(block);
                    for (lane, &row) in rows.iter().enumerate() {
                        draft.copy(lane, row, source(row.into()));
                    }
                });
            },
        );

        let shape = self.shape.of_summaries();
        summaries.par_chunks_mut(shape.block_bytes()).enumerate().for_each(|(group, bytes)| {
            let mut draft = shape.draft(bytes);
            let numbers = (group * BLOCK_ROWS..rows.div_ceil(BLOCK_ROWS)).take(BLOCK_ROWS);
            for (lane, number) in numbers.enumerate() {
                let used = BLOCK_ROWS.min(rows - number * BLOCK_ROWS);
                draft.write(lane, &self.summary(self.shape.block(blocks, number), used));
            }
        });
    }

    fn outline(&self, RowInBlock { block, lane }: RowInBlock) -> RowOutline {
        let (mut codes, mut outline) = ([0; SLICE], [block.first_tail(lane).into(); SLICE + 1]);
        block.read_codes(lane, &mut codes);
        let step = f64::from(block.side(lane).gain) * self.ratios[0];
        outline.iter_mut().zip(codes).for_each(|(value, code)| *value = step * f64::from(code));
        outline
    }

    /// A signature that holds for each of the first `used` rows.
    ///
    /// Its reconstruction has the first slice c, and a rest of norm T. For the row with the
    /// reconstruction x̂, let that rest point as the tail of x̂ does, whose norm t is at most 2⁻⁷
    /// below the stored one. Then the two reconstructions are as far apart as (c, T) and (x̂'s
    /// first slice, t), and the item lies at most its own error farther. [`drift`] covers the
    /// rounding here.
    fn summary(&self, block: HeadBlock, used: usize) -> EncodedRow {
        let steps = CodeSteps { depth: self.depth.min(SLICE), ratios: &self.ratios[..1] };
        let outlines: Vec<_> =
            (0..used).map(|lane| self.outline(RowInBlock { block, lane })).collect();
        let mut mean = [0.0; SLICE + 1];
        for outline in &outlines {
            mean.iter_mut().zip(outline).for_each(|(mean, value)| *mean += value);
        }
        let mut summary = encode_row(steps, &mean.map(|sum| sum / used as f64));
        let mut centre = [0.0; SLICE + 1];
        let step = f64::from(summary.gain.get()) * self.ratios[0];
        for (value, &byte) in centre.iter_mut().zip(&summary.codes) {
            *value = step * (f64::from(byte) - f64::from(CODE_ZERO));
        }
        centre[SLICE] = summary.tails[0].get().into();

        let radius = largest(outlines.iter().enumerate().map(|(lane, outline)| {
            let apart: RowOutline = std::array::from_fn(|place| outline[place] - centre[place]);
            energy(&apart).sqrt() + two_to(-7) * outline[SLICE] + f64::from(block.side(lane).error)
        }));
        if radius >= UNBOUNDED_ERROR.into() || radius.is_nan() {
            return unbounded_row(steps);
        }
        summary.error = Bf16::at_least(radius + drift(energy(&centre).sqrt() + radius));
        summary
    }
}
