"""Rows that go by their numbers, as FAISS and scikit-learn have them."""

import threading
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nomiss import _native
from nomiss._build import Builder
from nomiss._form import Batch, Bits
from nomiss._index import Index
from nomiss._results import Flags, Floats, Integers
from nomiss.errors import InputError

Metric: TypeAlias = Literal["l2", "cosine", "dot", "hamming", "tanimoto"]

# Fewer rows than this wait for the next read, since each write to the engine has a fixed cost.
_MAX_WAITING = 1024


class RowHits(NamedTuple):
    """Query i has the hits `offsets[i]:offsets[i + 1]`, nearest first."""

    offsets: Integers
    rows: Integers
    distances: Floats


class Rows:
    """An index in memory whose items are numbered from 0 without a gap. Bits are packed."""

    def __init__(self, metric: Metric, length: int, dtype: type[np.generic]) -> None:
        self.metric, self.length, self.dtype = metric, length, dtype
        self.columns = -(-length // 8) if dtype is np.uint8 else length
        self._index: Index | None = None
        self._waiting: NDArray[Any] = np.empty((0, self.columns), dtype)
        self._stored_rows = self._waiting_rows = 0
        # The engine's id of each row, which rise. None while they are the rows' numbers.
        self._ids: Integers | None = None
        self._next_id = 0
        # The rows that there were when the engine was last sure to have trained.
        self._trained = 0
        self.lock = threading.RLock()
        """Held through each change."""

    @property
    def count(self) -> int:
        """The number of rows."""
        return self._stored_rows + self._waiting_rows

    def append(self, rows: NDArray[Any]) -> None:
        """Takes rows of the right dtype and width, in C order."""
        with self.lock:
            if self._waiting_rows + len(rows) > _MAX_WAITING:
                self._flush()
            if len(rows) >= _MAX_WAITING:
                self._write(rows)
                return
            if not np.isfinite(rows).all():
                row = int(np.flatnonzero(~np.isfinite(rows).all(axis=1))[0])
                raise InputError(f"row {row} has a NaN or an infinity, and must be finite")
            start, end = self._waiting_rows, self._waiting_rows + len(rows)
            if end > len(self._waiting):
                self._waiting = np.resize(self._waiting, (min(2 * end, _MAX_WAITING), self.columns))
            self._waiting[start:end] = rows
            self._waiting_rows = end

    def remove(self, is_gone: Flags) -> None:
        """Removes some rows. The later ones move up."""
        with self.lock:
            if not is_gone.any() or (index := self._flush()) is None:
                return
            ids = self._ids_of(np.arange(self.count))
            kept = ids[~is_gone]
            try:
                index.delete(ids[is_gone].tolist())
            finally:
                # Ctrl-C may be raised after the engine has done its part.
                if len(index) == len(kept):
                    self._ids, self._stored_rows = kept, len(kept)

    def take(self, rows: Integers) -> NDArray[Any]:
        """Copies of some rows, which must exist."""
        index = self._flush()
        data = (
            np.empty(0, np.uint8) if index is None else index._native.originals(self._ids_of(rows))
        )
        return np.frombuffer(bytearray(data.data), self.dtype).reshape(len(rows), self.columns)

    def search(
        self,
        queries: NDArray[Any],
        near: tuple[int | None, float | None, float | None],
        wanted: Flags | None = None,
        threads: int = 0,
    ) -> RowHits:
        """`near` is k, the radius and the least similarity. No `threads` means every core."""
        index = self._flush()
        if index is None:
            return RowHits(np.zeros(len(queries) + 1, np.int64), np.empty(0, np.int64), np.empty(0))
        if self.count > max(4 * self._trained, _MAX_WAITING):
            self._trained = self.count
            index.tidy()
        among = None
        if wanted is not None:
            are_few = bool(2 * np.count_nonzero(wanted) <= len(wanted))
            among = self._ids_of(np.flatnonzero(wanted == are_few)), are_few
        offsets, ids, distances = index._native.search_rows(
            self._given(queries), near, among, threads
        )
        return RowHits(
            offsets, ids if self._ids is None else np.searchsorted(self._ids, ids), distances
        )

    def _ids_of(self, rows: Integers) -> Integers:
        return rows.astype(np.int64, copy=False) if self._ids is None else self._ids[rows]

    def _given(self, rows: NDArray[Any]) -> "_native._Given":
        return (rows, self.length) if self.dtype is np.uint8 else rows

    def _flush(self) -> Index | None:
        if self._waiting_rows:
            with self.lock:
                if self._waiting_rows:
                    self._write(self._waiting[: self._waiting_rows])
        return self._index

    def _write(self, rows: NDArray[Any]) -> None:
        """Gives the engine the rows that wait, or others if none do."""
        ids = (
            None
            if self._ids is None
            else np.append(self._ids, self._next_id + np.arange(len(rows)))
        )
        stored, next_id = self._stored_rows + len(rows), self._next_id + len(rows)
        try:
            if self._index is None:
                with Builder(metric=self.metric, length=self.length) as builder:
                    builder._push(
                        Batch(Bits(rows, self.length) if self.dtype is np.uint8 else rows)
                    )
                    self._index, self._trained = builder.finish(), len(rows)
            else:
                self._index._native.add(self._given(rows), None, None, None)
        finally:
            # Ctrl-C may be raised after the engine has done its part.
            if self._index is not None and len(self._index) == stored:
                self._ids, self._next_id = ids, next_id
                self._stored_rows, self._waiting_rows = stored, 0
