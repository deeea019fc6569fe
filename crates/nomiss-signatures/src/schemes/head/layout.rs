//! Where the signatures of a segment lie.
//!
//! Each row has a *slot* in its own *chapter*, chosen so that near rows share a block of 64 slots.
//! The blocks come first. Then come blocks of *summaries*, with a one-slice signature that holds for
//! every row of a block, unless the segment is small. Last comes each row's slot, as a u16 from the
//! start of its chapter.

use bytemuck::{Pod, Zeroable};
use nomiss_kernels::dot::{BLOCK_ROWS, CODE_ZERO, QUAD, Quads, RowTerms, SLICE};

use crate::Signatures;
use crate::schemes::shared::vector::bounds::SideTerms;
use crate::schemes::shared::vector::stages::stops;

pub(super) const CHAPTER_ROWS: usize = 1 << 16;
/// A segment of up to this many blocks has no summaries, which would be mostly padding.
const FEW_BLOCKS: usize = 16;
const CHAPTER_BLOCKS: usize = CHAPTER_ROWS / BLOCK_ROWS;

/// The top half of an f32: the same range, and 8 significant bits.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(transparent)]
pub(super) struct Bf16(u16);

impl Bf16 {
    /// A value that is no less than `value`, which lies from 0 to 2¹⁰⁰.
    pub(super) fn at_least(value: f64) -> Self {
        let single = value as f32;
        let bits = single.to_bits() + u32::from(f64::from(single) < value);
        Self(bits.div_ceil(1 << 16) as u16)
    }

    #[inline]
    pub(super) fn get(self) -> f32 {
        f32::from_bits(u32::from(self.0) << 16)
    }
}

type Bf16s = [Bf16; BLOCK_ROWS];

/// How a block starts. Its tails past each stop follow, and then its codes.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Front {
    energies: [f32; BLOCK_ROWS],
    gains: Bf16s,
    errors: Bf16s,
    /// The row in each slot, counted from the start of the chapter.
    rows: [u16; BLOCK_ROWS],
}

/// One signature. [`SideTerms`] says what the numbers mean.
pub(super) struct EncodedRow {
    pub(super) codes: Vec<u8>,
    pub(super) energy: f32,
    pub(super) gain: Bf16,
    pub(super) error: Bf16,
    /// The norm of what lies past each slice.
    pub(super) tails: Vec<Bf16>,
}

/// The size of the signatures in a block.
#[derive(Clone, Copy)]
pub(super) struct BlockShape {
    depth: usize,
    stops: usize,
}

impl BlockShape {
    pub(super) fn new(depth: usize) -> Self {
        Self { depth, stops: stops(depth.div_ceil(SLICE)).count() }
    }

    pub(super) fn of_summaries(self) -> Self {
        Self { depth: self.depth.min(SLICE), stops: 1 }
    }

    pub(super) const fn block_bytes(self) -> usize {
        size_of::<Front>() + self.stops * size_of::<Bf16s>() + self.depth * BLOCK_ROWS
    }

    /// The bytes of one row, with its slot and a byte for its share of a summary.
    pub(super) const fn row_bytes(self) -> usize {
        self.block_bytes() / BLOCK_ROWS + size_of::<u16>() + 1
    }

    pub(super) const MIN: Self = Self { depth: QUAD, stops: 1 };

    /// The sizes of a segment's three parts: the blocks, the summaries and the slots.
    pub(super) fn part_bytes(self, rows: usize) -> [usize; 3] {
        let blocks = rows.div_ceil(BLOCK_ROWS);
        let groups = if blocks > FEW_BLOCKS { blocks.div_ceil(BLOCK_ROWS) } else { 0 };
        let summaries = groups * self.of_summaries().block_bytes();
        [blocks * self.block_bytes(), summaries, blocks * BLOCK_ROWS * size_of::<u16>()]
    }

