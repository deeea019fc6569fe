"""Times a search from Python, beside the time that the same call spends in the Rust API."""

import time
from statistics import median

import nomiss
import numpy as np
from datasets import wordnet
from numpy.typing import NDArray


def compare(name: str, index: nomiss.Index, queries: NDArray[np.float32], rounds: int) -> None:
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        hits = index.search(queries, k=10)
        times.append((time.perf_counter() - started, hits.stats["seconds"]))
    rust, added = median(own for _, own in times), median(whole - own for whole, own in times)
    print(f"| {name} | {1e6 * rust:,.0f} | {1e6 * added:,.1f} | {100 * added / rust:.1f} % |")


def main() -> None:
    data = wordnet()
    index, tiny = (nomiss.build(it, metric="cosine") for it in (data.items, data.items[:16]))
    print("| search | in Rust, µs | Python adds, µs | share |\n|---|--:|--:|--:|")
    compare("1,000 queries", index, data.queries, 30)
    compare("one query", index, data.queries[:1], 500)
    compare("one query, of 16 items", tiny, data.queries[:1], 20_000)


if __name__ == "__main__":
    main()
