//! `.npy` arrays. The first axis counts the items, and a one-dimensional array is one item.

mod element;
mod header;

use std::io::{Read, Seek, SeekFrom};

use nomiss::{Dtype, Fault, Items, Kind, Metric};

use crate::input::{Input, Seekable};
use crate::reader::{Expected, Rows, Source};
use crate::{Position, Problem};
use element::Element;
use header::Header;
pub(crate) use header::MAGIC;

pub(crate) struct Npy<'a> {
    header: Header,
    data: Data<'a>,
    dtype: Dtype,
    length: usize,
    rows_read: u64,
}

enum Data<'a> {
    RowMajor(Input<'a>),
    ColumnMajor { bytes: Box<dyn Seekable + 'a>, start: u64 },
}

impl<'a> Npy<'a> {
    pub(crate) fn after_magic(mut input: Input<'a>, expected: Expected) -> Result<Self, Problem> {
        let header = Header::after_magic(&mut input)?;
        let columns = header.columns();
        let (dtype, length) =
            match (header.element, expected.kind().or(expected.metric.map(Metric::kind))) {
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
                (_, Some(Kind::Bits)) => return Err(Problem::NotBits(header.description)),
                (element, _) => (element.lossless_dtype(), columns),
            };

        let data = if header.column_major {
            let (bytes, data) = input.into_seekable()?;
            header.check_size(data.end - data.start)?;
            Data::ColumnMajor { bytes, start: data.start }
        } else {
            input.size().map(|size| header.check_size(size - header.bytes)).transpose()?;
            Data::RowMajor(input)
        };
        Ok(Self { header, data, dtype, length, rows_read: 0 })
    }

    /// The bytes of the next `rows` rows, row after row.
    fn read_bytes(&mut self, rows: usize) -> Result<Vec<u8>, Problem> {
        let header = &self.header;
        let (size, row_bytes) = (header.element.size(), header.row_bytes());
        match &mut self.data {
            Data::RowMajor(input) => {
                let bytes = input.take_up_to(rows * row_bytes)?;
                // A pipe's size is only known at its end.
                if bytes.len() < rows * row_bytes || self.rows_read + rows as u64 == header.rows {
                    let extra = std::io::copy(input, &mut std::io::sink())?;
                    header.check_size(
                        self.rows_read * row_bytes as u64 + bytes.len() as u64 + extra,
                    )?;
                }
                Ok(bytes)
            }
            Data::ColumnMajor { bytes: input, start } => {
                let (mut bytes, mut run) = (vec![0; rows * row_bytes], vec![0; rows * size]);
                for stored in 0..header.columns() {
                    let element = stored as u64 * header.rows + self.rows_read;
                    input.seek(SeekFrom::Start(*start + element * size as u64))?;
                    input.read_exact(&mut run)?;
                    let offset = header.row_major_column(stored) * size;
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

impl Source for Npy<'_> {
    fn shape(&self) -> (Dtype, usize) {
        (self.dtype, self.length)
    }

    fn read(&mut self, most: usize) -> Result<Rows, Problem> {
        let rows = (self.header.rows - self.rows_read).min(most as u64);
        let mut bytes = self.read_bytes(rows as usize)?;
        let Header { element, big_endian, .. } = self.header;
        if big_endian {
            bytes.chunks_exact_mut(element.size()).for_each(<[u8]>::reverse);
        }
        let values = match (self.dtype, element) {
            (Dtype::Bit, Element::Bool) => pack_bits(&bytes, self.length).into(),
            (Dtype::Bit, _) => bytes.into(),
            _ => element.numbers(&bytes).map_err(|place| {
                let row = self.rows_read + (place / self.length) as u64;
                Problem::Malformed(format!("row {row} holds an integer that an f64 would round"))
            })?,
        };
        let first = self.rows_read;
        self.rows_read += rows;
        let places = (first..self.rows_read).map(|row| (Position::Row(row), None)).collect();
        Ok(Rows { items: Items::new(values, self.length)?, labels: None, places })
    }

    fn bytes_read(&self) -> u64 {
        self.header.bytes + self.rows_read * self.header.row_bytes() as u64
    }
}

fn pack_bits(flags: &[u8], length: usize) -> Vec<u8> {
    let byte =
        |flags: &[u8]| (0..8).zip(flags).map(|(bit, &flag)| u8::from(flag != 0) << (7 - bit)).sum();
    flags.chunks_exact(length).flat_map(|row| row.chunks(8).map(byte)).collect()
}
