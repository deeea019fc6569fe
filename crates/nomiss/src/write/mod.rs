//! The current view of an open index, and the turns that writers take at replacing it.
//!
//! A write prepares the next view, makes it durable, and only then swaps it in. A search takes
//! whichever view is current, so it never waits for a write, and never sees half of one.

mod batch;
mod change;
mod jobs;
mod loader;
mod pool;
mod recovery;
mod upkeep;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use nomiss_store::{Draft, FORMAT_VERSION, Folder, Lock, Mark, StoreError, Writer, take_lock};
use parking_lot::{Mutex, MutexGuard};

use crate::Error;
use crate::view::View;
pub use batch::{Added, Deleted};
use change::Change;
pub(crate) use loader::Loader;
pub use upkeep::Tuning;
use upkeep::Worker;

/// Locks are taken in the order of these fields.
pub(crate) struct Live {
    /// Held through a merge or a training. Only those remove or replace a sealed segment.
    job: Mutex<()>,
    /// Held through a write. None before the first, and after one that failed.
    writer: Mutex<Option<Writer>>,
    worker: Mutex<Option<Worker>>,
    standing: Mutex<Standing>,
    view: Mutex<Arc<View>>,
    folder: Arc<dyn Folder>,
    tuning: Tuning,
    closed: AtomicBool,
}

enum Standing {
    /// Another process may write. This is where the folder stood for the view, if that is known.
    Reading(Option<Box<Mark>>),
    /// Nobody else writes, so the view is current.
    Writing(Box<dyn Lock>),
}

/// The right to replace the view.
struct Turn<'a> {
    live: &'a Live,
    writer: MutexGuard<'a, Option<Writer>>,
}

impl Live {
    pub(crate) fn open(folder: Arc<dyn Folder>, tuning: Tuning) -> Result<Arc<Self>, Error> {
        let (view, mark) = View::load(&folder, None)?;
        Ok(Arc::new(Self {
            job: Mutex::default(),
            writer: Mutex::default(),
            worker: Mutex::default(),
            standing: Standing::Reading(Some(mark.into())).into(),
            view: Arc::new(view).into(),
            folder,
            tuning,
            closed: false.into(),
        }))
    }

    pub(crate) fn view(&self) -> Arc<View> {
        self.view.lock().clone()
    }

    fn set_view(&self, view: View) {
        // Dropping the old one may unmap files, so that happens outside the lock.
        let _old = std::mem::replace(&mut *self.view.lock(), Arc::new(view));
    }

    pub(crate) fn refresh(&self) -> Result<(), Error> {
        self.catch_up(&mut self.standing.lock()).map(drop)
    }

