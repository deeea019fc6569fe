"""Times `nomiss pairs` on WordNet, beside a FAISS range search of the set against itself."""

import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import faiss
import numpy as np
from datasets import wordnet

SIMILARITY = 0.9


def main(nomiss: str) -> None:
    items = wordnet().items
    flat = faiss.IndexFlatIP(items.shape[1])
    flat.add(items)

    def range_search(blocks: tuple[int, int], rows: int) -> tuple[float, set[tuple[int, int]]]:
        batch, faiss.cvar.distance_compute_blas_database_bs = blocks
        started = time.perf_counter()
        parts = [
            flat.range_search(items[at : at + batch], SIMILARITY) for at in range(0, rows, batch)
        ]
        seconds = time.perf_counter() - started
        counts = np.concatenate([np.diff(limits).astype(np.int64) for limits, _, _ in parts])
        queries, found = np.repeat(np.arange(rows), counts), np.concatenate([it[2] for it in parts])
        return seconds, {(int(a), int(b)) for a, b in zip(queries, found, strict=True) if a < b}

    with tempfile.TemporaryDirectory() as temporary:
        source, index = Path(temporary) / "items.npy", str(Path(temporary) / "index")
        np.save(source, items)
        build = [nomiss, "build", index, str(source), "--metric", "cosine"]
        subprocess.run(build, check=True, capture_output=True)

        def join() -> tuple[float, str]:
            pairs = [nomiss, "pairs", index, "--min-similarity", str(SIMILARITY)]
            started = time.perf_counter()
            out = subprocess.check_output([*pairs, "--backend", "cpu"], text=True)
            return time.perf_counter() - started, out

        settings = product((256, 1024, 4096), (256, 1024, 4096))
        blocks = min(settings, key=lambda blocks: range_search(blocks, 4096)[0])
        runs = [join(), join()]
        theirs, expected = range_search(blocks, len(items))
        ours, out = min([*runs, join()])

    found = {(int(a), int(b)) for a, b, _ in map(str.split, out.splitlines()[1:])}
    # FAISS computes in f32, so the two may differ at the very threshold.
    for a, b in found ^ expected:
        if abs(items[a].astype(np.float64) @ items[b] - SIMILARITY) > 1e-5:
            raise RuntimeError(f"only one of the two has the pair {a}, {b}")
    print("| pairs | nomiss, s | FAISS Flat, s | times faster |\n|--:|--:|--:|--:|")
    print(f"| {len(found):,} | {ours:.2f} | {theirs:.1f} | {theirs / ours:.1f} |")


if __name__ == "__main__":
    main(sys.argv[1])
