"""Checks a write, and works out its ids and its counts, before any shard changes."""

import json
import uuid
from itertools import count, islice
from typing import Any

from nomiss._build import Builder
from nomiss._fields import Where
from nomiss._form import Batch, Bits
from nomiss._options import filter_json
from nomiss._results import Added, Deleted
from nomiss.errors import InputError
from nomiss.ray._actors import STAGED, Actors
from nomiss.ray._manifest import Write

_SCHEMA = ("kind", "metric", "length", "alphabet", "bit_order", "whole_files", "z_normalize")


def snapshot(actors: Actors) -> str:
    return ",".join(shard.snapshot for shard in actors.manifest.shards)


def _present(actors: Actors, ids: list[str], timeout: float | None) -> set[str]:
    return set[str]().union(*actors.ask("present", ids, timeout=timeout))


def add(actors: Actors, batch: Batch, info: dict[str, Any], timeout: float | None) -> Added:
    size = len(batch.values.packed if isinstance(batch.values, Bits) else batch.values)
    given = [None] * size if batch.ids is None else batch.ids
    named = {id for id in given if id is not None}
    with actors.writing(timeout):
        replaced = _present(actors, list(named), timeout)
        numbers, defaults = map(str, count(actors.manifest.next_id or 0)), list[str]()
        while lacking := given.count(None) - len(defaults):
            tried = list(islice(numbers, max(lacking, 1024)))
            taken = _present(actors, tried, timeout) | named
            defaults += [id for id in tried if id not in taken][:lacking]
        unused = iter(defaults)
        ids = [next(unused) if id is None else id for id in given]

        # An index of their own checks the items, and holds them until the last shard has them.
        folder = f"shard-{uuid.uuid4().hex[:8]}{STAGED}"
        options: Any = {name: info[name] for name in _SCHEMA if info.get(name)}
        options |= {"dtype": info["dtype"]} if info["kind"] == "vector" else {}
        with Builder(actors.path / folder, **options) as builder:
            builder._push(batch._replace(ids=ids))
            if ids:
                builder.finish().close()
        if ids:
            actors.write(Write(add=folder), timeout, int(defaults[-1]) + 1 if defaults else None)
        return Added(ids, len(ids), len(replaced), snapshot(actors))


def delete(actors: Actors, ids: list[str], timeout: float | None) -> Deleted:
    with actors.writing(timeout):
        known = _present(actors, ids, timeout)
        if known:
            actors.write(Write(ids=sorted(known)), timeout)
        return Deleted(len(known), sorted(set(ids) - known), snapshot(actors))


def delete_where(actors: Actors, where: Where, timeout: float | None) -> Deleted:
    conditions = filter_json(where) or ""
    with actors.writing(timeout):
        passing = sum(map(len, actors.ask("ids", where, timeout=timeout)))
        each = zip(
            actors.manifest.shards,
            actors.ask("delete_warnings", conditions, timeout=timeout),
            strict=True,
        )
        slips = [own for shard, own in each if shard.items]
        is_all = 0 < passing == sum(shard.items for shard in actors.manifest.shards)
        if is_all and all(slips):
            raise InputError(f"the filter would delete every item, and {slips[0][0]}")
        if json.loads(conditions) in ({}, {"$and": []}):
            raise InputError("the filter has no condition, so it would delete every item")
        if passing:
            actors.write(Write(where=json.loads(conditions)), timeout)
        return Deleted(passing, [], snapshot(actors))
