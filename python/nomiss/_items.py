"""Converts users' arrays, lists, frames and files to what the native module takes."""

import io
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nomiss import _native
from nomiss._fields import Fields, field_rows
from nomiss._form import Batch, Bits, Form, InMemory, read_table
from nomiss._frames import Frame, as_row, is_table, read_frame, warn_of_unused_labels
from nomiss._objects import as_text, is_record
from nomiss._options import Ids, id_texts, to_json
from nomiss._warn import warn
from nomiss.errors import InputError

Path: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class File:
    """A file of items, with what settles its table. A bare path stands for `File(path)`.

    A column goes by its name, or by its number from 1 as text. `id_column="none"` numbers the
    items, and `decimal` is "point" or "comma".
    """

    path: Path
    _: KW_ONLY
    id_column: str | None = None
    value_columns: Sequence[str] = ()
    label_columns: Sequence[str] = ()
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    encoding: str | None = None
    comments: bool | None = None
    integers: bool | None = None
    signed_bytes: Literal["offset", "twos-complement"] | None = None
    skip_bad: bool = False


Values: TypeAlias = (
    ArrayLike | Sequence[str] | Sequence[bytes] | Sequence[Mapping[str, Any]] | Frame | File | Path
)

# The number of bytes that are examined to tell whether an array looks like packed bits.
_JUDGED_BYTES = 1 << 16


def read(
    values: Values, form: Form, ids: Ids | None = None, fields: Fields | None = None
) -> Batch | File:
    """Reads items of any form. `ids` replace a frame's own ids, and `fields` join its fields."""
    if isinstance(values, str | os.PathLike):
        values = File(values)
    if isinstance(values, File):
        if ids is not None or fields is not None:
            raise InputError("a file brings its own ids and fields")
        return values
    values = as_row(values, form) or values
    if isinstance(values, Frame) or is_table(values):
        frame = values if isinstance(values, Frame) else Frame(values)
        batch = read_frame(frame, form, ids is not None, lambda array: _in_memory(array, form))
    else:
        batch = _in_memory(values, form)
        if ids is None and not form.are_queries:
            warn_of_unused_labels(values)
    if ids is not None:
        batch = batch._replace(ids=id_texts(ids))
    if fields is not None:
        rows = field_rows(fields)
        if batch.fields is not None and len(batch.fields) == len(rows):
            rows = [{**own, **given} for own, given in zip(batch.fields, rows, strict=True)]
        batch = batch._replace(fields=rows)
    return batch


def _in_memory(values: Any, form: Form) -> Batch:
    if isinstance(values, Iterator):
        values = list(values)
    if isinstance(values, bytes) or as_text(values) is not None:
        values = [values]
    if isinstance(values, list | tuple):
        if not values or isinstance(values[0], str | bytes) or as_text(values[0]) is not None:
            return _texts(list(values), form)
        if form.wants_bits and all(isinstance(it, int | np.integer) for it in values):
            values = _integers(values)
    if np.ma.is_masked(values) or hasattr(values, "toarray"):
        raise InputError("a masked or sparse array must be made dense first")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"the items are ragged, or are not numbers: {error}") from None
    if array.dtype.kind == "S" and (np.char.str_len(array) < array.itemsize).any():
        raise InputError("an array of bytes hides their trailing zeros; give a list of bytes")
    if array.dtype.kind == "O" and array.ndim == 2:
        # This is a data frame of several types, or one with a single column of whole items.
        numbers = all(isinstance(cell, Real | np.bool_) for cell in array.flat)
        array = (
            np.array(array.tolist()) if numbers else array.squeeze(1 if array.shape[1] == 1 else ())
        )
    if array.dtype.kind in "OUST" and array.ndim == 1:
        # This is a column of a data frame, which may hold texts or whole vectors.
        items = array.tolist()
        is_known = not items or isinstance(items[0], str | bytes | list | tuple | np.ndarray)
        if (
            is_known
            or as_text(items[0]) is not None
            or (form.wants_bits and type(items[0]) is int and None not in items)
        ):
            return _in_memory(items, form)
    if array.dtype.kind not in "biuf":
        raise InputError(f"the items' dtype is {array.dtype}, which is not a real number")
    if form.wants_bits and array.dtype.kind in "iu" and array.dtype != np.uint8:
        return _of_wide_integers(array, form)
    if array.ndim != 2:
        rows = len(array) if array.ndim > 1 else 1
        array = array.reshape(rows, math.prod(array.shape[array.ndim > 1 :]))
    if form.wants_bits or (form.kind is None and form.metric is None and array.dtype == bool):
        return _bits(array, form)
    return Batch(_vectors(array))


def _vectors(array: NDArray[Any]) -> NDArray[np.floating[Any]]:
    if array.dtype.kind in "iu" and array.itemsize == 8 and array.size:
        largest = max(int(array.max()), -int(array.min()))
        if largest > 1 << 53:
            raise InputError(
                f"an f64 may not hold {largest}; use astype(float) to round it, "
                "or metric='hamming' for 64-bit hashes"
            )
    is_narrow = array.itemsize <= (4 if array.dtype.kind == "f" else 2)
    return np.require(array, np.float32 if is_narrow else np.float64, ("C", "A"))


