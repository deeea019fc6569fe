//! A run of consecutive items: their rows, their signatures, and which of them are still live.
//!
//! A segment's files never change. A delete gives it another bitmap, and a merge makes another
//! segment. Clones share everything.

mod fields;
mod ids;
mod rows;
mod table;

use std::sync::Arc;

use fixedbitset::FixedBitSet;
use nomiss_kernels::Line;
use nomiss_signatures::{Kind, LookupCache, Schema, Scheme, Signatures};
use nomiss_store::{Draft, File, Role, StoreError};

use crate::{Error, Id};
pub(crate) use fields::FieldKey;
use ids::Ids;
pub(crate) use rows::{MAX_VARYING_BYTES, Row, Rows, RowsWriter};

/// Where an item is. Places order as their items were inserted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Place {
    pub(crate) segment: u32,
    pub(crate) row: u32,
}

#[derive(Clone)]
pub(crate) struct Segment {
    pub(crate) rows: Rows,
    pub(crate) signatures: File,
    /// What searches have built over `signatures`. The two are replaced together.
    pub(crate) lookups: Arc<LookupCache>,
    /// A bit for each row that is live. None if no row is deleted.
    live: Option<Arc<FixedBitSet>>,
    /// The file of `live`, unless that has changed since.
    saved_live: Option<File>,
    deleted: usize,
}

/// The live item that has this id.
pub(crate) fn find(segments: &[Segment], id: &Id) -> Result<Option<Place>, StoreError> {
    let text = id.text();
    for (number, segment) in segments.iter().enumerate().rev() {
        if let Some(row) = segment.rows.find(id, &text)? {
            // A row in an earlier segment was dead before this one was written.
            let place = Place { segment: number as u32, row: row as u32 };
            return Ok(segment.is_live(row).then_some(place));
        }
    }
    Ok(None)
}

/// The wanted rows of some signatures, in a buffer that is aligned for a scan.
pub(crate) struct Gathered {
    lines: Vec<Line>,
    bytes: usize,
}

impl Gathered {
    pub(crate) fn new(scheme: &dyn Scheme, from: &[Signatures], rows: usize) -> Self {
        let count = |of: &Signatures| of.wanted.map_or(of.rows, |wanted| wanted.ones().count());
        assert_eq!(from.iter().map(count).sum::<usize>(), rows, "each row has one signature");
        let bytes = scheme.gathered_bytes(from, rows);
        let mut lines = vec![Line::default(); bytes.div_ceil(size_of::<Line>())];
        scheme.gather(from, rows, &mut bytemuck::cast_slice_mut(&mut lines)[..bytes]);
        Self { lines, bytes }
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.lines)[..self.bytes]
    }
}

/// A copy of some rows' signatures, to scan in the place of their segment.
pub(crate) struct GatheredRows {
    pub(crate) signatures: Gathered,
    /// The row that each came from, in rising order.
    pub(crate) rows: Vec<u32>,
    pub(crate) lookups: LookupCache,
}

impl Segment {
    pub(crate) fn new(rows: Rows, signatures: File) -> Self {
        Self { rows, signatures, lookups: Arc::default(), live: None, saved_live: None, deleted: 0 }
    }

    /// Checks the signatures, the bitmap, and the sizes of the other files.
    pub(crate) fn open(
        files: nomiss_store::Segment,
        schema: &Schema,
        scheme: &dyn Scheme,
    ) -> Result<Self, StoreError> {
        let nomiss_store::Segment { rows, first_id, signatures, originals, ids, fields, live } =
            files;
        let sized = (1..=u32::MAX as usize).contains(&rows)
            && scheme.is_sound(Signatures::new(signatures.whole()?, rows))
            && originals.iter().all(|file| match schema.kind() {
                Kind::Blob => file.bytes() >= 8 * rows,
                _ => file.bytes() == schema.row_bytes() * rows,
            })
            && live.iter().all(|file| file.bytes() == rows.div_ceil(8));
        let ids = match (first_id, ids) {
            (Some(first), None) => first.checked_add(rows as u64).map(|_| Ids::Run(first)),
            (None, Some(file)) => Some(Ids::Listed(file)),
            _ => None,
        };
        let ids = (ids.filter(|_| sized))
            .ok_or_else(|| signatures.damaged("its segment's files do not suit its rows"))?;

        let mut segment = Self::new(Rows { count: rows, ids, originals, fields }, signatures);
        if let Some(file) = live {
            let words = file.whole()?.chunks(size_of::<usize>());
            let word =
                |bytes: &[u8]| bytes.iter().rfold(0, |word, &byte| word << 8 | usize::from(byte));
            // This constructor keeps any bits past the end.
            let mut live = FixedBitSet::with_capacity_and_blocks(rows, words.map(word));
            live.intersect_with(&segment.all_rows());
            segment.deleted = live.count_zeroes(..);
            (segment.live, segment.saved_live) = (Some(live.into()), Some(file));
        }
        Ok(segment)
    }

