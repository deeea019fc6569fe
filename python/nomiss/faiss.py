"""FAISS's flat indexes, with its conventions: `import nomiss.faiss as faiss`.

L2 distances are squared, a radius is strict, ids are row numbers, and missing hits are -1.
"""

import math
import operator
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nomiss._build import build, create
from nomiss._index import Index
from nomiss._results import Floats, Integers, offsets_of, owners
from nomiss.errors import InputError

__all__ = [
    "METRIC_INNER_PRODUCT",
    "METRIC_L2",
    "IndexBinaryFlat",
    "IndexFlatIP",
    "IndexFlatL2",
    "normalize_L2",
]

METRIC_INNER_PRODUCT, METRIC_L2 = 0, 1
_LARGEST = float(np.finfo(np.float32).max)


class _Flat:
    """What the flat indexes share. A subclass converts between its scores and our distances."""

    _metric: ClassVar[Literal["l2", "dot", "hamming"]]
    _padding: ClassVar[np.generic]
    _element: ClassVar[type[np.generic]] = np.float32
    metric_type = METRIC_L2
    is_trained = True

    def __init__(self, d: int) -> None:
        self.d = int(d)
        self.reset()

    @property
    def ntotal(self) -> int:
        """The number of rows."""
        return len(self._index)

    @property
    def _columns(self) -> int:
        return self.d

    @property
    def code_size(self) -> int:
        """The bytes in a row."""
        return self._columns * np.dtype(self._element).itemsize

    def _rows(self, x: ArrayLike) -> NDArray[Any]:
        rows = np.ascontiguousarray(x, self._element)
        if rows.shape[1:] != (self._columns,):
            raise InputError(f"the shape must be (n, {self._columns}), not {rows.shape}")
        return rows

    def _scores(self, distances: Floats) -> NDArray[Any]:
        raise NotImplementedError

    def _radius(self, threshold: float) -> float:
        """A radius of nomiss's that takes in all that passes the threshold."""
        raise NotImplementedError

    def train(self, x: ArrayLike) -> None:
        """Does nothing, as in FAISS."""

    def reset(self) -> None:
        """Removes all rows."""
        self._index: Index = create(metric=self._metric, length=self.d)

    def add(self, x: ArrayLike) -> None:
        """Appends rows."""
        if self.ntotal:
            self._index.add(self._rows(x))
        else:
            self._index = build(self._rows(x), metric=self._metric, length=self.d)

    def search(self, x: ArrayLike, k: int) -> tuple[NDArray[Any], Integers]:
        """The scores and the row numbers of each query's k best, as two matrices."""
        hits = self._index.search(self._rows(x), k)
        scores = np.full((len(hits), k), self._padding)
        ids = np.full((len(hits), k), -1, np.int64)
        shape = len(hits), len(hits.ids) // max(len(hits), 1)
        scores[:, : shape[1]] = self._scores(hits.distances).reshape(shape)
        ids[:, : shape[1]] = hits.ids.astype(np.int64).reshape(shape)
        return scores, ids

    def assign(self, x: ArrayLike, k: int) -> Integers:
        """The row numbers of each query's k best, as `search` gives them."""
        return self.search(x, k)[1]

    def range_search(
        self, x: ArrayLike, thresh: float
    ) -> tuple[NDArray[np.uint64], NDArray[Any], Integers]:
        """`lims`, scores and row numbers of all that is strictly better than `thresh`, by row."""
        limit = float(np.float32(min(max(thresh, -_LARGEST), _LARGEST)))
        hits = self._index.search(self._rows(x), radius=self._radius(limit))
        scores, ids = self._scores(hits.distances), hits.ids.astype(np.int64)
        queries = owners(hits.offsets)
        order = np.lexsort((ids, queries))
        order = order[(scores > limit if self._metric == "dot" else scores < limit)[order]]
        lims = offsets_of(queries[order], len(hits)).astype(np.uint64)
        return lims, scores[order].astype(np.float32), ids[order]

    def reconstruct(self, key: int) -> NDArray[Any]:
        """Returns the row whose number is `key`."""
        item = self._index.get(key)
        if item is None:
            raise InputError(f"there is no row {key}, among {self.ntotal}")
        return np.asarray(item.value)

    def reconstruct_n(self, n0: int = 0, ni: int = -1) -> NDArray[Any]:
        """Returns `ni` rows from `n0` on, or all the rest if `ni` is negative."""
        rows = [self.reconstruct(key) for key in range(n0, self.ntotal if ni < 0 else n0 + ni)]
        return np.array(rows, self._element).reshape(-1, self._columns)

    def remove_ids(self, x: Any) -> int:
        """Removes the rows of a list or a selector, and counts them. The later ones move up."""
        before = self.ntotal
        is_gone = (
            x.is_member if hasattr(x, "is_member") else set(map(operator.index, x)).__contains__
        )
        kept = self.reconstruct_n()[[row for row in range(before) if not is_gone(row)]]
        self._index = build(kept, metric=self._metric, length=self.d)
        return before - len(kept)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.d,), (self.reconstruct_n(),)

    def __setstate__(self, state: tuple[NDArray[Any]]) -> None:
        self.add(*state)


class IndexFlatL2(_Flat):
    """Squared Euclidean distance between vectors of `d` dimensions."""

    _metric, _padding = "l2", np.float32(_LARGEST)

    def _scores(self, distances: Floats) -> NDArray[Any]:
        return np.square(distances).astype(np.float32)

    def _radius(self, threshold: float) -> float:
        return math.sqrt(max(threshold, 0))


class IndexFlatIP(_Flat):
    """The inner product of vectors of `d` dimensions. The largest is the best."""

    _metric, _padding = "dot", np.float32(-_LARGEST)
    metric_type = METRIC_INNER_PRODUCT

    def _scores(self, distances: Floats) -> NDArray[Any]:
        return (0 - distances).astype(np.float32)

    def _radius(self, threshold: float) -> float:
        return -threshold


class IndexBinaryFlat(_Flat):
    """Hamming distance between `d` bits, packed as uint8."""

    _metric, _padding, _element = "hamming", np.int32(np.iinfo(np.int32).max), np.uint8

    def __init__(self, d: int) -> None:
        if d % 8:
            raise InputError(f"d must be a multiple of 8, not {d}")
        super().__init__(d)

    @property
    def _columns(self) -> int:
        return self.d // 8

    def _scores(self, distances: Floats) -> NDArray[Any]:
        return distances.astype(np.int32)

    def _radius(self, threshold: float) -> float:
        return max(math.ceil(threshold) - 1.0, 0)


def normalize_L2(x: NDArray[np.float32]) -> None:
    """Scales each row to a norm of 1, in place. A row of zeros stays."""
    norms = np.sqrt(np.einsum("ij,ij->i", x, x, dtype=np.float64))[:, None]
    np.divide(x, norms, out=x, where=norms > 0, casting="same_kind")
