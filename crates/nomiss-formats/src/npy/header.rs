//! The header of a `.npy` array. `npyz` parses it, once it is known to be of a harmless size.

use npyz::{DType, Endianness, NpyHeader, Order};

use super::element::Element;
use crate::Problem;
use crate::input::Input;

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
const MOST_HEADER_BYTES: usize = 10_000;

pub(super) struct Header {
    /// From the start of the file to the data.
    pub(super) bytes: u64,
    pub(super) element: Element,
    /// The dtype as the file gives it.
    pub(super) description: String,
    pub(super) big_endian: bool,
    pub(super) column_major: bool,
    pub(super) rows: u64,
    /// The axes of one item.
    item_shape: Vec<usize>,
}

fn malformed(message: impl Into<String>) -> Problem {
    Problem::Malformed(message.into())
}

impl Header {
    pub(super) fn after_magic(input: &mut Input) -> Result<Self, Problem> {
        let bytes = read_harmless(input)?;
        let header = NpyHeader::from_reader(&bytes[..]).map_err(|error| {
            let cause = error.to_string();
            malformed(format!(
                "its .npy header is malformed: {}",
                cause.lines().next().unwrap_or_default()
            ))
        })?;
        let description = header.dtype().descr();
        let unusable =
            || malformed(format!("its dtype is {description}, which is not a real number"));
        let DType::Plain(dtype) = header.dtype() else { return Err(unusable()) };
        let element = Element::of(&dtype).ok_or_else(unusable)?;
        let (rows, item_shape) = match header.shape() {
            [] => return Err(malformed("it holds a single number, not an array of items")),
            [length] => (1, &[*length][..]),
            [rows, item_shape @ ..] => (*rows, item_shape),
        };
        Ok(Self {
            bytes: bytes.len() as u64,
            element,
            big_endian: dtype.endianness() == Endianness::Big,
            column_major: header.order() == Order::Fortran,
            rows,
            item_shape: item_shape.iter().map(|&axis| axis as usize).collect(),
            description,
        })
    }

    pub(super) fn columns(&self) -> usize {
        self.item_shape.iter().product()
    }

    pub(super) fn row_bytes(&self) -> usize {
        self.columns() * self.element.size()
    }

    /// Where the column that is stored `stored`-th in Fortran order belongs in a flattened item.
    pub(super) fn row_major_column(&self, mut stored: usize) -> usize {
        self.item_shape.iter().fold(0, |column, &axis| {
            let along = stored % axis;
            stored /= axis;
            column * axis + along
        })
    }

    /// Bytes past the array are refused too: they may be a second array, which would be lost.
    pub(super) fn check_size(&self, found: u64) -> Result<(), Problem> {
        let expected = self.rows * self.row_bytes() as u64;
        if found == expected {
            return Ok(());
        }
        let how = if found < expected { "it is truncated" } else { "it goes on past its array" };
        Err(malformed(format!(
            "{how}: the header promises {expected} bytes of data, and there are {found}"
        )))
    }
}

/// The whole header. `npyz` allocates whatever length it is told, multiplies the shape unchecked,
/// and recurses on brackets, so those are bounded here.
fn read_harmless(input: &mut Input) -> Result<Vec<u8>, Problem> {
    let mut take = |count: usize| {
        let bytes = input.take_up_to(count)?;
        (bytes.len() == count)
            .then_some(bytes)
            .ok_or(malformed("it is truncated within its .npy header"))
    };
    let version = take(2)?;
    let length = take(if version[0] == 1 { 2 } else { 4 })?;
    let text_bytes = length.iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte));
    if text_bytes > MOST_HEADER_BYTES {
        return Err(malformed(format!(
            "its .npy header claims {text_bytes} bytes, over {MOST_HEADER_BYTES}"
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
