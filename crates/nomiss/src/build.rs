//! Streams items into a new index.
//!
//! The originals go straight to their files. Once all are in, training takes a sample from the
//! whole of them, and the segments are encoded one at a time. So memory does not grow with the input.

use std::path::Path;
use std::sync::Arc;

use nomiss_signatures::{Basis, Items, Schema, Settings, SideInfo, Signature, TrainingConfig};
use nomiss_store::{Contents, Folder, Memory, ReservedPath, Version};

use crate::segment::Segment;
use crate::view::{About, MAX_SEGMENT_ROWS, Model};
use crate::write::{Loader, Tuning};
use crate::{Cancel, Conventions, Error, Index, Label};

/// How to build an index. The defaults suit most data.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BuildOptions {
    /// The default for the kind of item, unless set.
    pub signature: Option<Signature>,
    /// The most bits that a signature may take, side information included.
    pub signature_bits: Option<usize>,
    /// What `trellis` stores beside its code.
    pub side_info: Option<SideInfo>,
    /// The basis of `spectral`. The default is `dft`.
    pub basis: Option<Basis>,
    /// How many coefficients `spectral` keeps of each item. The default is 16.
    pub coefficients: Option<usize>,
    /// The share of each item's energy that `spectral` keeps, in the place of a count.
    pub energy: Option<f64>,
    /// How many projections `sketch` keeps. The default is 128.
    pub sketch_rows: Option<usize>,
    /// The seed for the signs of `sketch`. The default is 0.
    pub seed: Option<u64>,
    /// Whether to replace an index that is already at the path.
    pub force: bool,
    /// The most bytes of originals in a segment. A build holds about one segment in memory.
    pub segment_bytes: usize,
}

impl Default for BuildOptions {
    fn default() -> Self {
        Self {
            signature: None,
            signature_bits: None,
            side_info: None,
            basis: None,
            coefficients: None,
            energy: None,
            sketch_rows: None,
            seed: None,
            force: false,
            segment_bytes: 128 << 20,
        }
    }
}

/// An index that is being built. Unless it is finished, it leaves nothing behind.
///
/// ```
/// use nomiss::{BuildOptions, Builder, Dtype, Index, Items, Metric, Schema};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("points");
/// let schema = Schema::new(Metric::L2, 2, Dtype::F32)?;
/// let mut builder = Builder::create(&path, schema, BuildOptions::default())?;
/// for batch in [[3.0_f32, 4.0, 6.0, 8.0], [0.0, 1.0, 1.0, 0.0]] {
///     builder.push(&Items::new(&batch[..], 2)?)?;
/// }
/// builder.finish()?;
/// assert_eq!(Index::open(&path)?.len(), 4);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Builder {
    loader: Loader,
    reserved: ReservedPath,
    cancel: Option<Cancel>,
    has_recorded: bool,
}

impl Builder {
    /// Starts an index in the folder `path`.
    ///
    /// # Errors
    ///
    /// [`Error::Input`] if the options do not suit the schema. [`Error::Store`] if the folder is in
    /// use or cannot be written.
    pub fn create(
        path: impl AsRef<Path>,
        schema: Schema,
        options: BuildOptions,
    ) -> Result<Self, Error> {
        let loader = loader(schema, options)?;
        Ok(Self::new(loader, ReservedPath::on_disk(path.as_ref(), options.force)?))
    }

    fn new(loader: Loader, reserved: ReservedPath) -> Self {
        Self { loader, reserved, cancel: None, has_recorded: false }
    }

    /// Starts an index that is never saved.
    ///
    /// # Errors
    ///
    /// [`Error::Input`] if the options do not suit the schema.
    pub fn in_memory(schema: Schema, options: BuildOptions) -> Result<Self, Error> {
        Self::create_in(Arc::new(Memory::default()), schema, options)
    }

    pub(crate) fn create_in(
        folder: Arc<dyn Folder>,
        schema: Schema,
        options: BuildOptions,
    ) -> Result<Self, Error> {
        Ok(Self::new(loader(schema, options)?, ReservedPath::in_folder(folder)?))
    }

    /// What the items must conform to.
    pub fn schema(&self) -> Schema {
        self.loader.about.schema
    }

