//! A batch of items or queries, row after row.

use std::borrow::Cow;
use std::ops::Range;

use crate::{Dtype, InputError, Schema};

/// The elements of a batch, borrowed or owned.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Values<'a> {
    /// Vectors.
    F32(Cow<'a, [f32]>),
    /// Vectors.
    F64(Cow<'a, [f64]>),
    /// Bit strings, each padded with zeros to whole bytes.
    Bits(Cow<'a, [u8]>),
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
#[derive(Clone, Debug, PartialEq)]
pub struct Items<'a> {
    values: Values<'a>,
    length: usize,
}

impl<'a> Items<'a> {
    /// Vectors of `length` dimensions from `f32` or `f64` values, or strings of `length` bits from
    /// packed bytes.
    pub fn new(values: impl Into<Values<'a>>, length: usize) -> Result<Self, InputError> {
        let items = Self { values: values.into(), length };
        if !(1..=u32::MAX as usize).contains(&length) {
            return Err(InputError::Option(format!("an item cannot have a length of {length}")));
        }
        if !items.as_bytes().len().is_multiple_of(items.dtype().row_bytes(length)) {
            let message = format!("the values do not divide into whole items of length {length}");
            return Err(InputError::Option(message));
        }
        Ok(items)
    }

    /// No items, of the length and dtype of `schema`.
    pub fn none(schema: &Schema) -> Self {
        Self::copied_from_bytes(&[], schema.dtype(), schema.length())
    }

    /// Copies batches into one. They must conform to `schema`.
    #[doc(hidden)]
    pub fn concat<'b>(schema: &Schema, all: impl IntoIterator<Item = &'b Items<'b>>) -> Self {
        let bytes = all.into_iter().map(Items::as_bytes).collect::<Vec<_>>().concat();
        Self::copied_from_bytes(&bytes, schema.dtype(), schema.length())
    }

    /// The same items, borrowing nothing.
    pub fn into_owned(self) -> Items<'static> {
        let values = match self.values {
            Values::F32(values) => values.into_owned().into(),
            Values::F64(values) => values.into_owned().into(),
            Values::Bits(bytes) => bytes.into_owned().into(),
        };
        Items { values, length: self.length }
    }

    /// Views stored rows. `bytes` must hold whole rows, and be aligned for `dtype`.
    #[doc(hidden)]
    pub fn from_bytes(bytes: &'a [u8], dtype: Dtype, length: usize) -> Self {
        let values = match dtype {
            Dtype::F32 => Values::F32(bytemuck::cast_slice(bytes).into()),
            Dtype::F64 => Values::F64(bytemuck::cast_slice(bytes).into()),
            Dtype::Bit => Values::Bits(bytes.into()),
        };
        Self { values, length }
    }

    /// Copies stored rows. `bytes` must hold whole rows.
    #[doc(hidden)]
    pub fn copied_from_bytes(bytes: &[u8], dtype: Dtype, length: usize) -> Self {
        let values = match dtype {
            Dtype::F32 => Values::F32(bytemuck::pod_collect_to_vec(bytes).into()),
            Dtype::F64 => Values::F64(bytemuck::pod_collect_to_vec(bytes).into()),
            Dtype::Bit => Values::Bits(bytes.to_vec().into()),
        };
        Self { values, length }
    }

    /// The number of items.
    pub fn len(&self) -> usize {
        self.as_bytes().len() / self.dtype().row_bytes(self.length)
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.as_bytes().is_empty()
    }

    /// The dimensions, or bits, of each item.
    pub fn length(&self) -> usize {
        self.length
    }

    /// The type of the elements.
    pub fn dtype(&self) -> Dtype {
        match self.values {
            Values::F32(_) => Dtype::F32,
            Values::F64(_) => Dtype::F64,
            Values::Bits(_) => Dtype::Bit,
        }
    }

    /// The elements.
    pub fn values(&self) -> &Values<'a> {
        &self.values
    }

    /// The elements as little-endian bytes.
    pub fn as_bytes(&self) -> &[u8] {
        match &self.values {
            Values::F32(values) => bytemuck::cast_slice(values),
            Values::F64(values) => bytemuck::cast_slice(values),
            Values::Bits(bytes) => bytes,
        }
    }

    /// Borrows some of the items. Panics if `rows` is out of range.
    pub fn slice(&self, rows: Range<usize>) -> Items<'_> {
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
        };
        Items { values, length: self.length }
    }

    /// Whether storing these as `dtype` would change any of them.
    pub fn lose_precision_as(&self, dtype: Dtype) -> bool {
        let changes = |&value: &f64| f64::from(value as f32) != value;
        matches!((&self.values, dtype), (Values::F64(all), Dtype::F32) if all.iter().any(changes))
    }

    pub(crate) fn rounded_to(&self, dtype: Dtype) -> Items<'_> {
        let values = match (&self.values, dtype) {
            (Values::F64(all), Dtype::F32) => Values::F32(all.iter().map(|&v| v as f32).collect()),
            (Values::F32(all), Dtype::F64) => Values::F64(all.iter().map(|&v| v.into()).collect()),
            _ => return self.slice(0..self.len()),
        };
        Items { values, length: self.length }
    }
}
