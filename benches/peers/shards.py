"""Measures what a shard costs, and what Ray and the merge add. All shards share this machine."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nomiss
import nomiss.ray
import numpy as np
import ray
from datasets import wordnet


def best_ms(call: Callable[[], object], rounds: int) -> float:
    def once() -> float:
        started = time.perf_counter()
        call()
        return 1e3 * (time.perf_counter() - started)

    return min(once() for _ in range(rounds))


def main() -> None:
    data = wordnet()
    ray.init(include_dashboard=False, log_to_driver=False)
    print("| shards | build, s | 1,000 queries, ms | one query, ms |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as temporary:
        for shards in (0, 1, 2, 4, 8):
            path, started = Path(temporary) / str(shards), time.perf_counter()
            build = partial(nomiss.ray.build, shards=shards) if shards else nomiss.build
            with build(data.items, path, metric="cosine") as index:
                seconds, hits = time.perf_counter() - started, index.search(data.queries, k=10)
                if not shards:
                    expected, info = hits, nomiss.open(path).info()
                if not np.array_equal(hits.ids, expected.ids):
                    raise RuntimeError(f"{shards} shards give other hits than one index")
                batch = best_ms(partial(index.search, data.queries, k=10), 10)
                single = best_ms(partial(index.search, data.queries[:1], k=10), 100)
            print(f"| {shards or 'no Ray'} | {seconds:.1f} | {batch:.0f} | {single:.1f} |")
    for part in ("signature", "original", "label"):
        print(f"{info[f'{part}_bytes'] / info['items']:.0f} bytes of {part} for each item")


if __name__ == "__main__":
    main()
