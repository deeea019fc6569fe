//! A simulated disk that fails on cue, and loses whatever was not synced when the power goes.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};

use fastrand::Rng;
use nomiss_store::{EditedFile, Folder, Lock, Mapped, NewFile};

/// Clones share their files.
#[derive(Clone)]
pub struct SimulatedDisk(Arc<Mutex<State>>);

struct State {
    random: Rng,
    names: Unsynced<BTreeMap<String, usize>, Link>,
    files: Vec<Unsynced<Vec<u8>, Edit>>,
    operations: usize,
    failing: Range<usize>,
}

/// What programs see, what the disk has, and the changes between the two.
#[derive(Default)]
struct Unsynced<T, Change> {
    seen: T,
    durable: T,
    pending: Vec<Change>,
}

/// Names that go, and a name that comes, in one atomic step.
#[derive(Default)]
struct Link {
    gone: Option<String>,
    new: Option<(String, usize)>,
}

#[derive(Default)]
struct Edit {
    offset: usize,
    /// None truncates.
    bytes: Option<Vec<u8>>,
}

impl Link {
    fn apply(&self, names: &mut BTreeMap<String, usize>) {
        self.gone.iter().for_each(|name| _ = names.remove(name));
        names.extend(self.new.clone());
    }
}

impl Edit {
    fn apply(&self, file: &mut Vec<u8>) {
        let Some(bytes) = &self.bytes else { return file.truncate(self.offset) };
        file.resize(file.len().max(self.offset + bytes.len()), 0);
        file[self.offset..][..bytes.len()].copy_from_slice(bytes);
    }
}

impl Unsynced<Vec<u8>, Edit> {
    /// Each pending write lands whole, in part, as rubbish, or not at all.
    fn land_some(&mut self, random: &mut Rng) {
        for mut edit in self.pending.drain(..) {
            match (random.u8(..4), &mut edit.bytes) {
                (0, _) => continue,
                (1, Some(bytes)) => bytes.truncate(random.usize(..=bytes.len())),
                (2, Some(bytes)) => random.fill(bytes),
                _ => {}
            }
            edit.apply(&mut self.durable);
        }
    }
}

impl State {
    /// A failed operation may or may not have had its effect.
    fn step<T>(&mut self, effect: impl FnOnce(&mut Self) -> io::Result<T>) -> io::Result<T> {
        self.operations += 1;
        if !self.failing.contains(&(self.operations - 1)) {
            return effect(self);
        }
        if self.random.bool() {
            effect(self).ok();
        }
        Err(ErrorKind::StorageFull.into())
    }

    fn file(&self, name: &str) -> io::Result<usize> {
        self.names.seen.get(name).copied().ok_or(ErrorKind::NotFound.into())
    }

    fn link(&mut self, link: Link) {
        link.apply(&mut self.names.seen);
        self.names.pending.push(link);
    }

    fn edit(&mut self, file: usize, offset: usize, bytes: Option<&[u8]>) -> io::Result<()> {
        self.step(|state| {
            let edit = Edit { offset, bytes: bytes.map(Vec::from) };
            edit.apply(&mut state.files[file].seen);
            state.files[file].pending.push(edit);
            Ok(())
        })
    }

    /// As on Linux, what a failed sync did not write is never tried again.
    fn sync_file(&mut self, file: usize) -> io::Result<()> {
        let synced = self.step(|state| {
            let Unsynced { durable, pending, .. } = &mut state.files[file];
            pending.drain(..).for_each(|edit| edit.apply(durable));
            Ok(())
        });
        self.files[file].land_some(&mut self.random);
        synced
    }
}

impl SimulatedDisk {
    /// It is empty, and nothing fails.
    pub fn new(seed: u64) -> Self {
        let (random, names, files) = (Rng::with_seed(seed), Unsynced::default(), Vec::new());
        Self(Arc::new(State { random, names, files, operations: 0, failing: 0..0 }.into()))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    /// How many operations there have been.
    pub fn operations(&self) -> usize {
        self.state().operations
    }

    /// Makes the operations with these numbers fail.
    pub fn fail(&self, operations: Range<usize>) {
        self.state().failing = operations;
    }

    /// Any of the unsynced changes may survive, whatever their order.
    pub fn cut_power(&self) {
        let State { random, names, files, .. } = &mut *self.state();
        names
            .pending
            .drain(..)
            .filter(|_| random.bool())
            .for_each(|it| it.apply(&mut names.durable));
        names.seen = names.durable.clone();
        for file in files {
            file.land_some(random);
            file.seen = file.durable.clone();
        }
    }
}

impl Lock for SimulatedDisk {
    fn is_held(&self) -> bool {
        true
    }
}

impl Folder for SimulatedDisk {
    fn path(&self, name: &str) -> PathBuf {
        name.into()
    }

    fn lock(&self) -> io::Result<Option<Box<dyn Lock>>> {
        self.state().step(|_| Ok(Some(Box::new(self.clone()) as _)))
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn NewFile>> {
        self.state().step(|state| {
            assert!(state.file(name).is_err(), "{name} exists");
            let file = state.files.len();
            state.files.push(Unsynced::default());
            state.link(Link { gone: None, new: Some((name.into(), file)) });
            Ok(Box::new(Opened(self.clone(), file)) as _)
        })
    }

    fn edit(&self, name: &str) -> io::Result<Box<dyn EditedFile>> {
        self.state().step(|state| Ok(Box::new(Opened(self.clone(), state.file(name)?)) as _))
    }

    fn map(&self, name: &str) -> io::Result<Mapped> {
        self.state().step(|state| Mapped::copy_of(&state.files[state.file(name)?].seen))
    }

    fn read(&self, name: &str, range: Range<u64>) -> io::Result<Vec<u8>> {
        self.state().step(|state| {
            let bytes = &state.files[state.file(name)?].seen;
            let [start, end] = [range.start, range.end].map(|at| bytes.len().min(at as usize));
            Ok(bytes[start..end].to_vec())
        })
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.state().step(|state| {
            let new = Some((to.into(), state.file(from)?));
            state.link(Link { gone: Some(from.into()), new });
            Ok(())
        })
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.state().step(|state| {
            state.link(Link { gone: Some(name.into()), new: None });
            Ok(())
        })
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.state().step(|state| Ok(state.names.seen.keys().cloned().collect()))
    }

    fn sync(&self) -> io::Result<()> {
        self.state().step(|State { names, .. }| {
            names.pending.clear();
            names.durable = names.seen.clone();
            Ok(())
        })
    }
}

struct Opened(SimulatedDisk, usize);

impl Write for Opened {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let state = &mut *self.0.state();
        state.edit(self.1, state.files[self.1].seen.len(), Some(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewFile for Opened {
    fn finish(self: Box<Self>) -> io::Result<()> {
        self.0.state().sync_file(self.1)
    }
}

impl EditedFile for Opened {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.state().edit(self.1, offset as usize, Some(bytes))
    }

    fn truncate(&mut self, length: u64) -> io::Result<()> {
        self.0.state().edit(self.1, length as usize, None)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.0.state().sync_file(self.1)
    }
}
