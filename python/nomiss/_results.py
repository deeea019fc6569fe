"""What searches and writes return."""

import json
import operator
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nomiss import _native
from nomiss._fields import Field
from nomiss.errors import InputError

Texts: TypeAlias = NDArray[np.object_]
Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]


@dataclass(eq=False, slots=True)
class QueryHits:
    """The hits of one query, nearest first. Its parts are those of `Hits`."""

    ids: Texts
    distances: Floats
    upper: Floats | None
    yes: Flags | None
    fields: list[dict[str, Field]] | None

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[tuple[str, float]]:
        return zip(self.ids.tolist(), self.distances.tolist(), strict=True)


@dataclass(eq=False, slots=True)
class Hits:
    """The hits of a batch, flat: query i owns `offsets[i]:offsets[i + 1]`, and is `hits[i]`."""

    offsets: Integers
    ids: Texts
    """The hits' ids, as `str`. Default ids are row numbers, which `ids.astype(int)` gives."""
    distances: Floats
    """The exact distances or, depending on the mode, lower bounds or estimates."""
    upper: Floats | None = None
    """The upper bounds of candidates."""
    yes: Flags | None = None
    """Whether each candidate is proved to be a hit."""
    fields: list[dict[str, Field]] | None = None
    snapshot: str = ""
    unknown_ids: list[str] = field(default_factory=list)
    """The ids given to `verify` that name no item."""
    _stats: str = field(default="{}", repr=False)

    @property
    def stats(self) -> dict[str, Any]:
        """The work that the search did."""
        return dict(json.loads(self._stats))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, query: int) -> QueryHits:
        query = range(len(self))[operator.index(query)]
        own = slice(self.offsets[query], self.offsets[query + 1])
        return QueryHits(
            self.ids[own],
            self.distances[own],
            None if self.upper is None else self.upper[own],
            None if self.yes is None else self.yes[own],
            None if self.fields is None else self.fields[own],
        )

    def __iter__(self) -> Iterator[QueryHits]:
        return map(self.__getitem__, range(len(self)))

    def to_array(self, k: int | None = None) -> Integers:
        """The ids as integers, in a row of `k` for each query, padded with -1.

        The default is the most hits that any query has.
        """
        queries = owners(self.offsets)
        ranks = np.arange(len(queries)) - self.offsets[queries]
        k = int(ranks.max(initial=-1)) + 1 if k is None else operator.index(k)
        for id in self.ids:
            if not (id.isascii() and id.isdigit() and len(id) < 19 and id == str(int(id))):
                raise InputError(f"an array holds ids that are numbers from 0 up, not {id!r}")
        rows, fits = np.full((len(self), k), -1, np.int64), ranks < k
        rows[queries[fits], ranks[fits]] = self.ids[fits].astype(np.int64)
        return rows

    def save_truth(self, path: str | os.PathLike[str], k: int | None = None) -> None:
        """Writes `to_array` as ground truth, to a file that ends in `.ivecs` or `.ibin`."""
        rows, suffix = self.to_array(k), os.path.splitext(path)[1].lower()
        if suffix not in (".ivecs", ".ibin"):
            raise InputError(f"{os.fspath(path)} must end in .ivecs or .ibin")
        if self.upper is not None:
            raise InputError("candidates are no ground truth")
        if rows.max(initial=0) > np.iinfo(np.int32).max:
            raise InputError(f"ground truth holds ids of 31 bits, not {rows.max()}")
        if suffix == ".ivecs":
            numbers = np.insert(rows, 0, rows.shape[1], axis=1)
        else:
            numbers = np.concatenate([rows.shape, rows.ravel()])
        numbers.astype("<i4").tofile(path)


def hits(found: "_native._Found") -> Hits:
    offsets, ids, (distances, bounds), fields, stats, snapshot, unknown = found
    upper, yes = bounds or (None, None)
    rows = None if fields is None else json.loads(fields)
    return Hits(offsets, ids, distances, upper, yes, rows, snapshot, unknown, stats)


def owners(offsets: Integers) -> Integers:
    """The query of each hit."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def offsets_of(queries: Integers, count: int) -> Integers:
    """The offsets of `count` queries, from the query of each hit. It inverts `owners`."""
    return np.searchsorted(queries, np.arange(count + 1)).astype(np.int64)


@dataclass(eq=False, slots=True)
class Pairs:
    """Each near pair once. `a` was inserted before `b`, and the rest is as in `Hits`."""

    a: Texts
    b: Texts
    distances: Floats
    upper: Floats | None = None
    yes: Flags | None = None

    def __len__(self) -> int:
        return len(self.a)

    def __iter__(self) -> Iterator[tuple[str, str, float]]:
        return zip(self.a.tolist(), self.b.tolist(), self.distances.tolist(), strict=True)


class Clusters(NamedTuple):
    """Each item with its cluster, in insertion order."""

    ids: Texts
    labels: Integers
    steps: int
    converged: bool


class Item(NamedTuple):
    """A stored item. Its value is an array (bits are packed), a `str` or `bytes`."""

    id: str
    value: NDArray[Any] | str | bytes
    fields: dict[str, Field]


class Added(NamedTuple):
    """What an insert did. `ids` is empty if the items came from a file."""

    ids: list[str]
    added: int
    replaced: int
    snapshot: str


class Deleted(NamedTuple):
    """What a delete did."""

    deleted: int
    unknown_ids: list[str]
    snapshot: str
