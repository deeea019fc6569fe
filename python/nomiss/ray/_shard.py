"""What runs on the cluster. It holds nothing but what is on disk, so Ray may run it again."""

import warnings
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from nomiss._fields import QueryWhere
from nomiss._index import Index, open
from nomiss._items import Values
from nomiss._results import Floats, Hits, Integers, Texts, owners
from nomiss.errors import StaleSnapshotError
from nomiss.ray._manifest import Shard

_BLOCK_ITEMS = 4096


def _opened(root: Path, shard: Shard) -> Index:
    # Another shard may have the field, so only the driver can tell.
    warnings.filterwarnings("ignore", "no item has the field")
    index = open(root / shard.folder)
    if index.snapshot != shard.snapshot:
        raise StaleSnapshotError(f"{index.path} has been changed since it was built")
    return index


class Holder:
    """The actor that keeps one shard open."""

    def __init__(self, root: Path, shard: Shard) -> None:
        self._index = _opened(root, shard)

    def info(self) -> dict[str, Any]:
        return self._index.info()

    def search(self, queries: Values, options: dict[str, Any]) -> Hits:
        return self._index.search(queries, **options)

    def filter_warnings(self, where: QueryWhere) -> dict[str, str]:
        """The warnings of this shard, each under its part that names the field and the fault."""
        return {
            text.split("; ")[0].split(", or ")[0]: text
            for text in self._index._filter_warnings(where)
        }


def join(
    root: Path, earlier: Shard, later: Shard, options: dict[str, Any]
) -> tuple[Integers, Texts, Texts, Floats]:
    """The pairs between two shards, or within one, each with the row of its first item."""
    first = _opened(root, earlier)
    if earlier == later:
        pairs = first.pairs(**options)
        paired = set(pairs.a)
        places = {item.id: row for row, item in enumerate(first.items()) if item.id in paired}
        return np.array([places[id] for id in pairs.a], np.int64), pairs.a, pairs.b, pairs.distances

    second, items, parts = _opened(root, later), first.items(), []
    for start in range(0, earlier.items, _BLOCK_ITEMS):
        block = list(islice(items, _BLOCK_ITEMS))
        ids, rows = np.array([item.id for item in block], object), np.arange(len(block))
        values: list[Any] = [item.value for item in block]
        if options["where"] is not None:
            # An item passes the filter if it then finds itself.
            own = first.verify(values, [[id] for id in ids], k=1, where=options["where"])
            rows = owners(own.offsets)
        hits = second.search([values[row] for row in rows], **options)
        found = rows[owners(hits.offsets)]
        parts.append((start + found, ids[found], hits.ids, hits.distances))
    numbers, a, b, distances = map(np.concatenate, zip(*parts, strict=True))
    return numbers, a, b, distances
