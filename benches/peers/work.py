"""The rows of the benchmark, and their right answers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import datasets
import numpy as np
from datasets import Array, DataSet

# The rows that each query found.
Found = list[Array]

SINGLE_QUERIES = 100


@dataclass(frozen=True)
class Work:
    """A search with either `k` or an inclusive `radius`."""

    title: str
    data: Callable[[], DataSet]
    k: int = 0
    radius: float = 0.0
    # Whether the first few queries are asked one at a time, and not all as a batch.
    singly: bool = False
    # Whether the answer comes as Arrow, and not as JSON.
    arrow: bool = False

    @property
    def queries(self) -> Array:
        return self.data().queries[: SINGLE_QUERIES if self.singly else None]

    def requests(self) -> list[Array]:
        return np.split(self.queries, len(self.queries) if self.singly else 1)


@dataclass(frozen=True)
class Rival:
    """`run` is what gets timed. `found` turns what it returns into rows."""

    name: str
    setting: str
    run: Callable[[], Any]
    found: Callable[[Any], Found]


ALL = [
    Work("WordNet, k = 10", datasets.wordnet, k=10),
    Work("WordNet, cosine ≥ 0.8", datasets.wordnet, radius=0.2),
    Work("Fashion-MNIST, k = 10", datasets.fashion, k=10),
    Work("WordNet, k = 10, one at a time", datasets.wordnet, k=10, singly=True),
    Work("Fashion-MNIST, k = 10, one at a time", datasets.fashion, k=10, singly=True),
    Work("Gaussian, k = 10", datasets.gaussian, k=10),
    Work("PDQ, radius 31", datasets.pdq, radius=31),
    Work("Random codes, radius 31", datasets.codes, radius=31),
    Work("PDQ, k = 10", datasets.pdq, k=10),
    Work("Molecules, k = 10", datasets.molecules, k=10),
    Work("Molecules, Tanimoto ≥ 0.7", datasets.molecules, radius=0.3),
    Work("Molecules, Tanimoto ≥ 0.4", datasets.molecules, radius=0.6),
    Work("Molecules, k = 10, one at a time", datasets.molecules, k=10, singly=True),
    Work("WordNet, k = 100", datasets.wordnet, k=100),
    Work("WordNet, k = 1,000, as Arrow", datasets.wordnet, k=1000, arrow=True),
    Work("Fashion-MNIST, k = 1,000, as Arrow", datasets.fashion, k=1000, arrow=True),
    Work("Gaussian, k = 1,000, as Arrow", datasets.gaussian, k=1000, arrow=True),
    Work("PDQ, k = 100", datasets.pdq, k=100),
    Work("PDQ, k = 1,000, as Arrow", datasets.pdq, k=1000, arrow=True),
]


def distances(data: DataSet, queries: Array) -> Iterator[Array]:
    """Each query's distance to every item: exact for bits and pixels, and else to about 1e-15."""
    if data.metric in ("hamming", "tanimoto"):
        words = np.ascontiguousarray(data.items.view(np.uint64).T)

        def count(join: np.ufunc, query: Array) -> Array:
            total = np.zeros(words.shape[1], np.uint16)
            for column, word in zip(words, query, strict=True):
                total += np.bitwise_count(join(column, word))
            return total

        for query in queries.view(np.uint64):
            differing = count(np.bitwise_xor, query)
            yield differing if data.metric == "hamming" else differing / count(np.bitwise_or, query)
        return
    items, queries = data.items.astype(np.float64), queries.astype(np.float64)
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
    for all_rows in distances(work.data(), work.queries):
        limit = np.partition(all_rows, work.k - 1)[work.k - 1] if work.k else work.radius
        rows = np.flatnonzero(all_rows <= limit * 1.001 + 1e-6)
        truth.near.append(dict(zip(rows.tolist(), all_rows[rows].tolist(), strict=True)))
        truth.hits.append(np.sort(all_rows[all_rows <= limit])[: work.k or None])
    return truth
