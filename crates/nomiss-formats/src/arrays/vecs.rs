//! The arrays of nearest-neighbour benchmarks, which have no magic number.
//!
//! In `fvecs`, `ivecs` and `bvecs` each row starts with its length. `fbin`, `ibin`, `u8bin` and
//! `i8bin` start with the counts of rows and columns. Without such a name, the file's size must
//! tell.

use std::io::BufRead;

use nomiss::MAX_DIMENSIONS;

use super::{ArrayLayout, DenseArray};
use crate::Problem;
use crate::element::Element;
use crate::error::malformed;
use crate::input::Input;
use crate::options::Context;

const FORMATS: [(&str, Element); 7] = [
    ("fvecs", Element::F32),
    ("ivecs", Element::I32),
    ("bvecs", Element::U8),
    ("fbin", Element::F32),
    ("ibin", Element::I32),
    ("u8bin", Element::U8),
    ("i8bin", Element::I8),
];

pub(crate) fn has_extension(context: &Context) -> bool {
    FORMATS.iter().any(|&(name, _)| name == context.extension())
}

pub(crate) fn open<'a>(input: Input<'a>, context: &Context) -> Result<DenseArray<'a>, Problem> {
    let mut input =
        if input.left().is_some() { input } else { Input::from_file(input.into_file()?)? };
    let (size, start) = (input.left().unwrap_or(0), input.peek(8 * (MAX_DIMENSIONS + 1))?);
    let layout = match FORMATS.iter().find(|&&(name, _)| name == context.extension()) {
        Some(&(name, element)) => layout(name, element, start, size)?,
        None => {
            let fitting = FORMATS.iter().filter_map(|&(name, element)| {
                layout(name, element, start, size).ok().filter(|it| fits(it, start, size))
            });
            // One row fits by chance more easily than several do.
            let layout = fitting
                .min_by_key(|it| it.bytes() <= it.row_bytes() as u64)
                .ok_or_else(|| malformed("it is binary, and in no known format"))?;
            context.remarks.warn(format!(
                "read as {}, by its size; a name that ends in the format settles that",
                layout.description
            ));
            layout
        }
    };
    input.consume(if layout.has_lengths { 0 } else { 8 });
    DenseArray::new(layout, input, context)
}

fn word(bytes: &[u8], at: usize) -> Option<u64> {
    bytes.get(at..)?.first_chunk().map(|&word| u32::from_le_bytes(word).into())
}

fn layout(name: &str, element: Element, start: &[u8], size: u64) -> Result<ArrayLayout, Problem> {
    let word = |at| {
        word(start, at).ok_or_else(|| {
            malformed(if size == 0 { "it is empty" } else { "it is truncated within its header" })
        })
    };
    if !name.ends_with("vecs") {
        return ArrayLayout::new(element, name.into(), &[word(0)?, word(4)?]);
    }
    let (length, row_bytes) = (word(0)?, 4 + word(0)? * element.size() as u64);
    if !size.is_multiple_of(row_bytes) {
        return Err(malformed(format!(
            "it is truncated or ragged: its {size} bytes are not whole rows of the first one's \
             length, {length}"
        )));
    }
    Ok(ArrayLayout {
        has_lengths: true,
        ..ArrayLayout::new(element, name.into(), &[size / row_bytes, length])?
    })
}

/// Whether a file of `size` bytes that begins with `start` could have this layout. Small integers
/// would be subnormal as floats, which no real data is made of.
fn fits(layout: &ArrayLayout, start: &[u8], size: u64) -> bool {
    let first = if layout.has_lengths { 4 } else { 8 };
    let words =
        || (0..layout.columns().min(256)).filter_map(|column| word(start, first + 4 * column));
    let are_integers = || {
        words().any(|word| word != 0) && words().all(|word| !(1 << 23..0xff80_0000).contains(&word))
    };
    let is_whole = match layout.has_lengths {
        true => {
            word(start, layout.row_bytes()).is_none_or(|length| length == layout.columns() as u64)
        }
        false => layout.bytes() + 8 == size,
    };
    layout.columns() > 0 && is_whole && !(layout.element == Element::F32 && are_integers())
}