    /// Writes the bitmap if it has changed.
    pub(crate) fn save_deletes(&mut self, draft: &mut Draft) -> Result<(), StoreError> {
        if let (Some(live), None) = (&self.live, &self.saved_live) {
            let bytes = &bytemuck::cast_slice(live.as_slice())[..live.len().div_ceil(8)];
            self.saved_live = Some(draft.write(Role::Live, bytes)?);
        }
        Ok(())
    }

    /// The segment's files. They lack the bitmap unless it is saved.
    pub(crate) fn files(&self) -> nomiss_store::Segment {
        let Rows { count, ids, originals, fields } = self.rows.clone();
        let (first_id, ids) = match ids {
            Ids::Run(first) => (Some(first), None),
            Ids::Listed(file) => (None, Some(file)),
        };
        let (signatures, live) = (self.signatures.clone(), self.saved_live.clone());
        nomiss_store::Segment { rows: count, first_id, signatures, originals, ids, fields, live }
    }

    pub(crate) fn drop_originals(&mut self) {
        self.rows.originals = None;
    }

    pub(crate) fn live_count(&self) -> usize {
        self.rows.len() - self.deleted
    }

    pub(crate) fn deleted_count(&self) -> usize {
        self.deleted
    }

    pub(crate) fn is_live(&self, row: usize) -> bool {
        self.live.as_ref().is_none_or(|live| live.contains(row))
    }

    pub(crate) fn live_rows(&self) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).filter(|&row| self.is_live(row))
    }

    fn all_rows(&self) -> FixedBitSet {
        let mut rows = FixedBitSet::with_capacity(self.rows.len());
        rows.insert_range(..);
        rows
    }

    /// Other clones keep the row.
    pub(crate) fn delete(&mut self, row: usize) {
        if self.is_live(row) {
            let mut live = self.live.take().unwrap_or_else(|| self.all_rows().into());
            Arc::make_mut(&mut live).remove(row);
            (self.live, self.saved_live) = (Some(live), None);
            self.deleted += 1;
        }
    }

    /// The live rows, unless all are.
    pub(crate) fn live(&self) -> Option<Arc<FixedBitSet>> {
        self.live.clone()
    }

    /// A bit for each row that is live.
    pub(crate) fn live_mask(&self) -> FixedBitSet {
        self.live.as_deref().cloned().unwrap_or_else(|| self.all_rows())
    }

    /// Whether a live row has this field.
    pub(crate) fn has_field(&self, name: &str) -> Result<bool, StoreError> {
        let is_live = |row| self.is_live(row);
        self.rows.fields.as_ref().map_or(Ok(false), |file| fields::is_in_use(file, name, is_live))
    }

    /// One segment with the live rows of several, unless they have none. Nothing is encoded again.
    pub(crate) fn merge(
        sources: &[Self],
        schema: &Schema,
        scheme: &dyn Scheme,
        draft: &mut Draft,
    ) -> Result<Option<Self>, Error> {
        if sources.iter().all(|source| source.live_count() == 0) {
            return Ok(None);
        }
        let (mut writer, mut signatures) = (RowsWriter::new(schema, draft)?, Vec::new());
        for source @ Self { rows, .. } in sources {
            // Checked now, or the copy would give new checksums to bytes that have changed.
            source.files().files().try_for_each(|file| file.check())?;
            for row in source.live_rows() {
                let (id, original) = (rows.id(row)?, rows.original(schema, row)?);
                writer.push(&Row { id, original, fields: rows.encoded_fields(row)?.into() })?;
            }
            rows.release();
            let (bytes, wanted) = (source.signatures.whole()?, source.live.as_deref());
            signatures.push(Signatures { wanted, ..Signatures::new(bytes, rows.len()) });
        }
        let rows = writer.finish(draft)?;
        let gathered = Gathered::new(scheme, &signatures, rows.len());
        Ok(Some(Self::new(rows, draft.write(Role::Signatures, gathered.bytes())?)))
    }

    /// The same rows, with none deleted.
    pub(crate) fn undeleted(&self) -> Self {
        Self::new(self.rows.clone(), self.signatures.clone())
    }

    /// Deletes what has been deleted from this segment's `sources` since it was merged from them.
    pub(crate) fn follow_deletes(&mut self, sources: &[Self], now: &[Self]) {
        let mut first = 0;
        for (source, now) in sources.iter().zip(now) {
            if now.deleted != source.deleted {
                let moved = source.live_rows().zip(first..);
                moved.filter(|&(row, _)| !now.is_live(row)).for_each(|(_, to)| self.delete(to));
            }
            first += source.live_count();
        }
    }
}
