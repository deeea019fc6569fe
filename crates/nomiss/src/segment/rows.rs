//! The items of a segment, without their signatures: ids, originals and fields.

use fixedbitset::FixedBitSet;
use itertools::Itertools;
use nomiss_signatures::{Items, Kind, Schema, Scheme};
use nomiss_store::{Draft, File, FileWriter, Role, StoreError};
use serde::{Deserialize, Serialize};

use super::fields::{self, FieldKey, FieldsWriter};
use super::ids::{Ids, IdsWriter};
use crate::{Error, Field, Fields, Id, Label, Lists, Test};

/// The most bytes of ids, fields and blobs in a segment, but for one row's.
pub(crate) const MAX_VARYING_BYTES: usize = 128 << 20;

/// One item, as it is written.
#[derive(Serialize, Deserialize)]
pub(crate) struct Row<'a> {
    pub(crate) id: Id,
    #[serde(with = "serde_bytes")]
    pub(crate) original: &'a [u8],
    /// The item's fields, encoded.
    #[serde(borrow, with = "serde_bytes")]
    pub(crate) fields: std::borrow::Cow<'a, [u8]>,
}

impl<'a> Row<'a> {
    /// The rows of conforming items.
    pub(crate) fn all(
        items: &'a Items,
        ids: impl IntoIterator<Item = Id>,
        labels: Option<&[Label]>,
    ) -> impl Iterator<Item = Self> {
        ids.into_iter().zip(items.rows()).enumerate().map(move |(row, (id, original))| {
            let fields = labels.map_or(Vec::new(), |labels| fields::encode(&labels[row]));
            Self { id, original, fields: fields.into() }
        })
    }
}

#[derive(Clone)]
pub(crate) struct Rows {
    pub(super) count: usize,
    pub(super) ids: Ids,
    pub(super) originals: Option<File>,
    pub(super) fields: Option<File>,
}

impl Rows {
    pub(crate) fn len(&self) -> usize {
        self.count
    }

    #[inline]
    pub(crate) fn id(&self, row: usize) -> Result<Id, StoreError> {
        self.ids.get(self.count, row)
    }

    /// The last row with this id, whose text is `text`.
    pub(crate) fn find(&self, id: &Id, text: &str) -> Result<Option<usize>, StoreError> {
        self.ids.find(self.count, id, text)
    }

    fn originals(&self) -> Result<&File, Error> {
        self.originals.as_ref().ok_or_else(Error::no_originals)
    }

    #[inline]
    pub(crate) fn original(&self, schema: &Schema, row: usize) -> Result<&[u8], Error> {
        let (file, row_bytes) = (self.originals()?, schema.row_bytes());
        if schema.kind() != Kind::Blob {
            return Ok(file.read(row * row_bytes..(row + 1) * row_bytes)?);
        }
        // Blobs are followed by where each ends.
        let ends = file.bytes() - 8 * self.count;
        let end_of = |row: usize| {
            let end =
                bytemuck::pod_read_unaligned::<u64>(file.read(ends + 8 * row..ends + 8 * row + 8)?);
            Ok::<_, StoreError>(end as usize)
        };
        match (row.checked_sub(1).map_or(Ok(0), end_of)?, end_of(row)?) {
            (start, end) if start <= end && end <= ends => Ok(file.read(start..end)?),
            _ => Err(file.damaged(format!("blob {row} lies outside it")).into()),
        }
    }

    pub(crate) fn encoded_fields(&self, row: usize) -> Result<&[u8], StoreError> {
        self.fields.as_ref().map_or(Ok(&[]), |file| fields::of_row(file, row))
    }

    pub(crate) fn fields(&self, row: usize) -> Result<(Fields, Lists), StoreError> {
        let Some(file) = &self.fields else { return Ok(Default::default()) };
        fields::decode(fields::of_row(file, row)?)
            .ok_or_else(|| file.damaged(format!("the fields of row {row} cannot be read")))
    }

    /// The key of a row's field, or of each element if that is a list.
    pub(crate) fn field_keys(
        &self,
        row: usize,
        name: &str,
        is_untyped: bool,
    ) -> Result<Vec<FieldKey>, StoreError> {
        self.fields
            .as_ref()
            .map_or(Ok(Vec::new()), |file| fields::keys(file, row, name, is_untyped))
    }

    /// The rows whose field passes a test, or under a negation those that fail it.
    pub(crate) fn marked_by_field(
        &self,
        name: &str,
        test: &Test,
        is_untyped: bool,
    ) -> Result<FixedBitSet, StoreError> {
        let mut marks = FixedBitSet::with_capacity(self.count);
        if let Some(file) = &self.fields {
            fields::mark(file, name, test, is_untyped, &mut marks)?;
        }
        Ok(marks)
    }

    /// The rows whose id passes a test, or under a negation those that fail it. Of rows with one
    /// id, only the last can be live, and the others may be left out.
    pub(crate) fn marked_by_id(&self, test: &Test) -> Result<FixedBitSet, StoreError> {
        let mut marks = FixedBitSet::with_capacity(self.count);
        if !test.is_equality() {
            for row in 0..self.count {
                marks.set(row, self.id(row)?.passes(test));
            }
            return Ok(marks);
        }
        for id in test.values().iter().filter_map(Id::named_by) {
            marks.extend(id.with_text(|text| self.find(&id, text))?.filter(|&it| it < self.count));
        }
        Ok(marks)
    }

    /// The names that any row has, deleted or not.
    pub(crate) fn field_names(&self) -> Result<Vec<&str>, StoreError> {
        self.fields.as_ref().map_or(Ok(Vec::new()), fields::names)
    }

