"""An index in this process."""

import json
import os
from collections.abc import Iterable, Iterator
from typing import Any, Self, cast

from nomiss import _native
from nomiss._fields import Fields, QueryWhere, Where, conditions
from nomiss._form import Form
from nomiss._items import Path, Values, Written, is_ready, read
from nomiss._jobs import Duplicates, Found, Graph, Recall, found_lists, recall_of
from nomiss._options import (
    Backend,
    Id,
    Ids,
    Mode,
    asked,
    count,
    filter_json,
    id_text,
    id_texts,
    require_one,
    tell,
    to_json,
)
from nomiss._results import Added, Clusters, Deleted, Hits, Item, Pairs, QueryHits, hits
from nomiss._warn import warn


class Index:
    """Items, their signatures and their originals. `build`, `create` and `open` make one.

    Any number of threads may use it at once. A write is all or nothing, and is durable and
    searchable once it returns. The first write locks out other writers until `close`.
    """

    def __init__(self, native: _native.Index, path: Path | None, backend: Backend) -> None:
        self._native, self._backend = native, backend
        self.path = None if path is None else os.path.abspath(path)
        """The index's folder, or None if the index is only in memory."""
        self._form = Form.of(self.info())

    def search(
        self,
        queries: Values | None = None,
        k: int | None = None,
        *,
        ids: Ids | None = None,
        radius: float | None = None,
        min_similarity: float | None = None,
        mode: Mode = "exact",
        where: QueryWhere | None = None,
        group_by: str | None = None,
        with_fields: bool = False,
        snapshot: str | None = None,
        max_hits: int | None = None,
    ) -> Hits:
        """The `k` nearest items of each query, all at `radius` or less, or both.

        Ties go to the item that was inserted first. With `ids`, stored items are the queries, and
        none is its own hit. `where` is a filter such as `{"year": {"gte": 2020}}`, or a list with
        one for each query. `group_by` keeps the nearest item of each group that agrees in a field.
        The search fails unless the index is at `snapshot`, and rather than return more than
        `max_hits`.
        """
        options = asked(
            k, radius, min_similarity, mode, where, with_fields, snapshot, max_hits, group_by
        )
        if ids is None and queries is not None:
            found, notes = self._native.search(self._queries(queries), options)
        else:
            require_one(queries=queries, ids=ids)
            found, notes = self._native.search_ids(id_texts(cast("Ids", ids)), options)
        tell(notes)
        return hits(found)

    def verify(
        self,
        queries: Values,
        candidates: Hits | Iterable[Ids | QueryHits],
        k: int | None = None,
        *,
        radius: float | None = None,
        min_similarity: float | None = None,
        where: QueryWhere | None = None,
        group_by: str | None = None,
        with_fields: bool = False,
        snapshot: str | None = None,
    ) -> Hits:
        """The exact hits of each query among its own candidates.

        `Hits` from a replica bring their snapshot, so that an outdated one cannot hide a match.
        """
        if isinstance(candidates, Hits) and snapshot is None:
            snapshot = candidates.snapshot
        lists = [id_texts(ids.ids if isinstance(ids, QueryHits) else ids) for ids in candidates]
        options = asked(
            k, radius, min_similarity, "exact", where, with_fields, snapshot, None, group_by
        )
        found, notes = self._native.verify(self._queries(queries), lists, options)
        tell(notes)
        return hits(found)

    def pairs(
        self,
        radius: float | None = None,
        *,
        min_similarity: float | None = None,
        mode: Mode = "exact",
        where: Where | None = None,
        max_hits: int | None = None,
    ) -> Pairs:
        """Every pair of items at `radius` or less, once. Both must pass `where`."""
        options = asked(None, radius, min_similarity, mode, where, max_hits=max_hits)
        a, b, (distances, bounds) = self._native.pairs(options)
        warn(*self._filter_warnings(where))
        return Pairs(a, b, distances, *(bounds or (None, None)))

    def groups(
        self,
        radius: float | None = None,
        *,
        min_similarity: float | None = None,
        mode: Mode = "exact",
        where: Where | None = None,
    ) -> list[list[str]]:
        """The sets of ids that `pairs` connect, directly or through others."""
        options = asked(None, radius, min_similarity, mode, where)
        warn(*self._filter_warnings(where))
        return list(json.loads(self._native.groups(options)))

    def dedup(
        self,
        radius: float | None = None,
        *,
        min_similarity: float | None = None,
        keep: str = "first",
        apply: bool = False,
        where: Where | None = None,
    ) -> Duplicates:
        """The items to drop, so that no two of the others are within `radius`.

        It goes through the items in the order of `keep`: "first", "last", "max:FIELD" or
        "min:FIELD". Each is kept unless a kept one is near it. `apply` deletes the others.
        """
        warn(*self._filter_warnings(where))
        options = asked(None, radius, min_similarity, "exact", where)
        return Duplicates(*self._native.dedup(options, keep, apply))

    def graph(
        self,
        k: int | None = None,
        *,
        radius: float | None = None,
        min_similarity: float | None = None,
        mode: Mode = "exact",
        where: Where | None = None,
        with_fields: bool = False,
        max_hits: int | None = None,
    ) -> Graph:
        """Each item's `k` nearest other items. Only those that pass `where` take part."""
        options = asked(k, radius, min_similarity, mode, where, with_fields, None, max_hits)
        found, nodes = self._native.graph(options)
        warn(*self._filter_warnings(where))
        return Graph.of(hits(found), nodes)

    def recall(
        self, queries: Values, found: Found, k: int, *, where: QueryWhere | None = None
    ) -> Recall:
        """How many of each query's `k` nearest another tool `found`.

        That is a row of ids for each query, with -1 for no hit, or a file of them. An item that
        ties with the k-th counts.
        """
        options = asked(k, None, None, "exact", where)
        answer, notes = self._native.recall(self._queries(queries), found_lists(found), options)
        tell(notes)
        return recall_of(json.loads(answer))

    def cluster(
        self,
        k: int,
        *,
        seed: int = 0,
        starts: Ids = (),
        max_steps: int = 100,
        where: Where | None = None,
    ) -> Clusters:
        """k-means on the signatures alone, from k-means++ or from the items `starts`."""
        k, seed, max_steps = count("k", k), count("seed", seed), count("max_steps", max_steps)
        found = self._native.cluster(k, seed, id_texts(starts), max_steps, filter_json(where))
        warn(*self._filter_warnings(where))
        return Clusters(*found)

    def add(self, items: Values, *, ids: Ids | None = None, fields: Fields | None = None) -> Added:
        """Inserts items. One whose id is in use replaces that item and its fields."""
        added, notes = self._native.add(*Written.of(read(items, self._current_form(), ids, fields)))
        tell(notes)
        return Added(**json.loads(added))

    def delete(self, ids: Ids | None = None, *, where: Where | None = None) -> Deleted:
        """Deletes the items that have `ids`, or those that pass `where`."""
        require_one(ids=ids, where=where)
        if ids is not None:
            return Deleted(**json.loads(self._native.delete(id_texts(ids))))
        warn(*self._filter_warnings(where))
        return Deleted(**json.loads(self._native.delete_where(to_json(conditions(where)))))

    def get(self, id: Id) -> Item | None:
        """The item that has this id, if there is one."""
        stored = self._native.get(id_text(id))
        return None if stored is None else _item(stored)

    def items(self) -> Iterator[Item]:
        """All items as they are now, in insertion order."""
        return map(_item, self._native.items())

    def info(self) -> dict[str, Any]:
        """What `nomiss info --json` prints."""
        return dict(json.loads(self._native.info()))

    @property
    def snapshot(self) -> str:
        """A token that names this index and its items. Every write makes another."""
        return str(self.info()["snapshot"])

    def copy(self, path: Path, *, signatures_only: bool = False, force: bool = False) -> "Index":
        """Saves the index as it is now, or a read-only replica of it, and opens that."""
        self._native.copy(path, signatures_only, force)
        return open(path, backend=self._backend)

    def compact(self) -> None:
        """Drops deleted items from the files, merges segments and trains again."""
        self._native.compact()

    def tidy(self) -> None:
        """Does now the upkeep that the background would soon do after writes."""
        self._native.tidy()

    def check(self) -> None:
        """Verifies every checksum, and raises `DamagedError` if one fails."""
        self._native.check()

    def refresh(self) -> None:
        """Takes in what another writer has done since this was opened."""
        self._native.refresh()
        self._form = Form.of(self.info())

    def close(self) -> None:
        """Stops writing for good, and lets another writer in. Reading goes on."""
        self._native.close()

    def _current_form(self) -> Form:
        # The first items, from any thread or writer, settle how later ones are read.
        if self._form.conventions is None:
            self._form = Form.of(self.info())
        return self._form

    def _queries(self, queries: Any) -> "_native._Given":
        if is_ready(queries, self._form):
            return cast("_native._Given", queries)
        return Written.of(read(queries, self._current_form().for_queries())).items

    def _filter_warnings(self, where: QueryWhere | None) -> list[str]:
        options = asked(None, None, None, "exact", where)
        return [] if where is None else self._native.search_warnings(options)

    def __len__(self) -> int:
        return len(self._native)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        if self.path is None:
            raise TypeError("an index in memory cannot be pickled; copy(path) gives one that can")
        return _reopen, (self.path, self._backend)

    def __repr__(self) -> str:
        kind, metric, *_ = self._form
        return (
            f"<nomiss.Index of {len(self):,} items: {kind}, {metric}, {self.path or 'in memory'}>"
        )


def _item(stored: "_native._Stored") -> Item:
    id, value, fields = stored
    return Item(id, value, json.loads(fields))


def open(path: Path, *, backend: Backend = "auto") -> Index:
    """Opens the index in a folder."""
    return _reopen(path, backend)


def _reopen(path: Path, backend: Backend) -> Index:
    # The working directory may change while it is open.
    return Index(_native.Index(os.path.abspath(path), backend), path, backend)


def remove(path: Path) -> None:
    """Removes the index in a folder. Other files there stay."""
    _native.Index.remove(path)
