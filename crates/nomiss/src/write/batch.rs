//! Inserts, replacements and deletes. Each call is one batch: all of it happens, or none.

use std::collections::BTreeSet;
use std::sync::Arc;

use nomiss_signatures::Items;
use serde::Serialize;

use super::pool::Pool;
use super::{Change, Live, Loader, Turn};
use crate::label::assign_ids;
use crate::segment::{Place, Row, Segment};
use crate::view::View;
use crate::{Conventions, Error, Id, Label};

/// What a batch of new items did.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Added {
    /// The id of each item, in order. Empty if the items were streamed.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<String>))]
    pub ids: Vec<Id>,
    /// The number of items, replacements included.
    pub added: u64,
    /// How many of them took the place of an item with the same id.
    pub replaced: u64,
    /// The token of the index right after the write.
    pub snapshot: String,
}

/// What a batch of deletes did.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Deleted {
    /// The number of items.
    pub deleted: u64,
    /// The ids that named no item, each once.
    pub unknown_ids: Vec<String>,
    /// The token of the index right after the write.
    pub snapshot: String,
}

impl Live {
    /// A turn for a record in the log. If the background has fallen behind, it makes room first.
    fn turn_to_append(self: &Arc<Self>) -> Result<Turn<'_>, Error> {
        let mut turn = self.turn()?;
        if self.tuning.log_fill(&self.view(), turn.log_bytes()) >= 2.0 {
            turn.seal()?;
        }
        Ok(turn)
    }

    pub(crate) fn add(
        self: &Arc<Self>,
        items: &Items,
        labels: Option<&[Label]>,
        conventions: Option<&Conventions>,
    ) -> Result<Added, Error> {
        let mut turn = self.turn_to_append()?;
        let view = turn.view();
        // The log has no room for conventions, and a log of format 1 has none for lists.
        let needs_manifest = conventions.and_then(|more| view.conventions_after(more)).is_some()
            || view.format == 1 && labels.into_iter().flatten().any(|it| !it.lists.is_empty());
        if !needs_manifest && items.as_bytes().len() as u64 <= self.tuning.log_bytes {
            let (items, mut counter) = (view.schema().conform(items)?, view.about.counter);
            let ids =
                assign_ids(labels, items.len(), &mut counter, |id| Ok(view.find(id)?.is_some()))?;
            let mut replaced = Vec::new();
            for id in labels.unwrap_or_default().iter().flat_map(|label| &label.id) {
                replaced.extend(view.find(id)?);
            }
            let rows = Row::all(&items, ids.iter().cloned(), labels).collect();
            let change = Change::new(&view, counter, &replaced, rows);
            let record = change.to_bytes();
            if ids.is_empty() || record.len() as u64 <= self.tuning.log_bytes {
                let snapshot = match ids.is_empty() {
                    true => view.version.to_string(),
                    false => turn.append(view, &change, &record)?,
                };
                let (added, replaced) = (ids.len() as u64, replaced.len() as u64);
                return Ok(Added { ids, added, replaced, snapshot });
            }
        }
        let mut ids = Vec::new();
        let added = turn.load(|push| {
            ids = push(items, labels)?;
            Ok::<_, Error>(conventions.cloned())
        })?;
        Ok(Added { ids, ..added })
    }

    pub(crate) fn add_stream<'a, E: From<Error>>(
        self: &Arc<Self>,
        batches: impl IntoIterator<Item = Result<(Items<'a>, Option<Vec<Label>>), E>>,
        conventions: impl FnOnce() -> Option<Conventions>,
    ) -> Result<Added, E> {
        self.turn()?.load(|push| {
            for batch in batches {
                let (items, labels) = batch?;
                push(&items, labels.as_deref())?;
            }
            Ok(conventions())
        })
    }

    pub(crate) fn delete(
        self: &Arc<Self>,
        ids: &[impl std::fmt::Display],
    ) -> Result<Deleted, Error> {
        let mut turn = self.turn_to_append()?;
        let view = turn.view();
        let (mut places, mut unknown) = (BTreeSet::new(), BTreeSet::new());
        for id in ids.iter().map(ToString::to_string) {
            match view.find(&id.as_str().into())? {
                Some(place) => places.insert(place),
                None => unknown.insert(id),
            };
        }
        let deleted = turn.delete(view, &Vec::from_iter(places))?;
        Ok(Deleted { unknown_ids: Vec::from_iter(unknown), ..deleted })
    }

    /// Deletes the distinct live items that `choose` picks. No other write comes in between.
    pub(crate) fn delete_chosen(
        self: &Arc<Self>,
        choose: impl FnOnce(&View) -> Result<Vec<Place>, Error>,
    ) -> Result<Deleted, Error> {
        let mut turn = self.turn_to_append()?;
        let places = choose(&self.view())?;
        turn.delete(turn.view(), &places)
    }
}

type Push<'a> = dyn FnMut(&Items, Option<&[Label]>) -> Result<Vec<Id>, Error> + 'a;

impl Turn<'_> {
    fn delete(&mut self, view: View, places: &[Place]) -> Result<Deleted, Error> {
        let change = Change::new(&view, view.about.counter, places, Vec::new());
        let snapshot = match places.is_empty() {
            true => view.version.to_string(),
            false => self.append(view, &change, &change.to_bytes())?,
        };
        Ok(Deleted { deleted: places.len() as u64, unknown_ids: Vec::new(), snapshot })
    }

    /// Writes what `feed` pushes straight into segments, past the log, and records what it returns.
    fn load<E: From<Error>>(
        mut self,
        feed: impl FnOnce(&mut Push) -> Result<Option<Conventions>, E>,
    ) -> Result<Added, E> {
        let (mut view, mut draft) = (self.view(), self.draft());
        let before = self.live.view();
        view.seal_rows(&mut draft)?;
        let mut loader = Loader::new(view.about.clone(), view.segments);
        let conventions = feed(&mut |items, labels| loader.push(&mut draft, items, labels))?;
        let new = loader.finish(&mut draft)?;
        let added = new.iter().map(|rows| rows.len() as u64).sum();

        (view.about, view.segments) = (loader.about, loader.earlier);
        if let Some(after) = conventions.and_then(|more| before.conventions_after(&more)) {
            view.about.conventions = after;
        }
        for rows in new {
            let signatures =
                Pool::Long.run(|| rows.encode(view.schema(), view.scheme(), &mut draft))?;
            view.segments.push(Segment::new(rows, signatures));
        }
        view.sealed = view.segments.len();
        view.about.untrained = view.about.untrained.saturating_add(added);
        let snapshot = if added == 0 {
            view.version.to_string()
        } else {
            view.version = view.version.next();
            self.commit(view, draft)?
        };
        Ok(Added { ids: Vec::new(), added, replaced: loader.replaced, snapshot })
    }
}
