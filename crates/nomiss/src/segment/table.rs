//! A list of byte strings in one buffer: the strings, the end of each as a u32, and their count.
//!
//! Reading never trusts the buffer. None means that it is not a table.

/// A list of rows, as u32s.
pub(super) type Order = [[u8; 4]];

#[derive(Clone, Copy)]
pub(super) struct Table<'a> {
    bytes: &'a [u8],
    ends: &'a [[u8; 4]],
}

pub(super) fn number(bytes: &[u8; 4]) -> usize {
    u32::from_le_bytes(*bytes) as usize
}

impl<'a> Table<'a> {
    pub(super) fn read(buffer: &'a [u8]) -> Option<Self> {
        let (rest, count) = buffer.split_last_chunk()?;
        let (bytes, ends) = rest.split_at(rest.len().checked_sub(number(count).checked_mul(4)?)?);
        Some(Self { bytes, ends: ends.as_chunks().0 })
    }

    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> Option<&'a [u8]> {
        let end = number(self.ends.get(index)?);
        self.bytes.get(index.checked_sub(1).map_or(0, |before| number(&self.ends[before]))..end)
    }

    pub(super) fn table(&self, index: usize) -> Option<Self> {
        Self::read(self.get(index)?)
    }

    pub(super) fn order(&self, index: usize) -> Option<&'a Order> {
        Some(self.get(index)?.as_chunks().0)
    }
}

/// The first of `count` places that is not `before` the one sought, unless a test fails.
pub(super) fn partition_point(
    count: usize,
    before: impl Fn(usize) -> Option<bool>,
) -> Option<usize> {
    let (mut low, mut high) = (0, count);
    while low < high {
        let middle = low.midpoint(high);
        if before(middle)? { low = middle + 1 } else { high = middle }
    }
    Some(low)
}

/// The limits on a segment keep a table far below 4 GiB.
#[derive(Default)]
pub(super) struct TableWriter {
    bytes: Vec<u8>,
    ends: Vec<[u8; 4]>,
}

fn stored(number: usize) -> [u8; 4] {
    u32::try_from(number).expect("a table is under 4 GiB").to_le_bytes()
}

impl TableWriter {
    pub(super) fn push(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
        self.ends.push(stored(self.bytes.len()));
    }

    pub(super) fn push_order(&mut self, rows: impl Iterator<Item = usize>) {
        self.bytes.extend(rows.flat_map(stored));
        self.ends.push(stored(self.bytes.len()));
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes.len()
    }

    pub(super) fn as_table(&self) -> Table<'_> {
        Table { bytes: &self.bytes, ends: &self.ends }
    }

    pub(super) fn finish(mut self) -> Vec<u8> {
        self.bytes.extend(self.ends.as_flattened().iter().chain(&stored(self.ends.len())));
        self.bytes
    }
}
