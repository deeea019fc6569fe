"""The exact peers. Each comes in several settings, and the best of them counts."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import faiss
import numpy as np
from datasets import Array
from threadpoolctl import ThreadpoolController
from work import Found, Work


@dataclass(frozen=True)
class Rival:
    """`run` is what gets timed. `found` turns what it returns into rows."""

    name: str
    setting: str
    run: Callable[[], Any]
    found: Callable[[Any], Found]


def rivals(work: Work, threads: int) -> Iterator[Rival]:
    faiss.omp_set_num_threads(threads)
    if work.data().metric == "hamming":
        yield from binary_flat(work)
        yield from multi_hash(work)
    else:
        yield from flat(work)
        yield from panorama(work)
        yield from blocked_matmul(work, threads)


def faiss_rival(name: str, setting: str, work: Work, index: Any, radius: float) -> Rival:
    queries = work.data().queries
    if work.k:
        return Rival(name, setting, lambda: index.search(queries, work.k), lambda out: list(out[1]))

    def found(out: Any) -> Found:
        limits, _distances, rows = out
        return np.split(rows, limits[1:-1].astype(np.int64))

    return Rival(name, setting, lambda: index.range_search(queries, radius), found)


def flat(work: Work) -> Iterator[Rival]:
    data = work.data()
    cosine = data.metric == "cosine"  # the embeddings are unit vectors
    index = (faiss.IndexFlatIP if cosine else faiss.IndexFlatL2)(data.items.shape[1])
    index.add(data.items)
    radius = 1 - work.radius if cosine else work.radius**2
    rival = faiss_rival("FAISS Flat", "", work, index, radius)

    def run(block: int) -> Any:
        faiss.cvar.distance_compute_blas_database_bs = block
        return rival.run()

    for block in (1024, 4096, 16384, 65536):
        yield Rival(rival.name, f"blocks of {block}", partial(run, block), rival.found)


def panorama(work: Work) -> Iterator[Rival]:
    data = work.data()
    length = data.items.shape[1]
    pca = faiss.PCAMatrix(length, length)
    pca.train(data.items)
    radius = 2 * work.radius if data.metric == "cosine" else work.radius**2
    for levels in (8, 16, 32):
        for batch in (256, 1024):
            index = faiss.IndexPreTransform(pca, faiss.IndexFlatL2Panorama(length, levels, batch))
            index.add(data.items)
            setting = f"{levels} levels, batches of {batch}"
            yield faiss_rival("FAISS Panorama", setting, work, index, radius)


def binary_flat(work: Work) -> Iterator[Rival]:
    items = work.data().items
    settings = [(True, 32), (True, 1000), (False, 32), (False, 1000)] if work.k else [(True, 32)]
    for heap, batch in settings:
        index = faiss.IndexBinaryFlat(8 * items.shape[1])
        index.add(items)
        index.use_heap, index.query_batch_size = heap, batch
        setting = f"{'heap' if heap else 'counting'}, batches of {batch}" if work.k else "default"
        # FAISS's radius is strict.
        yield faiss_rival("FAISS BinaryFlat", setting, work, index, int(work.radius) + 1)


def multi_hash(work: Work) -> Iterator[Rival]:
    """Exact only for a radius, with flips enough that one table must find each hit."""
    if work.k:
        return
    items = work.data().items
    bits = 8 * items.shape[1]
    for tables in (8, 11, 16):
        index = faiss.IndexBinaryMultiHash(bits, tables, bits // tables)
        index.add(items)
        index.nflip = int(work.radius) // tables
        setting = f"{tables} tables, {index.nflip} flips"
        yield faiss_rival("FAISS BinaryMultiHash", setting, work, index, int(work.radius) + 1)


def blocked_matmul(work: Work, threads: int) -> Iterator[Rival]:
    """Each thread takes a share of the queries, so that selection runs in parallel too."""
    data = work.data()
    items, queries = data.items, data.queries
    if data.metric == "l2":
        # With one more column, the product ranks by distance and needs no second pass.
        items = np.column_stack([items, -0.5 * (items * items).sum(axis=1)])
        queries = np.column_stack([queries, np.ones(len(queries), np.float32)])
    pools = ThreadpoolController()

    def run(block: int) -> Found:
        with pools.limit(limits=1, user_api="blas"), ThreadPoolExecutor(threads) as workers:
            shares = np.array_split(queries, threads)
            found = workers.map(partial(highest_products, work, items, block), shares)
            return [rows for share in found for rows in share]

    for block in (512, 1024, 2048, 4096):
        yield Rival("numpy matmul", f"blocks of {block}", partial(run, block), list)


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
