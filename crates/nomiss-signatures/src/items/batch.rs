//! A batch of items or queries, row after row.

use std::borrow::Cow;
use std::ops::Range;

use crate::{Dtype, InputError, Schema};

/// The elements of a batch, borrowed or owned.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Values<'a> {
    /// Vectors of 32-bit floats.
    F32(Cow<'a, [f32]>),
    /// Vectors of 64-bit floats.
    F64(Cow<'a, [f64]>),
    /// Bit strings, each padded with zeros to whole bytes.
    Bits(Cow<'a, [u8]>),
    /// Sequences, with an ASCII byte for each symbol.
    Symbols(Cow<'a, [u8]>),
    /// Blobs. Read them through [`Items::row`].
    Blobs(Blobs<'a>),
}

/// Byte strings of any lengths.
#[derive(Clone, Debug, PartialEq)]
pub struct Blobs<'a> {
    bytes: Cow<'a, [u8]>,
    /// The offset at which each blob ends.
    ends: Vec<usize>,
}

impl Blobs<'_> {
    fn start(&self, row: usize) -> usize {
        row.checked_sub(1).map_or(0, |before| self.ends[before])
    }
}

macro_rules! values_from {
    ($($variant:ident($element:ty)),*) => {$(
        impl From<Vec<$element>> for Values<'_> {
            fn from(values: Vec<$element>) -> Self {
                Self::$variant(values.into())
            }
        }

        impl<'a> From<&'a [$element]> for Values<'a> {
            fn from(values: &'a [$element]) -> Self {
                Self::$variant(values.into())
            }
        }
    )*};
}
values_from!(F32(f32), F64(f64), Bits(u8));

/// Items of one kind and length.
///
/// ```
/// # use nomiss_signatures::{Items, Kind};
/// let vectors = Items::new(vec![3.0_f32, 4.0, 6.0, 8.0], 2)?;
/// let hashes = Items::new(vec![0xab_u8, 0x0f, 0xab, 0x00], 16)?;
/// let guides = Items::sequences(&b"ACGTACGG"[..], 4)?;
/// let files = Items::blobs(["one", "another"]);
/// assert_eq!([vectors.len(), hashes.len(), guides.len(), files.len()], [2; 4]);
/// assert_eq!(hashes.dtype().kind(), Kind::Bits);
/// # Ok::<(), nomiss_signatures::InputError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Items<'a> {
    values: Values<'a>,
    length: usize,
}

impl<'a> Items<'a> {
    /// Vectors of `length` dimensions from `f32` or `f64` values, or strings of `length` bits from
    /// packed bytes.
    ///
    /// # Errors
    ///
    /// If `length` is 0 or over 2³² − 1, or the values do not divide into whole items.
    pub fn new(values: impl Into<Values<'a>>, length: usize) -> Result<Self, InputError> {
        let items = Self { values: values.into(), length };
        if items.dtype() == Dtype::Byte {
            return Ok(Self { length: 0, ..items });
        }
        if !(1..=u32::MAX as usize).contains(&length) {
            return Err(InputError::Option(format!("an item cannot have a length of {length}")));
        }
        if !items.as_bytes().len().is_multiple_of(items.dtype().row_bytes(length)) {
            let message = format!("the values do not divide into whole items of length {length}");
            return Err(InputError::Option(message));
        }
        Ok(items)
    }

    /// Sequences of `length` symbols, one after another, in either case.
    ///
    /// # Errors
    ///
    /// As for [`Self::new`].
    pub fn sequences(symbols: impl Into<Cow<'a, [u8]>>, length: usize) -> Result<Self, InputError> {
        Self::new(Values::Symbols(symbols.into()), length)
    }

    /// Makes a batch from copies of blobs.
    pub fn blobs(all: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Self {
        let (mut bytes, mut ends) = (Vec::new(), Vec::new());
        for blob in all {
            bytes.extend_from_slice(blob.as_ref());
            ends.push(bytes.len());
        }
        Self { values: Values::Blobs(Blobs { bytes: bytes.into(), ends }), length: 0 }
    }

    /// Copies stored rows.
    #[doc(hidden)]
    pub fn from_rows<'b>(schema: &Schema, rows: impl IntoIterator<Item = &'b [u8]>) -> Self {
        match schema.dtype() {
            Dtype::Byte => Self::blobs(rows),
            dtype => {
                Self::copied_from_bytes(&Vec::from_iter(rows).concat(), dtype, schema.length())
            }
        }
    }

    /// No items, of the length and dtype of `schema`.
    pub fn none(schema: &Schema) -> Self {
        Self::from_rows(schema, [])
    }