    /// Appends items with default ids, rounded to the schema's dtype. If one is at fault, none is
    /// appended.
    ///
    /// # Errors
    ///
    /// [`Error::Input`] names the first item that does not suit the schema. [`Error::Store`] if a
    /// file cannot be written.
    pub fn push(&mut self, items: &Items) -> Result<(), Error> {
        self.loader.push(self.reserved.draft(), items, None).map(drop)
    }

    /// As [`Self::push`], with a label for each item. No two items of a build may share an id.
    ///
    /// # Errors
    ///
    /// As for [`Self::push`], and [`Error::Input`] for a label that is at fault. An id that comes
    /// twice is an [`Error::DuplicateId`], here or in [`Self::finish`].
    pub fn push_labelled(&mut self, items: &Items, labels: &[Label]) -> Result<(), Error> {
        self.loader.push(self.reserved.draft(), items, Some(labels)).map(drop)
    }

    /// Records how the items were written in their file. The first call settles all but the
    /// untyped fields, to which later ones add.
    pub fn record(&mut self, conventions: &Conventions) {
        let is_first = !std::mem::replace(&mut self.has_recorded, true);
        Arc::make_mut(&mut self.loader.about.conventions).follow(conventions, is_first);
    }

    /// What has been recorded, once anything has.
    pub fn conventions(&self) -> Option<&Conventions> {
        self.has_recorded.then_some(&self.loader.about.conventions)
    }

    /// Lets another thread end [`Self::finish`], between two segments.
    pub fn set_cancel(&mut self, cancel: Cancel) {
        self.cancel = Some(cancel);
    }

    /// Trains, encodes and commits.
    ///
    /// # Errors
    ///
    /// [`Error::DuplicateId`] if two items have one id, [`Error::Cancelled`] after a cancel, and
    /// [`Error::Store`] if a file cannot be written.
    pub fn finish(self) -> Result<Index, Error> {
        self.finish_with_progress(|_| ())
    }

    /// As [`Self::finish`], telling `progress` how many items are encoded so far.
    ///
    /// # Errors
    ///
    /// As for [`Self::finish`].
    pub fn finish_with_progress(mut self, mut progress: impl FnMut(u64)) -> Result<Index, Error> {
        let draft = self.reserved.draft();
        let (all, about) = (self.loader.finish(draft)?, self.loader.about);
        let model = Model::train(&about, &all, draft)?;
        let (mut segments, mut done) = (Vec::new(), 0);
        for rows in all {
            Cancel::check(self.cancel.as_ref())?;
            let signatures = rows.encode(&about.schema, &*model.scheme, draft)?;
            done += rows.len() as u64;
            progress(done);
            segments.push(Segment::new(rows, signatures).files());
        }
        Cancel::check(self.cancel.as_ref())?;
        let contents = Contents { about, model: model.file, segments };
        Index::open_folder(self.reserved.commit(&contents, Version::first())?, Tuning::default())
    }
}

impl std::fmt::Debug for Builder {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("Builder").field("schema", &self.schema()).finish_non_exhaustive()
    }
}

fn loader(schema: Schema, options: BuildOptions) -> Result<Loader, Error> {
    let signature = options.signature.unwrap_or(Signature::default_for(schema.kind()));
    let BuildOptions { basis, coefficients, energy, sketch_rows, seed, .. } = options;
    let settings = Settings { basis, coefficients, energy, sketch_rows, seed };
    let (bits, side_info) = (options.signature_bits, options.side_info);
    let config = TrainingConfig { schema, signature, bits, side_info, settings };
    config.check()?;
    // A segment's elements can be counted in a u32.
    let most_rows = MAX_SEGMENT_ROWS.min(u32::MAX as usize / schema.length().max(1));
    let about = About {
        schema,
        signature,
        signature_bits: bits,
        side_info,
        settings: config.with_defaults().settings,
        segment_rows: (options.segment_bytes / schema.row_bytes().max(1)).clamp(1, most_rows),
        signatures_only: false,
        counter: Default::default(),
        untrained: 0,
        conventions: Arc::default(),
    };
    Ok(Loader::new(about, Vec::new()))
}
