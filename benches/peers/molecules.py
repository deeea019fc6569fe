"""The peers for Tanimoto. Their queries are turned into fingerprints before the clock starts."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from datasets import morgan, smiles
from FPSim2 import FPSim2Engine
from FPSim2.io import create_db_file
from rdkit.DataStructs import BulkTanimotoSimilarity
from work import Found, Rival, Work

# So that a similarity of exactly the threshold passes in their arithmetic.
MARGIN = 1e-6


def fpsim2(work: Work, threads: int) -> Iterator[Rival]:
    stored, held_out = smiles()
    with tempfile.TemporaryDirectory() as folder:
        numbered = [[text, row] for row, text in enumerate(stored)]
        create_db_file(
            numbered, f"{folder}/fps.h5", "smiles", "Morgan", {"radius": 2, "fpSize": 2048}
        )
        engine = FPSim2Engine(f"{folder}/fps.h5")
    queries = [engine.load_query(text) for text in held_out]
    engine.load_query = lambda query, **_options: query

    def ask(share: list[Any]) -> list[Any]:
        return [engine.similarity(query, 1 - work.radius - MARGIN) for query in share]

    def run(workers: int) -> list[Any]:
        size = -(-len(queries) // workers)
        with ThreadPoolExecutor(workers) as pool:
            shares = pool.map(ask, [queries[at : at + size] for at in range(0, len(queries), size)])
            return [answer for share in shares for answer in share]

    def found(answers: list[Any]) -> Found:
        return [answer["mol_id"] for answer in answers]

    for workers in {1, threads}:
        yield Rival("FPSim2", f"threads: {workers}", partial(run, workers), found)


def rdkit(work: Work) -> Iterator[Rival]:
    stored, queries = map(morgan, smiles())

    def run() -> Found:
        similarities = (np.array(BulkTanimotoSimilarity(query, stored)) for query in queries)
        return [np.flatnonzero(row >= 1 - work.radius - MARGIN) for row in similarities]

    yield Rival("RDKit", "bulk", run, list)
