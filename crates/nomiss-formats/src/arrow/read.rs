//! The rows of a Parquet or Arrow table, as records.

use std::collections::{HashMap, VecDeque};

use arrow_array::ArrayRef;
use arrow_schema::{DataType, FieldRef, Schema as ArrowSchema};
use nomiss::{Conventions, Schema};

use super::parts::TablePart;
use super::{CONVENTIONS_KEY, SCHEMA_KEY, cells};
use crate::element::Element;
use crate::input::Input;
use crate::options::Context;
use crate::records::{JUDGED, RawRecord, RecordParser};
use crate::table::{ColumnProfile, Roles, RowDecoder, Sort, TableCell, TableRow, names};
use crate::{Dialect, Expected, Position, Problem};

/// Consecutive rows of one part. It has an entry for each column of the table, which is `None` if
/// the part lacks that column.
pub(super) struct RowBlock {
    columns: Vec<Option<(FieldRef, ArrayRef)>>,
    pub(super) rows: usize,
}

/// A block, and the number of one row within it.
pub(super) struct BlockRow<'a>(pub(super) &'a RowBlock, pub(super) usize);

impl TableRow for BlockRow<'_> {
    fn cell(&self, column: usize) -> TableCell<'_> {
        self.0.columns[column]
            .as_ref()
            .map_or(TableCell::Null, |(field, array)| cells::cell(array, field, self.1))
    }

    fn absence(&self, column: &ColumnProfile) -> String {
        format!("its {column} is null")
    }

    fn numbers(&self, column: usize) -> Option<Vec<f64>> {
        cells::numbers(&self.0.columns[column].as_ref()?.1, self.1)
    }
}

/// Reads the rows of all parts, under the columns that any of them has.
pub(super) struct BlockReader {
    /// The parts that are left, each with the position in the table of each of its columns.
    parts: VecDeque<(TablePart, Vec<usize>)>,
    /// The fields that the parts have for each column.
    pub(super) fields: Vec<Vec<FieldRef>>,
}

impl BlockReader {
    pub(super) fn new(parts: Vec<TablePart>) -> Self {
        let (mut places, mut fields) = (HashMap::new(), Vec::<Vec<FieldRef>>::new());
        let mut place_all = |part: TablePart| {
            // One part may have a name twice.
            let mut seen = HashMap::<_, usize>::new();
            let own = Vec::from_iter(part.fields().map(|field| {
                let count = seen.entry(field.name().clone()).and_modify(|it| *it += 1).or_default();
                let at = *places.entry((field.name().clone(), *count)).or_insert(fields.len());
                fields.resize(fields.len().max(at + 1), Vec::new());
                if !fields[at].contains(field) {
                    fields[at].push(field.clone());
                }
                at
            }));
            (part, own)
        };
        Self { parts: parts.into_iter().map(&mut place_all).collect(), fields }
    }

    pub(super) fn next(&mut self) -> Result<Option<RowBlock>, Problem> {
        while let Some((part, places)) = self.parts.front_mut() {
            let Some(arrays) = part.next()? else {
                self.parts.pop_front();
                continue;
            };
            let mut block =
                RowBlock { columns: vec![None; self.fields.len()], rows: arrays[0].len() };
            for ((&at, field), array) in places.iter().zip(part.fields()).zip(arrays) {
                block.columns[at] = Some((field.clone(), array));
            }
            return Ok(Some(block));
        }
        Ok(None)
    }
}

/// Parses the rows of a Parquet or Arrow table into records.
pub(crate) struct ArrowParser {
    blocks: BlockReader,
    ahead: VecDeque<RowBlock>,
    decoder: RowDecoder,
    /// The number of the next row within the first block of `ahead`.
    row: usize,
    rows_read: u64,
}

impl ArrowParser {
    pub(crate) fn of_file(input: Input, context: &mut Context) -> Result<Self, Problem> {
        let part = TablePart::of_file(input.into_file()?)?;
        let format = part.format();
        Self::new(vec![part], format, context)
    }

