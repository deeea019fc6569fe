"""Fields and filters, from Python's values to JSON's."""

import datetime
import json
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from enum import Enum
from typing import Any, TypeAlias
from uuid import UUID

import numpy as np

from nomiss import _native
from nomiss._warn import warn
from nomiss.errors import InputError

Scalar: TypeAlias = str | int | float | bool
Field: TypeAlias = Scalar | list[Scalar]
Fields: TypeAlias = Iterable[Mapping[str, Any]] | Mapping[str, Iterable[Any]]
Where: TypeAlias = Mapping[str, Any]
# One filter for all queries, or one for each.
QueryWhere: TypeAlias = Where | Sequence[Where | None]

_NARROW = {
    "float32": np.float32,
    "float": np.float32,
    "float16": np.float16,
    "halffloat": np.float16,
}


def listed(what: str, column: Any) -> Iterable[Any]:
    """Returns a column's entries, and refuses anything that is not a flat list.

    Looping over a table would give its headings, and looping over bytes would give numbers.
    """
    is_flat = isinstance(column, Iterable) and len(getattr(column, "shape", (1,))) == 1
    if isinstance(column, str | bytes | bytearray) or not is_flat:
        raise InputError(f"{what} must be a list with one entry for each item")
    entries: Iterable[Any] = column.to_pylist() if hasattr(column, "to_pylist") else column
    return entries


def cells(what: str, column: Any) -> list[Any]:
    """Lists a column's entries, and keeps narrow floats narrow, where a loop would widen them."""
    dtype = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    narrow = _NARROW.get(re.sub(r"\[pyarrow\]$", "", dtype))
    entries = listed(what, column)
    return [narrow(it) if narrow and type(it) is float else it for it in entries]


def is_missing(value: object) -> bool:
    if isinstance(value, float | np.floating | Decimal):
        return math.isnan(value)
    if isinstance(value, np.datetime64):
        return bool(np.isnat(value))
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def scalar(value: object) -> Scalar | None:
    """Converts a value to a field's scalar, or returns None for a type that no field has."""
    if isinstance(value, np.float32 | np.float16):
        # The shortest decimal form is used, so that 0.7 passes `>= 0.7`.
        return float(str(value))
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, np.generic) and not isinstance(value, np.timedelta64):
        value = value.item()
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    if isinstance(value, UUID):
        return str(value)
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    return scalar(value.value) if isinstance(value, Enum) else None


def _is_list(value: object) -> bool:
    is_column = len(getattr(value, "shape", ())) == 1 or hasattr(value, "to_pylist")
    return is_column or isinstance(value, list | tuple | set | frozenset | range)


def _field(name: str, value: Any, row: int) -> Any:
    if isinstance(value, Mapping):
        return {
            key: _field(f"{name}.{key}", it, row) for key, it in value.items() if not is_missing(it)
        }
    elements = cells(name, value) if _is_list(value) else [value]
    scalars = [scalar(it) for it in elements if not is_missing(it)]
    if None in scalars:
        raise InputError(
            f"the field {name!r} of row {row} is {value!r}, not text or a number, a date, "
            "or a list or a mapping of those"
        )
    return scalars if _is_list(value) else scalars[0]


def _present(number: int, row: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(row, Mapping):
        raise InputError(f"the fields of row {number} are {row!r}, and not a mapping")
    return {
        name: value if type(value) in (str, int, bool) else _field(name, value, number)
        for name, value in row.items()
        if not is_missing(value)
    }


def column_names(table: Any) -> list[Any] | None:
    """The column names of a data frame or an Arrow table, or None for anything else."""
    if hasattr(table, "column_names"):
        return list(table.column_names)
    if hasattr(table, "read_next_batch"):
        return list(table.schema.names)
    return list(table.columns) if hasattr(table, "columns") else None


def lacks_arrow(error: Exception) -> bool:
    """Whether a frame failed to become Arrow: pandas needs pyarrow, and columns of one type."""
    return not isinstance(error, InputError) and isinstance(
        error, ImportError | TypeError | ValueError | NotImplementedError | OverflowError
    )


def field_rows(fields: Fields) -> list[Mapping[str, Any]]:
    """Lists each item's fields, from rows or from columns. Missing values are left out."""
    table: Any = fields
    names = list(table) if isinstance(table, Mapping) else column_names(table)
    if names and hasattr(table, "__arrow_c_stream__"):
        try:
            rows, warnings = _native.read_fields(table)
        except Exception as error:
            if not lacks_arrow(error):
                raise
        else:
            warn(*warnings)
            return list(json.loads(rows))
    if names is not None:
        columns = {name: cells(f"the field {name!r}", table[name]) for name in names}
        if len(set(map(len, columns.values()))) > 1:
            raise InputError("the columns of fields differ in length")
        table = (
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        )
    return [_present(number, row) for number, row in enumerate(listed("fields", table))]


def conditions(where: Any) -> Any:
    """Converts a filter's values to the form in which fields are stored."""
    if isinstance(where, Mapping):
        return {name: conditions(value) for name, value in where.items()}
    if _is_list(where):
        if isinstance(where, np.ndarray) and where.dtype.kind in "iu":
            return where.tolist()
        if isinstance(where, list) and set(map(type, where)) <= {str, int}:
            return where
        return [conditions(value) for value in cells("a filter's list", where)]
    plain = scalar(where)
    return where if plain is None else plain
