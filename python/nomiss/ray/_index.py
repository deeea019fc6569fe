"""The shards as one index."""

import json
import os
import time
from pathlib import Path
from typing import Any, Self

import numpy as np
import ray

from nomiss import _items
from nomiss._fields import Fields, QueryWhere, Where
from nomiss._form import Bits, Form
from nomiss._items import File, Values, queries_in_memory, read
from nomiss._jobs import Duplicates, Graph
from nomiss._options import Ids, Mode, id_texts, require_one
from nomiss._results import Added, Deleted, Hits, Pairs
from nomiss._warn import warn
from nomiss.errors import InputError
from nomiss.ray import _dedup, _shard, _writes
from nomiss.ray._actors import Actors
from nomiss.ray._gather import gather
from nomiss.ray._merge import end_to_end, merged


class ShardedIndex:
    """An index whose shards are held by actors. `build` and `open` make one.

    Ray restarts an actor that dies. If a shard still cannot answer, or not within `timeout`
    seconds, the call raises `ShardError`. It never returns a part of the answer. A write is all or
    nothing, and the first locks out other writers until `close`.
    """

    def __init__(self, path: _items.Path, actor_options: dict[str, Any] | None = None) -> None:
        self.path = Path(os.path.abspath(path))
        self._actors = Actors(self.path, actor_options or {})
        self.actors: list[Any] = self._actors.handles
        """Ray's handle of each shard, in order."""
        self._actors.refresh()
        self._info = max(self.info(), key=lambda info: info["items"] > 0)
        self._form = Form.of(self._info)

    def search(
        self,
        queries: Values,
        k: int | None = None,
        *,
        radius: float | None = None,
        min_similarity: float | None = None,
        mode: Mode = "exact",
        where: QueryWhere | None = None,
        with_fields: bool = False,
        timeout: float | None = None,
    ) -> Hits:
        """Searches all the shards as one index. Bounds and estimates are each shard's own."""
        started, rows = (
            time.perf_counter(),
            queries_in_memory(queries, self._form, "a sharded search"),
        )
        length = self._form.length or 0
        if isinstance(rows, Bits) and rows.width not in (length, 8 * -(-length // 8)):
            raise InputError(f"the queries have {rows.width} bits, not {length}")
        near = {"k": k, "radius": radius, "min_similarity": min_similarity}
        options = {**near, "mode": mode, "where": where, "with_fields": with_fields}
        shared = ray.put(rows.packed if isinstance(rows, Bits) else rows)
        hits = merged(self._actors.ask("search", shared, options, timeout=timeout), k)
        hits._stats = json.dumps({**hits.stats, "seconds": time.perf_counter() - started})
        warn(*self._filter_warnings(where, timeout))
        return hits

    def pairs(
        self,
        radius: float | None = None,
        *,
        min_similarity: float | None = None,
        where: Where | None = None,
        timeout: float | None = None,
    ) -> Pairs:
        """Finds the pairs of all the shards as one index. Each two shards are joined by a task."""
        options = {"radius": radius, "min_similarity": min_similarity, "where": where}
        task, shards = ray.remote(_shard.pairs), self._actors.shards(timeout)
        calls = [
            task.remote(self.path, earlier, later, options)
            for number, earlier in enumerate(shards)
            for later in shards[number:]
        ]
        parts, columns = iter(gather(calls, timeout)), []
        for partners in range(len(shards), 0, -1):
            own = [next(parts) for _ in range(partners)]
            rows, a, b, distances = map(np.concatenate, zip(*own, strict=True))
            order = np.lexsort((distances, rows))
            columns.append((a[order], b[order], distances[order]))
        warn(*self._filter_warnings(where, timeout))
        return Pairs(*map(np.concatenate, zip(*columns, strict=True)))

    def graph(
        self,
        k: int | None = None,
        *,
        radius: float | None = None,
        min_similarity: float | None = None,
        where: Where | None = None,
        with_fields: bool = False,
        timeout: float | None = None,
    ) -> Graph:
        """Finds each item's nearest others. A task searches each shard for each one's items."""
        options = {"k": k, "radius": radius, "min_similarity": min_similarity, "where": where}
        task, shards = ray.remote(_shard.neighbours), self._actors.shards(timeout)
        calls = [
            task.remote(self.path, own, other, {**options, "with_fields": with_fields})
            for own in shards
            for other in shards
        ]
        parts, count = gather(calls, timeout), len(shards)
        hits = end_to_end([merged(parts[at : at + count], k) for at in range(0, len(parts), count)])
        hits.snapshot = ",".join(shard.snapshot for shard in shards)
        warn(*self._filter_warnings(where, timeout))
        return Graph.of(hits, np.concatenate([own.nodes for own in parts[:: count + 1]]))

    def dedup(
        self,
        radius: float | None = None,
        *,
        min_similarity: float | None = None,
        keep: str = "first",
        apply: bool = False,
        where: Where | None = None,
        timeout: float | None = None,
    ) -> Duplicates:
        """Finds the items to drop, as `Index.dedup` does.

        Other calls wait meanwhile. `timeout` is for each of its steps.
        """
        options = {"radius": radius, "min_similarity": min_similarity, "where": where}
        warn(*self._filter_warnings(where, timeout))
        with self._actors.writing(timeout) if apply else self._actors.turn:
            found = _dedup.dedup(self._actors, options, keep, timeout)
            if apply:
                _writes.delete(self._actors, found.ids.tolist(), timeout)
            found.snapshot = _writes.snapshot(self._actors)
        return found

    def add(
        self,
        items: Values,
        *,
        ids: Ids | None = None,
        fields: Fields | None = None,
        timeout: float | None = None,
    ) -> Added:
        """Inserts items in memory, or replaces them by id. They all go to the last shard."""
        batch = read(items, self._form, ids, fields)
        if isinstance(batch, File):
            raise InputError("a sharded index takes no file; put a single item in a list")
        return _writes.add(self._actors, batch, self._info, timeout)

    def delete(
        self, ids: Ids | None = None, *, where: Where | None = None, timeout: float | None = None
    ) -> Deleted:
        """Deletes the items that have `ids`, or those that pass `where`."""
        require_one(ids=ids, where=where)
        if ids is not None:
            return _writes.delete(self._actors, id_texts(ids), timeout)
        warn(*self._filter_warnings(where, timeout))
        return _writes.delete_where(self._actors, where or {}, timeout)

    def refresh(self) -> None:
        """Takes in what another writer has done since this was opened."""
        self._actors.refresh()

    def info(self) -> list[dict[str, Any]]:
        """`Index.info` of each shard."""
        return self._actors.ask("info")

    def close(self) -> None:
        """Ends the actors, and lets another writer in. The files stay."""
        self._actors.close()

    def _filter_warnings(self, where: QueryWhere | None, timeout: float | None) -> list[str]:
        """The warnings that every shard has."""
        if where is None:
            return []
        first, *others = self._actors.ask("filter_warnings", where, timeout=timeout)
        return [text for start, text in first.items() if all(start in own for own in others)]

    def __len__(self) -> int:
        return sum(shard.items for shard in self._actors.manifest.shards)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open(path: _items.Path, *, actor_options: dict[str, Any] | None = None) -> ShardedIndex:
    """Starts an actor for each shard under `path`. `actor_options` go to Ray's `options`."""
    return ShardedIndex(path, actor_options)
