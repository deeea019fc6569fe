//! Writes the items of an index to a file.

use std::io::{self, Write};
use std::path::Path;

use nomiss::{Conventions, Dtype, Error, InputError, Item, Schema};
use npyz::WriterBuilder;
use zip::ZipWriter;

use crate::results::{ColumnSpool, start_array};
use crate::{Cell, CellType, JsonItem, write_json};

/// A format that items can be written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExportFormat {
    /// JSON Lines with each item's id, original and fields.
    JsonLines,
    /// Parquet with each item's id, original and fields, and the index's schema.
    Parquet,
    /// A numpy array of the originals alone. Bits are packed, as `numpy.packbits` packs them.
    Npy,
    /// A numpy archive, with the array of [`Self::Npy`] as `values` and the ids as `ids`.
    Npz,
}

impl ExportFormat {
    /// Chooses the format by the extension of `path`. A name without one, such as `-`, takes JSON
    /// Lines.
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension().map(|end| end.to_string_lossy().to_lowercase()).as_deref() {
            None | Some("jsonl" | "ndjson") => Some(Self::JsonLines),
            Some("parquet") => Some(Self::Parquet),
            Some("npy") => Some(Self::Npy),
            Some("npz") => Some(Self::Npz),
            Some(_) => None,
        }
    }

    /// Writes all the items. Parquet calls `items` twice, to learn the types of the fields first,
    /// and must get the same items both times.
    ///
    /// # Errors
    ///
    /// Stops at the first error from `items`, from `out` or from a temporary file. It also fails if
    /// sequences or blobs are to go to an array, or if Parquet is asked for without the cargo
    /// feature `arrow`.
    pub fn write<
        I: ExactSizeIterator<Item = Result<Item, Error>>,
        E: From<Error> + From<io::Error>,
    >(
        self,
        out: impl Write + Send,
        schema: &Schema,
        items: impl FnMut() -> Result<I, Error>,
    ) -> Result<(), E> {
        self.write_recorded(out, schema, &Conventions::default(), items)
    }

    /// Writes all the items as [`Self::write`] does. Parquet stores the index's `conventions` too.
    ///
    /// # Errors
    ///
    /// The same as for [`Self::write`].
    #[cfg_attr(not(feature = "arrow"), expect(unused_variables, reason = "only Parquet has room"))]
    pub fn write_recorded<
        I: ExactSizeIterator<Item = Result<Item, Error>>,
        E: From<Error> + From<io::Error>,
    >(
        self,
        mut out: impl Write + Send,
        schema: &Schema,
        conventions: &Conventions,
        mut items: impl FnMut() -> Result<I, Error>,
    ) -> Result<(), E> {
        match self {
            Self::JsonLines => items()?.try_for_each(|item| {
                Ok(write_json(&mut out, &JsonItem::from(item?)).and_then(|()| writeln!(out))?)
            }),
            #[cfg(feature = "arrow")]
            Self::Parquet => {
                crate::arrow::write::export(out, schema, conventions, [items()?, items()?])
            }
            #[cfg(not(feature = "arrow"))]
            Self::Parquet => Err(crate::results::no_parquet().into()),
            Self::Npy => write_array(&mut out, schema, items()?),
            Self::Npz => {
                let (mut archive, mut ids, mut spooled) =
                    (ZipWriter::new_stream(out), ColumnSpool::new("ids", CellType::Text)?, Ok(()));
                let items = items()?.inspect(|item| {
                    if let (Ok(()), Ok(item)) = (&spooled, item) {
                        spooled = ids.push(Cell::Text(&item.id.to_string()));
                    }
                });
                start_array(&mut archive, "values")?;
                write_array::<E>(&mut io::BufWriter::new(&mut archive), schema, items)?;
                spooled.and_then(|()| ids.write(&mut archive))?;
                Ok(archive.finish().map(drop).map_err(io::Error::from)?)
            }
        }
    }
}

fn write_array<E: From<Error> + From<io::Error>>(
    out: &mut impl Write,
    schema: &Schema,
    items: impl ExactSizeIterator<Item = Result<Item, Error>>,
) -> Result<(), E> {
    match schema.dtype() {
        Dtype::F32 => write_npy::<f32, E>(out, schema, items),
        Dtype::F64 => write_npy::<f64, E>(out, schema, items),
        Dtype::Bit => write_npy::<u8, E>(out, schema, items),
        _ => {
            let message = format!(
                "items of kind {} go to .jsonl or .parquet, not to an array",
                schema.kind()
            );
            Err(Error::from(InputError::Option(message)).into())
        }
    }
}

fn write_npy<T: npyz::AutoSerialize + bytemuck::Pod, E: From<Error> + From<io::Error>>(
    out: &mut impl Write,
    schema: &Schema,
    items: impl ExactSizeIterator<Item = Result<Item, Error>>,
) -> Result<(), E> {
    let shape = [items.len(), schema.row_bytes() / size_of::<T>()].map(|size| size as u64);
    let mut array =
        npyz::WriteOptions::new().default_dtype().shape(&shape).writer(out).begin_nd()?;
    for item in items {
        array.extend(bytemuck::cast_slice::<_, T>(item?.value.as_bytes()).iter().copied())?;
    }
    Ok(array.finish()?)
}
