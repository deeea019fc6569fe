//! The cells of Arrow's arrays.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Date32Type, Date64Type, Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type,
    DecimalType, Float16Type, Float32Type, Float64Type, Int8Type, Time32MillisecondType,
    Time32SecondType, Time64MicrosecondType, Time64NanosecondType, TimestampMicrosecondType,
    TimestampMillisecondType, TimestampNanosecondType, TimestampSecondType, UInt8Type,
};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, downcast_integer_array};
use arrow_schema::{DataType, Field, TimeUnit};

use crate::element::Element;
use crate::json::to_hex;
use crate::table::{Sort, TableCell};

/// The field of a list's elements.
fn inner(of: &DataType) -> Option<&Field> {
    match of {
        DataType::List(inner)
        | DataType::LargeList(inner)
        | DataType::ListView(inner)
        | DataType::LargeListView(inner)
        | DataType::FixedSizeList(inner, _)
        | DataType::Map(inner, _) => Some(inner),
        _ => None,
    }
}

/// The type of a column's numbers, within any lists.
pub(super) fn element(of: &DataType) -> Option<Element> {
    Some(match of {
        DataType::Dictionary(_, values) => return element(values),
        DataType::Boolean => Element::Bool,
        DataType::UInt8
        | DataType::Binary
        | DataType::LargeBinary
        | DataType::BinaryView
        | DataType::FixedSizeBinary(_) => Element::U8,
        DataType::Int8 => Element::I8,
        DataType::UInt16 => Element::U16,
        DataType::Int16 => Element::I16,
        DataType::Float16 => Element::F16,
        DataType::UInt32 => Element::U32,
        DataType::Int32 => Element::I32,
        DataType::Float32 => Element::F32,
        DataType::UInt64 => Element::U64,
        DataType::Int64 => Element::I64,
        DataType::Float64 => Element::F64,
        _ => return element(inner(of)?.data_type()),
    })
}

/// Returns the sort that a column's type implies, for a column whose first cells are all null or
/// empty.
pub(super) fn sort(of: &DataType) -> Option<Sort> {
    match of {
        DataType::Dictionary(_, values) => sort(values),
        DataType::Boolean => Some(Sort::Bool),
        _ if of.is_integer() => Some(Sort::Integer),
        _ if of.is_floating() => Some(Sort::Float),
        _ if inner(of).is_some() => element(of)
            .filter(|_| {
                sort(inner(of).map_or(of, Field::data_type)).is_some_and(|it| it != Sort::Bytes)
            })
            .map(|_| Sort::Vector),
        _ => element(of).map(|_| Sort::Bytes),
    }
}

/// The list of one row, as a range of the elements of all the lists in an array.
struct ListSlice<'a> {
    all: &'a ArrayRef,
    own: Range<usize>,
}

/// Locates the list of one row, if the array holds lists.
fn list(array: &dyn Array, row: usize) -> Option<ListSlice<'_>> {
    let from = |start: usize, length: usize| start..start + length;
    let (all, own) = match array.data_type() {
        DataType::List(_) => {
            let all = array.as_list::<i32>();
            (all.values(), from(all.value_offsets()[row] as usize, all.value_length(row) as usize))
        }
        DataType::LargeList(_) => {
            let all = array.as_list::<i64>();
            (all.values(), from(all.value_offsets()[row] as usize, all.value_length(row) as usize))
        }
        DataType::ListView(_) => {
            let all = array.as_list_view::<i32>();
            (all.values(), from(all.value_offset(row) as usize, all.value_size(row) as usize))
        }
        DataType::LargeListView(_) => {
            let all = array.as_list_view::<i64>();
            (all.values(), from(all.value_offset(row) as usize, all.value_size(row) as usize))
        }
        DataType::FixedSizeList(_, length) => {
            (array.as_fixed_size_list().values(), from(row * *length as usize, *length as usize))
        }
        _ => return None,
    };
    Some(ListSlice { all, own })
}

