"""Samples under scikit-learn's metrics, which differ a little from ours."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nomiss._results import offsets_of, owners
from nomiss._rows import Metric, RowHits, Rows
from nomiss.errors import InputError

_METRICS: dict[object, Metric] = {
    "euclidean": "l2",
    "l2": "l2",
    "cosine": "cosine",
    "hamming": "hamming",
    "jaccard": "tanimoto",
}


class Samples:
    """The samples that an estimator was fitted on."""

    def __init__(self, samples: NDArray[Any], metric: Any, options: Mapping[str, Any]) -> None:
        others = {name for name, value in options.items() if name != "p" and value is not None}
        if metric not in _METRICS or others:
            raise InputError(
                f"nomiss has the metrics {', '.join(map(str, _METRICS))} and minkowski with p=2, "
                f"without weights, and not {metric!r} with {dict(options)}: use sklearn.neighbors"
            )
        self._samples, self._metric = samples, _METRICS[metric]
        # scikit-learn puts a row of zeros at a cosine distance of 1 from every other.
        self._is_zero = ~samples.any(axis=1) & (metric == "cosine")
        self._indexes: dict[type[np.generic], Rows] = {}
        self._index_for(samples)

    def _index_for(self, queries: NDArray[Any]) -> Rows:
        """An f32 index would round wider queries, so those get an index of their own."""
        dtype: type[np.generic] = np.uint8
        if self._metric in ("l2", "cosine"):
            is_narrow = np.result_type(self._samples, queries, np.float32) == np.float32
            dtype = np.float32 if is_narrow else np.float64
        if dtype not in self._indexes:
            rows = self._converted(self._samples, dtype)
            if self._is_zero.any():
                rows[self._is_zero, -1] = 1
            length = self._samples.shape[1] if dtype is np.uint8 else rows.shape[1]
            index = Rows(self._metric, length, dtype)
            index.append(rows)
            self._indexes[dtype] = index
        return self._indexes[dtype]

    def _converted(self, rows: NDArray[Any], dtype: type[np.generic]) -> NDArray[Any]:
        if dtype is not np.uint8:
            # Samples of zeros lie along an axis of their own, at a right angle to every query.
            wide = np.pad(rows, ((0, 0), (0, 1))) if self._is_zero.any() else rows
            return np.ascontiguousarray(wide, dtype)
        if self._metric == "hamming" and not np.isin(rows, (0, 1)).all():
            raise InputError('under "hamming", every value must be 0 or 1')
        return np.ascontiguousarray(np.packbits(rows != 0, axis=1))

    def search(
        self, queries: NDArray[Any], k: int | None, radius: float | None, threads: int
    ) -> RowHits:
        """Each query's k nearest, or those at `radius` or less, nearest first."""
        index, count = self._index_for(queries), len(queries)
        is_zero = ~queries.any(axis=1) & (self._metric == "cosine")
        if radius is not None and radius < 0:
            return RowHits(np.zeros(count + 1, np.int64), np.empty(0, np.int64), np.empty(0))
        asked = self._converted(queries[~is_zero] if is_zero.any() else queries, index.dtype)
        near = (k, None, None) if radius is None else (None, *self._nearness(radius))
        hits = index.search(asked, near, threads=threads)
        numbers, rows = np.flatnonzero(~is_zero)[owners(hits.offsets)], hits.rows
        # Its Hamming distance is a share of the bits.
        distances = hits.distances / (queries.shape[1] if self._metric == "hamming" else 1)
        if self._metric == "cosine":
            distances[self._is_zero[rows]] = 1
            tied = k or (index.count if radius is not None and radius >= 1 else 0)
            numbers = np.append(numbers, np.repeat(np.flatnonzero(is_zero), tied))
            rows = np.append(rows, np.tile(np.arange(tied), np.count_nonzero(is_zero)))
            distances = np.append(distances, np.ones(len(rows) - len(distances)))
            if is_zero.any() or self._is_zero.any():
                order = np.lexsort((distances, numbers))
                numbers, rows, distances = numbers[order], rows[order], distances[order]
        if radius is not None:
            distances = np.minimum(distances, radius)
        if self._metric == "cosine" and self._samples.dtype == queries.dtype == np.float32:
            distances = distances.astype(np.float32)
        return RowHits(offsets_of(numbers, count), rows, distances)

    def _nearness(self, radius: float) -> tuple[float | None, float | None]:
        """Our radius, or else our least similarity, which allows for its own rounding."""
        radius, bits = min(radius, float(np.finfo(np.float64).max)), self._samples.shape[1]
        if self._metric == "cosine":
            return None, max(1 - radius, -1)
        if self._metric == "hamming":
            # A product could round to just under a whole number of bits.
            return float(np.count_nonzero(np.arange(1, bits + 1) / bits <= radius)), None
        return radius, None