def _integers(values: Sequence[Any]) -> NDArray[Any]:
    """Makes an array of 64-bit hashes. numpy would turn signed and unsigned ones into floats."""
    if not all(-(1 << 63) <= int(it) < 1 << 64 for it in values):
        raise InputError("an integer has over 64 bits; give such a hash as hex or as bytes")
    return np.array([int(it) % (1 << 64) for it in values], np.uint64)


def _of_wide_integers(array: NDArray[Any], form: Form) -> Batch:
    """Reads integers as hashes, single bits or packed bytes, told apart as in a `.npy` file."""
    is_matrix = array.ndim > 1 and array.shape[1:] != (1,) and array.dtype != np.int8
    if is_matrix and form.length is None and 1 < array.max(initial=0) < 4 and array.min() >= 0:
        raise InputError(_NOT_BITS)
    file = io.BytesIO()
    np.save(file, np.ascontiguousarray(array))
    return read_table(file.getvalue(), "the array", form, {})


def _bits(array: NDArray[Any], form: Form) -> Batch:
    columns = array.shape[1]
    if array.dtype == np.uint8 and (columns != form.length or columns == 1):
        if form.length is None or form.bits_from == "offset-bytes":
            first = array[: -(-_JUDGED_BYTES // max(columns, 1))].tobytes()
            warn(*_native.packed_bits_warnings(first, columns, form.json()))
        fits = form.length is not None and -(-form.length // 8) == columns
        width = form.length if form.length and fits else 8 * columns
        return Batch(Bits(np.ascontiguousarray(array), width), conventions={"bits_from": "bytes"})
    if array.dtype != bool and not np.isin(array, (0, 1)).all():
        raise InputError(_NOT_BITS)
    is_lowest_first = form.bit_order == "lowest-first"
    packed = np.packbits(array != 0, axis=1, bitorder="little" if is_lowest_first else "big")
    return Batch(
        Bits(np.ascontiguousarray(packed), columns), conventions={"bits_from": "positions"}
    )


def _texts(items: list[Any], form: Form) -> Batch:
    if not all(isinstance(item, str | bytes) for item in items):
        ids = [item.id for item in items] if all(map(is_record, items)) else None
        items = [item if (text := as_text(item)) is None else text for item in items]
        for row, item in enumerate(items):
            if not isinstance(item, str | bytes):
                raise InputError(f"row {row} is {type(item).__name__}, among texts")
        return _texts(items, form)._replace(ids=ids)
    if all(isinstance(item, str) for item in items):
        is_open = form.length is None and form.kind in (None, "bits") and form.metric != "exact"
        if is_open and items and all(16 < len(it) <= 20 and it.isdigit() for it in items):
            warn("the digits are read as hex; if they are 64-bit hashes in decimal, give integers")
        return Batch(items)
    blobs = [item.encode() if isinstance(item, str) else item for item in items]
    if form.kind == "sequence":
        return Batch([blob.decode("latin-1") for blob in blobs])
    if form.wants_bits:
        return Batch([item if isinstance(item, str) else item.hex() for item in items])
    return Batch(blobs)


def source(file: File) -> _native.Source:
    options = asdict(file)
    return _native.Source.file(options.pop("path"), to_json(options))


def _native_items(items: InMemory) -> "_native._Given":
    if isinstance(items, list):
        texts: Any = items
        are_blobs = items and isinstance(items[0], bytes)
        return _native.Source.blobs(texts) if are_blobs else _native.Source.texts(texts)
    return items


class Written(NamedTuple):
    """The arguments of a native write."""

    items: "_native._Given"
    ids: Sequence[str | None] | None = None
    fields: str | None = None
    conventions: str | None = None

    @classmethod
    def of(cls, batch: Batch | File) -> "Written":
        if isinstance(batch, File):
            return cls(source(batch))
        fields, conventions = (None if it is None else to_json(it) for it in batch[2:])
        return cls(_native_items(batch.values), batch.ids, fields, conventions)


def is_ready(values: object, form: Form) -> bool:
    """Whether these are vectors that the native module reads in place."""
    if type(values) is not np.ndarray or form.kind != "vector" or values.ndim != 2:
        return False
    return values.dtype in _FLOATS and values.flags.c_contiguous and values.flags.aligned


def queries_in_memory(queries: Values, form: Form, who: str) -> InMemory:
    """Reads queries and refuses a file. `who` names the caller in that error."""
    batch = read(queries, form.for_queries())
    if isinstance(batch, File):
        raise InputError(f"{who} takes no file; put a single item in a list")
    return batch.values


_NOT_BITS = "bits must be 0 and 1, uint8 as numpy.packbits packs them, or 64-bit integers"
_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))