/// Returns the numbers of a row's list, if they are of a common type and none is null.
pub(super) fn numbers(array: &dyn Array, row: usize) -> Option<Vec<f64>> {
    fn widened<T: ArrowPrimitiveType<Native: Into<f64>>>(
        all: &ArrayRef,
        own: Range<usize>,
    ) -> Vec<f64> {
        all.as_primitive::<T>().values()[own].iter().map(|&number| number.into()).collect()
    }
    let ListSlice { all, own } = list(array, row).filter(|_| array.is_valid(row))?;
    (all.null_count() == 0 || own.clone().all(|at| all.is_valid(at))).then_some(())?;
    match all.data_type() {
        DataType::Float32 => Some(widened::<Float32Type>(all, own)),
        DataType::Float64 => Some(widened::<Float64Type>(all, own)),
        DataType::Float16 => Some(widened::<Float16Type>(all, own)),
        DataType::UInt8 => Some(widened::<UInt8Type>(all, own)),
        DataType::Int8 => Some(widened::<Int8Type>(all, own)),
        _ => None,
    }
}

/// Converts one row of an array to a cell. The extension type of `field`, if any, says what the
/// stored value means.
pub(super) fn cell<'a>(array: &'a dyn Array, field: &Field, row: usize) -> TableCell<'a> {
    if array.is_null(row) {
        return TableCell::Null;
    }
    let text = |text: &'a str| match field.extension_type_name() {
        Some("arrow.json")
            if let Ok(json) = serde_json::from_str::<&serde_json::value::RawValue>(text) =>
        {
            TableCell::of_json(json.get())
        }
        _ => TableCell::Text(text.into()),
    };
    downcast_integer_array! {
        array => match field.extension_type_name() {
            Some("pandas.period") => TableCell::Other("a period"),
            _ => TableCell::Integer(array.value(row).into()),
        },
        DataType::Null => TableCell::Null,
        DataType::Boolean => TableCell::Bool(array.as_boolean().value(row)),
        DataType::Float16 => TableCell::F16(array.as_primitive::<Float16Type>().value(row)),
        DataType::Float32 => TableCell::F32(array.as_primitive::<Float32Type>().value(row)),
        DataType::Float64 => TableCell::F64(array.as_primitive::<Float64Type>().value(row)),
        DataType::Decimal32(..) => decimal::<Decimal32Type>(array, row),
        DataType::Decimal64(..) => decimal::<Decimal64Type>(array, row),
        DataType::Decimal128(..) => decimal::<Decimal128Type>(array, row),
        DataType::Decimal256(..) => decimal::<Decimal256Type>(array, row),
        DataType::Utf8 => text(array.as_string::<i32>().value(row)),
        DataType::LargeUtf8 => text(array.as_string::<i64>().value(row)),
        DataType::Utf8View => text(array.as_string_view().value(row)),
        DataType::Binary => TableCell::Bytes(array.as_binary::<i32>().value(row)),
        DataType::LargeBinary => TableCell::Bytes(array.as_binary::<i64>().value(row)),
        DataType::BinaryView => TableCell::Bytes(array.as_binary_view().value(row)),
        DataType::FixedSizeBinary(_) => fixed_bytes(array.as_fixed_size_binary().value(row), field),
        DataType::Duration(_) | DataType::Interval(_) => TableCell::Other("a duration"),
        of if of.is_temporal() => {
            let text = iso_8601(array, row).map(|text| TableCell::Text(text.into()));
            text.unwrap_or(TableCell::Other("a time out of range"))
        }
        _ => nested(array, field, row),
    }
}

fn decimal<T: DecimalType>(array: &dyn Array, row: usize) -> TableCell<'static> {
    TableCell::Decimal(array.as_primitive::<T>().value_as_string(row))
}

