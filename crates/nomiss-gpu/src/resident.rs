//! The signatures of one index on the device, in chunks that each fit one binding.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use nomiss_signatures::{Screen, Signatures};
use parking_lot::Mutex;
use rayon::prelude::*;

use crate::device::Sealed;
use crate::shader::{TILE_ROWS, fill_tile, term_columns, write_terms};
use crate::{Gpu, SegmentRows};

/// Keeps the chunks of an index as they are first used, until the device's budget is spent.
///
/// Nothing is evicted for room. Each scan reads every chunk once, so eviction would only make all of them
/// miss. Dropping this gives the memory back.
pub struct Resident {
    pub(crate) gpu: Gpu,
    /// The chunks on the device, by their segment's key and first row. None if nothing is to be
    /// kept.
    kept: Option<Mutex<HashMap<(u64, usize), Sealed>>>,
}

impl Resident {
    /// Uploads nothing yet.
    pub fn new(gpu: Gpu) -> Self {
        Self { gpu, kept: Some(Mutex::default()) }
    }

    /// Uploads every chunk each time, as happens past the budget.
    pub fn streaming(gpu: Gpu) -> Self {
        Self { gpu, kept: None }
    }

    /// The device that holds the rows.
    pub fn gpu(&self) -> &Gpu {
        &self.gpu
    }

    /// Rows in a chunk: at least one tile.
    pub(crate) fn chunk_rows(&self, screen: &dyn Screen) -> usize {
        (self.gpu.0.options.chunk_bytes / (size_of::<u32>() * tile_words(screen))).max(1)
            * TILE_ROWS
    }

    /// The chunk of `segment` that starts at `first_row`, and the bytes that were uploaded for it.
    pub(crate) fn chunk(
        &self,
        screen: &dyn Screen,
        SegmentRows { signatures, key, .. }: SegmentRows,
        first_row: usize,
    ) -> Result<(Sealed, u64), String> {
        let place = self.kept.as_ref().zip(key.map(|key| (key, first_row)));
        if let Some(chunk) = place.and_then(|(kept, key)| kept.lock().get(&key).cloned()) {
            return Ok((chunk, 0));
        }
        // No lock is held meanwhile: a waiting rayon thread could be handed work that needs it.
        let rows = first_row..signatures.rows.min(first_row + self.chunk_rows(screen));
        let device = &self.gpu.0;
        let chunk = device.upload(tiles(screen, signatures, rows)).inspect_err(|_| {
            // The device has less room than the budget says.
            device.room.store(0, Relaxed);
        })?;
        let bytes = chunk.buffer.size();
        if let Some((kept, key)) = place
            && let Entry::Vacant(vacant) = kept.lock().entry(key)
            && device
                .room
                .fetch_update(Relaxed, Relaxed, |room| room.checked_sub(bytes as usize))
                .is_ok()
        {
            vacant.insert(chunk.clone());
        }
        Ok((chunk, bytes))
    }

    /// Lets go of the chunks of every segment whose key is not to be kept.
    pub fn retain(&self, keep: impl Fn(u64) -> bool) {
        let Some(kept) = &self.kept else { return };
        for (_, chunk) in kept.lock().extract_if(|&(key, _), _| !keep(key)) {
            self.gpu.0.room.fetch_add(chunk.buffer.size() as usize, Relaxed);
        }
    }

    /// Lets go of every chunk, so that each is uploaded afresh.
    pub(crate) fn clear(&self) {
        self.retain(|_| false);
    }
}

impl Drop for Resident {
    fn drop(&mut self) {
        self.clear();
    }
}

fn tile_words(screen: &dyn Screen) -> usize {
    TILE_ROWS * (screen.words() + term_columns(screen.primitive()))
}

fn tiles(screen: &dyn Screen, signatures: Signatures, rows: Range<usize>) -> Vec<u32> {
    let mut words = vec![0; rows.len().div_ceil(TILE_ROWS) * tile_words(screen)];
    words.par_chunks_mut(tile_words(screen)).enumerate().for_each(|(number, tile)| {
        let first = rows.start + number * TILE_ROWS;
        fill_tile(tile, TILE_ROWS, rows.end - first, |place, columns| {
            let (words, terms) = columns.split_at_mut(screen.words());
            write_terms(screen.row(signatures, first + place, words), terms);
        });
    });
    words
}
