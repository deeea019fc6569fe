//! An open index, and all that can be done with it.

use std::fmt::{self, Display};
use std::path::Path;
use std::sync::Arc;

use itertools::Itertools;
use nomiss_signatures::{Items, Metric, Schema};
use nomiss_store::{Disk, Folder, ReservedPath};

use crate::engine::selection::{places, select};
use crate::label::AllFields;
use crate::segment::{Place, Segment};
use crate::write::{Live, Tuning};
use crate::{
    Added, Answer, Backend, BitsFrom, BuildOptions, Builder, Conventions, Deleted, Error, Fields,
    Filter, Id, Info, Keep, Label, Lists, Search, engine,
};

/// Items, their signatures and their originals. Any number of threads may use it at once.
///
/// Each call that reads sees the index at one moment, and never waits for a write. A write is all
/// or nothing, and is durable and searchable once it returns. The first write locks out every other
/// writer until this is dropped or closed, and starts a thread that seals, merges and retrains.
pub struct Index {
    pub(crate) live: Arc<Live>,
    #[cfg(feature = "gpu")]
    pub(crate) gpu: Option<engine::gpu::Attached>,
}

/// A stored item.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Item {
    /// The id, as it was given or handed out.
    pub id: Id,
    /// The original, as a batch of one.
    pub value: Items<'static>,
    /// The item's fields, but for those that are lists.
    pub fields: Fields,
    /// The item's fields that are lists.
    pub lists: Lists,
}

impl Item {
    /// The fields and the lists as one object, as the command line prints them.
    pub fn all_fields(&self) -> impl serde::Serialize {
        AllFields(&self.fields, &self.lists)
    }
}

/// What [`Index::copy`] leaves out, and what it may replace.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct CopyOptions {
    /// Leave out the originals. Such a copy is read-only, and answers candidates and estimates.
    pub signatures_only: bool,
    /// Replace an index that is already at the path.
    pub force: bool,
}

impl Index {
    /// Indexes `items` in memory, with the default signature. Their ids count up from `"0"`.
    ///
    /// # Errors
    ///
    /// [`Error::Input`] if the metric does not suit the items, or an item is at fault, as one with
    /// a NaN is.
    pub fn build(items: &Items, metric: Metric) -> Result<Self, Error> {
        let schema = Schema::new(metric, items.length(), items.dtype())?;
        let mut builder = Builder::in_memory(schema, BuildOptions::default())?;
        builder.push(items)?;
        builder.finish()
    }

    /// Makes an empty index in the folder `path`.
    ///
    /// # Errors
    ///
    /// [`Error::Store`] if the folder holds an index or other files, or cannot be written.
    pub fn create(path: impl AsRef<Path>, schema: Schema) -> Result<Self, Error> {
        Builder::create(path, schema, BuildOptions::default())?.finish()
    }