    /// A few values of a field, of every type that it has in any row.
    pub(crate) fn field_samples(&self, name: &str) -> Result<Vec<Field>, StoreError> {
        self.fields.as_ref().map_or(Ok(Vec::new()), |file| fields::samples(file, name))
    }

    /// Whether writing the rows again would give them a newer layout.
    pub(crate) fn is_outdated(&self) -> bool {
        self.fields.as_ref().is_some_and(|file| fields::is_format_1(file).unwrap_or(false))
    }

    pub(crate) fn original_bytes(&self) -> usize {
        self.originals.as_ref().map_or(0, |file| file.bytes())
    }

    /// The size of the files of ids and fields.
    pub(crate) fn label_bytes(&self) -> usize {
        let ids = if let Ids::Listed(file) = &self.ids { file.bytes() } else { 0 };
        ids + self.fields.as_ref().map_or(0, |file| file.bytes())
    }

    /// The size of all that does not follow from the number of rows.
    pub(crate) fn varying_bytes(&self, schema: &Schema) -> usize {
        self.label_bytes() + self.original_bytes().saturating_sub(self.count * schema.row_bytes())
    }

    /// Gives back the memory that a pass over the originals took.
    pub(crate) fn release(&self) {
        self.originals.iter().for_each(|file| file.release());
    }

    /// Blocks that passed long ago may have changed on disk since.
    pub(crate) fn check_originals(&self) -> Result<(), Error> {
        Ok(self.originals()?.check()?)
    }

    /// Writes the signatures of all rows.
    pub(crate) fn encode(
        &self,
        schema: &Schema,
        scheme: &dyn Scheme,
        draft: &mut Draft,
    ) -> Result<File, Error> {
        let items = match schema.kind() {
            Kind::Blob => (0..self.count)
                .map(|row| self.original(schema, row))
                .process_results(|all| Items::blobs(all))?,
            _ => Items::from_bytes(self.originals()?.whole()?, schema.dtype(), schema.length()),
        };
        let encoded = scheme.encode(&items);
        self.release();
        Ok(draft.write(Role::Signatures, &encoded)?)
    }

    /// An id that two rows of `all` have, if there is one.
    pub(crate) fn shared_id(all: &[Self]) -> Result<Option<Id>, StoreError> {
        let runs = all.iter().filter_map(|rows| match rows.ids {
            Ids::Run(first) => Some(first..first + rows.count as u64),
            Ids::Listed(_) => None,
        });
        let runs: Vec<_> = runs.sorted_by_key(|run| run.start).collect();
        if let Some(pair) = runs.windows(2).find(|pair| pair[1].start < pair[0].end) {
            return Ok(Some(Id::of_number(pair[1].start)));
        }
        let is_in_run = |text: &[u8]| {
            let number = Id::from(str::from_utf8(text).ok()?).number()?;
            runs.get(runs.partition_point(|run| run.end <= number))
                .filter(|run| run.contains(&number))
        };
        let listed: Vec<_> = all.iter().map(|rows| rows.ids.sorted(rows.count)).try_collect()?;
        let mut last = None;
        let shared = listed.into_iter().kmerge().find(|&text| {
            last.replace(text) == Some(text) || (!runs.is_empty() && is_in_run(text).is_some())
        });
        Ok(shared.map(|text| String::from_utf8_lossy(text).as_ref().into()))
    }
}

/// Writes the rows of one segment. After an error it is of no use.
pub(crate) struct RowsWriter {
    count: usize,
    originals: FileWriter,
    /// Short rows are written many at a time.
    pending: Vec<u8>,
    /// If the items are blobs, a zero and then the offset at which each ends.
    ends: Vec<u64>,
    ids: IdsWriter,
    fields: FieldsWriter,
}

impl RowsWriter {
    const MAX_PENDING: usize = 256 << 10;

    pub(crate) fn new(schema: &Schema, draft: &mut Draft) -> Result<Self, StoreError> {
        Ok(Self {
            count: 0,
            originals: draft.create(Role::Originals)?,
            pending: Vec::new(),
            ends: Vec::from_iter((schema.kind() == Kind::Blob).then_some(0)),
            ids: IdsWriter::default(),
            fields: FieldsWriter::default(),
        })
    }

    #[inline]
    pub(crate) fn push(&mut self, row: &Row) -> Result<(), StoreError> {
        self.count += 1;
        self.ids.push(&row.id);
        self.fields.push(&row.fields);
        self.ends.extend(self.ends.last().map(|end| end + row.original.len() as u64));
        self.pending.extend_from_slice(row.original);
        if self.pending.len() >= Self::MAX_PENDING {
            self.originals.write(&self.pending)?;
            self.pending.clear();
        }
        Ok(())
    }

    pub(crate) fn is_full(&self, most_rows: usize) -> bool {
        let blobs = self.ends.last().map_or(0, |&end| end as usize);
        self.count >= most_rows
            || blobs + self.ids.bytes() + self.fields.bytes() >= MAX_VARYING_BYTES
    }

    pub(crate) fn finish(mut self, draft: &mut Draft) -> Result<Rows, StoreError> {
        self.originals.write(&self.pending)?;
        self.originals.write(bytemuck::cast_slice(self.ends.get(1..).unwrap_or_default()))?;
        Ok(Rows {
            count: self.count,
            originals: Some(self.originals.finish()?),
            ids: self.ids.finish(draft)?,
            fields: self.fields.finish(draft)?,
        })
    }
}
