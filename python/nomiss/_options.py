"""Ids, fields and the options of a search, as the native module takes them."""

import json
import logging
import math
import operator
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np

from nomiss import _native
from nomiss.errors import InputError

Field: TypeAlias = str | int | float | bool
Ids: TypeAlias = Iterable[str | int]
Fields: TypeAlias = Iterable[Mapping[str, Field]] | Mapping[str, Iterable[Field]]
Where: TypeAlias = Mapping[str, Any]
Mode: TypeAlias = Literal["exact", "candidates", "estimate"]
Backend: TypeAlias = Literal["auto", "cpu", "gpu"]


def to_json(value: object) -> str:
    def plain(other: object) -> object:
        if isinstance(other, np.generic | np.ndarray):
            return other.tolist()
        if isinstance(other, Mapping):
            return dict(other)
        if isinstance(other, set | frozenset):
            return list(other)
        raise InputError(f"{other!r} is not text, a number or a boolean")

    try:
        return json.dumps(value, default=plain, allow_nan=False)
    except (ValueError, TypeError) as error:
        raise InputError(str(error)) from None


def id_text(id: str | int) -> str:
    if isinstance(id, str):
        return id
    if isinstance(id, int | np.integer) and not isinstance(id, bool):
        return str(id)
    raise InputError(f"an id is text or a whole number, not {id!r}")


def id_texts(ids: Ids) -> list[str]:
    """A lone text is one id, and not one for each letter."""
    if isinstance(ids, str | int | np.integer):
        return [id_text(ids)]
    return [id_text(id) for id in listed("ids", ids)]


def listed(what: str, column: Any) -> Iterable[Any]:
    """Looping over a table would give its headings, and over bytes numbers."""
    is_flat = isinstance(column, Iterable) and len(getattr(column, "shape", (1,))) == 1
    if isinstance(column, str | bytes | bytearray) or not is_flat:
        raise InputError(f"{what} must be a list with one entry for each item")
    entries: Iterable[Any] = column.to_pylist() if hasattr(column, "to_pylist") else column
    return entries


def field_rows(fields: Fields) -> list[Mapping[str, Any]]:
    """From rows, or from columns as a mapping or a table has them. What is missing is left out."""
    table: Any = fields.to_pydict() if hasattr(fields, "to_pydict") else fields
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        columns = {name: list(listed(f"the field {name!r}", table[name])) for name in table}
        if len(set(map(len, columns.values()))) > 1:
            raise InputError("the columns of fields differ in length")
        table = (
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        )
    return [_present(number, row) for number, row in enumerate(listed("fields", table))]


def _present(number: int, row: Mapping[str, Any]) -> dict[str, Field]:
    if not isinstance(row, Mapping):
        raise InputError(f"the fields of row {number} are {row!r}, and not a mapping")
    present = {}
    for name, given in row.items():
        value = given.item() if isinstance(given, np.number | np.bool_) else given
        if value is None or type(value).__name__ == "NAType":
            continue
        if not isinstance(value, str | int | float):
            raise InputError(
                f"the field {name!r} of row {number} is {value!r}, not text or a number"
            )
        if not (isinstance(value, float) and math.isnan(value)):
            present[name] = value
    return present


def labels(ids: Ids | None, fields: Fields | None) -> tuple[list[str] | None, str | None]:
    rows = None if fields is None else to_json(field_rows(fields))
    return None if ids is None else id_texts(ids), rows


def count(name: str, value: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}") from None
    if number < 0:
        raise InputError(f"{name} must not be negative, as {number} is")
    return min(number, (1 << 64) - 1)


def asked(
    k: int | None,
    radius: float | None,
    min_similarity: float | None,
    mode: Mode,
    where: Where | None,
    with_fields: bool = False,
    snapshot: str | None = None,
    max_hits: int | None = None,
) -> "_native._Asked":
    return (
        None if k is None else count("k", k),
        radius,
        min_similarity,
        mode,
        None if where is None else to_json(where),
        with_fields,
        snapshot,
        None if max_hits is None else count("max_hits", max_hits),
    )


def tell(notes: "_native._Notes") -> None:
    how, losses = notes
    for note in how:
        logging.getLogger("nomiss").info(note)
    for loss in losses:
        warnings.warn(loss, stacklevel=3)