    /// Opens the index in a folder. Signatures are checked now, and the rest as it is read.
    ///
    /// # Errors
    ///
    /// [`Error::Store`] if the folder holds no index, a damaged one, or one from a later release.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::open_folder(Arc::new(Disk::at(path.as_ref())?), Tuning::default())
    }

    pub(crate) fn open_folder(folder: Arc<dyn Folder>, tuning: Tuning) -> Result<Self, Error> {
        Ok(Self {
            live: Live::open(folder, tuning)?,
            #[cfg(feature = "gpu")]
            gpu: None,
        })
    }

    /// Whether a folder holds an index, sound or not.
    pub fn exists(path: impl AsRef<Path>) -> bool {
        nomiss_store::is_index(path.as_ref())
    }

    /// Removes the index in a folder, sound or not, unless it has a writer. Other files there stay.
    ///
    /// # Errors
    ///
    /// [`Error::Store`] if the folder holds no index, or the index has a writer.
    pub fn remove(path: impl AsRef<Path>) -> Result<(), Error> {
        Ok(nomiss_store::remove_index(path.as_ref())?)
    }

    /// Takes in what another writer has done since this was opened or last refreshed.
    ///
    /// # Errors
    ///
    /// [`Error::Store`] if a file cannot be read or is damaged.
    pub fn refresh(&self) -> Result<(), Error> {
        self.live.refresh()
    }

    /// Stops writing for good, and lets another writer in, as dropping does. Reading goes on.
    pub fn close(&self) {
        self.live.close();
    }

    /// Sets where scans run. An index starts on the CPU.
    #[cfg_attr(not(feature = "gpu"), expect(unused_variables, reason = "there is only the CPU"))]
    pub fn set_backend(&mut self, backend: &Backend) {
        #[cfg(feature = "gpu")]
        {
            self.gpu = backend.gpu.clone().map(engine::gpu::GpuChoice::attach);
        }
    }

    /// Answers a batch of queries, which are first rounded to the index's dtype.
    ///
    /// # Errors
    ///
    /// [`Error::Input`] if a query or an option does not suit the index, and
    /// [`Error::SignaturesOnly`] for the mode `exact` on a replica. [`Error::TooManyHits`],
    /// [`Error::StaleSnapshot`] and [`Error::Cancelled`] follow from the fields of `search`.
    /// [`Error::DistanceOverflow`] and [`Error::Store`] are for a hit that cannot be measured or
    /// read.
    pub fn search(&self, queries: &Items, search: &Search) -> Result<Answer, Error> {
        engine::search(self, &self.live.view(), queries, search)
    }

    /// Searches with stored items as the queries. An item is not its own hit, but its copies are.
    /// Outside the mode `exact` its signature stands in for it, so this works on a replica.
    ///
    /// ```
    /// use nomiss::{Index, Items, Metric, Search};
    ///
    /// let index = Index::build(&Items::new(vec![0.0_f32, 9.0, 1.0], 1)?, Metric::L2)?;
    /// assert_eq!(index.search_ids(&["0"], &Search::nearest(1))?.results[0][0].id, "2".into());
    /// # Ok::<(), nomiss::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`Self::search`], and [`Error::UnknownId`] if an id names no item.
    pub fn search_ids(&self, ids: &[impl Display], search: &Search) -> Result<Answer, Error> {
        let view = self.live.view();
        let place = |id: Id| view.find(&id)?.ok_or(Error::UnknownId(id));
        let places = ids.iter().map(|id| place(id.to_string().into()));
        engine::search_stored(self, &view, &places.collect::<Result<Vec<_>, _>>()?, search)
    }

    /// The exact hits of each query among its own list of ids, such as the candidates that a
    /// replica gave. Ids that name no item are reported in the answer. Set [`Search::snapshot`] to
    /// the replica's, so that an outdated one cannot hide a match.
    ///
    /// ```
    /// use nomiss::{CopyOptions, Index, Items, Metric, Mode, Search};
    ///
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("replica");
    /// let full = Index::build(&Items::new(vec![1.0_f32, 2.0, 9.0], 1)?, Metric::L2)?;
    /// let mut options = CopyOptions::default();
    /// options.signatures_only = true;
    /// full.copy(&path, options)?;
    ///
    /// let (queries, mut search) = (Items::new(vec![0.0_f32], 1)?, Search::within(2.0));
    /// let found = Index::open(&path)?.search(&queries, &search.clone().in_mode(Mode::Candidates))?;
    /// let ids: Vec<_> = found.results[0].iter().map(|hit| &hit.id).collect();
    /// search.snapshot = Some(found.snapshot.clone());
    /// assert_eq!(full.verify(&queries, &[ids], &search)?.results[0].len(), 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`Self::search`]. The mode must be `exact`, and each query needs its list.
    pub fn verify(
        &self,
        queries: &Items,
        candidates: &[Vec<impl Display + Sync>],
        search: &Search,
    ) -> Result<Answer, Error> {
        engine::verify(&self.live.view(), queries, candidates, search)
    }

    /// Inserts items with default ids, rounded to the index's dtype.
    ///
    /// # Errors
    ///
    /// [`Error::Input`] if an item does not suit the schema, and then none is inserted.
    /// [`Error::Store`] if another writer has the index or a file fails, [`Error::SignaturesOnly`]
    /// on a replica, and [`Error::Closed`] after [`Self::close`].
    pub fn add(&self, items: &Items) -> Result<Added, Error> {
        self.live.add(items, None, None)
    }

    /// Inserts items, each with its label. One whose id is in use replaces that item and its fields.
    ///
    /// # Errors
    ///
    /// As for [`Self::add`]. Also [`Error::Input`] if the labels are not one for each item or one
    /// is at fault, and [`Error::DuplicateId`] if two have one id.
    pub fn add_labelled(&self, items: &Items, labels: &[Label]) -> Result<Added, Error> {
        self.live.add(items, Some(labels), None)
    }

    /// As [`Self::add_labelled`], and in the same write records how the items were written. Only
    /// the first items of an index settle more than its untyped fields.
    ///
    /// # Errors
    ///
    /// As for [`Self::add_labelled`].
    pub fn add_recorded(
        &self,
        items: &Items,
        labels: Option<&[Label]>,
        conventions: &Conventions,
    ) -> Result<Added, Error> {
        self.live.add(items, labels, Some(conventions))
    }

    /// Inserts any number of items as one write, in memory that does not grow with them. If
    /// `batches` yields an error, nothing is inserted. Other writes wait meanwhile.
    ///
    /// ```
    /// use nomiss::{Error, Index, Items, Metric};
    ///
    /// let index = Index::build(&Items::new(vec![0.0_f32], 1)?, Metric::L2)?;
    /// let batch = |value: f32| Ok::<_, Error>((Items::new(vec![value; 100], 1)?, None));
    /// assert_eq!(index.add_stream([1.0, 2.0].map(batch))?.added, 200);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The first error of `batches`, or one of [`Self::add_labelled`].
    pub fn add_stream<'a, E: From<Error>>(
        &self,
        batches: impl IntoIterator<Item = Result<(Items<'a>, Option<Vec<Label>>), E>>,
    ) -> Result<Added, E> {
        self.live.add_stream(batches, || None)
    }

    /// As [`Self::add_stream`], and records what `conventions` returns after the last batch, as
    /// [`Self::add_recorded`] does.
    ///
    /// # Errors
    ///
    /// As for [`Self::add_stream`].
    pub fn add_stream_recorded<'a, E: From<Error>>(
        &self,
        batches: impl IntoIterator<Item = Result<(Items<'a>, Option<Vec<Label>>), E>>,
        conventions: impl FnOnce() -> Conventions,
    ) -> Result<Added, E> {
        self.live.add_stream(batches, || Some(conventions()))
    }

    /// How the items were written in their files, unless the next items may still settle that.
    pub fn conventions(&self) -> Option<Conventions> {
        let view = self.live.view();
        view.has_conventions().then(|| Conventions::clone(&view.about.conventions))
    }

    /// [`Conventions::bits_from`], without a copy of the rest.
    pub fn bits_from(&self) -> Option<BitsFrom> {
        self.live.view().about.conventions.bits_from
    }

    /// A warning for each field that `filter` tests and no item has, with the nearest name, or whose
    /// values cannot be compared with the test's. Such a filter is no error, but most likely a slip.
    ///
    /// # Errors
    ///
    /// [`Error::Store`] if a file cannot be read or is damaged.
    pub fn filter_warnings(&self, filter: &Filter) -> Result<Vec<String>, Error> {
        let view = self.live.view();
        filter.check()?;
        Ok(filter.warnings(&view.segments, &view.about.conventions, false)?)
    }

    /// As [`Self::filter_warnings`], for all the filters of a search and the field that it groups by.
    ///
    /// # Errors
    ///
    /// [`Error::Store`] if a file cannot be read or is damaged.
    pub fn search_warnings(&self, search: &Search) -> Result<Vec<String>, Error> {
        let mut warnings = Vec::new();
        for filter in
            [&search.filter].into_iter().chain(search.query_filters.iter().flatten().dedup())
        {
            warnings.extend(self.filter_warnings(filter)?);
        }
        if let Some(field) = &search.group_by {
            warnings.extend(crate::filter::unknown_field(field, &self.live.view().segments)?);
        }
        Ok(warnings.into_iter().unique().collect())
    }

    /// Deletes the items that have these ids, and reports the ids that name none.
    ///
    /// # Errors
    ///
    /// [`Error::Store`] if another writer has the index or a file fails, [`Error::SignaturesOnly`]
    /// on a replica, and [`Error::Closed`] after [`Self::close`].
    pub fn delete(&self, ids: &[impl Display]) -> Result<Deleted, Error> {
        self.live.delete(ids)
    }

    /// The slips for which [`Self::delete_where`] refuses a filter that passes every item.
    ///
    /// # Errors
    ///
    /// As for [`Self::filter_warnings`].
    #[doc(hidden)]
    pub fn delete_warnings(&self, filter: &Filter) -> Result<Vec<String>, Error> {
        let view = self.live.view();
        filter.check()?;
        Ok(filter.warnings(&view.segments, &view.about.conventions, true)?)
    }

    /// Deletes the items that pass a filter, as one write.
    ///
    /// # Errors
    ///
    /// As for [`Self::delete`]. A filter with no condition is an [`Error::Input`], and so is one
    /// that passes every item and looks like a slip, such as `ne` on a field that no item has.
    pub fn delete_where(&self, filter: &Filter) -> Result<Deleted, Error> {
        filter.check()?;
        if filter.is_empty() {
            return Err(Error::option(
                "the filter has no condition, so it would delete every item",
            ));
        }
        self.live.delete_chosen(|view| {
            let chosen = places(&select(view, filter)?);
            let is_all = !chosen.is_empty() && chosen.len() as u64 == view.len();
            let slips = filter.warnings(&view.segments, &view.about.conventions, true)?;
            match slips.first().filter(|_| is_all) {
                Some(slip) => {
                    Err(Error::option(format!("the filter would delete every item, and {slip}")))
                }
                None => Ok(chosen),
            }
        })
    }

    /// The ids of the items that pass a filter, in the order in which [`Self::dedup`] would take them.
    ///
    /// # Errors
    ///
    /// [`Error::Input`] if no item has the field of `order`, and [`Error::Store`] if a file cannot
    /// be read or is damaged.
    pub fn ids(&self, filter: &Filter, order: &Keep) -> Result<Vec<Id>, Error> {
        let view = self.live.view();
        filter.check()?;
        order
            .sort(&view, places(&select(&view, filter)?))?
            .into_iter()
            .map(|it| view.id(it))
            .collect()
    }

    /// Whether an item has this id.
    ///
    /// # Errors
    ///
    /// [`Error::Store`] if a file cannot be read or is damaged.
    pub fn contains(&self, id: impl Display) -> Result<bool, Error> {
        Ok(self.live.view().find(&id.to_string().into())?.is_some())
    }

    /// The item that has this id, if there is one.
    ///
    /// # Errors
    ///
    /// [`Error::SignaturesOnly`] on a replica, and [`Error::Store`] if a file cannot be read or is
    /// damaged.
    pub fn get(&self, id: impl Display) -> Result<Option<Item>, Error> {
        let view = self.live.view();
        view.require_originals()?;
        view.find(&id.to_string().into())?.map(|place| view.item(place)).transpose()
    }

    /// All items as they are now, in insertion order.
    ///
    /// # Errors
    ///
    /// [`Error::SignaturesOnly`] on a replica. An item that cannot be read is an [`Error::Store`]
    /// in its place.
    pub fn items(
        &self,
    ) -> Result<impl ExactSizeIterator<Item = Result<Item, Error>> + use<>, Error> {
        let view = self.live.view();
        view.require_originals()?;
        let mut next = Place { segment: 0, row: 0 };
        Ok((0..view.len() as usize).map(move |_| {
            loop {
                let (place, segment) = (next, &view.segments[next.segment as usize]);
                next.row += 1;
                if place.row as usize == segment.rows.len() {
                    segment.rows.release();
                    next = Place { segment: place.segment + 1, row: 0 };
                } else if segment.is_live(place.row as usize) {
                    return view.item(place);
                }
            }
        }))
    }

    /// Does now what the background would soon do. A program that exits after its writes calls this.
    ///
    /// # Errors
    ///
    /// [`Error::Store`] if a file cannot be read or written.
    pub fn tidy(&self) -> Result<(), Error> {
        self.live.tidy()
    }

    /// If the last writer stopped before it had trained on most of the items, takes the writer's
    /// lock and goes on in the background. A program that stays up to search calls this.
    ///
    /// # Errors
    ///
    /// [`Error::Store`] if the index cannot be opened for writing.
    pub fn resume_upkeep(&self) -> Result<(), Error> {
        self.live.resume_upkeep()
    }

    /// Makes the index what a build of its items would be: it drops deleted items from the files,
    /// merges segments and trains again. Searches and writes go on, and the snapshot stays the same.
    ///
    /// # Errors
    ///
    /// As for [`Self::delete`].
    pub fn compact(&self) -> Result<(), Error> {
        self.live.compact()
    }

    /// Copies the index as it is now, checking every byte. The copy has the same snapshot.
    ///
    /// # Errors
    ///
    /// [`Error::Store`] if a file is damaged, or `path` is in use or cannot be written.
    /// [`Error::Input`] if `path` is this index, or a replica would replace originals.
    pub fn copy(&self, path: impl AsRef<Path>, options: CopyOptions) -> Result<Info, Error> {
        let mut view = crate::view::View::clone(&self.live.view());
        if self.live.is_at(path.as_ref()) {
            return Err(Error::option("an index cannot be copied onto itself"));
        }
        let is_replica = options.signatures_only || view.about.signatures_only;
        if is_replica
            && options.force
            && Self::open(&path).is_ok_and(|old| !old.info().signatures_only)
        {
            return Err(Error::option(format!(
                "{} has originals, which a signature-only copy never replaces; drop it first",
                path.as_ref().display()
            )));
        }
        let mut reserved = ReservedPath::on_disk(path.as_ref(), options.force)?;
        view.seal(reserved.draft())?;
        if options.signatures_only {
            view.about.signatures_only = true;
            view.segments.iter_mut().for_each(Segment::drop_originals);
        }
        reserved.commit(&view.contents(), view.version)?;
        Ok(Info::of(&view))
    }

    /// Reads every file and checks every checksum, telling `progress` how many bytes are done.
    ///
    /// # Errors
    ///
    /// [`Error::Store`] names the first file that is damaged.
    pub fn check(&self, mut progress: impl FnMut(u64)) -> Result<(), Error> {
        let mut done = 0;
        for file in self.live.view().contents().files() {
            file.check()?;
            file.release();
            done += file.bytes() as u64;
            progress(done);
        }
        Ok(())
    }

    /// The metric, length and dtype of the items.
    pub fn schema(&self) -> Schema {
        *self.live.view().schema()
    }

    /// The number of items.
    pub fn len(&self) -> u64 {
        self.live.view().len()
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// A token that names this index and its items. Every write makes another.
    pub fn snapshot(&self) -> String {
        self.live.view().version.to_string()
    }

    /// What the index holds, and how large it is.
    pub fn info(&self) -> Info {
        Info::of(&self.live.view())
    }
}

impl Drop for Index {
    fn drop(&mut self) {
        self.close();
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_tuple("Index").field(&self.info()).finish()
    }
}