    /// Gives the columns their roles, judging by the first rows. `parts` must not be empty.
    pub(crate) fn new(
        parts: Vec<TablePart>,
        format: &str,
        context: &mut Context,
    ) -> Result<Self, Problem> {
        let (schema, is_in_parts) = (parts[0].schema.clone(), parts.len() > 1);
        let index_names = Vec::from_iter(parts.iter().flat_map(TablePart::index_names));
        let partition_keys = Vec::from_iter(parts.iter().flat_map(|part| {
            part.fields().map(|it| it.name().clone()).filter(|name| part.is_partitioned_by(name))
        }));
        let has_lost_labels = parts.iter().any(TablePart::has_lost_its_labels);
        let (mut blocks, mut ahead, mut rows) = (BlockReader::new(parts), VecDeque::new(), 0);
        while rows < JUDGED
            && let Some(block) = blocks.next()?
        {
            rows += block.rows;
            ahead.push_back(block);
        }
        // The sample is bounded in bytes, however long the vectors are.
        let bytes = |block: &RowBlock| {
            block
                .columns
                .iter()
                .flatten()
                .map(|it| it.1.to_data().get_slice_memory_size().unwrap_or(0))
                .sum::<usize>()
                / block.rows
        };
        let judged = ((1 << 19) / ahead.front().map_or(1, bytes).max(1)).clamp(16, JUDGED);
        let sample =
            ahead.iter().flat_map(|block| (0..block.rows).map(move |row| BlockRow(block, row)));
        let headings = blocks.fields.iter().map(|fields| Some(&fields[0].name()[..]));
        let mut columns =
            ColumnProfile::all(headings, &Vec::from_iter(sample.take(judged)), context);
        for (column, fields) in columns.iter_mut().zip(&blocks.fields) {
            declare(column, fields);
            column.is_index = index_names.contains(&column.name);
            column.is_label = partition_keys.contains(&column.name);
        }
        keep_categories_as_fields(&mut columns, &blocks.fields, context);
        let roles = match exported_schema(&schema, &columns)
            .filter(|_| context.dialect.value_columns.is_empty())
        {
            Some(exported) => {
                adopt(&exported, &schema, context)?;
                Roles::of_export(&columns, Some(0), 1, context)?
            }
            None => {
                let mut roles = Roles::assign(&columns, context)?;
                // Each part may count its rows afresh.
                roles.are_ids_tentative |=
                    is_in_parts && roles.id.is_some_and(|at| columns[at].has_generated_name());
                if has_lost_labels && roles.id.is_none() && context.dialect.id_column.is_none() {
                    context.remarks.warn(
                        "pandas' RangeIndex no longer fits its rows, so they are numbered; \
                         to_parquet(index=True) keeps such ids",
                    );
                }
                context.remarks.note(format!("read as {format}: {}", roles.describe(&columns)));
                roles
            }
        };
        Ok(Self {
            blocks,
            ahead,
            decoder: RowDecoder::new(columns, roles, context)?,
            row: 0,
            rows_read: 0,
        })
    }
}

/// Adds what the types of a column say, beyond its first cells.
fn declare(column: &mut ColumnProfile, fields: &[FieldRef]) {
    let types = || fields.iter().map(|field| field.data_type()).filter(|of| !of.is_null());
    column.element = types().map(cells::element).reduce(Element::common).flatten();
    let declared = types().next().and_then(cells::sort);
    if let Some(sort) = declared.filter(|_| matches!(column.sort, Sort::Empty | Sort::List)) {
        column.sort = sort;
    }
}

/// Marks categorical columns of numbers as fields and not coordinates, unless there are no other
/// numbers.
fn keep_categories_as_fields(
    columns: &mut [ColumnProfile],
    fields: &[Vec<FieldRef>],
    context: &Context,
) {
    let numbers = columns.iter_mut().zip(fields).filter(|(column, _)| column.sort.is_number());
    let (categories, others): (Vec<_>, Vec<_>) =
        numbers.partition(|(_, fields)| matches!(fields[0].data_type(), DataType::Dictionary(..)));
    let has_others = others.iter().any(|(column, _)| !names::has_a_role(&column.name));
    for (column, _) in categories.into_iter().filter(|_| has_others) {
        column.is_label = true;
        let Dialect { value_columns, label_columns, .. } = context.dialect;
        let is_settled = !value_columns.is_empty()
            || !label_columns.is_empty()
            || context.expected.length.is_some();
        if !is_settled && !names::has_a_role(&column.name) {
            context.remarks.warn(format!(
                "{column} holds categories, and is a field and no part of the item; \
                 --value-column or --label-column settles that"
            ));
        }
    }
}

fn exported_schema(schema: &ArrowSchema, columns: &[ColumnProfile]) -> Option<Schema> {
    let has_own_columns =
        matches!(columns, [id, value, ..] if id.name == "id" && value.name == "value");
    let json = schema.metadata().get(SCHEMA_KEY).filter(|_| has_own_columns)?;
    serde_json::from_str::<Schema>(json).ok()?.checked().ok()
}

/// Takes the schema and the conventions of an export's index, wherever the caller has given none.
fn adopt(exported: &Schema, schema: &ArrowSchema, context: &mut Context) -> Result<(), Problem> {
    let recorded = schema.metadata().get(CONVENTIONS_KEY);
    if let Some(recorded) = recorded.and_then(|json| serde_json::from_str::<Conventions>(json).ok())
    {
        context.remarks.record(|conventions| *conventions = recorded);
    }
    let expected = &mut context.expected;
    expected.settle(exported.kind())?;
    if expected.length.is_none() {
        let own = Expected::from(exported);
        *expected = Expected {
            metric: expected.metric.or(own.metric),
            dtype: expected.dtype.or(own.dtype),
            alphabet: expected.alphabet.or(own.alphabet),
            bit_order: expected.bit_order.or(own.bit_order),
            whole_files: expected.whole_files || own.whole_files,
            z_normalize: expected.z_normalize || own.z_normalize,
            ..own
        };
    }
    Ok(())
}

impl RecordParser for ArrowParser {
    fn next(&mut self) -> Result<Option<RawRecord>, Problem> {
        if self.ahead.pop_front_if(|block| self.row == block.rows).is_some() {
            self.row = 0;
        }
        if self.ahead.is_empty() {
            self.ahead.extend(self.blocks.next()?);
        }
        let Some(block) = self.ahead.front() else { return Ok(None) };
        let item = self.decoder.entry(&BlockRow(block, self.row));
        let record = RawRecord { position: Position::Row(self.rows_read), item };
        (self.row, self.rows_read) = (self.row + 1, self.rows_read + 1);
        Ok(Some(record))
    }
}
