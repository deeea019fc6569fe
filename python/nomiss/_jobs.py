"""What whole jobs take and return."""

import dataclasses
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from nomiss._options import Ids, id_texts
from nomiss._results import Floats, Hits, Integers, QueryHits, Texts
from nomiss.errors import InputError

Found: TypeAlias = Hits | Iterable[Ids | QueryHits] | str | os.PathLike[str]


@dataclass(eq=False, slots=True)
class Graph(Hits):
    """Each item's hits among the others. Item `nodes[i]` has the hits `graph[i]`."""

    nodes: Texts = field(default_factory=lambda: np.empty(0, object))
    """The items' ids, in insertion order."""

    @classmethod
    def of(cls, hits: Hits, nodes: Texts) -> Self:
        parts = {it.name: getattr(hits, it.name) for it in dataclasses.fields(hits)}
        return cls(**parts, nodes=nodes)

    @property
    def indices(self) -> Integers:
        """The place of each hit among the `nodes`."""
        places = {id: place for place, id in enumerate(self.nodes.tolist())}
        return np.fromiter(map(places.__getitem__, self.ids.tolist()), np.int64, len(self.ids))

    def to_sparse(self, *, connectivity: bool = False, include_self: bool = False) -> Any:
        """A SciPy `csr_matrix`, with a row and a column for each of the `nodes`.

        It holds distances, or with `connectivity` ones. Each row is in order of distance, and a
        distance of 0 is stored. `include_self` puts each item first in its own row, as UMAP needs.
        """
        from scipy.sparse import csr_matrix

        indices, distances, offsets = self.indices, self.distances.copy(), self.offsets.copy()
        if include_self:
            indices = np.insert(indices, offsets[:-1], np.arange(len(self)))
            distances = np.insert(distances, offsets[:-1], 0.0)
            offsets += np.arange(len(offsets))
        values = np.ones_like(distances) if connectivity else distances
        return csr_matrix((values, indices, offsets), shape=(len(self), len(self)))


@dataclass(eq=False, slots=True)
class Duplicates:
    """The items that `dedup` drops, in insertion order."""

    ids: Texts
    duplicate_of: Texts
    """For each, the nearest of the kept items that came before it."""
    distances: Floats
    kept: Texts
    """The ids of all the other items, in insertion order."""
    _stats: str = field(default="{}", repr=False)
    snapshot: str = ""
    """The snapshot that it ran on, or with `apply` the one right after the delete."""

    @property
    def stats(self) -> dict[str, Any]:
        """The work that it took."""
        return dict(json.loads(self._stats))

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[tuple[str, str, float]]:
        columns = self.ids.tolist(), self.duplicate_of.tolist(), self.distances.tolist()
        return zip(*columns, strict=True)


class Miss(NamedTuple):
    """A true neighbour that was not found. Queries count from 0."""

    query: int
    id: str
    distance: float


class Recall(NamedTuple):
    """How much of the truth was found: over all queries, and for the worst one."""

    k: int
    queries: int
    recall: float
    worst: float
    misses: list[Miss]
    unknown_ids: list[str]


def recall_of(answer: dict[str, Any]) -> Recall:
    parts = {**answer, "misses": [Miss(**miss) for miss in answer["misses"]]}
    return Recall(*(parts[name] for name in Recall._fields))


def found_lists(found: Found) -> list[list[str]] | str:
    """Each query's ids as text, without the -1 that pads an array, or else the path of a file."""
    if isinstance(found, str | os.PathLike):
        return os.fspath(found)
    if isinstance(found, np.ndarray) and found.dtype.kind == "f":
        raise InputError(f"the ids that were found are {found.dtype}; are they the distances?")
    return [_found_ids(ids.ids if isinstance(ids, QueryHits) else ids) for ids in found]


def _found_ids(ids: Any) -> list[str]:
    row = np.atleast_1d(ids) if isinstance(ids, int | np.integer) else ids
    if isinstance(row, np.ndarray) and row.dtype.kind in "iu":
        row = row[row != np.array(-1).astype(row.dtype)].tolist()
    return id_texts(row if isinstance(row, str) else [id for id in row if id != -1])