    /// The block with this number, among those in `blocks`.
    #[inline]
    pub(super) fn block(self, blocks: &[u8], number: usize) -> HeadBlock<'_> {
        let bytes = &blocks[number * self.block_bytes()..][..self.block_bytes()];
        let (front, rest) = bytes.split_at(size_of::<Front>());
        let (tails, codes) = rest.split_at(self.stops * size_of::<Bf16s>());
        HeadBlock {
            front: bytemuck::from_bytes(front),
            tails: bytemuck::cast_slice(tails),
            codes: bytemuck::cast_slice(codes),
        }
    }

    pub(super) fn draft(self, block: &mut [u8]) -> BlockWriter<'_> {
        let (front, rest) = block.split_at_mut(size_of::<Front>());
        let (tails, codes) = rest.split_at_mut(self.stops * size_of::<Bf16s>());
        BlockWriter {
            front: bytemuck::from_bytes_mut(front),
            tails: bytemuck::cast_slice_mut(tails),
            codes: bytemuck::cast_slice_mut(codes),
        }
    }

    pub(super) fn segment(self, signatures: Signatures<'_>) -> HeadSegment<'_> {
        let [blocks, summaries, _] = self.part_bytes(signatures.rows);
        let (blocks, rest) = signatures.bytes.split_at(blocks);
        let (summaries, slots) = rest.split_at(summaries);
        HeadSegment {
            shape: self,
            signatures,
            blocks,
            summaries,
            slots: bytemuck::cast_slice(slots),
        }
    }
}

/// The signatures of 64 slots, side by side.
#[derive(Clone, Copy)]
pub(super) struct HeadBlock<'a> {
    front: &'a Front,
    tails: &'a [Bf16s],
    pub(super) codes: &'a [Quads],
}

/// One row's signature, as it lies in its block.
#[derive(Clone, Copy)]
pub(super) struct RowInBlock<'a> {
    pub(super) block: HeadBlock<'a>,
    pub(super) lane: usize,
}

impl HeadBlock<'_> {
    /// A row's side information, with the norm of what lies past the last slice.
    #[inline(always)]
    pub(super) fn side(&self, lane: usize) -> SideTerms {
        let Front { energies, gains, errors, .. } = self.front;
        let tail = self.tails[self.tails.len() - 1][lane].get();
        SideTerms {
            energy: energies[lane],
            gain: gains[lane].get(),
            error: errors[lane].get(),
            tail,
        }
    }

    /// The norm of what lies past a row's first slice.
    pub(super) fn first_tail(&self, lane: usize) -> f32 {
        self.tails[0][lane].get()
    }

    /// Copies as many of a row's codes as fit.
    #[inline]
    pub(super) fn read_codes(&self, lane: usize, codes: &mut [i8]) {
        for (codes, quads) in codes.as_chunks_mut::<QUAD>().0.iter_mut().zip(self.codes) {
            *codes = quads[lane].to_le_bytes().map(|byte| (i32::from(byte) - CODE_ZERO) as i8);
        }
    }

    /// Writes the rows' terms for a screen that checks at the stops with these numbers. `own` gives
    /// a row's two terms.
    #[inline(always)]
    pub(super) fn write_terms(
        &self,
        checks: &[usize],
        own: impl Fn(SideTerms) -> [f32; 2],
        into: &mut RowTerms,
    ) {
        for lane in 0..BLOCK_ROWS {
            let side = self.side(lane);
            (into.gains[lane], [into.terms[0][lane], into.terms[1][lane]]) = (side.gain, own(side));
        }
        into.tails.resize(checks.len(), [0.0; BLOCK_ROWS]);
        for (tails, &stop) in into.tails.iter_mut().zip(checks) {
            tails.iter_mut().zip(&self.tails[stop]).for_each(|(tail, short)| *tail = short.get());
        }
    }
}

/// A block that is being written.
pub(super) struct BlockWriter<'a> {
    front: &'a mut Front,
    tails: &'a mut [Bf16s],
    codes: &'a mut [Quads],
}

