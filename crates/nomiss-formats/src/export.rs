//! Writes items back out.

use std::io::{self, Write};
use std::path::Path;

use nomiss::{Dtype, Error, InputError, Item, Schema};
use npyz::WriterBuilder;

use crate::JsonItem;

/// A format that items can be written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExportFormat {
    /// Ids, originals and fields.
    JsonLines,
    /// Originals alone. Bits are packed, as `numpy.packbits` packs them.
    Npy,
}

impl ExportFormat {
    /// By extension. A name without one, such as `-`, takes JSON Lines.
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension().map(|end| end.to_string_lossy().to_lowercase()).as_deref() {
            None | Some("jsonl" | "ndjson") => Some(Self::JsonLines),
            Some("npy") => Some(Self::Npy),
            Some(_) => None,
        }
    }

    /// Writes all of `items`, or stops at the first that is an error.
    pub fn write<E: From<Error> + From<io::Error>>(
        self,
        out: &mut impl Write,
        schema: &Schema,
        mut items: impl ExactSizeIterator<Item = Result<Item, Error>>,
    ) -> Result<(), E> {
        match self {
            Self::JsonLines => items.try_for_each(|item| {
                serde_json::to_writer(&mut *out, &JsonItem::from(item?))
                    .map_err(io::Error::from)?;
                Ok(writeln!(out)?)
            }),
            Self::Npy => match schema.dtype() {
                Dtype::F32 => write_npy::<f32, E>(out, schema, items),
                Dtype::F64 => write_npy::<f64, E>(out, schema, items),
                Dtype::Bit => write_npy::<u8, E>(out, schema, items),
                _ => {
                    let message = format!("items of kind {} go to .jsonl, not .npy", schema.kind());
                    Err(Error::from(InputError::Option(message)).into())
                }
            },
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
