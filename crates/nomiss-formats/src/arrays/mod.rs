//! Dense arrays of numbers, under any of their headers.

pub(crate) mod faiss;
#[cfg(feature = "hdf5")]
pub(crate) mod hdf5;
mod layout;
pub(crate) mod npy;
pub(crate) mod npz;
pub(crate) mod safetensors;
pub(crate) mod vecs;

use std::io::{Read, Seek, SeekFrom};

use itertools::Itertools;
use nomiss::{BitOrder, BitsFrom, Dtype, Fault, Items, Kind, MAX_BITS, Metric};

use crate::bits::{BitCoding, pack_bits, record_bits};
use crate::element::Element;
use crate::error::{excerpt, malformed};
use crate::input::{Input, Seekable, SeekableInput};
use crate::options::Context;
use crate::source::{ItemShape, ItemSource, RawBatch, RowPlace};
use crate::table::names;
use crate::{Position, Problem};
use layout::ArrayLayout;

/// The source of items for an array in any format, once its header is parsed.
pub(crate) struct DenseArray<'a> {
    layout: ArrayLayout,
    data: ArrayData<'a>,
    reading: Reading,
    length: usize,
    bit_order: BitOrder,
    rows_read: u64,
}

/// What the elements stand for.
#[derive(Clone, Copy, PartialEq)]
enum Reading {
    Numbers,
    Bits(BitCoding),
    /// Each element is a hash of 64 bits.
    Hashes,
}

/// How many bytes are looked at to tell what integers stand for.
const JUDGED_BYTES: usize = 1 << 16;

const ROUNDED: &str =
    "it holds an integer that an f64 would round; --metric hamming reads 64-bit hashes";

