"""Times `nomiss.faiss` beside FAISS, on the calls that a program makes one at a time."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import datasets
import faiss
import nomiss
import nomiss.faiss
from datasets import Array

ADDED, SEARCH_EVERY, K = 100_000, 100, 10


def growing(module: Any, rows: Array) -> float:
    index, started = module.IndexFlatL2(rows.shape[1]), time.perf_counter()
    for row in range(ADDED):
        index.add(rows[row : row + 1])
        if row % SEARCH_EVERY == SEARCH_EVERY - 1:
            assert index.search(rows[row : row + 1], K)[0][0, 0] < 1e-3
    return time.perf_counter() - started


def usual(search: Callable[[Array, int], Any], requests: list[Array]) -> float:
    """The median seconds of a search."""
    times = []
    time.sleep(0.3)  # FAISS's threads spin for a while after their last job
    for queries in requests:
        started = time.perf_counter()
        search(queries, K)
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def main() -> None:
    data = datasets.wordnet()
    print("| work | dimensions | nomiss.faiss | FAISS | nomiss.Index |\n|---|--:|--:|--:|--:|")
    for length in (64, 384):
        rows, queries = (it[:, :length].copy() for it in (data.items, data.queries))
        ours, theirs = (growing(module, rows) for module in (nomiss.faiss, faiss))
        print(f"| 100,000 adds and 1,000 searches, s | {length} | {ours:.2f} | {theirs:.2f} | |")
        singles = [query[None] for query in queries[:300]]
        for title, count, requests, unit in (
            ("a query among 1,000, µs", 1000, singles, 1e6),
            ("a query among 100,000, µs", ADDED, singles, 1e6),
            ("1,000 queries among 100,000, ms", ADDED, [queries] * 7, 1e3),
        ):
            indexes: list[Any] = [module.IndexFlatL2(length) for module in (nomiss.faiss, faiss)]
            for index in indexes:
                index.add(rows[:count])
            indexes.append(nomiss.build(rows[:count]))
            cells = (f"{unit * usual(index.search, requests):,.0f}" for index in indexes)
            print(f"| {title} | {length} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
