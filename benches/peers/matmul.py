"""Brute force in numpy, written with care."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from datasets import Array
from threadpoolctl import ThreadpoolController
from work import Found, Rival, Work


def ranking_by_product(work: Work) -> tuple[Array, Array]:
    """The items and the queries. One more column makes a product rank by Euclidean distance."""
    items, queries = work.data().items, work.queries
    if work.data().metric == "l2":
        items = np.column_stack([items, -0.5 * (items * items).sum(axis=1)])
        queries = np.column_stack([queries, np.ones(len(queries), np.float32)])
    return items, queries


def matrix_vector(work: Work) -> Iterator[Rival]:
    items, queries = ranking_by_product(work)

    def run() -> Found:
        return [np.argpartition(items @ query, -work.k)[-work.k :] for query in queries]

    yield Rival("numpy", "matrix times vector", run, list)


def blocked_matmul(work: Work, threads: int) -> Iterator[Rival]:
    """Each thread takes a share of the queries, so that selection runs in parallel too."""
    items, queries = ranking_by_product(work)
    pools = ThreadpoolController()

    def run(block: int) -> Found:
        with pools.limit(limits=1, user_api="blas"), ThreadPoolExecutor(threads) as workers:
            shares = np.array_split(queries, threads)
            found = workers.map(partial(highest_products, work, items, block), shares)
            return [rows for share in found for rows in share]

    for block in (2048, 1024, 4096, 16384):
        yield Rival("numpy", f"blocks of {block}", partial(run, block), list)


def highest_products(work: Work, items: Array, block: int, queries: Array) -> Found:
    """The k-th product of the first block is a floor, so later blocks yield few rows to sort."""
    floor = np.full(len(queries), 1 - work.radius, np.float32)
    buffer = np.empty((block, len(queries)), np.float32)
    kept = []
    for first in range(0, len(items), block):
        rows = items[first : first + block]
        products = np.matmul(rows, queries.T, out=buffer[: len(rows)])
        if work.k and first == 0:
            floor = np.partition(products, -work.k, axis=0)[-work.k]
        places = np.flatnonzero(products >= floor)
        kept.append((first * len(queries) + places, products.ravel()[places]))
        if work.k and len(kept) == 8:
            kept = [highest(kept, len(queries), work.k)]
            floor = kept[0][1][work.k - 1 :: work.k]
    places, _products = highest(kept, len(queries), work.k or len(items))
    rows, owners = np.divmod(places, len(queries))
    return np.split(rows, np.searchsorted(owners, np.arange(1, len(queries))))


def highest(kept: list[tuple[Array, Array]], queries: int, k: int) -> tuple[Array, Array]:
    """The k highest products of each query, by query."""
    places, products = (np.concatenate(column) for column in zip(*kept, strict=True))
    order = np.lexsort((-products, places % queries))
    owners = places[order] % queries
    order = order[np.arange(len(order)) - np.searchsorted(owners, owners) < k]
    return places[order], products[order]
