//! An index at one moment. A search holds one from start to end, and a write makes the next.

use std::sync::Arc;

use nomiss_signatures::{Items, Schema, Scheme, Settings, SideInfo, Signature, TrainingConfig};
use nomiss_store::{Contents, Draft, FORMAT_VERSION, File, Role, StoreError, Version};
use serde::{Deserialize, Serialize};

use crate::filter::RecentFilters;
use crate::id::Counter;
use crate::segment::{self, FieldKey, Place, Rows, Segment};
use crate::{Conventions, Error, Id, Item};

/// The most rows in a segment.
pub(crate) const MAX_SEGMENT_ROWS: usize = 1 << 23;

/// This crate's part of the manifest.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct About {
    pub(crate) schema: Schema,
    pub(crate) signature: Signature,
    /// The most that the builder allowed.
    pub(crate) signature_bits: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) side_info: Option<SideInfo>,
    #[serde(default, skip_serializing_if = "Settings::is_empty")]
    pub(crate) settings: Settings,
    /// The most rows that a build or a merge puts in a segment.
    pub(crate) segment_rows: usize,
    pub(crate) signatures_only: bool,
    pub(crate) counter: Counter,
    /// Items written or deleted since the model was trained.
    pub(crate) untrained: u64,
    #[serde(default, skip_serializing_if = "Conventions::is_empty")]
    pub(crate) conventions: Arc<Conventions>,
}

impl About {
    pub(crate) fn training_config(&self) -> TrainingConfig {
        let Self { schema, signature, signature_bits: bits, side_info, settings, .. } = *self;
        TrainingConfig { schema, signature, bits, side_info, settings }
    }
}

/// What training found, as a file and ready for use.
#[derive(Clone)]
pub(crate) struct Model {
    pub(crate) file: File,
    pub(crate) scheme: Arc<dyn Scheme>,
}

#[derive(Clone)]
pub(crate) struct View {
    pub(crate) about: About,
    pub(crate) model: Model,
    pub(crate) segments: Vec<Segment>,
    /// How many segments are in files of their own. The others hold the log's rows, in memory.
    pub(crate) sealed: usize,
    pub(crate) version: Version,
    /// The format version of the manifest. Any commit raises it to the newest.
    pub(crate) format: u32,
    pub(crate) recent_filters: RecentFilters,
}

impl Model {
    /// Trains on one row at random from each of a number of equal stretches, so that neither the
    /// order of the input nor a period in it skews the sample.
    pub(crate) fn train(about: &About, all: &[Rows], draft: &mut Draft) -> Result<Self, Error> {
        let (schema, total) = (about.schema, all.iter().map(Rows::len).sum::<usize>());
        let count = about.training_config().sample_rows().min(total);
        let mut random = fastrand::Rng::with_seed(1);
        let stretch = |number| number * total / count..(number + 1) * total / count;
        let mut picks = (0..count).map(|number| random.usize(stretch(number))).peekable();

        let (mut sample, mut first) = (Vec::with_capacity(count * schema.row_bytes()), 0);
        for rows in all {
            while let Some(pick) = picks.next_if(|&pick| pick < first + rows.len()) {
                sample.extend_from_slice(rows.original(&schema, pick - first)?);
            }
            rows.release();
            first += rows.len();
        }
        let sample = Items::from_rows(&schema, sample.chunks(schema.row_bytes().max(1)));
        let scheme = about.training_config().train(&sample);
        Ok(Self { file: draft.write(Role::Model, &scheme.model())?, scheme: scheme.into() })
    }
}

impl View {
    /// The view's files, with only the deletes that have been saved.
    pub(crate) fn contents(&self) -> Contents<About> {
        let segments = self.segments.iter().map(Segment::files).collect();
        Contents { about: self.about.clone(), model: self.model.file.clone(), segments }
    }

    /// Writes the rows that are only in the log into a segment of their own.
    pub(crate) fn seal_rows(&mut self, draft: &mut Draft) -> Result<(), Error> {
        let merged = self.merge(&self.segments[self.sealed..], draft)?;
        self.segments.splice(self.sealed.., merged);
        self.sealed = self.segments.len();
        Ok(())
    }

    /// Writes all that is only in the log or in memory, and returns the files for a manifest.
    pub(crate) fn seal(&mut self, draft: &mut Draft) -> Result<Contents<About>, Error> {
        self.seal_rows(draft)?;
        self.segments.iter_mut().try_for_each(|segment| segment.save_deletes(draft))?;
        self.format = FORMAT_VERSION;
        Ok(self.contents())
    }

