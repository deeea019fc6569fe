//! The cells of Arrow's arrays.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float16Type, Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef, downcast_integer_array};
use arrow_schema::DataType;
use nomiss::Field;

use crate::columns::Sort;

/// The type of the innermost elements of lists, or the type itself.
pub(super) fn element(of: &DataType) -> &DataType {
    match of {
        DataType::List(inner) | DataType::LargeList(inner) | DataType::FixedSizeList(inner, _) => {
            element(inner.data_type())
        }
        other => other,
    }
}

pub(super) fn sort(of: &DataType) -> Sort {
    match of {
        DataType::Dictionary(_, values) => sort(values),
        DataType::Null => Sort::Empty,
        DataType::Boolean => Sort::Bool,
        _ if of.is_integer() => Sort::Integer,
        _ if of.is_floating() => Sort::Float,
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Sort::Text,
        DataType::Binary
        | DataType::LargeBinary
        | DataType::BinaryView
        | DataType::FixedSizeBinary(_) => Sort::Bytes,
        _ if element(of) != of
            && matches!(
                sort(element(of)),
                Sort::Integer | Sort::Float | Sort::Bool | Sort::Empty
            ) =>
        {
            Sort::Vector
        }
        _ => Sort::Other,
    }
}

pub(super) fn text(array: &dyn Array, row: usize) -> Option<&str> {
    match array.data_type() {
        _ if array.is_null(row) => None,
        DataType::Utf8 => Some(array.as_string::<i32>().value(row)),
        DataType::LargeUtf8 => Some(array.as_string::<i64>().value(row)),
        DataType::Utf8View => Some(array.as_string_view().value(row)),
        _ => None,
    }
}

pub(super) fn bytes(array: &dyn Array, row: usize) -> Option<&[u8]> {
    match array.data_type() {
        DataType::Binary => Some(array.as_binary::<i32>().value(row)),
        DataType::LargeBinary => Some(array.as_binary::<i64>().value(row)),
        DataType::BinaryView => Some(array.as_binary_view().value(row)),
        DataType::FixedSizeBinary(_) => Some(array.as_fixed_size_binary().value(row)),
        _ => None,
    }
}

pub(super) fn list(array: &dyn Array, row: usize) -> Option<ArrayRef> {
    match array.data_type() {
        DataType::List(_) => Some(array.as_list::<i32>().value(row)),
        DataType::LargeList(_) => Some(array.as_list::<i64>().value(row)),
        DataType::FixedSizeList(..) => Some(array.as_fixed_size_list().value(row)),
        _ => None,
    }
}

/// None for a null, and for a type that no field has.
pub(super) fn scalar(array: &dyn Array, row: usize) -> Option<Field> {
    array.is_valid(row).then_some(())?;
    downcast_integer_array! {
        array => Some(Field::Integer(array.value(row).into())),
        DataType::Boolean => Some(array.as_boolean().value(row).into()),
        DataType::Float16 => Some(array.as_primitive::<Float16Type>().value(row).to_f64().into()),
        DataType::Float32 => Some(f64::from(array.as_primitive::<Float32Type>().value(row)).into()),
        DataType::Float64 => Some(array.as_primitive::<Float64Type>().value(row).into()),
        _ => text(array, row).map(Into::into),
    }
}

/// Appends the number or the numbers of a cell, with nested lists flattened.
pub(super) fn append_numbers(
    array: &dyn Array,
    row: usize,
    numbers: &mut Vec<f64>,
) -> Result<(), &'static str> {
    match (list(array, row).filter(|_| array.is_valid(row)), scalar(array, row)) {
        (Some(ref inner), _)
            if inner.null_count() == 0
                && let Some(floats) = inner.as_primitive_opt::<Float32Type>() =>
        {
            numbers.extend(floats.values().iter().map(|&value| f64::from(value)));
        }
        (Some(inner), _) => {
            (0..inner.len()).try_for_each(|at| append_numbers(&inner, at, numbers))?
        }
        (_, Some(Field::Float(number))) => numbers.push(number),
        (_, Some(Field::Bool(flag))) => numbers.push(flag.into()),
        (_, Some(Field::Integer(whole))) if whole as f64 as i128 == whole => {
            numbers.push(whole as f64)
        }
        (_, Some(Field::Integer(_))) => return Err("holds an integer that an f64 would round"),
        _ if array.is_null(row) || array.data_type().is_null() => return Err("holds a null"),
        _ => return Err("is not made of numbers"),
    }
    Ok(())
}
