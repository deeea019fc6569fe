//! `.npy` arrays. `npyz` parses the header, once that is known to be of a harmless size.

use std::io::Read;

use npyz::{DType, Endianness, NpyHeader, Order};

use super::{ArrayLayout, DenseArray};
use crate::Problem;
use crate::element::Element;
use crate::error::malformed;
use crate::input::Input;
use crate::options::Context;

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: usize = 10_000;

pub(crate) fn open<'a>(mut input: Input<'a>, context: &Context) -> Result<DenseArray<'a>, Problem> {
    DenseArray::new(layout(&header(&mut input)?.header)?, input, context)
}

/// A parsed header, and how many bytes of its file it takes.
pub(super) struct SizedHeader {
    pub(super) header: NpyHeader,
    pub(super) bytes: u64,
}

pub(super) fn header(input: &mut impl Read) -> Result<SizedHeader, Problem> {
    let bytes = read_harmless(input)?;
    let header = NpyHeader::from_reader(&bytes[..]).map_err(|error| {
        malformed(format!(
            "its .npy header is malformed: {}",
            error.to_string().lines().next().unwrap_or_default()
        ))
    });
    Ok(SizedHeader { header: header?, bytes: bytes.len() as u64 })
}

pub(super) fn layout(header: &NpyHeader) -> Result<ArrayLayout, Problem> {
    let description = header.dtype().descr();
    let unusable = || {
        let what = match description.get(2..3) {
            Some("c") => "complex, and so not a real number",
            Some("f") => "a long double, whose layout differs by machine: save it as float64",
            _ => "not a real number",
        };
        malformed(format!("its dtype is {description}, which is {what}"))
    };
    let DType::Plain(dtype) = header.dtype() else { return Err(unusable()) };
    let element = Element::of(&dtype).ok_or_else(unusable)?;
    Ok(ArrayLayout {
        big_endian: dtype.endianness() == Endianness::Big,
        column_major: header.order() == Order::Fortran,
        ..ArrayLayout::new(element, description, header.shape())?
    })
}

/// Reads the whole header, and checks that it is safe to parse. `npyz` allocates whatever length it
/// is told, multiplies the shape unchecked, and recurses on brackets, so those are bounded here.
fn read_harmless(input: &mut impl Read) -> Result<Vec<u8>, Problem> {
    let mut take = |count: usize| {
        let mut bytes = Vec::new();
        input.take(count as u64).read_to_end(&mut bytes)?;
        (bytes.len() == count)
            .then_some(bytes)
            .ok_or(malformed("it is truncated within its .npy header"))
    };
    if !take(MAGIC.len()).is_ok_and(|start| start == MAGIC) {
        return Err(malformed("it does not start as a .npy array does"));
    }
    let version = take(2)?;
    let length = take(if version[0] == 1 { 2 } else { 4 })?;
    let text_bytes = length.iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte));
    if text_bytes > MAX_HEADER_BYTES {
        return Err(malformed(format!(
            "its .npy header claims {text_bytes} bytes, over {MAX_HEADER_BYTES}"
        )));
    }
    let text = take(text_bytes)?;

    if text.iter().filter(|byte| b"([{".contains(byte)).count() > 2 {
        return Err(malformed("its dtype is structured, and not a plain real number"));
    }
    // Digits that are part of a word, as in 0xffff or 1_000, are not a size that numpy writes.
    let words = text.split(|byte| !byte.is_ascii_alphanumeric() && *byte != b'_');
    let product = words.filter(|word| word.first().is_some_and(u8::is_ascii_digit)).try_fold(
        1,
        |product: u64, word| {
            let number: u64 = str::from_utf8(word).ok()?.parse().ok()?;
            product.checked_mul(number.max(1))
        },
    );
    if product.is_none_or(|product| product >= 1 << 56) {
        return Err(malformed("its .npy header claims an impossible shape"));
    }
    Ok([MAGIC, &version, &length, &text].concat())
}
