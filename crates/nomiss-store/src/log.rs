//! The log: small writes, appended between two manifests.
//!
//! ```text
//! slot, at 0 and at 4096   sequence u64, end u64, CRC-32 of those
//! records, from 8192       length u64, stamp u64, payload, CRC-32 of the last stamp and of those
//! ```
//!
//! An append syncs its record, and then the new end, in the older slot. So all that lies before the
//! end in the newer slot was durable, and a fault there is damage, never a torn tail. What lies
//! after it was never acknowledged.
//!
//! A bad slot may have been the newer one: torn as it was written, or damaged later. Then every
//! sound record past the other slot's end counts too. The stamps chain the records, so that what
//! is left of a failed append cannot pass as a later one.

use std::io;

use crate::{EditedFile, Folder, StoreError, Version, sums_match};

/// Each slot has a page of its own, so that writing one cannot tear the other.
const SLOT_SPACING: usize = 4096;
const SLOT_BYTES: usize = 20;
pub(crate) const HEADER_BYTES: usize = 2 * SLOT_SPACING;
/// The size of a record's length and stamp.
const RECORD_HEAD: usize = 16;

/// One of the two copies of the log's length in its header. The higher sequence is the newer one.
#[derive(Clone, Copy)]
struct LengthSlot {
    sequence: u64,
    end: u64,
}

fn number(bytes: &[u8], at: usize) -> Option<u64> {
    Some(u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn checksum(stamp: u64, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&stamp.to_le_bytes());
    hasher.update(bytes);
    hasher.finalize()
}

/// Appends to `bytes` the checksum of `stamp` and themselves.
fn sealed(stamp: u64, mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(checksum(stamp, &bytes).to_le_bytes());
    bytes
}

/// Returns the first `length` bytes, if their checksum follows them.
fn unsealed(stamp: u64, bytes: &[u8], length: usize) -> Option<&[u8]> {
    let (contents, rest) = bytes.split_at_checked(length)?;
    sums_match(checksum(stamp, contents), u32::from_le_bytes(*rest.first_chunk()?))
        .then_some(contents)
}

impl LengthSlot {
    fn to_bytes(self) -> Vec<u8> {
        sealed(0, [self.sequence, self.end].map(u64::to_le_bytes).concat())
    }

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let bytes = unsealed(0, bytes, SLOT_BYTES - 4)?;
        Some(Self { sequence: number(bytes, 0)?, end: number(bytes, 8)? })
    }
}

/// The bytes of a log that has no records.
pub(crate) fn empty() -> Vec<u8> {
    let mut header = vec![0; HEADER_BYTES];
    for (sequence, page) in (0..).zip(header.chunks_mut(SLOT_SPACING)) {
        page[..SLOT_BYTES]
            .copy_from_slice(&LengthSlot { sequence, end: HEADER_BYTES as u64 }.to_bytes());
    }
    header
}

/// The end of a log, from which a writer can go on.
#[derive(Clone, Copy)]
pub(crate) struct LogPosition {
    /// The index's version after the last record.
    pub(crate) version: Version,
    last: LengthSlot,
    /// The number of the slot that holds `last`, or that should.
    place: usize,
}

impl LogPosition {
    pub(crate) fn of_empty(version: Version) -> Self {
        Self { version, last: LengthSlot { sequence: 1, end: HEADER_BYTES as u64 }, place: 1 }
    }

    pub(crate) fn record_bytes(&self) -> u64 {
        self.last.end - HEADER_BYTES as u64
    }
}

/// The header, the records and the end of a log, as a reader found them.
pub(crate) struct ReplayedLog {
    pub(crate) header: Vec<u8>,
    pub(crate) payloads: Vec<Vec<u8>>,
    pub(crate) position: LogPosition,
}

