//! An open index: its files, and the way from a row to its id and its original.

use std::fmt;
use std::path::Path;

use nomiss_signatures::{Dtype, Items, Kind, Metric, Schema, Scheme, Signature};
use nomiss_store::{CheckedFile, FORMAT_VERSION, Segment, Snapshot, StoreError};
use serde::{Deserialize, Serialize};

use crate::{Answer, Backend, BuildOptions, Builder, Error, Id, Search, engine};

/// Items, their signatures and their originals. Any number of threads may search it at once.
pub struct Index {
    pub(crate) files: Snapshot<About>,
    pub(crate) scheme: Box<dyn Scheme>,
    #[cfg(feature = "gpu")]
    pub(crate) gpu: Option<engine::gpu::Attached>,
}

/// This crate's part of the manifest.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct About {
    pub(crate) schema: Schema,
    pub(crate) signature: Signature,
    /// The counter behind default ids.
    pub(crate) next_id: u64,
}

/// Where an item is. Places order as their items were inserted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    pub(crate) segment: u32,
    pub(crate) row: u32,
}

/// What an index holds, and how large it is.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Info {
    /// The number of items.
    pub items: u64,
    /// Their kind.
    pub kind: Kind,
    /// Dimensions of a vector, or bits.
    pub length: usize,
    /// How originals are stored.
    pub dtype: Dtype,
    /// How distances are measured.
    pub metric: Metric,
    /// What a search scans.
    pub signature: Signature,
    /// Per item, side information included.
    pub signature_bits: usize,
    /// Of all signatures.
    pub signature_bytes: u64,
    /// Of what the signatures share, such as the principal axes. It does not grow with the items.
    pub model_bytes: u64,
    /// Of all originals.
    pub original_bytes: u64,
    /// The version of the files.
    pub format_version: u32,
    /// See [`Index::snapshot`].
    pub snapshot: String,
}

impl Index {
    /// Indexes `items` in memory, with the default signature. Their ids count up from `"0"`.
    pub fn build(items: &Items, metric: Metric) -> Result<Self, Error> {
        let schema = Schema::new(metric, items.length(), items.dtype())?;
        let mut builder = Builder::in_memory(schema, BuildOptions::default())?;
        builder.push(items)?;
        builder.finish()
    }

    /// Opens the index in a folder. Signatures are checked now, and originals as they are read.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::from_files(Snapshot::open(path.as_ref())?)
    }

    /// Whether a folder holds an index, sound or not.
    pub fn exists(path: impl AsRef<Path>) -> bool {
        nomiss_store::is_index(path.as_ref())
    }

    pub(crate) fn from_files(files: Snapshot<About>) -> Result<Self, Error> {
        let About { schema, signature, .. } = files.about;
        let model = files.model.whole()?;
        let scheme = (Schema::new(schema.metric(), schema.length(), schema.dtype()).ok())
            .and_then(|schema| signature.load(schema, model))
            .ok_or_else(|| files.model.damaged("it does not suit the manifest's schema"))?;
        for segment in &files.segments {
            let sized = u32::try_from(segment.rows).is_ok()
                && segment.first_id.checked_add(segment.rows as u64).is_some()
                && segment.signatures.bytes() == scheme.encoded_bytes(segment.rows)
                && segment.originals.bytes() == schema.row_bytes() * segment.rows;
            if !sized {
                return Err(segment.signatures.damaged("its size does not suit its rows").into());
            }
            segment.signatures.whole()?;
        }
        Ok(Self {
            files,
            scheme,
            #[cfg(feature = "gpu")]
            gpu: None,
        })
    }

    /// Sets where scans run. An index starts on the CPU.
    #[cfg_attr(not(feature = "gpu"), expect(unused_variables, reason = "there is only the CPU"))]
    pub fn set_backend(&mut self, backend: &Backend) {
        #[cfg(feature = "gpu")]
        {
            self.gpu = backend.gpu.clone().map(engine::gpu::Choice::attach);
        }
    }

    /// The item that has this id, if there is one.
    pub fn get(&self, id: &str) -> Result<Option<Items<'_>>, Error> {
        Ok(self.place(id).map(|place| self.original(place)).transpose()?)
    }

    /// Answers a batch of queries, which are first rounded to the index's dtype.
    pub fn search(&self, queries: &Items, search: &Search) -> Result<Answer, Error> {
        engine::search(self, queries, search)
    }

    /// The exact hits of each query among its own list of ids, such as the candidates that an
    /// earlier search gave. Ids that name no item are reported in the answer.
    pub fn verify(
        &self,
        queries: &Items,
        candidates: &[Vec<impl AsRef<str> + Sync>],
        search: &Search,
    ) -> Result<Answer, Error> {
        engine::verify(self, queries, candidates, search)
    }

    /// Reads every file and checks every checksum, telling `progress` each number of bytes done.
    pub fn check(&self, mut progress: impl FnMut(u64)) -> Result<(), Error> {
        for file in self.files.files() {
            file.check()?;
            progress(file.bytes() as u64);
        }
        Ok(())
    }

    /// The metric, length and dtype of the items.
    pub fn schema(&self) -> &Schema {
        &self.files.about.schema
    }

    /// The number of items.
    pub fn len(&self) -> u64 {
        self.files.segments.iter().map(|segment| segment.rows as u64).sum()
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// A token that names this index and its contents.
    pub fn snapshot(&self) -> &str {
        &self.files.token
    }

    /// Whether the folder still holds what was opened. If not, open it again to see the change.
    pub fn is_current(&self) -> bool {
        self.files.is_current()
    }

    /// What the index holds, and how large it is.
    pub fn info(&self) -> Info {
        let schema = self.schema();
        let total = |file: fn(&Segment) -> &CheckedFile| {
            self.files.segments.iter().map(|segment| file(segment).bytes() as u64).sum()
        };
        Info {
            items: self.len(),
            kind: schema.kind(),
            length: schema.length(),
            dtype: schema.dtype(),
            metric: schema.metric(),
            signature: self.files.about.signature,
            signature_bits: self.scheme.bits(),
            signature_bytes: total(|segment| &segment.signatures),
            model_bytes: self.files.model.bytes() as u64,
            original_bytes: total(|segment| &segment.originals),
            format_version: FORMAT_VERSION,
            snapshot: self.snapshot().into(),
        }
    }

    pub(crate) fn id(&self, place: Place) -> Id {
        Id(self.files.segments[place.segment as usize].first_id + u64::from(place.row))
    }

    pub(crate) fn place(&self, id: &str) -> Option<Place> {
        // Ids are text, so "07" and "+7" are not "7".
        let number = id.parse::<u64>().ok().filter(|number| number.to_string() == id)?;
        let segments = &self.files.segments;
        let segment =
            segments.partition_point(|segment| segment.first_id <= number).checked_sub(1)?;
        let row = number - segments[segment].first_id;
        (row < segments[segment].rows as u64)
            .then_some(Place { segment: segment as u32, row: row as u32 })
    }

    pub(crate) fn original(&self, place: Place) -> Result<Items<'_>, StoreError> {
        let (schema, row) = (self.schema(), place.row as usize);
        let originals = &self.files.segments[place.segment as usize].originals;
        let bytes = originals.read(row * schema.row_bytes()..(row + 1) * schema.row_bytes())?;
        Ok(Items::from_bytes(bytes, schema.dtype(), schema.length()))
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_tuple("Index").field(&self.info()).finish()
    }
}
