"""Times nomiss at ten times the rows, and with less memory than its originals take."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import measured
import numpy as np
from datasets import QUERIES, Array, random_codes

LENGTH = 256
CAP = 400 << 20


def topics(rows: int) -> tuple[Array, Array]:
    """Items and queries around 1,000 topics, with a falling spectrum."""
    random = np.random.default_rng(0)
    points = random.standard_normal((rows + QUERIES, LENGTH), np.float32)
    points += random.standard_normal((1000, LENGTH), np.float32)[
        random.integers(1000, size=len(points))
    ]
    points /= np.sqrt(1 + np.arange(LENGTH, dtype=np.float32) / 8)
    return points[QUERIES:], points[:QUERIES]


def searched(*command: str | Path) -> tuple[float, measured.Run]:
    run = measured.run(*command, "--stats", "--backend", "cpu")
    return json.loads(run.err.splitlines()[-1])["seconds"], run


def measure(nomiss: str, folder: Path, data: tuple[Array, Array], options: list[str]) -> Array:
    """The seconds and the peak megabytes of a build, and of a search."""
    items, queries, index = folder / "items.npy", folder / "queries.npy", folder / "index"
    np.save(items, data[0])
    np.save(queries, data[1])
    build = measured.best(nomiss, "build", index, items, "--force", *options[:2])
    seconds, search = min(searched(nomiss, "search", index, queries, *options) for _ in range(5))
    return np.array([build.seconds, build.peak_bytes / 1e6, 1e3 * seconds, search.peak_bytes / 1e6])


def evict(index: Path) -> None:
    for path in index.iterdir():
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def capped(nomiss: str, folder: Path) -> None:
    index = folder / "index"
    info = json.loads(subprocess.check_output([nomiss, "info", index, "--json"]))
    print(
        f"\n{info['original_bytes'] / 1e6:,.0f} MB of originals, under a cap of {CAP / 1e6:.0f} MB"
    )
    print("\n| originals | search, ms | peak, MB |\n|---|--:|--:|")
    search = [nomiss, "search", str(index), str(folder / "queries.npy"), "-k", "10"]
    expected = searched(*search)[1].out
    for state in ("on disk", "in the page cache"):
        if state == "on disk":
            evict(index)
        seconds, run = searched("prlimit", f"--data={CAP}", *search)
        if run.out != expected:
            sys.exit("the answer differs under the cap")
        print(f"| {state} | {1e3 * seconds:,.0f} | {run.peak_bytes / 1e6:,.0f} |")


def main(nomiss: str) -> None:
    def codes(rows: int) -> tuple[Array, Array]:
        data = random_codes(rows)
        return data.items, data.queries

    print("| items | build, s | its peak, MB | search, ms | its peak, MB |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        for noun, make, rows, options in (
            ("codes", codes, 400_000, ["--metric", "hamming", "--radius", "31"]),
            ("vectors", topics, 100_000, ["--metric", "l2", "-k", "10"]),
        ):
            small, large = (
                measure(nomiss, Path(name), make(n), options) for n in (rows, 10 * rows)
            )
            for title, figures, unit in (
                (f"{rows:,} {noun}", small, ""),
                (f"{10 * rows:,} {noun}", large, ""),
                ("growth", large / small, "×"),
            ):
                print(f"| {title} |", " | ".join(f"{it:,.1f}{unit}" for it in figures), "|")
        capped(nomiss, Path(name))


if __name__ == "__main__":
    main(sys.argv[1])