    pub(crate) fn merge(
        &self,
        sources: &[Segment],
        draft: &mut Draft,
    ) -> Result<Option<Segment>, Error> {
        Segment::merge(sources, self.schema(), self.scheme(), draft)
    }

    pub(crate) fn schema(&self) -> &Schema {
        &self.about.schema
    }

    pub(crate) fn scheme(&self) -> &dyn Scheme {
        &*self.model.scheme
    }

    /// The number of live items.
    pub(crate) fn len(&self) -> u64 {
        self.segments.iter().map(|segment| segment.live_count() as u64).sum()
    }

    /// Whether items have settled how files are read. An empty index that records nothing is open
    /// to whatever its first items bring.
    pub(crate) fn has_conventions(&self) -> bool {
        self.len() > 0 || !self.about.conventions.is_empty()
    }

    /// The conventions after a write that brings `more`, if they differ.
    pub(crate) fn conventions_after(&self, more: &Conventions) -> Option<Arc<Conventions>> {
        let mut after = Conventions::clone(&self.about.conventions);
        after.follow(more, !self.has_conventions());
        (after != *self.about.conventions).then(|| after.into())
    }

    pub(crate) fn find(&self, id: &Id) -> Result<Option<Place>, StoreError> {
        segment::find(&self.segments, id)
    }

    #[inline]
    pub(crate) fn rows(&self, place: Place) -> (&Rows, usize) {
        (&self.segments[place.segment as usize].rows, place.row as usize)
    }

    pub(crate) fn id(&self, place: Place) -> Result<Id, Error> {
        let (rows, row) = self.rows(place);
        Ok(rows.id(row)?)
    }

    #[inline]
    pub(crate) fn original(&self, place: Place) -> Result<Items<'_>, Error> {
        let (schema, (rows, row)) = (self.schema(), self.rows(place));
        Ok(Items::from_bytes(rows.original(schema, row)?, schema.dtype(), schema.length()))
    }

    pub(crate) fn item(&self, place: Place) -> Result<Item, Error> {
        let (rows, row) = self.rows(place);
        let value = self.original(place)?.into_owned();
        let (fields, lists) = rows.fields(row)?;
        Ok(Item { id: rows.id(row)?, value, fields, lists })
    }

    /// The originals of some items, as one batch.
    pub(crate) fn originals(&self, places: &[Place]) -> Result<Items<'static>, Error> {
        let all = places.iter().map(|&place| self.original_bytes(place));
        Ok(Items::from_rows(self.schema(), all.collect::<Result<Vec<_>, _>>()?))
    }

    pub(crate) fn original_bytes(&self, place: Place) -> Result<&[u8], Error> {
        let (rows, row) = self.rows(place);
        rows.original(self.schema(), row)
    }

    /// The key of an item's field, or of each element if that is a list.
    pub(crate) fn field_keys(&self, place: Place, name: &str) -> Result<Vec<FieldKey>, Error> {
        let (rows, row) = self.rows(place);
        Ok(rows.field_keys(row, name, self.about.conventions.untyped_fields.contains(name))?)
    }

    /// Fails unless an item has the field, or there are no items.
    pub(crate) fn require_field(&self, name: &str) -> Result<(), Error> {
        let unknown = crate::filter::unknown_field(name, &self.segments)?;
        unknown.filter(|_| self.len() > 0).map_or(Ok(()), |message| Err(Error::option(message)))
    }

    pub(crate) fn require_originals(&self) -> Result<(), Error> {
        if self.about.signatures_only { Err(Error::no_originals()) } else { Ok(()) }
    }
}

/// A value for each row of a view.
pub(crate) struct ByPlace<T>(Vec<Vec<T>>);

impl<T: Clone> ByPlace<T> {
    pub(crate) fn new(view: &View, value: T) -> Self {
        Self(view.segments.iter().map(|segment| vec![value.clone(); segment.rows.len()]).collect())
    }
}

impl<T> std::ops::Index<Place> for ByPlace<T> {
    type Output = T;

    fn index(&self, place: Place) -> &T {
        &self.0[place.segment as usize][place.row as usize]
    }
}

impl<T> std::ops::IndexMut<Place> for ByPlace<T> {
    fn index_mut(&mut self, place: Place) -> &mut T {
        &mut self.0[place.segment as usize][place.row as usize]
    }
}