    /// Makes the view current. Returns where the folder stands, unless this is its writer.
    fn catch_up<'a>(&self, standing: &'a mut Standing) -> Result<Option<&'a Mark>, Error> {
        let is_current = match standing {
            Standing::Reading(mark) => mark.as_ref().is_some_and(|mark| mark.is_current()),
            Standing::Writing(held) => held.is_held(),
        };
        if !is_current {
            if let Standing::Writing(_) = standing {
                *standing = Standing::Reading(None);
            }
            // Once the lock is lost, no file is shared. A job that began under it then cannot commit.
            let earlier = matches!(standing, Standing::Reading(Some(_))).then(|| self.view());
            let (view, mark) = View::load(&self.folder, earlier.as_deref())?;
            self.set_view(view);
            *standing = Standing::Reading(Some(mark.into()));
        }
        Ok(if let Standing::Reading(mark) = standing { mark.as_deref() } else { None })
    }

    /// Waits for the writes before it. The first turn takes the folder's lock.
    fn turn(self: &Arc<Self>) -> Result<Turn<'_>, Error> {
        let mut turn = Turn { live: self, writer: self.writer.lock() };
        self.check_open()?;
        if let Some(mark) = self.take_folder()? {
            *turn.writer = None;
            turn.writer.insert(Writer::resume(&mark)?).sweep();
        } else if turn.writer.is_none() {
            let (view, mark) = View::load(&self.folder, Some(&self.view()))?;
            turn.publish(view, Writer::resume(&mark)?)?;
        }
        let worker = &mut *self.worker.lock();
        if self.tuning.background && worker.is_none() {
            *worker = Worker::start(self.clone());
        }
        Ok(turn)
    }

    /// Returns where the folder stands, if its lock was not held before.
    fn take_folder(&self) -> Result<Option<Mark>, Error> {
        let standing = &mut *self.standing.lock();
        if self.catch_up(standing)?.is_none() {
            return Ok(None);
        }
        let writable = || match self.view().about.signatures_only {
            true => Err(Error::read_only()),
            false => Ok(()),
        };
        writable()?;
        let held = take_lock(&*self.folder, &self.path())?;
        // Another writer may have finished between the first look and the lock.
        let mark = self.catch_up(standing)?.cloned();
        writable()?;
        *standing = Standing::Writing(held);
        Ok(mark)
    }

    fn path(&self) -> std::path::PathBuf {
        self.folder.path("").components().collect()
    }

    pub(crate) fn is_at(&self, path: &std::path::Path) -> bool {
        path.canonicalize()
            .is_ok_and(|path| self.path().canonicalize().is_ok_and(|own| own == path))
    }

    fn check_open(&self) -> Result<(), Error> {
        if self.closed.load(SeqCst) { Err(Error::Closed) } else { Ok(()) }
    }

    /// Ends the work under way, and gives up the folder's lock for good.
    pub(crate) fn close(&self) {
        self.closed.store(true, SeqCst);
        // Once a turn in hand has ended, no other can start a worker.
        drop(self.writer.lock());
        let worker = self.worker.lock().take();
        worker.into_iter().for_each(Worker::stop);
        let (_job, mut writer) = (self.job.lock(), self.writer.lock());
        *writer = None;
        let standing = &mut *self.standing.lock();
        if let Standing::Writing(_) = standing {
            *standing = Standing::Reading(None);
        }
    }
}

impl Turn<'_> {
    fn view(&self) -> View {
        View::clone(&self.live.view())
    }

    fn draft(&self) -> Draft {
        Draft::new(self.live.folder.clone())
    }

    fn log_bytes(&self) -> u64 {
        self.writer.as_ref().map_or(0, Writer::log_bytes)
    }

    /// The writer is put back only on success, so a failure makes the next turn read the folder.
    fn take_writer(&mut self) -> Writer {
        self.writer.take().expect("a turn ends at its first failure")
    }

    /// Makes a change durable through the log, and returns the snapshot's token.
    fn append(&mut self, mut view: View, change: &Change, record: &[u8]) -> Result<String, Error> {
        view.apply(change)?;
        let mut writer = self.take_writer();
        view.version = writer.append(record)?;
        self.publish(view, writer)
    }

    /// Makes a view durable through a manifest, and returns the snapshot's token.
    fn commit(&mut self, mut view: View, mut draft: Draft) -> Result<String, Error> {
        let contents = view.seal(&mut draft)?;
        // Checked now, so that no search has to.
        view.segments.iter().try_for_each(|segment| segment.signatures.whole().map(drop))?;
        // This could otherwise replace the manifest of an index that has taken this one's path.
        self.check_held(&self.live.standing.lock())?;
        let mut writer = self.take_writer();
        writer.commit(draft, &contents, view.version)?;
        self.publish(view, writer)
    }

    fn seal(&mut self) -> Result<(), Error> {
        if self.log_bytes() > 0 {
            self.commit(self.view(), self.draft())?;
        }
        Ok(())
    }

    /// Seals, and writes a manifest of the newest format even if the log is empty.
    fn seal_and_upgrade(&mut self) -> Result<(), Error> {
        match self.live.view().format < FORMAT_VERSION {
            true => self.commit(self.view(), self.draft()).map(drop),
            false => self.seal(),
        }
    }

    /// A write into a folder that has been removed must not be acknowledged.
    fn check_held(&self, standing: &Standing) -> Result<(), Error> {
        match standing {
            Standing::Writing(held) if held.is_held() => Ok(()),
            _ => Err(StoreError::NotAnIndex(self.live.path()).into()),
        }
    }

    fn publish(&mut self, view: View, writer: Writer) -> Result<String, Error> {
        let (token, _old) = (view.version.to_string(), self.live.view());
        let standing = self.live.standing.lock();
        self.check_held(&standing)?;
        self.live.set_view(view);
        drop(standing);
        *self.writer = Some(writer);
        self.live.worker.lock().iter().for_each(Worker::wake);
        Ok(token)
    }
}
