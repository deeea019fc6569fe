//! `type-hash`: whether two blobs are equal.
//!
//! A signature is a function of the blob, so unequal signatures prove a *no*. Its lowest bit says
//! whether the rest holds the blob [`whole`]. Then equal signatures prove a *yes*. Otherwise the rest
//! is a coarse type and a keyed hash, and equal signatures are a *maybe*.

mod definition;
mod whole;

use std::hash::{BuildHasher, RandomState};
use std::ops::{Range, RangeInclusive};
use std::sync::OnceLock;

use nomiss_kernels::Kernels;
use siphasher::sip128::SipHasher24;

use crate::scheme::definition::Definition;
use crate::schemes::shared::dense::{Dense, FixedWidth};
use crate::{Bounds, Items, Limits, LookupCache, Offer, Scan, Scheme, Signatures, Tiling};

pub(super) const DEFINITION: &dyn Definition = &definition::TypeHashDefinition;

const TYPE_BITS: usize = 4;

pub(crate) struct TypeHash {
    dense: Dense,
    /// Drawn for each index, so that nobody without its files can make blobs collide.
    key: [u8; 16],
}

impl TypeHash {
    pub(crate) const VALID_BITS: RangeInclusive<usize> = 8..=128;

    pub(crate) fn new(bits: usize) -> Self {
        let key = [0, 1].map(|half| RandomState::new().hash_one(half));
        Self { dense: Dense { bits }, key: bytemuck::cast(key) }
    }

    pub(crate) fn load(model: &[u8]) -> Option<Self> {
        let (&bits, key) = model.split_first()?;
        let bits = Some(bits.into()).filter(|bits| Self::VALID_BITS.contains(bits))?;
        Some(Self { dense: Dense { bits }, key: key.try_into().ok()? })
    }

    fn signature(&self, blob: &[u8]) -> u128 {
        let mut counts = [0; 256];
        blob.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        if let Some(number) = whole::number(blob, &counts, self.dense.bits - 1) {
            return number << 1 | 1;
        }
        let hash = SipHasher24::new_with_key(&self.key).hash(blob).as_u128();
        (hash << TYPE_BITS | coarse_type(blob.len(), &counts)) << 1
            & u128::MAX >> (128 - self.dense.bits)
    }

    fn stored(&self, bytes: &[u8], row: usize) -> u128 {
        self.dense
            .pieces()
            .map(|bits| {
                u128::from(self.dense.get(bytes, row, bits.start, bits.len())) << bits.start
            })
            .sum()
    }
}

/// Two bits of the length, and which of digits, lower-case letters, capitals and the rest are the most.
fn coarse_type(length: usize, counts: &[usize; 256]) -> u128 {
    let among = |first: u8, last: u8| counts[first.into()..=last.into()].iter().sum::<usize>();
    let [digits, lower, upper] = [among(b'0', b'9'), among(b'a', b'z'), among(b'A', b'Z')];
    let classes = [digits, lower, upper, length - digits - lower - upper];
    (length % 4 * 4 + (0..4).max_by_key(|&class| classes[class]).unwrap_or(0)) as u128
}

impl FixedWidth for TypeHash {
    /// A search sorts the rows once and keeps that order, which gathered rows would lack.
    const GATHER_COST: f64 = f64::INFINITY;

    fn dense(&self) -> Dense {
        self.dense
    }
}

impl Scheme for TypeHash {
    fn model(&self) -> Vec<u8> {
        [&[self.dense.bits as u8], &self.key[..]].concat()
    }

    fn encode(&self, items: &Items) -> Vec<u8> {
        self.dense.encode(items.len(), |(), row, out| {
            let signature = self.signature(items.row(row));
            self.dense
                .pieces()
                .for_each(|bits| out.push((signature >> bits.start) as u64, bits.len()));
        })
    }

    fn prepare<'a>(&'a self, queries: &Items, _: Kernels) -> Box<dyn Scan + 'a> {
        Box::new(SortedSearch {
            scheme: self,
            queries: queries.rows().map(|blob| self.signature(blob)).collect(),
        })
    }

    fn prepare_stored<'a>(
        &'a self,
        from: Signatures,
        rows: &[usize],
        _: Kernels,
    ) -> Box<dyn Scan + 'a> {
        let queries = rows.iter().map(|&row| self.stored(from.bytes, row)).collect();
        Box::new(SortedSearch { scheme: self, queries })
    }
}

/// Finds the rows that equal each query's signature by binary search.
struct SortedSearch<'a> {
    scheme: &'a TypeHash,
    queries: Vec<u128>,
}

impl Scan for SortedSearch<'_> {
    fn tiling(&self) -> Tiling {
        Tiling::of(usize::MAX)
    }

    /// Every other row is at distance 1, so only the first k of those can be among the k nearest.
    fn scan(&self, signatures: Signatures, rows: Range<usize>, limits: &Limits, offer: &mut Offer) {
        let stored = |row: usize| self.scheme.stored(signatures.bytes, row);
        let sort = || {
            let mut all: Vec<_> =
                (0..signatures.rows).map(|row| (stored(row), row as u32)).collect();
            all.sort_unstable();
            all.into_iter().map(|(_, row)| row).collect()
        };
        // The rows in order of signature are kept for the next search, if there is to be one.
        let own = OnceLock::<Box<[u32]>>::new();
        let order = signatures.lookups.and_then(LookupCache::get).unwrap_or(&own).get_or_init(sort);
        for (query, &signature) in self.queries.iter().enumerate() {
            let from = &order[order.partition_point(|&row| stored(row as usize) < signature)..];
            let equal =
                from.iter().map(|&row| row as usize).take_while(|&row| stored(row) == signature);
            let bounds = Bounds { lower: 0.0, upper: if signature & 1 == 1 { 0.0 } else { 1.0 } };
            equal.filter(|row| rows.contains(row)).for_each(|row| offer(query, row, bounds));
            if limits.get(query) >= 1.0 {
                let others =
                    rows.clone().filter(|&row| signatures.wants(row) && stored(row) != signature);
                others
                    .take(limits.most_hits())
                    .for_each(|row| offer(query, row, Bounds::exactly(1.0)));
            }
        }
    }
}
