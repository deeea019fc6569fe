"""Merges the shards' answers.

A distance depends only on its two items, and a shard's k nearest hold all of its own among the k
nearest of the whole. Shards are runs of the rows, so a stable sort of their hits, laid end to end,
breaks ties by insertion as one index does.
"""

import json
from typing import Any

import numpy as np

from nomiss._results import Flags, Hits, Integers, offsets_of, owners


def _gathered(parts: list[Hits], queries: Integers, count: int, order: Integers) -> Hits:
    """Some of the parts' hits. `queries` has the query of each, and `order` counts through all."""

    def column(name: str) -> Any:
        arrays = [getattr(part, name) for part in parts]
        return None if arrays[0] is None else np.concatenate(arrays)[order]

    fields = [row for part in parts for row in part.fields or ()]
    each = [part.stats for part in parts]
    totals = {name: sum(it[name] for it in each) for name in ("items", "candidates", "verified")}
    return Hits(
        offsets_of(queries[order], count),
        column("ids"),
        column("distances"),
        column("upper"),
        column("yes"),
        fields=None if parts[0].fields is None else [fields[hit] for hit in order],
        snapshot=",".join(part.snapshot for part in parts),
        _stats=json.dumps({**totals, "queries": count, "shards": each}),
    )


def end_to_end(parts: list[Hits]) -> Hits:
    """The answers to several batches, as that to one."""
    starts = np.cumsum([0, *map(len, parts)])
    queries = np.concatenate(
        [start + owners(it.offsets) for start, it in zip(starts, parts, strict=False)]
    )
    return _gathered(parts, queries, int(starts[-1]), np.arange(len(queries)))


def merged(parts: list[Hits], k: int | None) -> Hits:
    """The answers of all shards to one batch, as that of one index."""
    queries, count = np.concatenate([owners(part.offsets) for part in parts]), len(parts[0])
    order = np.lexsort((np.concatenate([part.distances for part in parts]), queries))
    if k is None:
        return _gathered(parts, queries, count, order)
    if parts[0].upper is None:
        ranks = np.arange(len(order)) - offsets_of(queries[order], count)[queries[order]]
        return _gathered(parts, queries, count, order[ranks < k])
    is_needed, is_sure = _among_k(_gathered(parts, queries, count, order), k)
    hits = _gathered(parts, queries, count, order[is_needed])
    hits.yes = np.logical_and(np.asarray(hits.yes), is_sure[is_needed])
    return hits


def _among_k(candidates: Hits, k: int) -> tuple[Flags, Flags]:
    """Which candidates may be among the k nearest of the whole, and which have under k rivals.

    A candidate can only come after those whose lower bound is within its upper one. If its bounds
    are equal, those are the ones listed before it. An item that no shard lists comes after k that
    one does, so it needs no count.
    """
    needed, sure = [np.empty(0, bool)], [np.empty(0, bool)]
    for own in candidates:
        lower, upper, places = own.distances, np.asarray(own.upper), np.arange(len(own))
        last_rivals = np.where(lower == upper, places, np.searchsorted(lower, upper, "right") - 1)
        needed.append(places <= (np.sort(last_rivals)[k - 1] if len(own) > k else len(own)))
        sure.append(last_rivals < k)
    return np.concatenate(needed), np.concatenate(sure)
