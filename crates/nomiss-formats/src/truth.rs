//! Ground truth, in the files that benchmarks of approximate search read.

use std::io::{self, Write};
use std::path::Path;

use nomiss::{Hit, Id};

/// What these files hold in the place of a hit that is missing.
pub(crate) const NO_HIT: i32 = -1;

/// A file with k ids for each query, as little-endian integers of 32 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TruthFormat {
    /// Each row starts with its length.
    Ivecs,
    /// The file starts with the number of rows and their length.
    Ibin,
}

impl TruthFormat {
    /// The format that a path's extension names, if it is one of these.
    pub fn of(path: &Path) -> Option<Self> {
        match &path.extension()?.to_str()?.to_lowercase()[..] {
            "ivecs" => Some(Self::Ivecs),
            "ibin" => Some(Self::Ibin),
            _ => None,
        }
    }
}

/// Why hits cannot be written as ground truth.
#[derive(Debug, thiserror::Error)]
pub enum TruthError {
    /// This id is not a number that fits.
    #[error("ground truth holds ids from 0 to {}, and the hit {:?} has none; --id-column none numbers the items", i32::MAX, .0.to_string())]
    NotANumber(Id),
    /// The rows would be too long.
    #[error("ground truth holds at most {} hits for each query", i32::MAX)]
    TooLong,
}

/// Collects the ids of each query's hits. They are held until the end, since a header counts them.
pub struct Truth {
    k: i32,
    rows: Vec<Box<[i32]>>,
}

impl Truth {
    /// Starts rows of `k` ids.
    ///
    /// # Errors
    ///
    /// Fails if the files cannot count that far.
    pub fn new(k: usize) -> Result<Self, TruthError> {
        Ok(Self { k: k.try_into().map_err(|_| TruthError::TooLong)?, rows: Vec::new() })
    }

    /// Adds the next query's hits, which are at most k.
    ///
    /// # Errors
    ///
    /// Fails for an id that is not the plain digits of a number that fits.
    pub fn push(&mut self, hits: &[Hit]) -> Result<(), TruthError> {
        let number = |Hit { id, .. }: &Hit| {
            let number =
                id.with_text(|text| text.parse().ok().filter(|it: &i32| it.to_string() == text));
            number.filter(|&it| it >= 0).ok_or_else(|| TruthError::NotANumber(id.clone()))
        };
        self.rows.push(hits.iter().map(number).collect::<Result<_, _>>()?);
        Ok(())
    }

    /// Adds rows without hits until there are `rows`, for queries that were skipped.
    pub fn pad_to(&mut self, rows: usize) {
        self.rows.resize(rows.max(self.rows.len()), Box::default());
    }

    /// Writes the file. A query with fewer than k hits is padded with −1.
    ///
    /// # Errors
    ///
    /// Fails if `out` does.
    pub fn write(&self, format: TruthFormat, mut out: impl Write) -> io::Result<()> {
        let mut put = |number: i32| out.write_all(&number.to_le_bytes());
        if format == TruthFormat::Ibin {
            put(self.rows.len().try_into().map_err(io::Error::other)?)
                .and_then(|()| put(self.k))?;
        }
        for row in &self.rows {
            let padded = row.iter().copied().chain(std::iter::repeat(NO_HIT)).take(self.k as usize);
            (format == TruthFormat::Ivecs)
                .then_some(self.k)
                .into_iter()
                .chain(padded)
                .try_for_each(&mut put)?;
        }
        Ok(())
    }
}
