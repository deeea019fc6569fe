"""Ids, fields and the options of a search, as the native module takes them."""

import json
import logging
import operator
import os
from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias
from uuid import UUID

import numpy as np

from nomiss import _native
from nomiss._fields import QueryWhere, conditions, listed
from nomiss._warn import warn
from nomiss.errors import InputError

Id: TypeAlias = str | int | UUID | os.PathLike[str]
Ids: TypeAlias = Iterable[Id]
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


def id_text(id: Id) -> str:
    if isinstance(id, str):
        return id
    if isinstance(id, os.PathLike):
        return os.fsdecode(id)
    if isinstance(id, int | np.integer | UUID) and not isinstance(id, bool):
        return str(id)
    raise InputError(f"an id is text, a whole number, a UUID or a path, not {id!r}")


def id_texts(ids: Ids) -> list[str]:
    """Converts ids to text. A lone text is one id, and not one for each letter."""
    if isinstance(ids, str | int | np.integer | UUID | os.PathLike):
        return [id_text(ids)]
    return [id_text(id) for id in listed("ids", ids)]


def require_one(**given: object) -> None:
    """Checks that exactly one of two arguments was given."""
    if sum(value is not None for value in given.values()) != 1:
        raise InputError(f"give one of {' and '.join(given)}")


def filter_json(where: QueryWhere | None) -> str | None:
    return None if where is None else to_json(conditions(where))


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
    where: QueryWhere | None,
    with_fields: bool = False,
    snapshot: str | None = None,
    max_hits: int | None = None,
    group_by: str | None = None,
) -> "_native._Asked":
    return (
        None if k is None else count("k", k),
        radius,
        min_similarity,
        mode,
        filter_json(where),
        with_fields,
        snapshot,
        None if max_hits is None else count("max_hits", max_hits),
        group_by,
    )


def tell(notes: "_native._Notes") -> None:
    """Logs the notes on how a file was read, and issues its warnings."""
    how, losses = notes
    for note in how:
        logging.getLogger("nomiss").info(note)
    if losses:
        warn(*losses)
