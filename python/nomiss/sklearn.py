"""scikit-learn's neighbour graphs, for any estimator that takes `metric="precomputed"`."""

from numbers import Integral, Real
from typing import Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_matrix
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import check_is_fitted, validate_data

from nomiss._build import build
from nomiss._results import Hits
from nomiss.errors import InputError

__all__ = ["KNeighborsTransformer", "RadiusNeighborsTransformer"]

_Metric: TypeAlias = Literal["euclidean", "l2", "cosine", "hamming", "jaccard"]
_Mode: TypeAlias = Literal["distance", "connectivity"]
_METRICS: dict[str, Literal["l2", "cosine", "hamming", "tanimoto"]] = {
    "euclidean": "l2",
    "l2": "l2",
    "cosine": "cosine",
    "hamming": "hamming",
    "jaccard": "tanimoto",
}
_COMMON = {"mode": [StrOptions({"distance", "connectivity"})], "metric": [StrOptions({*_METRICS})]}


class _Graph(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """What the two transformers share. A subclass chooses the search."""

    mode: _Mode
    metric: _Metric

    def _rows(self, X: ArrayLike, reset: bool) -> NDArray[Any]:
        # An f32 index would round f64 queries, so every number is stored as an f64.
        rows: NDArray[Any] = validate_data(self, X, dtype=np.float64, order="C", reset=reset)
        return rows

    def _build(self) -> None:
        self._index = build(self._fit_X, metric=_METRICS[self.effective_metric_])

    @property
    def _scale(self) -> int:
        """The divisor of distances, as scikit-learn's Hamming distance is a share of the bits."""
        return int(self.n_features_in_) if self.effective_metric_ == "hamming" else 1

    def _search(self, rows: NDArray[Any]) -> Hits:
        raise NotImplementedError

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Indexes the samples. Under "hamming" and "jaccard" they hold only 0 and 1."""
        self._validate_params()
        self._fit_X, self.effective_metric_ = self._rows(X, reset=True), self.metric
        self.n_samples_fit_ = self._n_features_out = len(self._fit_X)
        self._build()
        return self

    def transform(self, X: ArrayLike) -> csr_matrix:
        """A sparse matrix with a row for each sample, which holds its neighbours, nearest first."""
        check_is_fitted(self)
        hits = self._search(self._rows(X, reset=False))
        data = hits.distances / self._scale if self.mode == "distance" else np.ones(len(hits.ids))
        shape = len(hits), self.n_samples_fit_
        return csr_matrix((data, hits.ids.astype(np.int64), hits.offsets), shape)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_index"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_fit_X" in state:
            self._build()


class KNeighborsTransformer(_Graph):
    """The graph of each sample's nearest neighbours.

    A sample is its own neighbour, so the mode "distance" gives one more, as scikit-learn's does.
    """

    _parameter_constraints: ClassVar = {
        **_COMMON,
        "n_neighbors": [Interval(Integral, 1, None, closed="left")],
    }

    def __init__(
        self, *, mode: _Mode = "distance", n_neighbors: int = 5, metric: _Metric = "euclidean"
    ) -> None:
        self.mode, self.n_neighbors, self.metric = mode, n_neighbors, metric

    def _search(self, rows: NDArray[Any]) -> Hits:
        k = self.n_neighbors + (self.mode == "distance")
        if k > self.n_samples_fit_:
            raise InputError(
                f"{k} neighbours are needed, but n_samples_fit = {self.n_samples_fit_}"
            )
        return self._index.search(rows, k)


class RadiusNeighborsTransformer(_Graph):
    """The graph of the neighbours at `radius` or less."""

    _parameter_constraints: ClassVar = {
        **_COMMON,
        "radius": [Interval(Real, 0, None, closed="left")],
    }

    def __init__(
        self, *, mode: _Mode = "distance", radius: float = 1.0, metric: _Metric = "euclidean"
    ) -> None:
        self.mode, self.radius, self.metric = mode, radius, metric

    def _search(self, rows: NDArray[Any]) -> Hits:
        if self._scale == 1:
            return self._index.search(rows, radius=self.radius)
        # A product could round to just under a whole number of bits.
        within = np.arange(self._scale + 1) / self._scale <= self.radius
        return self._index.search(rows, radius=float(within.sum() - 1))
