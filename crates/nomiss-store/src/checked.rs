//! Files whose bytes are handed out only after their checksum has passed.
//!
//! A file is its contents, then a table with the CRC-32 of each block of them. The manifest holds
//! the length and the table's own CRC-32. So a search checks only the blocks of originals it reads.

use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use memmap2::Mmap;
use serde::{Deserialize, Serialize};

use crate::StoreError;
use crate::folder::{Folder, NewFile};

const BLOCK: usize = 4096;

/// What the manifest knows of a file.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FileRecord {
    pub(crate) name: String,
    bytes: usize,
    table_crc32: u32,
}

/// A file that is being written.
pub struct FileWriter {
    file: Box<dyn NewFile>,
    path: PathBuf,
    name: String,
    bytes: usize,
    block: crc32fast::Hasher,
    table: Vec<u8>,
}

impl FileWriter {
    pub(crate) fn create(folder: &dyn Folder, name: String) -> Result<Self, StoreError> {
        let path = folder.path(&name);
        let file = folder.create(&name).map_err(StoreError::io("create", &path))?;
        Ok(Self { file, path, name, bytes: 0, block: crc32fast::Hasher::new(), table: Vec::new() })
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

    /// Writes the table, and makes the file durable.
    pub fn finish(mut self) -> Result<FileRecord, StoreError> {
        if !self.bytes.is_multiple_of(BLOCK) {
            self.end_block();
        }
        (self.file.write_all(&self.table).and_then(|()| self.file.finish()))
            .map_err(StoreError::io("write", self.path))?;
        Ok(FileRecord {
            name: self.name,
            bytes: self.bytes,
            table_crc32: crc32fast::hash(&self.table),
        })
    }
}

/// A finished file, mapped into memory. Its contents start on a page boundary.
pub struct CheckedFile {
    map: Arc<Mmap>,
    path: PathBuf,
    bytes: usize,
    /// A bit for each block that has passed.
    passed: Vec<AtomicU64>,
}

impl CheckedFile {
    pub(crate) fn open(folder: &dyn Folder, record: &FileRecord) -> Result<Self, StoreError> {
        let path = folder.path(&record.name);
        let damaged = |cause: String| StoreError::Damaged { path: path.clone(), cause };
        let map = folder.map(&record.name).map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound => damaged("it is missing".into()),
            _ => StoreError::io("read", &path)(cause),
        })?;
        let blocks = record.bytes.div_ceil(BLOCK);
        let (found, expected) = (map.len(), record.bytes.saturating_add(4 * blocks));
        if found != expected {
            let how = if found < expected { "truncated" } else { "too long" };
            return Err(damaged(format!("it is {how}, with {found} bytes instead of {expected}")));
        }
        if crc32fast::hash(&map[record.bytes..]) != record.table_crc32 {
            return Err(damaged("its table of checksums does not match the manifest".into()));
        }
        let passed = (0..blocks.div_ceil(64)).map(|_| AtomicU64::new(0)).collect();
        Ok(Self { map, path, bytes: record.bytes, passed })
    }

    /// The length of the contents.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Part of the contents. Each block is checked the first time that it is read.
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
        Ok(&self.map[..self.bytes][range])
    }

    /// All of the contents.
    pub fn whole(&self) -> Result<&[u8], StoreError> {
        self.read(0..self.bytes)
    }

    /// Checks every block again, whether or not it passed before.
    pub fn check(&self) -> Result<(), StoreError> {
        (0..self.bytes.div_ceil(BLOCK)).try_for_each(|block| self.check_block(block))
    }

    /// An error that blames this file.
    pub fn damaged(&self, cause: impl Into<String>) -> StoreError {
        StoreError::Damaged { path: self.path.clone(), cause: cause.into() }
    }

    fn check_block(&self, block: usize) -> Result<(), StoreError> {
        let (contents, table) = self.map.split_at(self.bytes);
        let (start, end) = (block * BLOCK, self.bytes.min((block + 1) * BLOCK));
        if crc32fast::hash(&contents[start..end]).to_le_bytes() == table[4 * block..][..4] {
            return Ok(());
        }
        Err(self.damaged(format!("bytes {start} to {end} do not match their checksum")))
    }
}
