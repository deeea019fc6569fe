"""Times `dedup`, `graph` and filtered searches. The argument after the binary picks tables."""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import datasets
import faiss
import measured
import nomiss
import numpy as np
from datasets import Array
from pynndescent import NNDescent

SIMILARITY, NEIGHBOURS, COPIES = "0.9", 15, 200_000
# The items whose neighbours are checked against f64 brute force.
CHECKED = 500


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = run()
    return time.perf_counter() - started, result


def dedup(command: list[str], folder: Path) -> None:
    nomiss.build(datasets.wordnet().items, folder / "wordnet", metric="cosine").close()
    near: list[str | Path] = [folder / "wordnet", "--min-similarity", SIMILARITY]
    jobs = [["pairs"], ["dedup"], ["dedup", "--keep", "last"]]
    rounds = [[measured.run(*command, *job, *near) for job in jobs] for _ in range(3)]
    pairs, *others = best = [min(runs) for runs in zip(*rounds, strict=True)]
    near_pairs = {frozenset(line.split()[:2]) for line in pairs.out.splitlines()[1:]}
    for run in others:
        rows = [line.split()[:2] for line in run.out.splitlines()[1:]]
        dropped = {id for id, _ in rows}
        is_sound = all(frozenset(row) in near_pairs and row[1] not in dropped for row in rows)
        if not is_sound or not all(pair & dropped for pair in near_pairs):
            sys.exit("dedup and pairs disagree")
    print("| WordNet, cosine ≥ 0.9 | rows | s | against `pairs` |\n|---|--:|--:|--:|")
    for job, run in zip(jobs, best, strict=True):
        count, ratio = run.out.count("\n") - 1, run.seconds / pairs.seconds
        print(f"| `{' '.join(job)}` | {count:,} | {run.seconds:.2f} | {ratio:.2f}× |")


def copies(command: list[str], folder: Path) -> None:
    print("| copies of | job | 200,000, s | peak, MB | 2 million, s | peak, MB |")
    print("|---|---|--:|--:|--:|--:|")
    random = np.random.default_rng(0)
    kinds: list[tuple[str, Array, datasets.Metric]] = [
        ("384 dimensions", random.standard_normal(384, np.float32), "cosine"),
        ("256 bits", random.integers(0, 256, 32, np.uint8), "hamming"),
    ]
    for name, item, metric in kinds:
        cells: dict[str, list[str]] = {"dedup": [], "pairs --groups": []}
        for count in (COPIES, 10 * COPIES):
            index = folder / "copies"
            nomiss.build(np.tile(item, (count, 1)), index, metric=metric, force=True).close()
            for job, rows in zip(cells, (count - 1, count), strict=True):
                run = measured.best(*command, *job.split(), index, "--radius", "0.1")
                if run.out.count("\n") != rows + 1:
                    sys.exit(f"{job} lost some of {count} copies")
                cells[job] += [f"{run.seconds:.2f}", f"{run.peak_bytes / 1e6:,.0f}"]
        for job, row in cells.items():
            print(f"| {name} | `{job}` | {' | '.join(row)} |")


