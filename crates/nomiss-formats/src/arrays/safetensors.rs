//! safetensors: the length of a JSON header, that header, and the tensors.
//!
//! The format's own crate needs the whole file in memory, so it cannot read a pipe.

use std::collections::BTreeMap;
use std::io::{self, Read};

use serde::Deserialize;
use serde_json::value::RawValue;

use super::{ArrayInfo, ArrayLayout, DenseArray, choose};
use crate::Problem;
use crate::element::Element;
use crate::error::{excerpt, malformed};
use crate::input::Input;
use crate::options::Context;

const MAX_HEADER_BYTES: u64 = 16 << 20;

/// One tensor's entry in the JSON header.
#[derive(Deserialize)]
struct Tensor {
    dtype: String,
    shape: Vec<u64>,
    data_offsets: [u64; 2],
}

pub(crate) fn has_magic(start: &[u8]) -> bool {
    matches!(start, [_, _, _, _, 0, 0, 0, 0, b'{', b'"' | b'}' | b' ' | b'\n', ..])
}

pub(crate) fn open<'a>(mut input: Input<'a>, context: &Context) -> Result<DenseArray<'a>, Problem> {
    let length = input
        .take_up_to(8)?
        .try_into()
        .map(u64::from_le_bytes)
        .map_err(|_| malformed("it is truncated within its header"))?;
    if length > MAX_HEADER_BYTES {
        return Err(malformed(format!(
            "its safetensors header claims {length} bytes, over {MAX_HEADER_BYTES}"
        )));
    }
    let header = input.take_up_to(length as usize)?;
    let unreadable =
        |error| malformed(format!("its safetensors header is truncated or malformed: {error}"));
    let mut all: BTreeMap<String, &RawValue> =
        serde_json::from_slice(&header).map_err(unreadable)?;
    all.remove("__metadata__");
    let tensors = all
        .values()
        .map(|json| serde_json::from_str(json.get()))
        .collect::<Result<Vec<Tensor>, _>>()
        .map_err(unreadable)?;
    let arrays: Vec<_> = all
        .keys()
        .zip(&tensors)
        .map(|(name, tensor)| ArrayInfo { name, shape: &tensor.shape })
        .collect();
    let Tensor { dtype, shape, data_offsets: [start, end] } =
        &tensors[choose(&arrays, None, context)?];

    let element = match &dtype[..] {
        "BOOL" => Element::Bool,
        "U8" => Element::U8,
        "I8" => Element::I8,
        "U16" => Element::U16,
        "I16" => Element::I16,
        "F16" => Element::F16,
        "BF16" => Element::Bf16,
        "U32" => Element::U32,
        "I32" => Element::I32,
        "F32" => Element::F32,
        "U64" => Element::U64,
        "I64" => Element::I64,
        "F64" => Element::F64,
        other => return Err(malformed(format!("its dtype is {}: save it as F32", excerpt(other)))),
    };
    let layout = ArrayLayout::new(element, dtype.clone(), shape)?;
    layout.check_size(end.min(&input.left().unwrap_or(u64::MAX)).saturating_sub(*start))?;
    io::copy(&mut (&mut input).take(*start), &mut io::sink())?;
    let data = Input::pipe(input.take(layout.bytes()));
    DenseArray::new(layout, data, context)
}
