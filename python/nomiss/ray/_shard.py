"""What runs on the cluster. It holds nothing but what is on disk, so Ray may run it again."""

import os
import time
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import ray

from nomiss import _native
from nomiss._fields import Field, QueryWhere, Where
from nomiss._index import Index, open
from nomiss._items import Values
from nomiss._options import filter_json
from nomiss._results import Floats, Hits, Integers, Texts, owners
from nomiss.errors import Error, LockedError, StaleSnapshotError
from nomiss.ray._manifest import Shard, Write
from nomiss.ray._merge import end_to_end

_BLOCK_ITEMS = 4096
# How long an actor waits for the lock that its killed predecessor may still hold.
_LOCK_SECONDS = 10


def _raise_if_cancelled() -> None:
    # Ray interrupts a task by a signal, but only tells an actor that asks.
    context: Any = ray.get_runtime_context()
    if hasattr(context, "is_canceled") and context.is_canceled():
        raise Error("the work was cancelled")


def _opened(root: Path, shard: Shard) -> Index:
    # Another shard may have the field, so only the driver can tell.
    warnings.filterwarnings("ignore", "no item has the field")
    return open(root / shard.folder)


def _at(index: Index, shard: Shard) -> Index:
    """The index, once it is sure to be in the state that the driver knows."""
    if index.snapshot != shard.snapshot:
        index.refresh()
    if index.snapshot != shard.snapshot:
        raise StaleSnapshotError(
            f"{index.path} has been changed: call refresh() if that was through nomiss.ray"
        )
    return index


def _ids(index: Index, where: Where | None) -> Texts:
    return index._native.ids(filter_json(where), "first")


class Holder:
    """The actor that keeps one shard open. Each call that reads is told the state to answer for."""

    def __init__(self, root: Path, shard: Shard) -> None:
        # Vulkan lists every card, whichever ones Ray has given this actor.
        if (gpus := ray.get_gpu_ids()) and str(gpus[0]).isdigit():
            os.environ["NOMISS_ADAPTER"] = f"#{gpus[0]}"
        _native.set_cancel_check(_raise_if_cancelled)
        self._root, self._shard, self._index = root, shard, _opened(root, shard)

    def info(self, shard: Shard) -> dict[str, Any]:
        return _at(self._index, shard).info()

    def search(self, shard: Shard, queries: Values, options: dict[str, Any]) -> Hits:
        return _at(self._index, shard).search(queries, snapshot=shard.snapshot, **options)

    def filter_warnings(self, _shard: Shard, where: QueryWhere) -> dict[str, str]:
        """This shard's warnings, each under its part that names the field and the fault."""
        texts = self._index._filter_warnings(where)
        return {text.split("; ")[0].split(", or ")[0]: text for text in texts}

    def delete_warnings(self, _shard: Shard, conditions: str) -> list[str]:
        return self._index._native.delete_warnings(conditions)

    def ids(self, shard: Shard, where: Where | None) -> Texts:
        return _ids(_at(self._index, shard), where)

    def present(self, shard: Shard, ids: list[str]) -> set[str]:
        flags = _at(self._index, shard)._native.contains(ids)
        return {id for id, is_there in zip(ids, flags, strict=True) if is_there}

    def values(self, shard: Shard, ids: list[str]) -> dict[str, Any]:
        """The values of those of some items that this shard has."""
        items = filter(None, map(_at(self._index, shard).get, ids))
        return {item.id: item.value for item in items}

    def field(self, shard: Shard, name: str) -> dict[str, Field]:
        """A field's value, under the id of each item that has it."""
        items = _at(self._index, shard).items()
        return {item.id: item.fields[name] for item in items if name in item.fields}

    def carry_out(self, shard: Shard, write: Write, is_last: bool) -> Shard:
        """Does this shard's part of a write, and returns its entry. New items go to the last."""
        self._become_writer()
        index, added = self._index, write.add and open(self._root / write.add)
        if isinstance(added, Index) and is_last:
            index._native.add_from(added._native)
        elif isinstance(added, Index):
            index.delete(_ids(added, None))
        else:
            index.delete(_ids(index, write.where) if write.ids is None else write.ids)
        return shard._replace(items=len(index), snapshot=index.snapshot)

    def _become_writer(self) -> None:
        deadline = time.monotonic() + _LOCK_SECONDS
        while True:
            try:
                self._index.delete([])
                return
            except LockedError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.05)

    def stop_writing(self) -> None:
        self._index.close()
        self._index = _opened(self._root, self._shard)


class _Block(NamedTuple):
    ids: Texts
    values: list[Any]


def _blocks(index: Index, where: Where | None) -> Iterator[_Block]:
    """The items that pass, in order of insertion. There is at least one block."""
    passing = set(_ids(index, where))
    items = (item for item in index.items() if item.id in passing)
    for _ in range(0, max(len(passing), 1), _BLOCK_ITEMS):
        block = list(islice(items, _BLOCK_ITEMS))
        yield _Block(np.array([item.id for item in block], object), [item.value for item in block])


def pairs(
    root: Path, earlier: Shard, later: Shard, options: dict[str, Any]
) -> tuple[Integers, Texts, Texts, Floats]:
    """The pairs between two shards, or within one, each with the place of its first item."""
    first = _at(_opened(root, earlier), earlier)
    ids = _ids(first, options["where"])
    if earlier == later:
        found, places = first.pairs(**options), {id: place for place, id in enumerate(ids)}
        return np.array([places[id] for id in found.a], np.int64), found.a, found.b, found.distances
    hits = neighbours(root, earlier, later, options)
    numbers = owners(hits.offsets)
    return numbers, ids[numbers], hits.ids, hits.distances


def neighbours(root: Path, own: Shard, other: Shard, options: dict[str, Any]) -> Hits:
    """The hits of one shard's items in another, or among each other."""
    source = _at(_opened(root, own), own)
    if own == other:
        return source.graph(**options)
    target = _at(_opened(root, other), other)
    return end_to_end(
        [target.search(it.values, **options) for it in _blocks(source, options["where"])]
    )
