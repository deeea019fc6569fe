"""The exact peers. Each comes in several settings, and the best of them counts."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import faiss
import numpy as np
from datasets import Array, DataSet
from matmul import blocked_matmul, matrix_vector
from molecules import fpsim2
from usearch.index import MetricKind, search
from work import Found, Rival, Work


def rivals(work: Work, threads: int) -> Iterator[Rival]:
    faiss.omp_set_num_threads(threads)
    if work.data().metric == "tanimoto":
        yield from fpsim2(work, threads)
    elif work.data().metric == "hamming":
        yield from binary_flat(work)
        yield from multi_hash(work)
    else:
        yield from flat(work)
        yield from panorama(work)
        yield from matrix_vector(work) if work.singly else blocked_matmul(work, threads)
    if work.k:
        yield from usearch(work, threads)


def asked(
    name: str, setting: str, work: Work, ask: Callable[[Array], Any], found: Callable[[Any], Found]
) -> Rival:
    """A peer that `ask` sends each request to."""
    requests = work.requests()
    return Rival(
        name,
        setting,
        lambda: [ask(queries) for queries in requests],
        lambda answers: [rows for answer in answers for rows in found(answer)],
    )


def faiss_rival(name: str, setting: str, work: Work, index: Any, radius: float) -> Rival:
    if work.k:
        return asked(name, setting, work, partial(index.search, k=work.k), lambda out: list(out[1]))

    def found(out: Any) -> Found:
        limits, _distances, rows = out
        return np.split(rows, limits[1:-1].astype(np.int64))

    return asked(name, setting, work, lambda queries: index.range_search(queries, radius), found)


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

    for block in (1024,) if work.singly else (1024, 4096, 16384):
        yield Rival(rival.name, f"blocks of {block}", partial(run, block), rival.found)


@cache
def principal_axes(make: Callable[[], DataSet]) -> Any:
    items = make().items
    pca = faiss.PCAMatrix(items.shape[1], items.shape[1])
    pca.train(items)
    return pca


def panorama(work: Work) -> Iterator[Rival]:
    data = work.data()
    length = data.items.shape[1]
    pca = principal_axes(work.data)
    radius = 2 * work.radius if data.metric == "cosine" else work.radius**2
    rotated = pca.apply(data.items)
    for levels, batch in ((16, 1024), (8, 1024), (32, 1024), (8, 256), (16, 256), (32, 256)):
        if batch < work.k:
            continue
        inner = faiss.IndexFlatL2Panorama(length, levels, batch)
        inner.add(rotated)
        setting = f"{levels} levels, batches of {batch}"
        yield faiss_rival(
            "FAISS Panorama", setting, work, faiss.IndexPreTransform(pca, inner), radius
        )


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
    for tables in (11, 16):
        index = faiss.IndexBinaryMultiHash(bits, tables, bits // tables)
        index.add(items)
        index.nflip = int(work.radius) // tables
        setting = f"{tables} tables, {index.nflip} flips"
        yield faiss_rival("FAISS BinaryMultiHash", setting, work, index, int(work.radius) + 1)


def usearch(work: Work, threads: int) -> Iterator[Rival]:
    data = work.data()
    kinds = {
        "cosine": MetricKind.IP,
        "l2": MetricKind.L2sq,
        "hamming": MetricKind.Hamming,
        "tanimoto": MetricKind.Tanimoto,
    }
    dtype = "b1" if data.items.dtype == np.uint8 else "f32"

    def ask(queries: Array) -> Any:
        kind = kinds[data.metric]
        return search(data.items, queries, work.k, kind, exact=True, threads=threads, dtype=dtype)

    yield asked("USearch", "exact", work, ask, lambda out: list(np.atleast_2d(out.keys)))
