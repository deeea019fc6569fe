//! Tables of results in the binary formats: `.npz` with an array for each column, and Parquet.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use npyz::{DType, WriterBuilder};
use zip::ZipWriter;
use zip::write::{SimpleFileOptions, StreamWriter};

use crate::{Cell, CellType};

/// A format of results that is not text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BinaryFormat {
    /// An archive of arrays that `numpy.load` reads without pickle.
    Npz,
    /// Parquet, which needs the cargo feature `arrow`.
    Parquet,
}

/// Writes a table of results, in memory that does not grow with the rows.
pub struct BinaryTable<W: Write + Send>(Sink<W>);

/// The writer of each [`BinaryFormat`].
enum Sink<W: Write + Send> {
    Npz(W, Vec<ColumnSpool>),
    #[cfg(feature = "arrow")]
    Parquet(Box<crate::arrow::write::ParquetWriter<W>>),
}

#[cfg(not(feature = "arrow"))]
pub(crate) fn no_parquet() -> io::Error {
    io::Error::other("this nomiss was built without the cargo feature `arrow`, which Parquet needs")
}

impl<W: Write + Send> BinaryTable<W> {
    /// Starts a table, given the name and the type of each column.
    ///
    /// # Errors
    ///
    /// Fails if `out` or a temporary file cannot be written, or if Parquet is asked for without the
    /// cargo feature `arrow`.
    pub fn new(format: BinaryFormat, out: W, columns: &[(&str, CellType)]) -> io::Result<Self> {
        Ok(Self(match format {
            BinaryFormat::Npz => Sink::Npz(
                out,
                columns
                    .iter()
                    .map(|&(name, of)| ColumnSpool::new(name, of))
                    .collect::<io::Result<_>>()?,
            ),
            #[cfg(feature = "arrow")]
            BinaryFormat::Parquet => {
                Sink::Parquet(crate::arrow::write::ParquetWriter::for_results(out, columns)?.into())
            }
            #[cfg(not(feature = "arrow"))]
            BinaryFormat::Parquet => return Err(no_parquet()),
        }))
    }

    /// Writes one row. Each cell must be of its column's type.
    ///
    /// # Errors
    ///
    /// Fails if the output or a temporary file cannot be written.
    pub fn row(&mut self, cells: &[Cell]) -> io::Result<()> {
        match &mut self.0 {
            Sink::Npz(_, columns) => {
                columns.iter_mut().zip(cells).try_for_each(|(column, &cell)| column.push(cell))
            }
            #[cfg(feature = "arrow")]
            Sink::Parquet(parquet) => parquet.row(cells),
        }
    }

    /// Completes the file, and returns the writer.
    ///
    /// # Errors
    ///
    /// Fails if the output cannot be written, or a temporary file cannot be read back.
    pub fn finish(self) -> io::Result<W> {
        match self.0 {
            Sink::Npz(out, columns) => {
                let mut archive = ZipWriter::new_stream(out);
                columns.into_iter().try_for_each(|column| column.write(&mut archive))?;
                Ok(archive.finish()?.into_inner())
            }
            #[cfg(feature = "arrow")]
            Sink::Parquet(parquet) => parquet.finish(),
        }
    }
}

pub(crate) fn start_array<W: Write>(
    archive: &mut ZipWriter<StreamWriter<W>>,
    name: &str,
) -> io::Result<()> {
    let options = SimpleFileOptions::default().compression_level(Some(1)).large_file(true);
    Ok(archive.start_file(format!("{name}.npy"), options)?)
}

/// A column in a temporary file, since an array's header needs its length and its widest text.
pub(crate) struct ColumnSpool {
    name: String,
    of: CellType,
    file: BufWriter<File>,
    rows: u64,
    widest: usize,
}

impl ColumnSpool {
    pub(crate) fn new(name: &str, of: CellType) -> io::Result<Self> {
        Ok(Self {
            name: name.into(),
            of,
            file: BufWriter::new(tempfile::tempfile()?),
            rows: 0,
            widest: 1,
        })
    }

    /// Appends a cell: a number as eight bytes, or a text as its length in eight bytes and then
    /// itself.
    pub(crate) fn push(&mut self, cell: Cell) -> io::Result<()> {
        let text = cell.text().unwrap_or_default();
        let word = match cell {
            Cell::Count(count) => count,
            Cell::Number(number) => number.to_bits(),
            _ => text.len() as u64,
        };
        (self.rows, self.widest) = (self.rows + 1, self.widest.max(text.chars().count()));
        self.file.write_all(&word.to_le_bytes()).and_then(|()| self.file.write_all(text.as_bytes()))
    }

    pub(crate) fn write<W: Write>(
        self,
        archive: &mut ZipWriter<StreamWriter<W>>,
    ) -> io::Result<()> {
        fn array<T: npyz::Serialize>(
            out: impl Write,
            dtype: &str,
            rows: u64,
            mut next: impl FnMut() -> io::Result<T>,
        ) -> io::Result<()> {
            let dtype = DType::Plain(dtype.parse().map_err(io::Error::other)?);
            let mut array = npyz::WriteOptions::new()
                .dtype(dtype)
                .shape(&[rows])
                .writer(BufWriter::new(out))
                .begin_nd()?;
            (0..rows).try_for_each(|_| array.push(&next()?)).and_then(|()| array.finish())
        }
        fn word(file: &mut impl Read) -> io::Result<u64> {
            let mut bytes = [0; 8];
            file.read_exact(&mut bytes).map(|()| u64::from_le_bytes(bytes))
        }
        let mut file = BufReader::new(self.file.into_inner()?);
        file.rewind().and_then(|()| start_array(archive, &self.name))?;
        match self.of {
            CellType::Count => {
                array(archive, "<i8", self.rows, || word(&mut file).map(u64::cast_signed))
            }
            CellType::Number => {
                array(archive, "<f8", self.rows, || word(&mut file).map(f64::from_bits))
            }
            CellType::Text => array(archive, &format!("<U{}", self.widest), self.rows, || {
                word(&mut file).and_then(|length| io::read_to_string((&mut file).take(length)))
            }),
        }
    }
}