fn fixed_bytes<'a>(bytes: &'a [u8], field: &Field) -> TableCell<'a> {
    if field.extension_type_name() != Some("arrow.uuid") || bytes.len() != 16 {
        return TableCell::Bytes(bytes);
    }
    let groups = [0..4, 4..6, 6..8, 8..10, 10..16].map(|group| to_hex(&bytes[group]));
    TableCell::Text(groups.join("-").into())
}

/// Formats a date, a time or a timestamp. A timestamp that has a zone is stored in UTC, and is
/// written in UTC.
fn iso_8601(array: &dyn Array, row: usize) -> Option<String> {
    use TimeUnit::{Microsecond, Millisecond, Nanosecond, Second};
    let time = match array.data_type() {
        DataType::Date32 => {
            return Some(array.as_primitive::<Date32Type>().value_as_date(row)?.to_string());
        }
        DataType::Date64 => {
            return Some(array.as_primitive::<Date64Type>().value_as_date(row)?.to_string());
        }
        DataType::Timestamp(unit, zone) => {
            let instant = match unit {
                Second => array.as_primitive::<TimestampSecondType>().value_as_datetime(row),
                Millisecond => {
                    array.as_primitive::<TimestampMillisecondType>().value_as_datetime(row)
                }
                Microsecond => {
                    array.as_primitive::<TimestampMicrosecondType>().value_as_datetime(row)
                }
                Nanosecond => {
                    array.as_primitive::<TimestampNanosecondType>().value_as_datetime(row)
                }
            }?;
            return Some(format!(
                "{}T{}{}",
                instant.date(),
                instant.time(),
                if zone.is_some() { "Z" } else { "" }
            ));
        }
        DataType::Time32(Second) => array.as_primitive::<Time32SecondType>().value_as_time(row),
        DataType::Time32(Millisecond) => {
            array.as_primitive::<Time32MillisecondType>().value_as_time(row)
        }
        DataType::Time64(Microsecond) => {
            array.as_primitive::<Time64MicrosecondType>().value_as_time(row)
        }
        DataType::Time64(Nanosecond) => {
            array.as_primitive::<Time64NanosecondType>().value_as_time(row)
        }
        _ => None,
    };
    time.map(|time| time.to_string())
}

fn nested<'a>(array: &'a dyn Array, field: &Field, row: usize) -> TableCell<'a> {
    match array.data_type() {
        DataType::Struct(fields) => {
            let members = fields.iter().zip(array.as_struct().columns());
            TableCell::Object(
                members.map(|(it, array)| (it.name().into(), cell(array, it, row))).collect(),
            )
        }
        DataType::Map(..) => {
            let (map, entry) = (array.as_map(), |at: usize| {
                let (entries, fields) =
                    (array.as_map().entries(), array.as_map().entries().fields());
                let key = match cell(entries.column(0), &fields[0], at) {
                    TableCell::Text(key) => key,
                    TableCell::Integer(key) => key.to_string().into(),
                    _ => return None,
                };
                Some((key, cell(entries.column(1), &fields[1], at)))
            });
            let own = map.value_offsets()[row] as usize..map.value_offsets()[row + 1] as usize;
            own.map(entry)
                .collect::<Option<_>>()
                .map_or(TableCell::Other("a map whose keys are not text"), TableCell::Object)
        }
        DataType::Dictionary(..) => {
            let coded = array.as_any_dictionary();
            match cell(coded.keys(), field, row) {
                TableCell::Integer(key) if (0..coded.values().len() as i128).contains(&key) => {
                    cell(coded.values(), field, key as usize)
                }
                _ => TableCell::Other("a category that is not listed"),
            }
        }
        of => match inner(of).zip(list(array, row)) {
            Some((inner, ListSlice { all, own })) => {
                TableCell::List(own.map(|at| cell(all, inner, at)).collect())
            }
            None => TableCell::Other("a type of Arrow"),
        },
    }
}
