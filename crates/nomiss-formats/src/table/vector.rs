//! A whole vector in one cell: a list, a printed array, base64, or a sparse vector.

use base64::prelude::{BASE64_STANDARD, Engine};
use nomiss::MAX_DIMENSIONS;

use super::{Marks, TableCell, literal};
use crate::Decimal;
use crate::error::excerpt;

const CUT_SHORT: &str = "was cut short when it was written, as printing does to a long array";

/// Returns the numbers of a cell, with nested lists flattened. An error continues a sentence that
/// starts with the column's name.
pub(super) fn of_cell(cell: TableCell) -> Result<Vec<f64>, String> {
    match cell {
        TableCell::Json(json) if let Ok(numbers) = serde_json::from_str(json) => Ok(numbers),
        TableCell::Bytes(bytes) => {
            of_f32_bytes(bytes).ok_or_else(|| "is bytes, and not a whole number of f32s".into())
        }
        _ if let Some(text) = cell.text() => {
            printed(text).or_else(|cause| of_base64(text).ok_or(cause))
        }
        _ => of_nested(cell.expanded()),
    }
}

/// Returns the one number in a cell. An error continues a sentence that starts with the column's
/// name.
pub(super) fn number(cell: TableCell) -> Result<f64, String> {
    match cell {
        TableCell::F64(number) => Ok(number),
        TableCell::F32(number) => Ok(number.into()),
        TableCell::F16(number) => Ok(number.into()),
        TableCell::Bool(flag) => Ok(flag.into()),
        TableCell::Integer(whole) if whole as f64 as i128 == whole => Ok(whole as f64),
        TableCell::Integer(_) => {
            Err("holds an integer that an f64 would round; if that is a 64-bit \
                                 hash, pass --metric hamming"
                .into())
        }
        TableCell::Null => Err("holds a null".into()),
        TableCell::Json(json) if let Ok(number) = json.parse() => Ok(number),
        TableCell::Decimal(digits) => number_in(&digits, Marks::Unknown),
        _ => number_in(cell.text().ok_or("is not made of numbers")?, Marks::Unknown),
    }
}

fn number_in(text: &str, marks: Marks) -> Result<f64, String> {
    marks.number(text).ok_or_else(|| match text.contains("...") || text.contains('…') {
        true => CUT_SHORT.into(),
        false => format!("holds {}, which is not a number", excerpt(text)),
    })
}

fn of_nested(cell: TableCell) -> Result<Vec<f64>, String> {
    fn append(cell: TableCell, numbers: &mut Vec<f64>, depth: usize) -> Result<(), String> {
        match cell {
            TableCell::Json(json) if json.starts_with('[') && depth < 16 => {
                append(cell.expanded(), numbers, depth)
            }
            TableCell::List(all) => {
                all.into_iter().try_for_each(|it| append(it, numbers, depth + 1))
            }
            scalar => number(scalar).map(|number| numbers.push(number)),
        }
    }
    let mut numbers = Vec::new();
    match cell {
        // Spark prints a sparse vector as `(5,[0,3],[1.0,2.0])` or `SparseVector(5, {0: 1.0})`.
        TableCell::List(mut parts) => match &mut parts[..] {
            [
                TableCell::Integer(size),
                places @ TableCell::List(_),
                values @ TableCell::List(_),
            ] => {
                let [places, values] =
                    [places, values].map(|it| std::mem::replace(it, TableCell::Null));
                scatter(*size as f64, &of_nested(places)?, &of_nested(values)?)
            }
            [TableCell::Integer(size), TableCell::Object(members)] => {
                of_places(*size as f64, std::mem::take(members), 0.0)
            }
            _ => append(TableCell::List(parts), &mut numbers, 0).map(|()| numbers),
        },
        // pandas writes an `ImageHash` as its one attribute.
        TableCell::Object(mut members) if matches!(&members[..], [(key, _)] if key == "hash") => {
            of_nested(members.remove(0).1.expanded())
        }
        TableCell::Object(_) => of_spark_struct(cell),
        _ => Err("is not a list of numbers".into()),
    }
}

/// Reads a vector that Spark stored as a struct, whose `type` is 0 if it is sparse.
fn of_spark_struct(cell: TableCell) -> Result<Vec<f64>, String> {
    let part = |key: &str| cell.clone().descend(&[key.into()]).expanded();
    let list = |key: &str| match part(key) {
        list @ TableCell::List(_) => of_nested(list),
        _ => Err("is an object, and not a list of numbers".into()),
    };
    match part("type") {
        TableCell::Integer(0) => {
            scatter(number(part("size"))?, &list("indices")?, &list("values")?)
        }
        TableCell::Integer(1) => list("values"),
        _ => Err("is an object, and not a list of numbers".into()),
    }
}