/// The bytes of an array. Column-major order needs to seek.
enum ArrayData<'a> {
    RowMajor(Input<'a>),
    ColumnMajor { bytes: Box<dyn Seekable + 'a>, start: u64 },
}

impl Reading {
    /// Infers from the first elements how they stand for bits.
    fn of_bits(
        layout: &ArrayLayout,
        input: &mut Input,
        context: &Context,
    ) -> Result<Self, Problem> {
        let (element, columns) = (layout.element, layout.columns());
        let could_be_hashes = element.size() == 8 && (layout.is_flat || columns == 1);
        // A list of hashes may start with as many zeros and ones as an item has bits.
        let wanted = if could_be_hashes { 8 * MAX_BITS } else { JUDGED_BYTES };
        let start = input.peek(wanted)?;
        let mut bytes = start[..start.len().min(wanted)].to_vec();
        if layout.has_lengths {
            bytes = bytes
                .chunks(layout.row_bytes())
                .flat_map(|row| row.iter().skip(4))
                .copied()
                .collect();
        }
        if layout.big_endian {
            bytes.chunks_exact_mut(element.size()).for_each(<[u8]>::reverse);
        }
        let sample = element.wide_numbers(&bytes);
        let is_built_so = context.known_bits() == Some(BitsFrom::Integers);
        let are_flags = sample.iter().all(|&it| it == 0.0 || it == 1.0) && columns <= MAX_BITS;
        let reading = match () {
            () if element.is_float() => None,
            () if could_be_hashes
                && (!are_flags || is_built_so || context.dialect.integers == Some(true)) =>
            {
                Some(Self::Hashes)
            }
            () => BitCoding::judge(&sample, columns, Some(element), context).map(Self::Bits),
        };
        reading.ok_or_else(|| Problem::NotBits(layout.description.clone()))
    }

    /// Returns the length of an item of `columns` elements, and records how bits were written.
    fn length(self, columns: usize, context: &Context) -> Result<usize, Problem> {
        let coding = match self {
            Self::Numbers => return Ok(columns),
            Self::Hashes => {
                record_bits(BitsFrom::Integers, context);
                return Ok(64);
            }
            Self::Bits(coding) => coding,
        };
        record_bits(coding.written(), context);
        match context.expected.length.filter(|_| coding.is_packed()) {
            Some(bits) => coding
                .check_count(columns, bits)
                .map(|()| bits)
                .map_err(|fault| Problem::Item(Position::Row(0), fault)),
            None => Ok(coding.bits_in(columns)),
        }
    }
}

impl<'a> DenseArray<'a> {
    fn rows(&self) -> u64 {
        self.layout.rows
    }

    /// Opens an array whose data is all that is left of `input`.
    fn new(layout: ArrayLayout, mut input: Input<'a>, context: &Context) -> Result<Self, Problem> {
        let expected = &context.expected;
        let reading = match (layout.element, expected.kind().or(expected.metric.map(Metric::kind)))
        {
            (Element::Bool, None | Some(Kind::Bits)) => Reading::Bits(BitCoding::Flags),
            (_, Some(Kind::Bits)) => Reading::of_bits(&layout, &mut input, context)?,
            _ => Reading::Numbers,
        };
        Self::read_as(reading, layout, input, context)
    }

    /// The same, for a format that says what its elements stand for.
    fn read_as(
        reading: Reading,
        mut layout: ArrayLayout,
        input: Input<'a>,
        context: &Context,
    ) -> Result<Self, Problem> {
        if reading == Reading::Hashes {
            layout.rows *= layout.columns() as u64;
            (layout.item_shape, layout.column_major) = (vec![1], false);
        }
        let length = reading.length(layout.columns(), context)?;
        if reading == Reading::Numbers && layout.is_flat && layout.element == Element::U64 {
            context.remarks.warn("it is read as one vector; --metric hamming reads 64-bit hashes");
        }
        let data = if layout.column_major {
            let SeekableInput { bytes, left } = input.into_seekable()?;
            layout.check_size(left.end - left.start)?;
            ArrayData::ColumnMajor { bytes, start: left.start }
        } else {
            input.left().map(|left| layout.check_size(left)).transpose()?;
            ArrayData::RowMajor(input)
        };
        Ok(Self {
            layout,
            data,
            reading,
            length,
            bit_order: context.expected.bit_order.unwrap_or_default(),
            rows_read: 0,
        })
    }

    /// Reads the bytes of the next `rows` rows, in row-major order.
    fn read_bytes(&mut self, rows: usize) -> Result<Vec<u8>, Problem> {
        let layout = &self.layout;
        let (size, row_bytes) = (layout.element.size(), layout.row_bytes());
        match &mut self.data {
            ArrayData::RowMajor(input) => {
                let bytes = input.take_up_to(rows * row_bytes)?;
                // A pipe's size is only known at its end.
                if bytes.len() < rows * row_bytes || self.rows_read + rows as u64 == layout.rows {
                    let extra = std::io::copy(input, &mut std::io::sink())?;
                    layout.check_size(
                        self.rows_read * row_bytes as u64 + bytes.len() as u64 + extra,
                    )?;
                }
                Ok(bytes)
            }
            ArrayData::ColumnMajor { bytes: input, start } => {
                let (mut bytes, mut run) = (vec![0; rows * row_bytes], vec![0; rows * size]);
                for stored in 0..layout.columns() {
                    let element = stored as u64 * layout.rows + self.rows_read;
                    input.seek(SeekFrom::Start(*start + element * size as u64))?;
                    input.read_exact(&mut run)?;
                    let offset = layout.row_major_column(stored) * size;
                    for (row, value) in
                        bytes.chunks_exact_mut(row_bytes).zip(run.chunks_exact(size))
                    {
                        row[offset..][..size].copy_from_slice(value);
                    }
                }
                Ok(bytes)
            }
        }
    }
}

impl ItemSource for DenseArray<'_> {
    fn shape(&self) -> ItemShape {
        let is_vector = self.reading == Reading::Numbers;
        let dtype = if is_vector { self.layout.element.lossless_dtype() } else { Dtype::Bit };
        ItemShape { dtype, length: self.length }
    }

    fn read(&mut self, most: usize) -> Result<RawBatch, Problem> {
        let rows = (self.layout.rows - self.rows_read).min(most as u64);
        let mut bytes = self.read_bytes(rows as usize)?;
        let mut places: Vec<_> = (self.rows_read..self.rows_read + rows)
            .map(|row| RowPlace::without_fault(Position::Row(row)))
            .collect();
        let (ArrayLayout { element, big_endian, has_lengths, .. }, columns) =
            (&self.layout, self.layout.columns());
        if *has_lengths {
            let all = bytes.chunks_exact(self.layout.row_bytes());
            if let Some(row) =
                all.clone().position(|row| row[..4] != (columns as u32).to_le_bytes())
            {
                return Err(malformed(format!(
                    "it is ragged: {} does not have the first one's length, {columns}",
                    places[row].position
                )));
            }
            bytes = all.map(|row| &row[4..]).collect::<Vec<_>>().concat();
        }
        if *big_endian {
            bytes.chunks_exact_mut(element.size()).for_each(<[u8]>::reverse);
        }
        let mut fault = |place: usize, cause: &str| {
            places[place / columns].fault = Some(Fault::Unreadable(cause.into()))
        };
        if *element == Element::Bool {
            bytes.iter().positions(|&flag| flag > 1).for_each(|place| {
                fault(place, "it holds an invalid bool, which is neither 0 nor 1")
            });
        }
        let values = match (self.reading, element) {
            (Reading::Numbers, _) => element.numbers(&bytes, |place| fault(place, ROUNDED)),
            (Reading::Hashes, _) => {
                bytes.chunks_exact_mut(8).for_each(<[u8]>::reverse);
                bytes.into()
            }
            (Reading::Bits(_), Element::Bool) => Vec::from_iter(
                bytes
                    .chunks_exact(columns)
                    .flat_map(|flags| pack_bits(flags, |&flag| flag != 0, self.bit_order)),
            )
            .into(),
            (Reading::Bits(BitCoding::Bytes), Element::U8) => bytes.into(),
            (Reading::Bits(coding), _) => {
                let mut packed = Vec::new();
                for (row, RowPlace { fault, .. }) in
                    bytes.chunks_exact(columns * element.size()).zip(&mut places)
                {
                    let (numbers, end) =
                        (element.wide_numbers(row), packed.len() + self.length.div_ceil(8));
                    *fault =
                        coding.append(&numbers, self.length, self.bit_order, &mut packed).err();
                    packed.resize(end, 0);
                }
                packed.into()
            }
        };
        self.rows_read += rows;
        Ok(RawBatch { items: Items::new(values, self.length)?, labels: None, places })
    }
}

