//! The ways past a plain scan. A search logs each that it takes, so a test can tell that it ran.

use strum::{EnumString, IntoStaticStr};

/// A way to do less work than a plain scan, with the same answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, EnumString, IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Shortcut {
    /// Bits were counted by planes.
    BitPlanes,
    /// Those planes were kept from an earlier search, or are kept for a later one.
    KeptPlanes,
    /// The tables listed too many rows for a query, which was scanned instead.
    AbandonedTables,
    /// The summaries of `head` ruled out a whole block for a query.
    BlockSummary,
    /// Sparse fingerprints were screened by a few words that they were folded to.
    FoldedFingerprint,
    /// A query's limit was guessed from a sample.
    GuessedLimit,
    /// A guessed limit was too tight, and its query was searched again.
    RefutedGuess,
    /// Originals were read in order of row, once for many queries.
    ReadByRow,
    /// The signatures that pass a filter were kept from an earlier search with it.
    KeptSelection,
    /// A grouped search masked the groups that it had found, and searched again.
    MaskedGroups,
    /// Items that are known to be connected were not compared with each other.
    Crowd,
    /// A graph left out of its scan the copies that too many earlier ones come before.
    MaskedCopies,
    /// A graph found each near pair once, for both of its items.
    EachPairOnce,
}

impl Shortcut {
    /// Logs an event at the level `trace`, with the target `nomiss::shortcut`.
    #[inline]
    pub fn log(self) {
        tracing::trace!(target: "nomiss::shortcut", shortcut = <&str>::from(self));
    }
}
