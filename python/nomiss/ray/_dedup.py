"""`dedup` over shards. The driver goes through the items, and the shards search for blocks.

Only an item that has not been dropped is searched for, so copies do not cost their square.
"""

from typing import Any

import numpy as np
import ray

from nomiss._build import build
from nomiss._jobs import Duplicates
from nomiss._results import Integers, Texts
from nomiss.errors import LimitError
from nomiss.ray._actors import Actors
from nomiss.ray._merge import merged

_FIRST_BLOCK, _MAX_BLOCK, _GROWTH = 64, 8192, 8
# The most hits that a shard returns for a block of several items.
_MAX_HITS = 1 << 19


def _order(actors: Actors, ids: Texts, keep: str, timeout: float | None) -> Integers:
    """The places of the items in the order of `keep`, by the engine's own rules."""
    name = keep.partition(":")[2]
    answers = actors.ask("field", name, timeout=timeout) if name else []
    values = {id: value for own in answers for id, value in own.items()}
    # One more item shows that the field exists, even if none of these has it.
    fields = [{name: values[id]} if id in values else {} for id in ids] + [
        {name: 0} if values else {}
    ]
    stand_ins = build(np.zeros((len(fields), 8), bool), fields=fields if name else None)
    order = stand_ins._native.ids(None, keep).astype(np.int64)
    return order[order < len(ids)]


def dedup(actors: Actors, options: dict[str, Any], keep: str, timeout: float | None) -> Duplicates:
    actors.ask("search", [], options, timeout=timeout)
    ids = np.concatenate(actors.ask("ids", options["where"], timeout=timeout))
    order = _order(actors, ids, keep, timeout)
    ranks = {id: rank for rank, id in enumerate(ids[order])}
    # By rank: the kept item that each is a duplicate of, or -1, and the distance.
    keepers, distances = np.full(len(ids), -1), np.full(len(ids), np.inf)
    done, size = 0, _FIRST_BLOCK
    while len(block := done + np.flatnonzero(keepers[done:] < 0)[:size]):
        names = ids[order[block]].tolist()
        values = {
            id: it for own in actors.ask("values", names, timeout=timeout) for id, it in own.items()
        }
        limited = {**options, "max_hits": _MAX_HITS if len(block) > 1 else None}
        try:
            parts = actors.ask(
                "search", ray.put([values[id] for id in names]), limited, timeout=timeout
            )
        except LimitError:
            size = -(-len(block) // _GROWTH)
            continue
        hits = merged(parts, None)
        for rank, own in zip(block, hits, strict=True):
            if keepers[rank] < 0:
                others = np.fromiter(map(ranks.__getitem__, own.ids), np.int64, len(own))
                is_nearer = (others > rank) & (own.distances < distances[others])
                keepers[others[is_nearer]], distances[others[is_nearer]] = (
                    rank,
                    own.distances[is_nearer],
                )
        done = block[-1] + 1
        size = min(_MAX_BLOCK, size * _GROWTH if len(hits.ids) * _GROWTH < _MAX_HITS else size)

    by_insertion = np.argsort(order)
    keepers, distances = keepers[by_insertion], distances[by_insertion]
    is_dropped = keepers >= 0
    others = ids[order[keepers[is_dropped]]]
    return Duplicates(ids[is_dropped], others, distances[is_dropped], ids[~is_dropped])
