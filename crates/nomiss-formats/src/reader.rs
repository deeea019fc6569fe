//! Settles a file's schema, and checks its items.

use std::path::Path;

use nomiss::{Conventions, InputError, Items, Label, Schema};

use crate::arrays::npy;
use crate::input::{Input, Progress, name_of};
use crate::options::Context;
use crate::remarks::Remarks;
use crate::source::{BATCH_BYTES, ItemShape, ItemSource, RawBatch, RowPlace};
use crate::{Dialect, Expected, Position, Problem, Purpose, ReadError, detect};

/// Items that conform to the reader's schema, but are not yet rounded to its dtype.
pub struct Batch {
    /// The items, in the file's order.
    pub items: Items<'static>,
    /// The items' ids and fields, if the format has those.
    pub labels: Option<Vec<Label>>,
    /// Each item's number in its file, from 0. Skipped items leave gaps.
    pub rows: Vec<u64>,
}

/// Streams the items of one file in batches, and checks each against the schema.
///
/// A [`Dialect`] settles what a table leaves in doubt, and bad rows can be skipped:
///
/// ```
/// use nomiss_formats::{Dialect, Expected, Reader};
///
/// let csv = b"name,x,y\nant,0.5,1.5\nbee,2.5,oops\ncow,4.5,5.5\n";
/// let mut dialect = Dialect::default();
/// dialect.id_column = Some("name".into());
/// let reader = Reader::from_bytes("points.csv", csv, Expected::default(), &dialect)?;
///
/// let batch = reader.skip_bad(true).next_batch(100)?.expect("the file has rows");
/// assert_eq!(batch.rows, [0, 2]);
/// # Ok::<(), nomiss_formats::ReadError>(())
/// ```
pub struct Reader<'a> {
    name: String,
    source: Box<dyn ItemSource + 'a>,
    schema: Schema,
    progress: Progress,
    remarks: Remarks,
    ignores_ids: bool,
    skip_bad: bool,
    rows_read: u64,
    /// How many items were skipped, and the problem of the first.
    skipped: Option<(u64, Problem)>,
}

impl<'a> Reader<'a> {
    /// Opens a file, standard input for `-`, or a folder of Parquet parts or of blobs.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read, is malformed or in no supported format, leaves in doubt
    /// which column or array holds the items, or has items of another kind or length than
    /// `expected`. A single bad row is an error of [`Self::next_batch`] instead.
    pub fn open(path: &Path, expected: Expected) -> Result<Self, ReadError> {
        Self::open_as(path, expected, &Dialect::default())
    }

    /// Opens a file as [`Self::open`] does, with a `dialect` that says how to read a table.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::open`] does, or if the `dialect` names a column or an array that the file
    /// lacks.
    pub fn open_as(path: &Path, expected: Expected, dialect: &Dialect) -> Result<Self, ReadError> {
        Self::open_for(path, expected, dialect, &Purpose::Build)
    }

    /// Opens a file as [`Self::open_as`] does. The `purpose` carries the conventions of the index
    /// that the file is added to or searched in.
    ///
    /// # Errors
    ///
    /// The same as for [`Self::open_as`].
    pub fn open_for(
        path: &Path,
        expected: Expected,
        dialect: &Dialect,
        purpose: &Purpose,
    ) -> Result<Self, ReadError> {
        let name = name_of(path);
        let mut context = Context::new(path, expected, dialect).with_purpose(purpose);
        let opened =
            detect::open(path, &mut context).and_then(|detect::OpenedFile { source, progress }| {
                Self::new(&name, source, progress, context)
            });
        opened.map_err(|problem| ReadError { name, problem })
    }

    /// Reads a file that is in memory, as if it had this name.
    ///
    /// # Errors
    ///
    /// The same as for [`Self::open_as`].
    pub fn from_bytes(
        name: &str,
        bytes: &'a [u8],
        expected: Expected,
        dialect: &Dialect,
    ) -> Result<Self, ReadError> {
        Self::from_bytes_for(name, bytes, expected, dialect, &Purpose::Build)
    }

    /// Reads a file that is in memory, with a `purpose` as in [`Self::open_for`].
    ///
    /// # Errors
    ///
    /// The same as for [`Self::open_as`].
    pub fn from_bytes_for(
        name: &str,
        bytes: &'a [u8],
        expected: Expected,
        dialect: &Dialect,
        purpose: &Purpose,
    ) -> Result<Self, ReadError> {
        let input = Input::from_bytes(bytes);
        let mut context = Context::new(name.as_ref(), expected, dialect).with_purpose(purpose);
        let progress = input.progress.clone();
        let opened = detect::source(input, &mut context)
            .and_then(|source| Self::new(name, source, progress, context));
        opened.map_err(|problem| ReadError { name: name.into(), problem })
    }

    /// Reads a `.npy` array that is in memory, and accepts no other format.
    ///
    /// # Errors
    ///
    /// Fails if the bytes are not one whole `.npy` array of real numbers or booleans, or if its
    /// items are of another kind or length than `expected`.
    pub fn npy(
        name: &str,
        bytes: &'a [u8],
        expected: Expected,
        purpose: &Purpose,
    ) -> Result<Self, ReadError> {
        let (input, dialect) = (Input::from_bytes(bytes), Dialect::default());
        let (progress, context) = (
            input.progress.clone(),
            Context::new(name.as_ref(), expected, &dialect).with_purpose(purpose),
        );
        let opened = npy::open(input, &context)
            .and_then(|array| Self::new(name, Box::new(array), progress, context));
        opened.map_err(|problem| ReadError { name: name.into(), problem })
    }

