"""What every index does, given its rows and the id of each."""

import math
import operator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nomiss._results import Flags, Floats, Integers, offsets_of, owners
from nomiss._rows import RowHits, Rows
from nomiss.errors import InputError
from nomiss.faiss import _threads
from nomiss.faiss._errors import ArgumentError, CallError, DtypeError
from nomiss.faiss._metrics import METRIC_INNER_PRODUCT, METRIC_L2, check
from nomiss.faiss._selectors import IDSelectorBatch, as_ids, members

_LARGEST = float(np.finfo(np.float32).max)
_PADDING = {
    "l2": np.float32(_LARGEST),
    "dot": np.float32(-_LARGEST),
    "hamming": np.int32(np.iinfo(np.int32).max),
}


def _filled(given: NDArray[Any] | None, result: NDArray[Any]) -> NDArray[Any]:
    """Copies a result into the caller's array, if one was given."""
    if given is None:
        return result
    if given.shape != result.shape:
        raise ArgumentError(
            f"the array to fill must have the shape {result.shape}, not {given.shape}"
        )
    given[...] = result
    return given


class AnyIndex:
    """An index of vectors or of bits. A subclass says which id each row has."""

    _rows: Rows
    is_trained, verbose, metric_arg = True, False, 0.0

    @property
    def d(self) -> int:
        """The dimensions or bits of a row."""
        return self._rows.length

    @d.setter
    def d(self, d: int) -> None:
        # A subclass may set it before its base has any rows.
        if hasattr(self, "_rows") and d != self.d:
            raise CallError(f"d is {self.d}, and cannot be changed")

    @property
    def ntotal(self) -> int:
        """The number of rows."""
        return self._rows.count

    @property
    def metric_type(self) -> int:
        """`METRIC_INNER_PRODUCT`, or else `METRIC_L2`, as FAISS says of bits too."""
        return METRIC_INNER_PRODUCT if self._rows.metric == "dot" else METRIC_L2

    @metric_type.setter
    def metric_type(self, metric: int) -> None:
        if hasattr(self, "_rows") and metric != self.metric_type:
            self._set_metric(metric)

    def _set_metric(self, metric: int) -> None:
        if self._rows.dtype is np.uint8:
            raise CallError("bits have only the Hamming distance")
        rows = Rows("l2" if check(metric) == METRIC_L2 else "dot", self.d, np.float32)
        rows.append(self._all_rows())
        self._rows = rows

    @property
    def code_size(self) -> int:
        """The bytes in a row."""
        return self._rows.columns * np.dtype(self._rows.dtype).itemsize

    def _labels(self, rows: Integers) -> Integers:
        """The ids of some rows."""
        return rows

    def _rows_with(self, ids: Integers) -> Integers:
        """The row of each of some ids."""
        if len(missing := ids[(ids < 0) | (ids >= self.ntotal)]):
            raise CallError(f"there is no row {missing[0]}, among {self.ntotal}")
        return ids

    def _checked(self, x: ArrayLike) -> NDArray[Any]:
        given, rows = np.asarray(x), self._rows
        if given.dtype != rows.dtype:
            with np.errstate(invalid="ignore", over="ignore"):
                converted = given.astype(rows.dtype)
            if rows.dtype is np.uint8 and (given.dtype == bool or (given != converted).any()):
                message = f"bits are packed as uint8, and these {given.dtype} are not such bytes"
                raise DtypeError(f"{message}; see numpy.packbits")
            given = converted
        if given.ndim != 2 or given.shape[1] != rows.columns:
            error = ArgumentError if given.ndim == 2 else InputError
            raise error(f"the shape must be (n, {rows.columns}), not {given.shape}")
        return np.ascontiguousarray(given)

    def _scores(self, distances: Floats) -> NDArray[Any]:
        metric = self._rows.metric
        if metric == "hamming":
            return distances.astype(np.int32)
        scores = np.square(distances) if metric == "l2" else 0 - distances
        return scores.astype(np.float32)

    def _selected(self, selector: Any) -> Flags:
        return members(selector, self._labels(np.arange(self.ntotal)))

    def _find(self, x: ArrayLike, k: int | None, radius: float | None, params: Any) -> RowHits:
        wanted = None if params is None or params.sel is None else self._selected(params.sel)
        return self._rows.search(self._checked(x), (k, radius, None), wanted, _threads.limit)

    def train(self, x: ArrayLike) -> None:
        """Does nothing, as in FAISS."""
        self._checked(x)

    def reset(self) -> None:
        """Removes all rows."""
        raise NotImplementedError

    def add(self, x: ArrayLike) -> None:
        """Appends rows."""
        self._rows.append(self._checked(x))

    def add_with_ids(self, x: ArrayLike, ids: ArrayLike) -> None:
        """Appends rows with ids of your own, which only an id map can."""
        self._checked(x)
        raise CallError(
            "add_with_ids is not implemented for a flat index: wrap it in an IndexIDMap"
        )

    def search(
        self,
        x: ArrayLike,
        k: int,
        *,
        params: Any = None,
        D: NDArray[Any] | None = None,
        I: NDArray[Any] | None = None,  # noqa: E741
    ) -> tuple[NDArray[Any], Integers]:
        """The scores and the ids of each query's k best, as two matrices."""
        if operator.index(k) <= 0:
            raise ArgumentError(f"k must be at least 1, not {k}")
        offsets, rows, distances = self._find(x, k, None, params)
        count = len(offsets) - 1
        found = len(rows) // count if count else k
        scores = self._scores(distances).reshape(count, found)
        ids = self._labels(rows).reshape(count, found)
        if found < k:
            gap = (0, 0), (0, k - found)
            scores = np.pad(scores, gap, constant_values=_PADDING[self._rows.metric])
            ids = np.pad(ids, gap, constant_values=-1)
        return _filled(D, scores), _filled(I, ids)

    def assign(self, x: ArrayLike, k: int, labels: NDArray[Any] | None = None) -> Integers:
        """The ids of each query's k best, as `search` gives them."""
        return self.search(x, k, I=labels)[1]

    def range_search(
        self, x: ArrayLike, thresh: float, *, params: Any = None
    ) -> tuple[NDArray[np.uint64], NDArray[Any], Integers]:
        """`lims`, scores and ids of all that is strictly better than `thresh`, in order of row."""
        limit, metric = float(np.float32(min(max(thresh, -_LARGEST), _LARGEST))), self._rows.metric
        radius = {"l2": math.sqrt(max(limit, 0)), "dot": -limit, "hamming": max(limit, 0)}[metric]
        offsets, rows, distances = self._find(x, None, radius, params)
        scores, queries = self._scores(distances), owners(offsets)
        order = np.lexsort((rows, queries))
        order = order[(scores > limit if metric == "dot" else scores < limit)[order]]
        lims = offsets_of(queries[order], len(offsets) - 1).astype(np.uint64)
        return lims, scores[order].astype(np.float32), self._labels(rows[order])

    def search_and_reconstruct(
        self,
        x: ArrayLike,
        k: int,
        *,
        params: Any = None,
        D: NDArray[Any] | None = None,
        I: NDArray[Any] | None = None,  # noqa: E741
        R: NDArray[Any] | None = None,
    ) -> tuple[NDArray[Any], Integers, NDArray[Any]]:
        """What `search` gives, and each hit's row. A missing one has every bit set: NaN."""
        scores, ids = self.search(x, k, params=params, D=D, I=I)
        rows = np.full((*ids.shape, self.code_size), 255, np.uint8).view(self._rows.dtype)
        rows[ids != -1] = self.reconstruct_batch(ids[ids != -1])
        return scores, ids, _filled(R, rows)

    def reconstruct(self, key: int, x: NDArray[Any] | None = None) -> NDArray[Any]:
        """The row that has the id `key`."""
        return _filled(x, self.reconstruct_batch([operator.index(key)])[0])

    def reconstruct_batch(self, key: ArrayLike, x: NDArray[Any] | None = None) -> NDArray[Any]:
        """The rows that have some ids."""
        return _filled(x, self._rows.take(self._rows_with(as_ids(key))))

    def reconstruct_n(
        self, n0: int = 0, ni: int = -1, x: NDArray[Any] | None = None
    ) -> NDArray[Any]:
        """The rows of `ni` ids from `n0` on, or of those up to `ntotal` if `ni` is negative."""
        return self.reconstruct_batch(np.arange(n0, self.ntotal if ni < 0 else n0 + ni), x)

    def remove_ids(self, x: Any) -> int:
        """Removes the rows of a list of ids or a selector, and counts them. Later rows move up."""
        is_gone = self._selected(x if hasattr(x, "is_member") else IDSelectorBatch(x))
        self._remove(is_gone)
        return int(np.count_nonzero(is_gone))

    def _remove(self, is_gone: Flags) -> None:
        self._rows.remove(is_gone)

    def _all_rows(self) -> NDArray[Any]:
        return self._rows.take(np.arange(self.ntotal))

    def check_compatible_for_merge(self, otherIndex: "AnyIndex") -> None:
        """Raises unless `merge_from` would take the other index."""
        own, other = self._rows, otherIndex._rows
        if own is other:
            raise CallError("an index cannot be merged with itself")
        if (own.metric, own.length) != (other.metric, other.length):
            raise CallError("only indexes of the same metric and the same d can be merged")
        if hasattr(self, "id_map") != hasattr(otherIndex, "id_map"):
            raise CallError("an id map can be merged only with another")

    def merge_from(self, otherIndex: Self, add_id: int = 0) -> None:
        """Moves all rows of another index to the end of this one."""
        self.check_compatible_for_merge(otherIndex)
        if add_id:
            raise CallError("a flat index numbers its own rows, so add_id must be 0")
        self._rows.append(otherIndex._all_rows())
        otherIndex.reset()

    def sa_code_size(self) -> int:
        """The bytes in a row."""
        return self.code_size


class Index(AnyIndex):
    """An index of vectors."""

    def sa_encode(self, x: ArrayLike) -> NDArray[np.uint8]:
        """The bytes of some vectors."""
        return self._checked(x).view(np.uint8).copy()

    def sa_decode(self, codes: ArrayLike) -> NDArray[np.float32]:
        """The vectors of some bytes."""
        return self._checked(np.array(codes, np.uint8, order="C").view(np.float32))


class IndexBinary(AnyIndex):
    """An index of bits."""
