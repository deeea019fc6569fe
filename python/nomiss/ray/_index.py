"""Merges the shards' answers.

A distance depends only on its two items, and a shard's k nearest hold all of its own among the k
nearest of the whole. Shards are runs of the rows, so a stable sort of their hits, laid end to end,
breaks ties by insertion as one index does.
"""

import json
import os
import time
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import Any, Self

import numpy as np
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from nomiss import _items
from nomiss._fields import QueryWhere, Where
from nomiss._form import Bits, Form
from nomiss._items import Values, queries_in_memory
from nomiss._options import Mode
from nomiss._results import Hits, Pairs, offsets_of, owners
from nomiss._warn import warn
from nomiss.errors import InputError, ShardError
from nomiss.ray import _manifest
from nomiss.ray._gather import gather
from nomiss.ray._shard import Holder, join


def _placements() -> Iterator[dict[str, Any]]:
    """Places actors on the nodes in turn. Ray's own spreading skips actors that hold no CPU."""
    nodes = [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
    for node in cycle([node for node in nodes if node["Resources"].get("CPU")] or nodes):
        preferred = NodeAffinitySchedulingStrategy(node["NodeID"], soft=True)
        yield {"max_restarts": -1, "max_task_retries": 3, "scheduling_strategy": preferred}


class ShardedIndex:
    """A read-only index whose shards are held by actors. `build` and `open` make one.

    Ray restarts an actor that dies. If a shard still cannot answer, or not within `timeout`
    seconds, the call raises `ShardError`. It never returns a part of the answer.
    """

    def __init__(self, path: _items.Path, actor_options: dict[str, Any] | None = None) -> None:
        self.path = Path(os.path.abspath(path))
        self._shards = _manifest.read(self.path)
        holder: Any = ray.remote(Holder)
        if not ray.is_initialized():
            ray.init()
        self.actors: list[Any] = [
            holder.options(**usual | (actor_options or {})).remote(self.path, shard)
            for shard, usual in zip(self._shards, _placements(), strict=False)
        ]
        """Ray's handle of each shard, in order."""
        self._form = Form.of(self.info()[0])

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
        """Searches all the shards as one index. The mode must be "exact", as the others differ."""
        if mode != "exact":
            raise InputError(f"a sharded search is exact, and has no mode {mode!r}")
        started, rows = (
            time.perf_counter(),
            queries_in_memory(queries, self._form, "a sharded search"),
        )
        if isinstance(rows, Bits) and rows.width not in (
            self._form.length,
            8 * -(-(self._form.length or 0) // 8),
        ):
            raise InputError(f"the queries have {rows.width} bits, not {self._form.length}")
        options = {
            "k": k,
            "radius": radius,
            "min_similarity": min_similarity,
            "where": where,
            "with_fields": with_fields,
        }
        shared = ray.put(rows.packed if isinstance(rows, Bits) else rows)
        calls = [actor.search.remote(shared, options) for actor in self._open_actors()]
        merged = _merged(gather(calls, timeout), k, started)
        self._warn_of_unknown_fields(where, timeout)
        return merged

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
        task = ray.remote(join)
        calls = [
            task.remote(self.path, earlier, later, options)
            for number, earlier in enumerate(self._shards)
            for later in self._shards[number:]
        ]
        parts, merged = iter(gather(calls, timeout)), []
        for partners in range(len(self._shards), 0, -1):
            own = [next(parts) for _ in range(partners)]
            rows, a, b, distances = map(np.concatenate, zip(*own, strict=True))
            order = np.lexsort((distances, rows))
            merged.append((a[order], b[order], distances[order]))
        self._warn_of_unknown_fields(where, timeout)
        return Pairs(*map(np.concatenate, zip(*merged, strict=True)))

    def info(self) -> list[dict[str, Any]]:
        """`Index.info` of each shard."""
        return gather([actor.info.remote() for actor in self._open_actors()])

    def close(self) -> None:
        """Ends the actors. The files stay."""
        while self.actors:
            ray.kill(self.actors.pop())

    def _warn_of_unknown_fields(self, where: QueryWhere | None, timeout: float | None) -> None:
        """Warns of each of the filter's fields that every shard lacks."""
        if where is not None:
            calls = [actor.filter_warnings.remote(where) for actor in self._open_actors()]
            first, *others = gather(calls, timeout)
            warn(*(text for name, text in first.items() if all(name in it for it in others)))

    def _open_actors(self) -> list[Any]:
        if len(self.actors) != len(self._shards):
            raise ShardError("the sharded index has been closed")
        return self.actors

    def __len__(self) -> int:
        return sum(shard.items for shard in self._shards)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _merged(parts: list[Hits], k: int | None, started: float) -> Hits:
    queries = np.concatenate([owners(part.offsets) for part in parts])
    distances, count = np.concatenate([part.distances for part in parts]), len(parts[0])
    order = np.lexsort((distances, queries))
    if k is not None:
        ranks = np.arange(len(order)) - offsets_of(queries[order], count)[queries[order]]
        order = order[ranks < k]
    ids = np.concatenate([part.ids for part in parts])
    fields, each = [row for part in parts for row in part.fields or ()], [it.stats for it in parts]
    totals = {name: sum(it[name] for it in each) for name in ("items", "candidates", "verified")}
    stats = {**totals, "queries": count, "seconds": time.perf_counter() - started, "shards": each}
    return Hits(
        offsets_of(queries[order], count),
        ids[order],
        distances[order],
        fields=None if parts[0].fields is None else [fields[hit] for hit in order],
        snapshot=",".join(part.snapshot for part in parts),
        _stats=json.dumps(stats),
    )


def open(path: _items.Path, *, actor_options: dict[str, Any] | None = None) -> ShardedIndex:
    """Starts an actor for each shard under `path`. `actor_options` go to Ray's `options`."""
    return ShardedIndex(path, actor_options)
