//! Streams items into a new index.
//!
//! The originals go straight to their files. Once all are in, training takes a sample from the
//! whole of them, and the segments are encoded one at a time. So memory does not grow with the input.

use std::path::Path;

use nomiss_signatures::{Items, Schema, Signature};
use nomiss_store::{Draft, FileRecord, FileWriter, Role, SegmentRecord};

use crate::index::About;
use crate::{Error, Index};

/// How to build an index. The defaults suit most data.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BuildOptions {
    /// The default for the kind of item, unless set.
    pub signature: Option<Signature>,
    /// The most bits that a signature may take, side information included.
    pub signature_bits: Option<usize>,
    /// Whether to replace an index that is already at the path.
    pub force: bool,
    /// The most bytes of originals in a segment. A build holds about one segment in memory.
    pub segment_bytes: usize,
}

impl Default for BuildOptions {
    fn default() -> Self {
        Self { signature: None, signature_bits: None, force: false, segment_bytes: 128 << 20 }
    }
}

/// An index that is being built. Unless it is finished, it leaves nothing behind.
pub struct Builder {
    schema: Schema,
    signature: Signature,
    signature_bits: Option<usize>,
    segment_rows: usize,
    /// The originals of the segments that are full.
    full: Vec<FileRecord>,
    filling: Option<FileWriter>,
    rows: usize,
    /// A write failed, perhaps halfway through a row.
    broken: bool,
    draft: Draft,
}

impl Builder {
    /// Starts an index in the folder `path`.
    pub fn create(
        path: impl AsRef<Path>,
        schema: Schema,
        options: BuildOptions,
    ) -> Result<Self, Error> {
        Self::new(schema, options, || Ok(Draft::on_disk(path.as_ref(), options.force)?))
    }

    /// Starts an index that is never saved.
    pub fn in_memory(schema: Schema, options: BuildOptions) -> Result<Self, Error> {
        Self::new(schema, options, || Ok(Draft::in_memory()))
    }

    fn new(
        schema: Schema,
        options: BuildOptions,
        draft: impl FnOnce() -> Result<Draft, Error>,
    ) -> Result<Self, Error> {
        let signature = options.signature.unwrap_or(Signature::default_for(schema.kind()));
        signature.check(&schema, options.signature_bits)?;
        Ok(Self {
            schema,
            signature,
            signature_bits: options.signature_bits,
            segment_rows: (options.segment_bytes / schema.row_bytes()).clamp(1, 1 << 23),
            full: Vec::new(),
            filling: None,
            rows: 0,
            broken: false,
            draft: draft()?,
        })
    }

    /// What the items must conform to.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Appends items, rounded to the schema's dtype. If one is at fault, none is appended.
    pub fn push(&mut self, items: &Items) -> Result<(), Error> {
        self.check_unbroken()?;
        let items = self.schema.conform(items)?;
        self.broken = true;
        let mut done = 0;
        while done < items.len() {
            let room = self.segment_rows - self.rows % self.segment_rows;
            let taken = room.min(items.len() - done);
            let mut file =
                self.filling.take().map_or_else(|| self.draft.create(Role::Originals), Ok)?;
            file.write(items.slice(done..done + taken).as_bytes())?;
            if taken == room {
                self.full.push(file.finish()?);
            } else {
                self.filling = Some(file);
            }
            self.rows += taken;
            done += taken;
        }
        self.broken = false;
        Ok(())
    }

    /// Trains, encodes and commits.
    pub fn finish(self) -> Result<Index, Error> {
        self.finish_with_progress(|_| ())
    }

    /// As [`Self::finish`], telling `progress` each number of items that it has just encoded.
    pub fn finish_with_progress(mut self, mut progress: impl FnMut(u64)) -> Result<Index, Error> {
        self.check_unbroken()?;
        self.full.extend(self.filling.take().map(FileWriter::finish).transpose()?);
        let (schema, signature) = (self.schema, self.signature);
        let scheme = signature.train(schema, self.signature_bits, &self.sample()?);
        let model = self.draft.write(Role::Model, &scheme.model())?;

        let mut segments = Vec::new();
        for (number, originals) in self.full.into_iter().enumerate() {
            let file = self.draft.read(&originals)?;
            let items = Items::from_bytes(file.whole()?, schema.dtype(), schema.length());
            let signatures = self.draft.write(Role::Signatures, &scheme.encode(&items))?;
            let first_id = (number * self.segment_rows) as u64;
            segments.push(SegmentRecord { rows: items.len(), first_id, signatures, originals });
            progress(items.len() as u64);
        }
        let about = About { schema, signature, next_id: self.rows as u64 };
        Index::from_files(self.draft.commit(about, model, segments)?)
    }

    fn check_unbroken(&self) -> Result<(), Error> {
        match self.broken {
            true => Err(Error::option("an earlier write failed, so this build must start again")),
            false => Ok(()),
        }
    }

    /// One row at random from each of a number of equal stretches, so that neither the order of
    /// the input nor a period in it skews the sample.
    fn sample(&self) -> Result<Items<'static>, Error> {
        let (schema, row_bytes) = (self.schema, self.schema.row_bytes());
        let count = self.signature.sample_rows(&schema).min(self.rows);
        let mut random = fastrand::Rng::with_seed(1);
        let stretch = |number| number * self.rows / count..(number + 1) * self.rows / count;
        let rows: Vec<usize> = (0..count).map(|number| random.usize(stretch(number))).collect();

        let mut sample = Vec::with_capacity(count * row_bytes);
        for rows in rows.chunk_by(|a, b| a / self.segment_rows == b / self.segment_rows) {
            let file = self.draft.read(&self.full[rows[0] / self.segment_rows])?;
            for start in rows.iter().map(|row| row % self.segment_rows * row_bytes) {
                sample.extend_from_slice(file.read(start..start + row_bytes)?);
            }
        }
        Ok(Items::copied_from_bytes(&sample, schema.dtype(), schema.length()))
    }
}
