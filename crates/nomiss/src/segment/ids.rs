//! The ids of a segment. The file is a table of two: each row's id, and the rows in order of id.

use std::borrow::Cow;

use nomiss_store::{Draft, File, Role, StoreError};

use super::table::{Order, Table, TableWriter, number, partition_point};
use crate::Id;

#[derive(Clone)]
pub(super) enum Ids {
    /// Numbers that count up from this one, which need no file.
    Run(u64),
    Listed(File),
}

struct IdListing<'a> {
    texts: Table<'a>,
    order: &'a Order,
}

impl<'a> IdListing<'a> {
    /// Runs `read` on the ids of `rows` rows.
    fn with<T>(
        file: &'a File,
        rows: usize,
        read: impl FnOnce(Self) -> Option<T>,
    ) -> Result<T, StoreError> {
        let listing = Table::read(file.whole()?)
            .and_then(|parts| Some(Self { texts: parts.table(0)?, order: parts.order(1)? }))
            .filter(|listing| listing.texts.len() == rows && listing.order.len() == rows);
        listing.and_then(read).ok_or_else(|| file.damaged("it is not a list of ids"))
    }

    fn sorted(&self, place: usize) -> Option<&'a [u8]> {
        self.texts.get(number(&self.order[place]))
    }
}

impl Ids {
    #[inline]
    pub(super) fn get(&self, rows: usize, row: usize) -> Result<Id, StoreError> {
        match self {
            Self::Run(first) => Ok(Id::of_number(first + row as u64)),
            Self::Listed(file) => IdListing::with(file, rows, |ids| {
                Some(str::from_utf8(ids.texts.get(row)?).ok()?.into())
            }),
        }
    }

    /// The last row with this id, whose text is `text`. Any earlier one was replaced or deleted.
    pub(super) fn find(
        &self,
        rows: usize,
        id: &Id,
        text: &str,
    ) -> Result<Option<usize>, StoreError> {
        match self {
            Self::Run(first) => {
                let row = id.number().and_then(|number| number.checked_sub(*first));
                Ok(row.filter(|&row| row < rows as u64).map(|row| row as usize))
            }
            Self::Listed(file) => IdListing::with(file, rows, |ids| {
                let end =
                    partition_point(rows, |place| Some(ids.sorted(place)? <= text.as_bytes()))?;
                let last =
                    end.checked_sub(1).filter(|&last| ids.sorted(last) == Some(text.as_bytes()));
                Some(last.map(|place| number(&ids.order[place])))
            }),
        }
    }

    /// The listed ids, in order of their text.
    pub(super) fn sorted(&self, rows: usize) -> Result<impl Iterator<Item = &[u8]>, StoreError> {
        let listing = match self {
            Self::Run(_) => None,
            Self::Listed(file) => Some(IdListing::with(file, rows, Some)?),
        };
        Ok(listing.into_iter().flat_map(move |ids| (0..rows).filter_map(move |at| ids.sorted(at))))
    }
}

#[derive(Default)]
pub(super) struct IdsWriter {
    /// The ids so far, for as long as they count up.
    run: std::ops::Range<u64>,
    texts: TableWriter,
}

impl IdsWriter {
    #[inline]
    pub(super) fn push(&mut self, id: &Id) {
        let continues = |&number: &u64| {
            self.texts.bytes() == 0 && (self.run.is_empty() || number == self.run.end)
        };
        match id.number().filter(|&number| number < u64::MAX).filter(continues) {
            Some(number) if self.run.is_empty() => self.run = number..number + 1,
            Some(_) => self.run.end += 1,
            None => {
                let earlier = std::mem::take(&mut self.run).map(|id| Cow::from(id.to_string()));
                earlier.chain([id.text()]).for_each(|text| self.texts.push(text.as_bytes()));
            }
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.texts.bytes()
    }

    pub(super) fn finish(self, draft: &mut Draft) -> Result<Ids, StoreError> {
        let texts = self.texts.as_table();
        if texts.len() == 0 {
            return Ok(Ids::Run(self.run.start));
        }
        let mut order: Vec<usize> = (0..texts.len()).collect();
        order.sort_by_key(|&row| texts.get(row));
        let mut parts = TableWriter::default();
        parts.push(&self.texts.finish());
        parts.push_order(order.into_iter());
        draft.write(Role::Ids, &parts.finish()).map(Ids::Listed)
    }
}