/// Expands a sparse vector whose keys are positions, counted from `first`.
fn of_places(
    size: f64,
    members: Vec<(std::borrow::Cow<str>, TableCell)>,
    first: f64,
) -> Result<Vec<f64>, String> {
    let (mut places, mut values) = (Vec::new(), Vec::new());
    for (key, value) in members {
        places.push(number_in(&key, Marks::Unknown)? - first);
        values.push(number(value)?);
    }
    scatter(size, &places, &values)
}

fn scatter(size: f64, places: &[f64], values: &[f64]) -> Result<Vec<f64>, String> {
    let is_below = |number: f64, end: f64| number.fract() == 0.0 && (0.0..end).contains(&number);
    let is_sound = is_below(size, MAX_DIMENSIONS as f64 + 1.0)
        && places.len() == values.len()
        && places.iter().all(|&place| is_below(place, size))
        && itertools::Itertools::all_unique(&mut places.iter().map(|&place| place as usize));
    if !is_sound {
        return Err(format!("is a sparse vector that is unsound, or over {MAX_DIMENSIONS} long"));
    }
    let mut dense = vec![0.0; size as usize];
    places.iter().zip(values).for_each(|(&place, &value)| dense[place as usize] = value);
    Ok(dense)
}

/// Parses a vector as a program prints it, or numbers with commas, semicolons or spaces between
/// them.
pub(super) fn printed(text: &str) -> Result<Vec<f64>, String> {
    let text = text.trim();
    let inside = [('[', ']'), ('(', ')'), ('{', '}')]
        .into_iter()
        .find_map(|(open, close)| text.strip_prefix(open)?.strip_suffix(close));
    let plain = separated(inside.unwrap_or(text));
    if plain.is_ok() || !literal::may_start(text) {
        return plain;
    }
    match literal::parse_start(text).map(|it| (it.literal.cell, it.rest.trim())) {
        Some((cell, "")) => of_nested(cell),
        // pgvector prints a sparse vector as `{1:3,2:4}/5`, with places from 1.
        Some((cell, rest)) if let Some(Ok(size)) = rest.strip_prefix('/').map(str::parse) => {
            let members = if let TableCell::Object(members) = cell { members } else { Vec::new() };
            of_places(size, members, 1.0)
        }
        _ if text.contains("...") || !text.contains([']', ')', '}']) => Err(CUT_SHORT.into()),
        _ => plain,
    }
}

fn separated(inside: &str) -> Result<Vec<f64>, String> {
    let (marks, between): (_, &[char]) = match (inside.contains(';'), inside.contains(',')) {
        (true, true) => (Marks::Known(Decimal::Comma), &[';']),
        (true, false) => (Marks::Unknown, &[';']),
        (false, true) => (Marks::Unknown, &[',']),
        (false, false) => (Marks::Unknown, &[' ', '\t', '\n']),
    };
    let parts = inside.split(between).map(str::trim);
    let parts = parts.filter(|part| !part.is_empty() || between.len() == 1);
    parts.map(|part| number_in(part, marks)).collect()
}

/// Returns the length in bytes of the printed vector that `text` starts with, if there is one.
pub(crate) fn printed_length(text: &str) -> Option<usize> {
    let is_plain = |byte: &u8| byte.is_ascii_digit() || b"+-.eE,; \tnaNifI".contains(byte);
    if let Some(inside) = text.strip_prefix('[') {
        let end = inside.bytes().take_while(is_plain).count();
        if inside[end..].starts_with(']') {
            return Some(end + 2);
        }
    }
    let literal::LeadingLiteral { literal, rest } = literal::parse_start(text)?;
    (of_nested(literal.cell).is_ok() || text.contains("...")).then_some(text.len() - rest.len())
}

/// Parses the vector in a lone text, which no column or name vouches for.
pub(crate) fn vector_in_text(text: &str) -> Option<Vec<f64>> {
    match literal::may_start(text.trim()) {
        true => printed(text).ok(),
        false => of_base64(text).filter(|numbers| are_plausible(numbers)),
    }
}

/// Decodes base64 of little-endian f32s, as embedding services return it.
pub(super) fn of_base64(text: &str) -> Option<Vec<f64>> {
    of_f32_bytes(&BASE64_STANDARD.decode(text.trim()).ok()?)
}

pub(super) fn of_f32_bytes(bytes: &[u8]) -> Option<Vec<f64>> {
    let (words, rest) = bytes.as_chunks();
    let numbers = words.iter().map(|&word| f32::from_le_bytes(word).into());
    (rest.is_empty() && !words.is_empty()).then(|| numbers.collect())
}

/// Whether numbers that were decoded from bytes are of a size that data has. Three in four words of
/// random bytes are not.
pub(super) fn are_plausible(numbers: &[f64]) -> bool {
    let is_plausible = |number: &&f64| **number == 0.0 || (1e-12..1e7).contains(&number.abs());
    20 * numbers.iter().filter(is_plausible).count() >= 19 * numbers.len()
}
