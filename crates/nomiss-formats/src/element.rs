//! The real element types of arrays, and the floats that hold them without loss.

use half::{bf16, f16};
use itertools::Itertools;
use nomiss::{Dtype, Values};
use npyz::{TypeChar, TypeStr};

/// The type of the numbers in an array or a column, as its file stores them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Element {
    Bool,
    U8,
    I8,
    U16,
    I16,
    F16,
    Bf16,
    U32,
    I32,
    F32,
    U64,
    I64,
    F64,
}

impl Element {
    pub(crate) fn of(dtype: &TypeStr) -> Option<Self> {
        Some(match (dtype.type_char(), dtype.size_field()) {
            (TypeChar::Bool, 1) => Self::Bool,
            (TypeChar::Uint, 1) => Self::U8,
            (TypeChar::Uint, 2) => Self::U16,
            (TypeChar::Uint, 4) => Self::U32,
            (TypeChar::Uint, 8) => Self::U64,
            (TypeChar::Int, 1) => Self::I8,
            (TypeChar::Int, 2) => Self::I16,
            (TypeChar::Int, 4) => Self::I32,
            (TypeChar::Int, 8) => Self::I64,
            (TypeChar::Float, 2) => Self::F16,
            (TypeChar::Float, 4) => Self::F32,
            (TypeChar::Float, 8) => Self::F64,
            _ => return None,
        })
    }

    /// Returns a type that holds the values of both, as far as a reader needs to know it.
    pub(crate) fn common(one: Option<Self>, other: Option<Self>) -> Option<Self> {
        let are_narrow = [one?, other?].iter().all(|it| it.lossless_dtype() == Dtype::F32);
        if one == other { one } else { are_narrow.then_some(Self::F32) }
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self, Self::F16 | Self::Bf16 | Self::F32 | Self::F64)
    }

    /// Decodes little-endian elements as f64s. Large integers may be rounded.
    pub(crate) fn wide_numbers(self, bytes: &[u8]) -> Vec<f64> {
        match self.numbers(bytes, drop) {
            Values::F32(numbers) => numbers.iter().map(|&number| number.into()).collect(),
            Values::F64(numbers) => numbers.into_owned(),
            _ => Vec::new(),
        }
    }

    pub(crate) fn size(self) -> usize {
        match self {
            Self::Bool | Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::F16 | Self::Bf16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
        }
    }

    pub(crate) fn lossless_dtype(self) -> Dtype {
        if self.size() <= 2 || self == Self::F32 { Dtype::F32 } else { Dtype::F64 }
    }

    /// Decodes little-endian elements, and tells `rounded` the place of each integer that no f64
    /// equals.
    pub(crate) fn numbers(self, bytes: &[u8], mut rounded: impl FnMut(usize)) -> Values<'static> {
        fn each<const N: usize, T>(bytes: &[u8], decode: impl Fn([u8; N]) -> T) -> Vec<T> {
            bytes.as_chunks().0.iter().map(|&element| decode(element)).collect()
        }
        let mut wide = |integers: Vec<i128>| -> Vec<f64> {
            integers.iter().positions(|&n| n as f64 as i128 != n).for_each(&mut rounded);
            integers.into_iter().map(|n| n as f64).collect()
        };
        match self {
            Self::Bool => each(bytes, |[flag]| f32::from(flag != 0)).into(),
            Self::U8 => each(bytes, |[byte]| f32::from(byte)).into(),
            Self::I8 => each(bytes, |b| f32::from(i8::from_le_bytes(b))).into(),
            Self::U16 => each(bytes, |b| f32::from(u16::from_le_bytes(b))).into(),
            Self::I16 => each(bytes, |b| f32::from(i16::from_le_bytes(b))).into(),
            Self::F16 => each(bytes, |b| f32::from(f16::from_le_bytes(b))).into(),
            Self::Bf16 => each(bytes, |b| f32::from(bf16::from_le_bytes(b))).into(),
            Self::F32 => each(bytes, f32::from_le_bytes).into(),
            Self::U32 => each(bytes, |b| f64::from(u32::from_le_bytes(b))).into(),
            Self::I32 => each(bytes, |b| f64::from(i32::from_le_bytes(b))).into(),
            Self::F64 => each(bytes, f64::from_le_bytes).into(),
            Self::U64 => wide(each(bytes, |b| u64::from_le_bytes(b).into())).into(),
            Self::I64 => wide(each(bytes, |b| i64::from_le_bytes(b).into())).into(),
        }
    }
}