def graph(command: list[str], folder: Path) -> None:
    items, out = datasets.fashion().items, folder / "graph.ibin"
    building, index = timed(lambda: nomiss.build(items, folder / "fashion"))
    index.close()
    ours = measured.best(*command, "graph", index.path, "-k", str(NEIGHBOURS), "--output", out)
    found = {"nomiss": np.fromfile(out, "<i4")[2:].reshape(len(items), -1)}
    seconds = {"nomiss": ours.seconds}

    flat = faiss.IndexFlatL2(items.shape[1])
    flat.add(items)

    def flat_search(block: int, rows: int) -> Any:
        faiss.cvar.distance_compute_blas_database_bs = block
        return timed(lambda: flat.search(items[:rows], NEIGHBOURS + 1)[1])

    block = min((1024, 4096, 16384), key=lambda block: flat_search(block, 4096)[0])
    seconds["FAISS Flat"], found["FAISS Flat"] = flat_search(block, len(items))

    def descend(rows: int) -> Array:
        neighbours: Array = NNDescent(items[:rows]).neighbor_graph[0]
        return neighbours[:, : NEIGHBOURS + 1]

    descend(5000)  # numba compiles it
    seconds["PyNNDescent"], found["PyNNDescent"] = timed(partial(descend, len(items)))

    wide, checked = items.astype(np.float64), np.arange(CHECKED) * (len(items) // CHECKED)
    squares = (wide * wide).sum(axis=1) - 2 * wide[checked] @ wide.T
    squares[np.arange(CHECKED), checked] = np.inf
    last = np.partition(squares, NEIGHBOURS - 1)[:, NEIGHBOURS - 1 : NEIGHBOURS]
    print("| Fashion-MNIST, k = 15 | s | against nomiss | recall |\n|---|--:|--:|--:|")
    for name, rows in found.items():
        is_true = np.take_along_axis(squares, rows[checked], 1) <= last
        recall = np.minimum(is_true.sum(axis=1), NEIGHBOURS).mean() / NEIGHBOURS
        if name == "nomiss" and recall != 1:
            sys.exit("nomiss differs from brute force")
        took = seconds[name]
        print(f"| {name} | {took:.2f} | {took / ours.seconds:.1f}× | {100 * recall:.2f} % |")
    total = building + ours.seconds
    print(f"| nomiss, with its build | {total:.2f} | {total / ours.seconds:.1f}× | |")


def filters(_command: list[str], _folder: Path) -> None:
    """The times under a filter are for one that has come before, and then for one that has not."""
    print("| search | queries | no filter, ms | 50 % pass | 10 % | 10,000 ids |")
    print("|---|--:|--:|--:|--:|--:|")
    random = np.random.default_rng(0)
    works: list[tuple[str, datasets.DataSet, dict[str, Any]]] = [
        ("WordNet, k = 10", datasets.wordnet(), {"k": 10}),
        ("PDQ, k = 10", datasets.pdq(), {"k": 10}),
        ("PDQ, radius 31", datasets.pdq(), {"radius": 31}),
    ]
    for title, data, options in works:
        shares = {"share": random.integers(0, 1000, len(data.items))}
        index = nomiss.build(data.items, metric=data.metric, fields=shares, backend="cpu")
        ids = random.choice(len(data.items), 10_000, replace=False).tolist()
        wheres = [{"share": {"lt": 500}}, {"share": {"lt": 100}}, {"$id": {"in": ids}}]
        for batch, calls in ((1000, 20), (1, 400)):
            requests = np.split(data.queries, len(data.queries) // batch)
            search = partial(usual_time, partial(index.search, **options), requests, calls)
            search(None, False)
            time.sleep(3)  # tables are built meanwhile
            plain = search(None, False)
            cells = (
                f"{search(it, False) / plain:.2f}×, {search(it, True) / plain:.2f}×"
                for it in wheres
            )
            print(f"| {title} | {batch:,} | {1e3 * plain:.3g} | {' | '.join(cells)} |")


def usual_time(
    search: Callable[..., Any], requests: list[Array], calls: int, where: Any, is_new: bool
) -> float:
    """The median. A test that every item passes makes a filter a new one."""
    times = []
    for call in range(calls):
        own = json.loads(json.dumps(where))
        if is_new:
            own.setdefault("$id", {})["ne"] = f"none {call}"
        times.append(timed(partial(search, requests[call % len(requests)], where=own))[0])
    return float(np.median(times))


if __name__ == "__main__":
    for table in (dedup, copies, graph, filters):
        if table.__name__ in sys.argv[2:] or not sys.argv[2:]:
            with tempfile.TemporaryDirectory() as temporary:
                table([sys.argv[1], "--backend", "cpu"], Path(temporary))
            print(flush=True)
