//! Streams any number of items into new segments, for a build or for one large write.

use std::collections::HashSet;

use nomiss_signatures::Items;
use nomiss_store::Draft;

use crate::label::assign_ids;
use crate::segment::{self, Row, Rows, RowsWriter, Segment};
use crate::view::About;
use crate::{Error, Id, Label};

pub(crate) struct Loader {
    pub(crate) about: About,
    /// The segments that were there before, less the items that have been replaced.
    pub(crate) earlier: Vec<Segment>,
    pub(crate) replaced: u64,
    full: Vec<Rows>,
    filling: Option<RowsWriter>,
    /// The numbers that were given as ids in `filling`, which cannot be searched yet.
    given: HashSet<u64>,
    /// A write failed, perhaps halfway through a row.
    broken: bool,
}

impl Loader {
    pub(crate) fn new(about: About, earlier: Vec<Segment>) -> Self {
        let (full, given) = Default::default();
        Self { about, earlier, replaced: 0, full, filling: None, given, broken: false }
    }

    /// Appends items, and returns their ids. If one is at fault, none is appended.
    pub(crate) fn push(
        &mut self,
        draft: &mut Draft,
        items: &Items,
        labels: Option<&[Label]>,
    ) -> Result<Vec<Id>, Error> {
        self.check_unbroken()?;
        let (items, mut counter) = (self.about.schema.conform(items)?, self.about.counter);
        let ids = assign_ids(labels, items.len(), &mut counter, |id| self.is_taken(id))?;
        self.broken = true;
        for (number, row) in Row::all(&items, ids.iter().cloned(), labels).enumerate() {
            if labels.is_some_and(|labels| labels[number].id.is_some()) {
                self.given.extend(row.id.number());
                if let Some(place) = segment::find(&self.earlier, &row.id)? {
                    self.earlier[place.segment as usize].delete(place.row as usize);
                    self.replaced += 1;
                }
            }
            let filling = match &mut self.filling {
                Some(filling) => filling,
                none => none.insert(RowsWriter::new(&self.about.schema, draft)?),
            };
            filling.push(&row)?;
            if filling.is_full(self.about.segment_rows) {
                self.end_segment(draft)?;
            }
        }
        (self.about.counter, self.broken) = (counter, false);
        Ok(ids)
    }

    /// The new rows, unless two have the same id.
    pub(crate) fn finish(&mut self, draft: &mut Draft) -> Result<Vec<Rows>, Error> {
        self.check_unbroken()?;
        self.end_segment(draft)?;
        match Rows::shared_id(&self.full)? {
            Some(id) => Err(Error::DuplicateId(id)),
            None => Ok(std::mem::take(&mut self.full)),
        }
    }

    fn end_segment(&mut self, draft: &mut Draft) -> Result<(), Error> {
        self.full.extend(self.filling.take().map(|rows| rows.finish(draft)).transpose()?);
        self.given.clear();
        Ok(())
    }

    fn is_taken(&self, id: &Id) -> Result<bool, Error> {
        let text = id.text();
        for rows in &self.full {
            if rows.find(id, &text)?.is_some() {
                return Ok(true);
            }
        }
        Ok(id.number().is_some_and(|number| self.given.contains(&number))
            || segment::find(&self.earlier, id)?.is_some())
    }

    fn check_unbroken(&self) -> Result<(), Error> {
        match self.broken {
            true => Err(Error::option("an earlier write failed, so this build must start again")),
            false => Ok(()),
        }
    }
}
