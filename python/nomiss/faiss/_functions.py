"""FAISS's functions that need no index."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nomiss._results import Integers
from nomiss.faiss._flat import IndexBinaryFlat, IndexFlat
from nomiss.faiss._metrics import METRIC_L2

# The most differences that `pairwise_distances` holds at once.
_BLOCK_NUMBERS = 1 << 22


def _columns(rows: ArrayLike) -> int:
    _count, columns = np.shape(rows)
    return int(columns)


def knn(
    xq: ArrayLike, xb: ArrayLike, k: int, metric: int = METRIC_L2, metric_arg: float = 0.0
) -> tuple[NDArray[np.float32], Integers]:
    """The scores and the numbers of the k best rows of `xb`, for each row of `xq`."""
    index = IndexFlat(_columns(xb), metric)
    index.add(xb)
    return index.search(xq, k)


def knn_hamming(
    xq: ArrayLike, xb: ArrayLike, k: int, variant: str = "hc"
) -> tuple[NDArray[np.int32], Integers]:
    """The same for packed bits. Every `variant` gives the same answer."""
    index = IndexBinaryFlat(8 * _columns(xb))
    index.add(xb)
    return index.search(xq, k)


def pairwise_distances(
    xq: ArrayLike, xb: ArrayLike, metric: int = METRIC_L2, metric_arg: float = 0
) -> NDArray[np.float32]:
    """The score of each row of `xb`, in a row for each of `xq`. They are worked out in f64."""
    index = IndexFlat(_columns(xb), metric)
    queries, items = (index._checked(rows).astype(np.float64) for rows in (xq, xb))
    scores = queries @ items.T
    if metric == METRIC_L2:
        energies = np.square(queries).sum(axis=1)[:, None] + np.square(items).sum(axis=1)
        scores = energies - 2 * scores
        # Where the terms all but cancel, their rounding could show.
        doubtful = np.argwhere(scores < 1e-6 * energies)
        for pairs in np.array_split(doubtful, 1 + len(doubtful) * index.d // _BLOCK_NUMBERS):
            rows, columns = pairs.T
            scores[rows, columns] = np.square(queries[rows] - items[columns]).sum(axis=1)
    return np.asarray(scores, np.float32)


def normalize_L2(x: NDArray[np.float32]) -> None:
    """Scales each row to a norm of 1, in place. A row of zeros stays."""
    norms = np.sqrt(np.einsum("ij,ij->i", x, x, dtype=np.float64))[:, None]
    np.divide(x, norms, out=x, where=norms > 0, casting="same_kind")


def swig_ptr(array: NDArray[Any]) -> NDArray[Any]:
    """The array itself, which stands for a pointer here."""
    return array


def rev_swig_ptr(pointer: NDArray[Any], size: int) -> NDArray[Any]:
    """The first numbers of an array such as `get_xb` gives."""
    return np.ravel(pointer)[:size]


def vector_to_array(vector: ArrayLike) -> NDArray[Any]:
    """A copy of an index's `id_map`, `codes` or `xb`."""
    return np.array(vector)
