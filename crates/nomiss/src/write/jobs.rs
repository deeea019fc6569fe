//! Merging and training, which take long and so run between turns, on sealed segments.
//!
//! Meanwhile other writes can only delete rows of those segments, and put more segments after them.
//! A job takes both in when it commits. Neither job changes an item, or the order of the items.

use std::ops::Range;
use std::sync::Arc;

use nomiss_store::{Draft, File, StoreError};

use super::pool::Pool;
use super::{Live, Turn};
use crate::Error;
use crate::segment::Segment;
use crate::view::{Model, View};

impl Live {
    pub(super) fn merge(self: &Arc<Self>, before: &View, range: Range<usize>) -> Result<(), Error> {
        let mut draft = Draft::new(self.folder.clone());
        let sources = &before.segments[range.clone()];
        let mut merged = before.merge(sources, &mut draft)?;

        let (mut turn, mut view) = self.turn_after(before)?;
        if let Some(merged) = &mut merged {
            merged.follow_deletes(sources, &view.segments[range.clone()]);
        }
        view.sealed = view.sealed - range.len() + usize::from(merged.is_some());
        view.segments.splice(range, merged);
        turn.commit(view, draft).map(drop)
    }

    /// Trains on the items as they are now, and encodes them all again.
    pub(super) fn retrain(self: &Arc<Self>) -> Result<(), Error> {
        let (before, mut draft) = (self.view(), Draft::new(self.folder.clone()));
        let rows: Vec<_> = before.segments.iter().map(|segment| segment.rows.clone()).collect();
        let model = Pool::Long.run(|| Model::train(&before.about, &rows, &mut draft))?;

        let mut encoded: Vec<File> = Vec::new();
        let mut catch_up = |segments: &[Segment], draft: &mut Draft| {
            segments.iter().skip(encoded.len()).try_for_each(|Segment { rows, .. }| {
                self.check_open()?;
                rows.check_originals()?;
                encoded
                    .push(Pool::Long.run(|| rows.encode(before.schema(), &*model.scheme, draft))?);
                encoded[encoded.len() - 1].whole().map(drop).map_err(Error::from)
            })
        };
        catch_up(&before.segments[..before.sealed], &mut draft)?;
        // What was sealed meanwhile is done before the turn too, so that writes wait only briefly.
        let later = self.turn_after(&before)?.1;
        catch_up(&later.segments[..later.sealed], &mut draft)?;

        let (mut turn, mut view) = self.turn_after(&later)?;
        view.seal_rows(&mut draft)?;
        catch_up(&view.segments, &mut draft)?;
        for (segment, file) in view.segments.iter_mut().zip(encoded) {
            (segment.signatures, segment.lookups) = (file, Arc::default());
        }
        view.about.untrained = view.about.untrained.saturating_sub(before.about.untrained);
        view.model = model;
        turn.commit(view, draft).map(drop)
    }

    /// A turn, and its view, which starts with the sealed segments of `before`.
    fn turn_after(self: &Arc<Self>, before: &View) -> Result<(Turn<'_>, View), Error> {
        let turn = self.turn()?;
        let view = turn.view();
        let keys = |view: &View| -> Vec<u64> {
            let sealed = view.segments[..view.sealed].iter().take(before.sealed);
            sealed.map(|segment| segment.signatures.key()).chain([view.model.file.key()]).collect()
        };
        if keys(&view) != keys(before) {
            // The lock was lost meanwhile, so this may be another index at the same path.
            return Err(StoreError::NotAnIndex(self.path()).into());
        }
        Ok((turn, view))
    }
}