impl BlockWriter<'_> {
    pub(super) fn write(&mut self, lane: usize, row: &EncodedRow) {
        let Front { energies, gains, errors, .. } = self.front;
        (energies[lane], gains[lane], errors[lane]) = (row.energy, row.gain, row.error);
        for (tails, stop) in self.tails.iter_mut().zip(stops(row.tails.len())) {
            tails[lane] = row.tails[stop - 1];
        }
        for (quads, &codes) in self.codes.iter_mut().zip(row.codes.as_chunks().0) {
            quads[lane] = u32::from_le_bytes(codes);
        }
    }

    /// Takes a signature from elsewhere, as this row of the chapter.
    pub(super) fn copy(
        &mut self,
        lane: usize,
        row: u16,
        RowInBlock { block: from, lane: at }: RowInBlock,
    ) {
        let Front { energies, gains, errors, rows } = self.front;
        (energies[lane], rows[lane]) = (from.front.energies[at], row);
        (gains[lane], errors[lane]) = (from.front.gains[at], from.front.errors[at]);
        self.tails.iter_mut().zip(from.tails).for_each(|(to, from)| to[lane] = from[at]);
        self.codes.iter_mut().zip(from.codes).for_each(|(to, from)| to[lane] = from[at]);
    }
}

/// A segment's signatures, cut into their three parts.
#[derive(Clone, Copy)]
pub(super) struct HeadSegment<'a> {
    shape: BlockShape,
    signatures: Signatures<'a>,
    blocks: &'a [u8],
    summaries: &'a [u8],
    slots: &'a [u16],
}

impl<'a> HeadSegment<'a> {
    pub(super) fn blocks(&self) -> usize {
        self.signatures.rows.div_ceil(BLOCK_ROWS)
    }

    #[inline]
    pub(super) fn block(&self, number: usize) -> HeadBlock<'a> {
        self.shape.block(self.blocks, number)
    }

    /// The summaries of the 64 blocks from `64 · group` on, if the segment has summaries.
    pub(super) fn summaries(&self, group: usize) -> Option<HeadBlock<'a>> {
        (!self.summaries.is_empty()).then(|| self.shape.of_summaries().block(self.summaries, group))
    }

    pub(super) fn slot(&self, row: usize) -> usize {
        row / CHAPTER_ROWS * CHAPTER_ROWS + usize::from(self.slots[row])
    }

    pub(super) fn find(&self, row: usize) -> RowInBlock<'a> {
        RowInBlock {
            block: self.block(self.slot(row) / BLOCK_ROWS),
            lane: self.slot(row) % BLOCK_ROWS,
        }
    }

    /// The row in each lane of a block, but for the padding of the last.
    #[inline]
    pub(super) fn rows(&self, block: usize) -> impl Fn(usize) -> usize + use<'a> {
        let (first, rows) = (block / CHAPTER_BLOCKS * CHAPTER_ROWS, &self.block(block).front.rows);
        move |lane| first + usize::from(rows[lane])
    }

    /// A bit for each lane of a block whose row can be a hit.
    #[inline]
    pub(super) fn wanted(&self, block: usize) -> u64 {
        let used = BLOCK_ROWS.min(self.signatures.rows - block * BLOCK_ROWS);
        let Some(wanted) = self.signatures.wanted else { return u64::MAX >> (BLOCK_ROWS - used) };
        let row = self.rows(block);
        (0..used).fold(0, |bits, lane| bits | u64::from(wanted.contains(row(lane))) << lane)
    }

    /// Whether each row has a slot of its own, which leads back to it.
    pub(super) fn is_sound(&self) -> bool {
        (0..self.signatures.rows).all(|row| {
            let slot = self.slot(row);
            slot < self.signatures.rows && self.rows(slot / BLOCK_ROWS)(slot % BLOCK_ROWS) == row
        })
    }
}
