//! Dense arrays of numbers, under any of their headers.

mod element;
mod layout;
pub(crate) mod npy;
pub(crate) mod npz;
pub(crate) mod safetensors;
pub(crate) mod vecs;

use std::io::{Read, Seek, SeekFrom};

use itertools::Itertools;
use nomiss::{BitOrder, Dtype, Fault, Items, Kind, Metric};

use crate::error::{excerpt, malformed};
use crate::input::{Input, Seekable};
use crate::json::pack_bits;
use crate::options::Context;
use crate::reader::{Rows, Source};
use crate::{Position, Problem};
use element::Element;
use layout::Layout;

pub(crate) struct Array<'a> {
    layout: Layout,
    data: Data<'a>,
    dtype: Dtype,
    length: usize,
    bit_order: BitOrder,
    rows_read: u64,
}

enum Data<'a> {
    RowMajor(Input<'a>),
    ColumnMajor { bytes: Box<dyn Seekable + 'a>, start: u64 },
}

impl<'a> Array<'a> {
    /// All that is left of `input` is the array's data.
    fn new(
        layout: Layout,
        input: Input<'a>,
        Context { expected, .. }: &Context,
    ) -> Result<Self, Problem> {
        let columns = layout.columns();
        let (dtype, length) =
            match (layout.element, expected.kind().or(expected.metric.map(Metric::kind))) {
                (Element::Bool, None | Some(Kind::Bits)) => (Dtype::Bit, columns),
                (Element::U8, Some(Kind::Bits)) => {
                    if let Some(expected) = expected
                        .length
                        .map(|length| length.div_ceil(8))
                        .filter(|&bytes| bytes != columns)
                    {
                        let fault = Fault::WrongLength {
                            expected,
                            found: columns,
                            unit: "bytes of packed bits",
                        };
                        return Err(Problem::Item(Position::Row(0), fault));
                    }
                    (Dtype::Bit, expected.length.unwrap_or(8 * columns))
                }
                (_, Some(Kind::Bits)) => return Err(Problem::NotBits(layout.description)),
                (element, _) => (element.lossless_dtype(), columns),
            };

        let data = if layout.column_major {
            let (bytes, data) = input.into_seekable()?;
            layout.check_size(data.end - data.start)?;
            Data::ColumnMajor { bytes, start: data.start }
        } else {
            input.left().map(|left| layout.check_size(left)).transpose()?;
            Data::RowMajor(input)
        };
        Ok(Self {
            layout,
            data,
            dtype,
            length,
            bit_order: expected.bit_order.unwrap_or_default(),
            rows_read: 0,
        })
    }

    /// The bytes of the next `rows` rows, row after row.
    fn read_bytes(&mut self, rows: usize) -> Result<Vec<u8>, Problem> {
        let layout = &self.layout;
        let (size, row_bytes) = (layout.element.size(), layout.row_bytes());
        match &mut self.data {
            Data::RowMajor(input) => {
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
            Data::ColumnMajor { bytes: input, start } => {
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

impl Source for Array<'_> {
    fn shape(&self) -> (Dtype, usize) {
        (self.dtype, self.length)
    }

    fn read(&mut self, most: usize) -> Result<Rows, Problem> {
        let rows = (self.layout.rows - self.rows_read).min(most as u64);
        let mut bytes = self.read_bytes(rows as usize)?;
        let mut places: Vec<_> =
            (self.rows_read..self.rows_read + rows).map(|row| (Position::Row(row), None)).collect();
        let (Layout { element, big_endian, has_lengths, .. }, columns) =
            (&self.layout, self.layout.columns());
        if *has_lengths {
            let all = bytes.chunks_exact(self.layout.row_bytes());
            if let Some(row) =
                all.clone().position(|row| row[..4] != (columns as u32).to_le_bytes())
            {
                return Err(malformed(format!(
                    "it is ragged: {} does not have the first one's length, {columns}",
                    places[row].0
                )));
            }
            bytes = all.map(|row| &row[4..]).collect::<Vec<_>>().concat();
        }
        if *big_endian {
            bytes.chunks_exact_mut(element.size()).for_each(<[u8]>::reverse);
        }
        let mut fault = |place: usize, cause: &str| {
            places[place / columns].1 = Some(Fault::Unreadable(cause.into()))
        };
        if *element == Element::Bool {
            bytes.iter().positions(|&flag| flag > 1).for_each(|place| {
                fault(place, "it holds an invalid bool, which is neither 0 nor 1")
            });
        }
        let values = match (self.dtype, element) {
            (Dtype::Bit, Element::Bool) => Vec::from_iter(
                bytes
                    .chunks_exact(columns)
                    .flat_map(|flags| pack_bits(flags, |&flag| flag != 0, self.bit_order)),
            )
            .into(),
            (Dtype::Bit, _) => bytes.into(),
            _ => element.numbers(&bytes, |place| {
                fault(place, "it holds an integer that an f64 would round")
            }),
        };
        self.rows_read += rows;
        Ok(Rows { items: Items::new(values, self.length)?, labels: None, places })
    }
}

/// Which of an archive's arrays holds the items, from each one's name and number of axes.
fn choose(arrays: &[(&str, usize)], context: &Context) -> Result<usize, Problem> {
    let names = arrays.iter().take(12).map(|(name, _)| excerpt(name)).join(", ");
    let only =
        |test: &dyn Fn(&(&str, usize)) -> bool| arrays.iter().positions(test).exactly_one().ok();
    let chosen = match &context.dialect.value_columns[..] {
        _ if arrays.is_empty() => return Err(malformed("it holds no array of real numbers")),
        [] => (only(&|_| true).or(only(&|&(_, axes)| axes > 1)))
            .or(only(&|&(name, axes)| axes > 1 && crate::columns::names_a_value(name)))
            .ok_or_else(|| {
                format!("it holds several arrays: {names}; pick one with --value-column")
            }),
        [wanted] => only(&|(name, _)| name == wanted)
            .ok_or_else(|| format!("it has no array of numbers named {wanted:?}, only {names}")),
        _ => Err("--value-column picks one of its arrays, not several".into()),
    };
    let chosen = chosen.map_err(malformed)?;
    if arrays.len() > 1 {
        context.notes.add(format!(
            "read the array {}, of {names}; --value-column picks another",
            excerpt(arrays[chosen].0)
        ));
    }
    Ok(chosen)
}
