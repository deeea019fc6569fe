"""What is known of items before they are seen, and what they are once they have been read."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nomiss import _native
from nomiss._options import tell, to_json


class Bits(NamedTuple):
    """Packed bits, with one item in each row, and the number of bits in an item."""

    packed: NDArray[np.uint8]
    width: int


InMemory: TypeAlias = NDArray[np.floating[Any]] | Bits | list[str] | list[bytes]


class Batch(NamedTuple):
    """Items in memory, with the ids, fields and conventions that their source gave."""

    values: InMemory
    ids: Sequence[str | None] | None = None
    fields: list[Mapping[str, Any]] | None = None
    conventions: Mapping[str, Any] | None = None


class Form(NamedTuple):
    """The kind, metric, length and bit order that input should have."""

    kind: str | None = None
    metric: str | None = None
    length: int | None = None
    bit_order: str | None = None
    conventions: Mapping[str, Any] | None = None
    """How the index's files were laid out. It is None until the first items are added."""
    are_queries: bool = False

    @classmethod
    def of(cls, described: Any) -> "Form":
        """Makes a form from the options of a build, or from an index's info."""
        form = cls(*(described.get(name) for name in ("kind", "metric", "length", "bit_order")))
        settled: dict[str, Any] | None = {} if described.get("items") else None
        return form._replace(conventions=described.get("conventions", settled))

    @property
    def wants_bits(self) -> bool:
        implied = self.metric in ("hamming", "tanimoto") or self.bit_order is not None
        return self.kind == "bits" or (self.kind is None and implied)

    @property
    def bits_from(self) -> str | None:
        return (self.conventions or {}).get("bits_from")

    def for_queries(self) -> "Form":
        return self._replace(are_queries=True)

    def json(self) -> str:
        return to_json(self._asdict())


def read_table(data: object, name: str, form: Form, options: Mapping[str, Any]) -> Batch:
    """Reads a stream of Arrow batches, or the bytes of a file, by the rules for files."""
    values, length, ids, fields, conventions, notes = _native.read_table(
        data, name, form.json(), to_json(options)
    )
    tell(notes)
    is_packed = isinstance(values, np.ndarray) and values.dtype == np.uint8
    return Batch(
        Bits(values, length) if is_packed else values,
        # An item without an id takes the next default one.
        ids if any(id is not None for id in ids) else None,
        None if fields is None else json.loads(fields),
        json.loads(conventions),
    )
