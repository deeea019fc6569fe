"""scikit-learn's neighbours, with nomiss as their search.

Each class is scikit-learn's own, with its parameters, and only finds its neighbours differently.
`algorithm` and `leaf_size` change nothing.
"""

from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse
from sklearn import neighbors
from sklearn.utils.validation import check_is_fitted, validate_data

from nomiss._results import offsets_of, owners
from nomiss._rows import RowHits
from nomiss._samples import Samples
from nomiss.errors import InputError

__all__ = [
    "KNeighborsClassifier",
    "KNeighborsRegressor",
    "KNeighborsTransformer",
    "NearestNeighbors",
    "RadiusNeighborsClassifier",
    "RadiusNeighborsRegressor",
    "RadiusNeighborsTransformer",
]

# The parameters that the first release's pickled transformers lack.
_NOT_IN_FIRST_RELEASE = {
    "algorithm": "auto",
    "leaf_size": 30,
    "p": 2,
    "metric_params": None,
    "n_jobs": None,
}


def _dense(X: Any) -> NDArray[Any]:
    return np.asarray(X.toarray() if issparse(X) else X)


def _kept(hits: RowHits, is_kept: NDArray[np.bool_]) -> RowHits:
    offsets = offsets_of(owners(hits.offsets)[is_kept], len(hits.offsets) - 1)
    return RowHits(offsets, hits.rows[is_kept], hits.distances[is_kept])


class _Search:
    """Takes the place of scikit-learn's trees and brute force."""

    # scikit-learn's classes set these.
    _fit_X: Any
    algorithm: str
    metric: Any
    effective_metric_: Any
    effective_metric_params_: dict[str, Any]
    n_jobs: int | None
    n_samples_fit_: int

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Indexes the samples. Under "hamming" they hold only 0 and 1."""
        base: Any = super()
        base._validate_params()
        # It would otherwise build a tree.
        given, self.algorithm = self.algorithm, "brute"
        try:
            base.fit(X, y)
        finally:
            self.algorithm = given
        self._index_samples()
        return self

    def _index_samples(self) -> None:
        # Under "brute", the classifiers would search by themselves.
        self._fit_method = "nomiss"
        metric, options = self.effective_metric_, self.effective_metric_params_
        self._samples = Samples(_dense(self._fit_X), metric, options)

    def _search(self, X: Any, k: int | None, radius: float | None) -> RowHits:
        if X is not None:
            X = validate_data(self, X, accept_sparse="csr", reset=False, order="C")
        queries = _dense(self._fit_X if X is None else X)
        return self._samples.search(queries, k, radius, max(self.n_jobs or 0, 0))

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        return {name: value for name, value in state.items() if name != "_samples"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        base: Any = super()
        base.__setstate__({**_NOT_IN_FIRST_RELEASE, **state} if "algorithm" not in state else state)
        if "_fit_X" in state:
            vars(self).setdefault("effective_metric_params_", {})
            self._index_samples()


class _Nearest(_Search):
    n_neighbors: int

    def kneighbors(
        self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """The distances and the numbers of each row's nearest samples.

        Without `X` the samples are the queries, and none is its own neighbour.
        """
        check_is_fitted(self)
        k: Any = self.n_neighbors if n_neighbors is None else n_neighbors
        if k <= 0:
            raise InputError(f"Expected n_neighbors > 0. Got {k}")
        if not isinstance(k, Integral):
            raise TypeError(f"n_neighbors does not take {type(k)} value, enter integer value")
        asked = int(k) + (X is None)
        if asked > self.n_samples_fit_:
            bound = "<" if X is None else "<="
            raise InputError(
                f"Expected n_neighbors {bound} n_samples_fit, but n_neighbors = {k}, "
                f"n_samples_fit = {self.n_samples_fit_}"
            )
        hits = self._search(X, asked, None)
        rows, distances = hits.rows.reshape(-1, asked), hits.distances.reshape(-1, asked)
        if X is None:
            is_other = rows != np.arange(len(rows))[:, None]
            # Earlier copies may have crowded the sample itself out.
            is_other[is_other.all(axis=1), -1] = False
            rows, distances = (it[is_other].reshape(-1, asked - 1) for it in (rows, distances))
        return (distances, rows) if return_distance else rows


class _Within(_Search):
    radius: float

    def radius_neighbors(
        self,
        X: Any = None,
        radius: float | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
    ) -> Any:
        """The distances and the numbers of the samples at `radius` or less, for each row.

        They are in order of number, or with `sort_results` of distance.
        """
        check_is_fitted(self)
        if sort_results and not return_distance:
            raise InputError("return_distance must be True if sort_results is True.")
        hits = self._search(X, None, self.radius if radius is None else radius)
        if X is None:
            hits = _kept(hits, hits.rows != owners(hits.offsets))
        order = slice(None) if sort_results else np.lexsort((hits.rows, owners(hits.offsets)))

        def for_each_row(values: NDArray[Any]) -> NDArray[np.object_]:
            parts = np.split(values[order], hits.offsets[1:-1])
            return np.fromiter(parts, object, len(parts))

        rows = for_each_row(hits.rows)
        return (for_each_row(hits.distances), rows) if return_distance else rows


class NearestNeighbors(_Nearest, _Within, neighbors.NearestNeighbors):  # type: ignore[misc]
    """Finds the nearest samples, or those within a radius."""


class KNeighborsClassifier(_Nearest, neighbors.KNeighborsClassifier):  # type: ignore[misc]
    """Classifies by a vote of the nearest samples."""


class KNeighborsRegressor(_Nearest, neighbors.KNeighborsRegressor):  # type: ignore[misc]
    """Predicts the mean of the nearest samples' targets."""


class RadiusNeighborsClassifier(_Within, neighbors.RadiusNeighborsClassifier):  # type: ignore[misc]
    """Classifies by a vote of the samples within a radius."""


class RadiusNeighborsRegressor(_Within, neighbors.RadiusNeighborsRegressor):  # type: ignore[misc]
    """Predicts the mean target of the samples within a radius."""


class KNeighborsTransformer(_Nearest, neighbors.KNeighborsTransformer):  # type: ignore[misc]
    """The graph of each sample's nearest neighbours, for estimators that take "precomputed".

    A sample is its own neighbour, so the mode "distance" gives one more.
    """

    mode: str


class RadiusNeighborsTransformer(_Within, neighbors.RadiusNeighborsTransformer):  # type: ignore[misc]
    """The graph of the neighbours at `radius` or less."""

    mode: str
