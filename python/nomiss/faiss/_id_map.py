"""Indexes that give the rows of a flat one ids of the caller's own."""

import array
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nomiss._results import Flags, Integers
from nomiss._rows import Rows
from nomiss.faiss._errors import ArgumentError, CallError
from nomiss.faiss._flat import IndexBinaryFlat, IndexFlat
from nomiss.faiss._index import AnyIndex, Index, IndexBinary
from nomiss.faiss._selectors import as_ids


class IdList(array.array):  # type: ignore[type-arg]
    """Each row's id, with the methods that FAISS's vectors have."""

    def size(self) -> int:
        """The number of ids."""
        return len(self)

    def at(self, row: int) -> int:
        """The id of a row."""
        return int(self[row])


class _IDMap(AnyIndex):
    own_fields = False

    def __init__(self, index: IndexFlat | IndexBinaryFlat) -> None:
        kind = IndexFlat if isinstance(self, Index) else IndexBinaryFlat
        if not isinstance(index, kind):
            raise CallError(f"{type(self).__name__} wraps an {kind.__name__}, not {index!r}")
        if index.ntotal:
            raise CallError("the index must be empty on input")
        self.index, self.id_map = index, IdList("q")
        # The last row with each id, once it is needed.
        self._places: dict[int, int] | None = None

    @property
    def _rows(self) -> Rows:  # type: ignore[override]
        with self.index._rows.lock:
            if self.index.ntotal != len(self.id_map):
                raise CallError("the wrapped index was changed by itself, so its ids are lost")
        return self.index._rows

    def _labels(self, rows: Integers) -> Integers:
        return np.frombuffer(self.id_map, np.int64)[rows]

    def _rows_with(self, ids: Integers) -> Integers:
        if len(ids):
            raise CallError("reconstruct is not implemented for this id map: use IndexIDMap2")
        return ids

    def reset(self) -> None:
        """Removes all rows."""
        self.index.reset()
        self.id_map, self._places = IdList("q"), None

    def _set_metric(self, metric: int) -> None:
        self.index.metric_type = metric

    def add(self, x: ArrayLike) -> None:
        """Raises, since each row needs its id."""
        self._checked(x)
        raise CallError("add does not make sense with an id map: use add_with_ids")

    def add_with_ids(self, x: ArrayLike, ids: ArrayLike) -> None:
        """Appends rows with their ids, which need not be distinct."""
        rows, labels = self._checked(x), as_ids(ids)
        if labels.shape != (len(rows),):
            raise ArgumentError(f"there are {len(rows)} rows, but ids of the shape {labels.shape}")
        with self.index._rows.lock:
            try:
                self.index.add(rows)
            finally:
                # Ctrl-C may be raised after the rows are in.
                places = range(len(self.id_map), self.index.ntotal)
                self.id_map.frombytes(labels[: len(places)].tobytes())
                if self._places is not None:
                    self._places.update(zip(labels.tolist(), places, strict=False))

    def _remove(self, is_gone: Flags) -> None:
        kept = IdList("q", self._labels(np.flatnonzero(~is_gone)).tobytes())
        try:
            self.index._remove(is_gone)
        finally:
            if self.index.ntotal == len(kept):
                self.id_map, self._places = kept, None

    def merge_from(self, otherIndex: Self, add_id: int = 0) -> None:
        """Moves all rows of another id map to this one, and adds `add_id` to their ids."""
        self.check_compatible_for_merge(otherIndex)
        self.add_with_ids(otherIndex._all_rows(), np.array(otherIndex.id_map, np.int64) + add_id)
        otherIndex.reset()

    def __reduce__(self) -> tuple[Any, ...]:
        flat, arguments = type(self.index), self.index._arguments()
        return (
            _wrapped,
            (type(self), flat, arguments),
            (self._all_rows(), np.array(self.id_map, np.int64), self.metric_type),
        )

    def __setstate__(self, state: tuple[NDArray[Any], Integers, int]) -> None:
        rows, ids, self.metric_type = state
        self.add_with_ids(rows, ids)


def _wrapped(id_map: type[_IDMap], flat: Any, arguments: tuple[int, ...]) -> _IDMap:
    return id_map(flat(*arguments))


class _Reconstructing(_IDMap):
    def _rows_with(self, ids: Integers) -> Integers:
        if self._places is None:
            self._places = {id: row for row, id in enumerate(self.id_map)}
        try:
            return np.array([self._places[id] for id in ids.tolist()], np.int64)
        except KeyError as error:
            raise CallError(f"key {error.args[0]} not found") from None


class IndexIDMap(_IDMap, Index):
    """A flat index of vectors, with ids of your own."""


class IndexIDMap2(_Reconstructing, IndexIDMap):
    """The same, which can also `reconstruct` by id."""


class IndexBinaryIDMap(_IDMap, IndexBinary):
    """A flat index of bits, with ids of your own."""


class IndexBinaryIDMap2(_Reconstructing, IndexBinaryIDMap):
    """The same, which can also `reconstruct` by id."""
