//! Files whose bytes are handed out only after their checksum has passed.
//!
//! A file is its contents, then a table with the CRC-32 of each block of them. The manifest holds
//! the length and the table's own CRC-32. So a search checks only the blocks of originals it reads.

use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use serde::{Deserialize, Serialize};

use crate::{Folder, Mapped, NewFile, StoreError, sums_match};

/// The number of bytes that one checksum covers.
const BLOCK: usize = 4096;

/// A file's entry in the manifest: its name, its length and the checksum of its table.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FileRecord {
    pub(crate) name: String,
    bytes: usize,
    table_crc32: u32,
}

/// A file that is being written, with the checksums of its blocks so far.
pub struct FileWriter {
    file: Box<dyn NewFile>,
    folder: Arc<dyn Folder>,
    path: PathBuf,
    name: String,
    bytes: usize,
    block: crc32fast::Hasher,
    table: Vec<u8>,
}

impl FileWriter {
    pub(crate) fn create(folder: Arc<dyn Folder>, name: String) -> Result<Self, StoreError> {
        let path = folder.path(&name);
        let file = folder.create(&name).map_err(StoreError::io("create", &path))?;
        Ok(Self {
            file,
            folder,
            path,
            name,
            bytes: 0,
            block: crc32fast::Hasher::new(),
            table: Vec::new(),
        })
    }

    /// Appends to the contents.
    pub fn write(&mut self, mut bytes: &[u8]) -> Result<(), StoreError> {
        self.file.write_all(bytes).map_err(StoreError::io("write", &self.path))?;
        while !bytes.is_empty() {
            let (piece, rest) = bytes.split_at(bytes.len().min(BLOCK - self.bytes % BLOCK));
            self.block.update(piece);
            self.bytes += piece.len();
            if self.bytes.is_multiple_of(BLOCK) {
                self.end_block();
            }
            bytes = rest;
        }
        Ok(())
    }

    fn end_block(&mut self) {
        self.table.extend(std::mem::take(&mut self.block).finalize().to_le_bytes());
    }

    /// Writes the table, makes the file durable, and opens it.
    pub fn finish(mut self) -> Result<File, StoreError> {
        if !self.bytes.is_multiple_of(BLOCK) {
            self.end_block();
        }
        (self.file.write_all(&self.table).and_then(|()| self.file.finish()))
            .map_err(StoreError::io("write", self.path))?;
        let table_crc32 = crc32fast::hash(&self.table);
        let record = FileRecord { name: self.name, bytes: self.bytes, table_crc32 };
        CheckedFile::open(&self.folder, &record)
    }
}

/// An open file, which snapshots can share.
pub type File = Arc<CheckedFile>;

/// A finished file, mapped into memory. Its contents start on a page boundary.
pub struct CheckedFile {
    map: Mapped,
    record: FileRecord,
    folder: Weak<dyn Folder>,
    path: PathBuf,
    key: u64,
    /// One bit for each block, which is set once the block has passed its checksum.
    passed: Vec<AtomicU64>,
    all_passed: AtomicBool,
}

impl CheckedFile {
    pub(crate) fn open(folder: &Arc<dyn Folder>, record: &FileRecord) -> Result<File, StoreError> {
        static OPENED: AtomicU64 = AtomicU64::new(0);
        let path = folder.path(&record.name);
        let damaged = |cause: String| StoreError::Damaged { path: path.clone(), cause };
        let map = folder.map(&record.name).map_err(StoreError::reading(&path))?;
        let blocks = record.bytes.div_ceil(BLOCK);
        let (found, expected) = (map.len(), record.bytes.saturating_add(4 * blocks));
        if found != expected {
            let how = if found < expected { "truncated" } else { "too long" };
            return Err(damaged(format!("it is {how}, with {found} bytes instead of {expected}")));
        }
        if !sums_match(crc32fast::hash(&map[record.bytes..]), record.table_crc32) {
            return Err(damaged("its table of checksums does not match the manifest".into()));
        }
        Ok(Arc::new(Self {
            map,
            record: record.clone(),
            folder: Arc::downgrade(folder),
            path,
            key: OPENED.fetch_add(1, Relaxed),
            passed: (0..blocks.div_ceil(64)).map(|_| AtomicU64::new(0)).collect(),
            all_passed: AtomicBool::new(false),
        }))
    }

    pub(crate) fn record(&self) -> &FileRecord {
        &self.record
    }

    pub(crate) fn is_in(&self, folder: &Arc<dyn Folder>) -> bool {
        std::ptr::addr_eq(self.folder.as_ptr(), Arc::as_ptr(folder))
    }

    /// A number that no other open file of this process has or will have.
    pub fn key(&self) -> u64 {
        self.key
    }

    /// The length of the contents, without the table of checksums.
    pub fn bytes(&self) -> usize {
        self.record.bytes
    }

    /// Gives back the memory that reading took, after a pass over a file that is seldom read.
    pub fn release(&self) {
        self.map.release();
    }

    /// Returns part of the contents. Each block is checked the first time that it is read.
    pub fn read(&self, range: Range<usize>) -> Result<&[u8], StoreError> {
        let (mut block, end) = (range.start / BLOCK, range.end.div_ceil(BLOCK));
        while block < end {
            let word = &self.passed[block / 64];
            let run = (word.load(Relaxed) >> (block % 64)).trailing_ones() as usize;
            if run == 0 {
                self.check_block(block)?;
                word.fetch_or(1 << (block % 64), Relaxed);
            }
            block += run.max(1);
        }
        Ok(&self.map[..self.bytes()][range])
    }

    /// Returns all of the contents, once they are checked.
    pub fn whole(&self) -> Result<&[u8], StoreError> {
        if !self.all_passed.load(Relaxed) {
            self.read(0..self.bytes())?;
            self.all_passed.store(true, Relaxed);
        }
        Ok(&self.map[..self.bytes()])
    }

    /// Checks every block again, whether or not it passed before.
    pub fn check(&self) -> Result<(), StoreError> {
        (0..self.bytes().div_ceil(BLOCK)).try_for_each(|block| self.check_block(block))
    }

    /// Makes an error that reports this file as damaged.
    pub fn damaged(&self, cause: impl Into<String>) -> StoreError {
        StoreError::Damaged { path: self.path.clone(), cause: cause.into() }
    }

    fn check_block(&self, block: usize) -> Result<(), StoreError> {
        let (contents, table) = self.map.split_at(self.bytes());
        let (start, end) = (block * BLOCK, self.bytes().min((block + 1) * BLOCK));
        let stored = u32::from_le_bytes(table.as_chunks().0[block]);
        if sums_match(crc32fast::hash(&contents[start..end]), stored) {
            return Ok(());
        }
        Err(self.damaged(format!("bytes {start} to {end} do not match their checksum")))
    }
}
