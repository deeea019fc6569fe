"""Times a batch scan of `trellis` beside FAISS BinaryFlat on the uncompressed items."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import faiss
import numpy as np

ITEMS, QUERIES, ROUNDS = 200_000, 1000, 9


def main(nomiss: str) -> None:
    random = np.random.default_rng(1)
    items = random.integers(0, 256, (ITEMS, 64), dtype=np.uint8)
    queries = random.integers(0, 256, (QUERIES, 64), dtype=np.uint8)
    # Each query is an item with a few bytes changed, so that there are hits to check.
    queries[:, 3:] = items[:QUERIES, 3:]
    flat = faiss.IndexBinaryFlat(512)
    flat.add(items)

    print(
        "| bits | radius | build, items/s | nomiss, ms | FAISS BinaryFlat, ms |\n"
        + "|--:" * 5
        + "|"
    )
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        np.save(folder / "items.npy", items)
        np.save(folder / "queries.npy", queries)
        for bits, radius in [(34, 25), (59, 51)]:
            index = str(folder / str(bits))
            build = [nomiss, "build", index, str(folder / "items.npy"), "--metric", "hamming"]
            build += ["--signature", "trellis", "--signature-bits", str(bits)]
            started = time.perf_counter()
            subprocess.run(build, check=True, capture_output=True)
            rate = ITEMS / (time.perf_counter() - started)

            search = [nomiss, "search", index, str(folder / "queries.npy"), "--stats"]
            search += ["--radius", str(radius), "--backend", "cpu"]
            ours, theirs = [], []
            for _ in range(ROUNDS):
                ran = subprocess.run(search, check=True, capture_output=True, text=True)
                ours.append(json.loads(ran.stderr.splitlines()[-1])["seconds"])
                started = time.perf_counter()
                _, _, ids = flat.range_search(queries, radius + 1)
                theirs.append(time.perf_counter() - started)
                found = [int(line.split("\t")[1]) for line in ran.stdout.splitlines()[1:]]
                if found != ids.tolist() or len(found) < QUERIES:
                    raise RuntimeError("the hits differ")
            times = f"{1e3 * min(ours):.0f} | {1e3 * min(theirs):.0f}"
            print(f"| {bits} | {radius} | {rate:.0f} | {times} |")


if __name__ == "__main__":
    main(sys.argv[1])