    /// Copies batches into one. They must conform to `schema`.
    #[doc(hidden)]
    pub fn concat<'b>(schema: &Schema, all: impl IntoIterator<Item = &'b Items<'b>>) -> Self {
        Self::from_rows(schema, all.into_iter().flat_map(Items::rows))
    }

    /// The same items, borrowing nothing.
    pub fn into_owned(self) -> Items<'static> {
        let values = match self.values {
            Values::F32(values) => values.into_owned().into(),
            Values::F64(values) => values.into_owned().into(),
            Values::Bits(bytes) => bytes.into_owned().into(),
            Values::Symbols(symbols) => Values::Symbols(symbols.into_owned().into()),
            Values::Blobs(Blobs { bytes, ends }) => {
                Values::Blobs(Blobs { bytes: bytes.into_owned().into(), ends })
            }
        };
        Items { values, length: self.length }
    }

    /// Views stored rows. `bytes` must hold whole rows, or one blob, and be aligned for `dtype`.
    #[doc(hidden)]
    pub fn from_bytes(bytes: &'a [u8], dtype: Dtype, length: usize) -> Self {
        let values = match dtype {
            Dtype::F32 => Values::F32(bytemuck::cast_slice(bytes).into()),
            Dtype::F64 => Values::F64(bytemuck::cast_slice(bytes).into()),
            Dtype::Bit => Values::Bits(bytes.into()),
            Dtype::Symbol => Values::Symbols(bytes.into()),
            Dtype::Byte => Values::Blobs(Blobs { bytes: bytes.into(), ends: vec![bytes.len()] }),
        };
        Self { values, length }
    }

    /// Copies stored rows. `bytes` must hold whole rows.
    #[doc(hidden)]
    pub fn copied_from_bytes(bytes: &[u8], dtype: Dtype, length: usize) -> Self {
        let values = match dtype {
            Dtype::F32 => Values::F32(bytemuck::pod_collect_to_vec(bytes).into()),
            Dtype::F64 => Values::F64(bytemuck::pod_collect_to_vec(bytes).into()),
            _ => return Items::from_bytes(bytes, dtype, length).into_owned(),
        };
        Self { values, length }
    }

    /// The number of items.
    pub fn len(&self) -> usize {
        match &self.values {
            Values::Blobs(blobs) => blobs.ends.len(),
            _ => self.as_bytes().len() / self.dtype().row_bytes(self.length),
        }
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The dimensions, bits or symbols of each item, or 0 for blobs.
    pub fn length(&self) -> usize {
        self.length
    }

    /// The type of the elements.
    pub fn dtype(&self) -> Dtype {
        match self.values {
            Values::F32(_) => Dtype::F32,
            Values::F64(_) => Dtype::F64,
            Values::Bits(_) => Dtype::Bit,
            Values::Symbols(_) => Dtype::Symbol,
            Values::Blobs(_) => Dtype::Byte,
        }
    }

    /// The elements of all items, one item after another.
    pub fn values(&self) -> &Values<'a> {
        &self.values
    }

    /// The elements as little-endian bytes.
    pub fn as_bytes(&self) -> &[u8] {
        match &self.values {
            Values::F32(values) => bytemuck::cast_slice(values),
            Values::F64(values) => bytemuck::cast_slice(values),
            Values::Bits(bytes) | Values::Symbols(bytes) | Values::Blobs(Blobs { bytes, .. }) => {
                bytes
            }
        }
    }

    /// The bytes of one item. Panics if `row` is out of range.
    #[inline]
    pub fn row(&self, row: usize) -> &[u8] {
        let row_bytes = self.dtype().row_bytes(self.length);
        match &self.values {
            Values::Blobs(blobs) => &blobs.bytes[blobs.start(row)..blobs.ends[row]],
            _ => &self.as_bytes()[row * row_bytes..][..row_bytes],
        }
    }

    /// The bytes of each item.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        (0..self.len()).map(|row| self.row(row))
    }

    /// Borrows some of the items. Panics if `rows` is out of range.
    pub fn slice(&self, rows: Range<usize>) -> Items<'_> {
        if let Values::Blobs(blobs) = &self.values {
            let (start, end) = (blobs.start(rows.start), blobs.start(rows.end));
            let ends = blobs.ends[rows].iter().map(|end| end - start).collect();
            let values = Values::Blobs(Blobs { bytes: blobs.bytes[start..end].into(), ends });
            return Items { values, length: 0 };
        }
        let row_bytes = self.dtype().row_bytes(self.length);
        let bytes = &self.as_bytes()[rows.start * row_bytes..rows.end * row_bytes];
        Items::from_bytes(bytes, self.dtype(), self.length)
    }

    /// Copies the given rows. Panics if one is out of range.
    pub fn select(&self, rows: &[usize]) -> Items<'static> {
        fn pick<T: Copy>(values: &[T], width: usize, rows: &[usize]) -> Cow<'static, [T]> {
            rows.iter().flat_map(|row| &values[row * width..][..width]).copied().collect()
        }
        let values = match &self.values {
            Values::F32(values) => Values::F32(pick(values, self.length, rows)),
            Values::F64(values) => Values::F64(pick(values, self.length, rows)),
            Values::Bits(bytes) => Values::Bits(pick(bytes, self.length.div_ceil(8), rows)),
            Values::Symbols(symbols) => Values::Symbols(pick(symbols, self.length, rows)),
            Values::Blobs(_) => return Items::blobs(rows.iter().map(|&row| self.row(row))),
        };
        Items { values, length: self.length }
    }

    /// Whether storing these as `dtype` would change any of them.
    pub fn lose_precision_as(&self, dtype: Dtype) -> bool {
        let changes = |&value: &f64| f64::from(value as f32) != value;
        matches!((&self.values, dtype), (Values::F64(all), Dtype::F32) if all.iter().any(changes))
    }

    pub(crate) fn stored_as(&self, schema: &Schema) -> Items<'_> {
        let read = |&byte: &u8| schema.alphabet().and_then(|all| all.read(byte)).unwrap_or(byte);
        let values = match (&self.values, schema.dtype()) {
            (Values::Symbols(all), _) => Values::Symbols(all.iter().map(read).collect()),
            (Values::F64(all), Dtype::F32) => Values::F32(all.iter().map(|&v| v as f32).collect()),
            (Values::F32(all), Dtype::F64) => Values::F64(all.iter().map(|&v| v.into()).collect()),
            _ => return self.slice(0..self.len()),
        };
        Items { values, length: self.length }
    }
}
