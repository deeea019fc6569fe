"""From what users have to what the native module takes."""

import math
import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nomiss import _native
from nomiss._options import to_json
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
    skip_bad: bool = False


class Bits(NamedTuple):
    packed: NDArray[np.uint8]
    width: int


Values: TypeAlias = ArrayLike | Sequence[str] | Sequence[bytes] | File | Path
Normal: TypeAlias = NDArray[np.floating[Any]] | Bits | list[str] | list[bytes] | File


class Form(NamedTuple):
    """What is known of the items before they are seen."""

    kind: str | None = None
    metric: str | None = None
    length: int | None = None
    bit_order: str | None = None

    @classmethod
    def of(cls, described: Any) -> "Form":
        return cls(*map(described.get, cls._fields))

    @property
    def wants_bits(self) -> bool:
        implied = self.metric in ("hamming", "tanimoto") or self.bit_order is not None
        return self.kind == "bits" or (self.kind is None and implied)


def normal(values: Values, form: Form) -> Normal:
    if isinstance(values, File):
        return values
    if isinstance(values, str | os.PathLike):
        return File(values)
    if isinstance(values, bytes):
        return _texts([values], form)
    if isinstance(values, list | tuple) and (not values or isinstance(values[0], str | bytes)):
        return _texts(list(values), form)
    if np.ma.is_masked(values) or hasattr(values, "toarray"):
        raise InputError("a masked or sparse array must be made dense first")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"the items are ragged, or are not numbers: {error}") from None
    if array.dtype.kind == "S" and (np.char.str_len(array) < array.itemsize).any():
        raise InputError("an array of bytes hides their trailing zeros; give a list of bytes")
    if array.dtype.kind == "O" and array.ndim == 2:
        # A data frame of several types, or with one column of whole items.
        numbers = all(isinstance(cell, Real | np.bool_) for cell in array.flat)
        array = (
            np.array(array.tolist()) if numbers else array.squeeze(1 if array.shape[1] == 1 else ())
        )
    if array.dtype.kind in "OUST" and array.ndim == 1:
        # A column of a data frame, which may hold texts or whole vectors.
        items = array.tolist()
        if not items or isinstance(items[0], str | bytes | list | tuple | np.ndarray):
            return normal(items, form)
    if array.dtype.kind not in "biuf":
        raise InputError(f"the items' dtype is {array.dtype}, which is not a real number")
    if array.ndim != 2:
        rows = len(array) if array.ndim > 1 else 1
        array = array.reshape(rows, math.prod(array.shape[array.ndim > 1 :]))
    if form.wants_bits or (form.kind is None and form.metric is None and array.dtype == bool):
        return _bits(array, form)
    return _vectors(array)


def _vectors(array: NDArray[Any]) -> NDArray[np.floating[Any]]:
    if array.dtype.kind in "iu" and array.itemsize == 8 and array.size:
        largest = max(int(array.max()), -int(array.min()))
        if largest > 1 << 53:
            raise InputError(f"an f64 may not hold {largest}; use astype(float) to round it")
    is_narrow = array.itemsize <= (4 if array.dtype.kind == "f" else 2)
    return np.require(array, np.float32 if is_narrow else np.float64, ("C", "A"))


def _bits(array: NDArray[Any], form: Form) -> Bits:
    columns = array.shape[1]
    if array.dtype == np.uint8 and (columns != form.length or columns == 1):
        fits = form.length is not None and -(-form.length // 8) == columns
        return Bits(
            np.ascontiguousarray(array), form.length if form.length and fits else 8 * columns
        )
    if array.dtype != bool and not np.isin(array, (0, 1)).all():
        raise InputError("bits must be 0 and 1, or uint8 as numpy.packbits packs them")
    is_lowest_first = form.bit_order == "lowest-first"
    packed = np.packbits(array != 0, axis=1, bitorder="little" if is_lowest_first else "big")
    return Bits(np.ascontiguousarray(packed), columns)


def _texts(items: list[Any], form: Form) -> Normal:
    if all(isinstance(item, str) for item in items):
        return items
    for row, item in enumerate(items):
        if not isinstance(item, str | bytes):
            raise InputError(f"row {row} is {type(item).__name__}, among texts")
    blobs = [item.encode() if isinstance(item, str) else item for item in items]
    if form.kind == "sequence":
        return [blob.decode("latin-1") for blob in blobs]
    if form.wants_bits:
        return [item if isinstance(item, str) else item.hex() for item in items]
    return blobs


def source(file: File) -> _native.Source:
    options = asdict(file)
    return _native.Source.file(options.pop("path"), to_json(options))


def given(values: Values, form: Form) -> "_native._Given":
    if type(values) is np.ndarray and form.kind == "vector" and values.ndim == 2:
        flags = values.flags
        if values.dtype in _FLOATS and flags.c_contiguous and flags.aligned:
            return values
    items: Any = normal(values, form)
    if isinstance(items, File):
        return source(items)
    if isinstance(items, list):
        are_blobs = items and isinstance(items[0], bytes)
        return _native.Source.blobs(items) if are_blobs else _native.Source.texts(items)
    array: _native._Given = items
    return array


_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))