/// Reads the log that follows a manifest of `version`. A writer may be appending meanwhile.
pub(crate) fn replay(
    folder: &dyn Folder,
    name: &str,
    mut version: Version,
) -> Result<ReplayedLog, StoreError> {
    let path = folder.path(name);
    let damaged = |cause: String| StoreError::Damaged { path: path.clone(), cause };
    let read = |range| folder.read(name, range).map_err(StoreError::reading(&path));

    let header = read(0..HEADER_BYTES as u64)?;
    if header.len() < HEADER_BYTES {
        return Err(damaged("it is truncated".into()));
    }
    let slots = [0, SLOT_SPACING].map(|at| LengthSlot::from_bytes(&header[at..]));
    let (newer, slot) = (slots.iter().enumerate())
        .filter_map(|(place, slot)| Some((place, (*slot)?)))
        .max_by_key(|(_, slot)| slot.sequence)
        .filter(|(_, slot)| slot.end >= HEADER_BYTES as u64)
        .ok_or_else(|| damaged("neither copy of its length matches its checksum".into()))?;
    let both_sound = slots[1 - newer].is_some();

    let records = read(HEADER_BYTES as u64..if both_sound { slot.end } else { u64::MAX })?;
    let (mut at, mut payloads) = (0, Vec::new());
    while let Some(LogRecord { stamp, payload }) = record(&records[at..], version.stamp) {
        at += RECORD_HEAD + payload.len() + 4;
        version = version.followed_by(stamp);
        payloads.push(payload.to_vec());
    }
    let end = (HEADER_BYTES + at) as u64;
    if end < slot.end {
        return Err(damaged(format!("the write at byte {end} is truncated or altered")));
    }
    let (place, sequence) = match both_sound {
        true => (newer, slot.sequence),
        false => (1 - newer, slot.sequence.saturating_add(1)),
    };
    let position = LogPosition { version, last: LengthSlot { sequence, end }, place };
    Ok(ReplayedLog { header, payloads, position })
}

/// One write in the log.
struct LogRecord<'a> {
    /// The stamp of the version that this write makes.
    stamp: u64,
    payload: &'a [u8],
}

/// Reads the record that `bytes` start with, if it is whole and passes its checksum.
fn record(bytes: &[u8], last_stamp: u64) -> Option<LogRecord<'_>> {
    let length = usize::try_from(number(bytes, 0)?).ok()?.checked_add(RECORD_HEAD)?;
    let stamp = number(bytes, 8)?;
    Some(LogRecord { stamp, payload: &unsealed(last_stamp, bytes, length)?[RECORD_HEAD..] })
}

/// A log that is open for appending. After an error it must be read again.
pub(crate) struct Appender {
    file: Box<dyn EditedFile>,
    pub(crate) position: LogPosition,
}

impl Appender {
    /// Opens a log. The last writer may have died before its sync, or seen that fail. So the last
    /// slot is written again, and is durable before the other one is put at risk.
    pub(crate) fn open(folder: &dyn Folder, name: &str, position: LogPosition) -> io::Result<Self> {
        let mut appender = Self { file: folder.edit(name)?, position };
        // An unacknowledged record must not come to count, should a slot be damaged later.
        appender.file.truncate(position.last.end)?;
        appender.write_slot(position)?;
        Ok(appender)
    }

    pub(crate) fn append(&mut self, payload: &[u8], version: Version) -> io::Result<()> {
        let LogPosition { version: before, last, place } = self.position;
        let head = [payload.len() as u64, version.stamp].map(u64::to_le_bytes);
        let record = sealed(before.stamp, [head.as_flattened(), payload].concat());
        if let Err(cause) = self.file.write_at(last.end, &record).and_then(|()| self.file.sync()) {
            // Truncating only frees the space, so its failure is harmless.
            self.file.truncate(last.end).ok();
            return Err(cause);
        }
        let last = LengthSlot {
            sequence: last.sequence.saturating_add(1),
            end: last.end + record.len() as u64,
        };
        self.write_slot(LogPosition { version, last, place: 1 - place })
    }

    fn write_slot(&mut self, position: LogPosition) -> io::Result<()> {
        self.file.write_at((position.place * SLOT_SPACING) as u64, &position.last.to_bytes())?;
        self.file.sync()?;
        self.position = position;
        Ok(())
    }
}