    pub(crate) fn new(
        name: &str,
        source: Box<dyn ItemSource + 'a>,
        progress: Progress,
        context: Context,
    ) -> Result<Self, Problem> {
        let Context { expected, dialect, remarks, .. } = context;
        let ItemShape { dtype, length } = source.shape();
        let found = dtype.kind();
        if let Some(expected) = expected.kind().filter(|&kind| kind != found) {
            return Err(InputError::WrongKind { expected, found }.into());
        }
        let metric = expected.metric.unwrap_or(found.default_metric());
        let schema = Schema::new(
            metric,
            expected.length.unwrap_or(length),
            expected.dtype.unwrap_or(dtype),
        )?
        .with_alphabet(expected.alphabet)?
        .with_bit_order(expected.bit_order)?
        .with_z_normalize(expected.z_normalize)?
        .with_whole_files(expected.whole_files)?;
        // Every row has this fault, so it is not one to skip.
        if let Some(fault) = schema.length_fault(length) {
            return Err(Problem::Item(Position::Row(0), fault));
        }
        Ok(Self {
            name: name.into(),
            source,
            schema,
            progress,
            remarks,
            ignores_ids: dialect.ignores_ids(),
            skip_bad: false,
            rows_read: 0,
            skipped: None,
        })
    }

    /// Sets whether invalid items are left out, rather than an error.
    pub fn skip_bad(self, skip_bad: bool) -> Self {
        Self { skip_bad, ..self }
    }

    /// The file's path, or a phrase such as "standard input".
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The schema of an index of these items.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The bytes read so far, and the size of the file unless it is a pipe.
    pub fn progress(&self) -> (u64, Option<u64>) {
        (self.progress.bytes_read(), self.progress.size())
    }

    /// Takes the notes since the last call. They say how the file is read, for its user to check.
    pub fn take_notes(&self) -> Vec<String> {
        self.remarks.take_notes()
    }

    /// Takes the warnings since the last call. They name guesses that could change an answer, and
    /// what was left out.
    pub fn take_warnings(&self) -> Vec<String> {
        self.remarks.take_warnings()
    }

    /// What an index should remember of the file. It is complete once all rows are read.
    pub fn conventions(&self) -> Conventions {
        self.remarks.conventions()
    }

    /// How many items were skipped, and why the first was.
    pub fn skipped(&self) -> Option<&(u64, Problem)> {
        self.skipped.as_ref()
    }

    /// Reads up to `most` more items, and fewer if they are large. Returns `None` at the end of the
    /// file.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read or turns out to be malformed, or with [`Problem::Item`] at
    /// an invalid item. With [`Self::skip_bad`], invalid items are an error only if all are
    /// invalid.
    pub fn next_batch(&mut self, most: usize) -> Result<Option<Batch>, ReadError> {
        self.read(most.min(BATCH_BYTES / self.schema.row_bytes().max(1)))
    }

    /// Reads up to `most` items of an array in one piece, however large they are.
    ///
    /// # Errors
    ///
    /// The same as for [`Self::next_batch`].
    pub fn up_to(mut self, most: usize) -> Result<Items<'static>, ReadError> {
        Ok(self.read(most)?.map_or(Items::none(&self.schema), |batch| batch.items))
    }

    fn read(&mut self, most: usize) -> Result<Option<Batch>, ReadError> {
        let named = |problem| ReadError { name: self.name.clone(), problem };
        let RawBatch { items, mut labels, places } = self.source.read(most).map_err(named)?;
        if self.ignores_ids {
            labels.iter_mut().flatten().for_each(|label| label.id = None);
        }
        let count = places.len();
        if count == 0 {
            self.remarks.finish();
        }
        let mut kept = Vec::with_capacity(count);
        for (row, RowPlace { position, fault }) in places.into_iter().enumerate() {
            let Some(fault) = fault.or_else(|| self.schema.fault(&items, row)) else {
                kept.push(row);
                continue;
            };
            let problem = Problem::Item(position, fault);
            if !self.skip_bad {
                return Err(named(problem));
            }
            self.skipped.get_or_insert((0, problem)).0 += 1;
        }
        // Most likely this is the wrong file, and an empty index of it would match nothing.
        if count == 0
            && let Some((_, first)) =
                self.skipped.as_ref().filter(|(skipped, _)| *skipped == self.rows_read)
        {
            return Err(named(Problem::Malformed(format!("every row is bad; the first: {first}"))));
        }
        let rows = kept.iter().map(|&row| self.rows_read + row as u64).collect();
        self.rows_read += count as u64;
        let items = if kept.len() == count { items } else { items.select(&kept) };
        if let Some(all) = labels.as_mut().filter(|_| kept.len() < count) {
            *all = kept.iter().map(|&row| std::mem::take(&mut all[row])).collect();
        }
        Ok((count > 0).then_some(Batch { items, labels, rows }))
    }
}
