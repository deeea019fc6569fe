"""The rows of the benchmark, and their right answers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import datasets
import numpy as np
from datasets import Array, DataSet

# The rows that each query found.
Found = list[Array]


@dataclass(frozen=True)
class Work:
    """A batch of queries. It has either `k` or an inclusive `radius`."""

    title: str
    data: Callable[[], DataSet]
    k: int = 0
    radius: float = 0.0


ALL = [
    Work("WordNet, k = 10", datasets.wordnet, k=10),
    Work("WordNet, cosine ≥ 0.8", datasets.wordnet, radius=0.2),
    Work("Fashion-MNIST, k = 10", datasets.fashion, k=10),
    Work("PDQ, radius 31", datasets.pdq, radius=31),
    Work("PDQ, k = 10", datasets.pdq, k=10),
]


def distances(data: DataSet) -> Iterator[Array]:
    """Each query's distance to every item: exact for bits and pixels, and else to about 1e-15."""
    if data.metric == "hamming":
        words = np.ascontiguousarray(data.items.view(np.uint64).T)
        for query in data.queries.view(np.uint64):
            yield np.bitwise_count(words ^ query[:, None]).sum(axis=0, dtype=np.uint16)
        return
    items, queries = data.items.astype(np.float64), data.queries.astype(np.float64)
    energies = (items * items).sum(axis=1)
    for block in np.array_split(queries, 10):
        for query, dots in zip(block, block @ items.T, strict=True):
            if data.metric == "cosine":
                yield 1 - dots / np.sqrt(energies * (query @ query))
            else:
                yield np.sqrt(energies + query @ query - 2 * dots)


@dataclass(frozen=True)
class Truth:
    """For each query: the distances of its hits, and of every row at or near the last of them."""

    hits: list[Array]
    near: list[dict[int, float]]

    def wrong(self, found: Found, tolerance: float, ordered: bool) -> int:
        """How many queries have other hits than they should, beyond ties within `tolerance`."""
        wrong = 0
        for rows, hits, near in zip(found, self.hits, self.near, strict=True):
            got = np.array([near.get(row, np.inf) for row in rows.tolist()])
            got = got if ordered else np.sort(got)
            distinct = len(set(rows.tolist())) == len(hits) == len(got)
            wrong += not (distinct and np.allclose(got, hits, rtol=tolerance, atol=tolerance))
        return wrong


def brute_force(work: Work) -> Truth:
    truth = Truth([], [])
    for all_rows in distances(work.data()):
        limit = np.partition(all_rows, work.k - 1)[work.k - 1] if work.k else work.radius
        rows = np.flatnonzero(all_rows <= limit * 1.001 + 1e-6)
        truth.near.append(dict(zip(rows.tolist(), all_rows[rows].tolist(), strict=True)))
        truth.hits.append(np.sort(all_rows[all_rows <= limit])[: work.k or None])
    return truth
