"""FPSim2, the peer for Tanimoto. Its queries become fingerprints before the clock starts."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import cache, partial
from typing import Any

from datasets import CACHE, smiles
from FPSim2 import FPSim2Engine
from FPSim2.io import create_db_file
from work import Found, Rival, Work

# So that a similarity of exactly the threshold passes in their arithmetic.
MARGIN = 1e-6


@cache
def database() -> Any:
    path = CACHE / "moses.h5"
    if not path.exists():
        numbered, partial = [[text, row] for row, text in enumerate(smiles()[0])], f"{path}.partial"
        create_db_file(numbered, partial, "smiles", "Morgan", {"radius": 2, "fpSize": 2048})
        os.rename(partial, path)
    return FPSim2Engine(str(path))


def fpsim2(work: Work, threads: int) -> Iterator[Rival]:
    queries = [database().load_query(text) for text in smiles()[1][: len(work.queries)]]
    engine = copy(database())
    engine.load_query = lambda query, **_options: query

    def ask(share: list[Any], workers: int = 1) -> list[Any]:
        if work.k:
            return [engine.top_k(query, work.k, 0.0, n_workers=workers) for query in share]
        return [engine.similarity(query, 1 - work.radius - MARGIN) for query in share]

    def run(workers: int) -> list[Any]:
        size = -(-len(queries) // workers)
        with ThreadPoolExecutor(workers) as pool:
            shares = pool.map(ask, [queries[at : at + size] for at in range(0, len(queries), size)])
            return [answer for share in shares for answer in share]

    def found(answers: list[Any]) -> Found:
        return [answer["mol_id"] for answer in answers]

    for workers in sorted({1, threads}, reverse=True):
        timed = partial(ask, queries, workers) if work.singly else partial(run, workers)
        yield Rival("FPSim2", f"threads: {workers}", timed, found)