/// Takes a file's `own` metric where the caller has none, and warns where it has another. `stated`
/// tells how the file gives it.
fn follow_metric(own: Metric, stated: &str, context: &mut Context) {
    match context.expected.metric {
        None if context.expected.kind().is_none_or(|kind| kind == own.kind()) => {
            context.expected.metric = Some(own);
            context.remarks.note(format!("{stated}, so the metric is {own}"));
        }
        Some(metric) if metric != own => {
            context.remarks.warn(format!("{stated}, but the metric is {metric}"));
        }
        _ => {}
    }
}

/// The name and the shape of one array in an archive.
struct ArrayInfo<'a> {
    name: &'a str,
    shape: &'a [u64],
}

/// Warns of an archive's other arrays that have a value for each of the `rows`, and so could be
/// fields.
fn warn_of_unused<'a>(others: impl Iterator<Item = ArrayInfo<'a>>, rows: u64, context: &Context) {
    for unused in others.filter(|it| it.shape == [rows] && !context.purpose.is_query()) {
        context.remarks.warn(format!(
            "the array {} has a value for each item, and is left out; --id-column makes it the \
             ids, and a table keeps fields",
            excerpt(unused.name)
        ));
    }
}

/// Returns the position of the array that holds the items, judging by each one's name and number of
/// axes. The format may have a `usual` name for it.
fn choose(arrays: &[ArrayInfo], usual: Option<&str>, context: &Context) -> Result<usize, Problem> {
    let names = arrays.iter().take(12).map(|it| excerpt(it.name)).join(", ");
    let only = |test: &dyn Fn(&ArrayInfo) -> bool| arrays.iter().positions(test).exactly_one().ok();
    let named = |wanted: &str| only(&|it| it.name == wanted);
    let inherited = context.dialect.inherited().and_then(|items| items.value_columns.first());
    let chosen = match &context.dialect.value_columns[..] {
        _ if arrays.is_empty() => return Err(malformed("it holds no array of real numbers")),
        [] => (inherited.and_then(|wanted| named(wanted)).or(usual.and_then(named)))
            .or(only(&|_| true).or(only(&|it| it.shape.len() > 1)))
            .or(only(&|it| it.shape.len() > 1 && names::names_a_value(it.name)))
            .or(only(&|it| context.expected.wants_bits() && names::names_an_item(it.name)))
            .ok_or_else(|| {
                format!("it holds several arrays: {names}; pick one with --value-column")
            }),
        [wanted] => named(wanted)
            .ok_or_else(|| format!("it has no array of numbers named {wanted:?}, only {names}")),
        _ => Err("--value-column picks one of its arrays, not several".into()),
    };
    let chosen = chosen.map_err(malformed)?;
    if arrays.len() > 1 {
        context.remarks.note(format!(
            "read the array {}, of {names}; --value-column picks another",
            excerpt(arrays[chosen].name)
        ));
    }
    Ok(chosen)
}
