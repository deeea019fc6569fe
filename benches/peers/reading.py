"""Times the readers at two sizes. Each file is the queries of an index of one item."""

import gzip
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measured import best, run

ROWS, DIMENSIONS = 100_000, 32


def main(nomiss: str) -> None:
    random = np.random.default_rng(1)
    vectors = random.standard_normal((ROWS, DIMENSIONS), np.float32)
    cells = [",".join(f"{number:.6f}" for number in row) for row in vectors]
    bases = np.frombuffer(b"ACGT", np.uint8)[random.integers(4, size=(ROWS, 100))]
    lengths = np.full((ROWS, 1), DIMENSIONS, np.int32).view(np.float32)
    csv = "".join(f"{row}\n" for row in cells).encode()
    jsonl = "".join(f'{{"embedding":[{row}],"lang":"en"}}\n' for row in cells).encode()
    hashes = "".join(f"{random.bytes(32).hex()}\n" for _ in range(ROWS)).encode()
    fasta = b"".join(b">read\n" + row.tobytes() + b"\n" for row in bases)

    def repeated(block: bytes) -> Callable[[Path, int], object]:
        return lambda path, times: path.write_bytes(block * times)

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "vector").write_text(cells[0])
        (folder / "hash").write_bytes(hashes[:64])
        (folder / "sequence").write_bytes(bases[0].tobytes())

        def parquet(path: Path, times: int) -> None:
            np.save(folder / "source.npy", np.tile(vectors, (times, 1)))
            run(nomiss, "export", folder / "source.npy", path)

        formats: list[tuple[str, str, Callable[[Path, int], object]]] = [
            ("npy", "vector", lambda path, times: np.save(path, np.tile(vectors, (times, 1)))),
            ("fvecs", "vector", repeated(np.hstack([lengths, vectors]).tobytes())),
            ("parquet", "vector", parquet),
            ("csv", "vector", repeated(csv)),
            ("csv.gz", "vector", repeated(gzip.compress(csv, 1))),
            ("jsonl", "vector", repeated(jsonl)),
            ("hex", "hash", repeated(hashes)),
            ("fasta", "sequence", repeated(fasta)),
        ]
        print("| file | MB | s | peak, MB | tenfold: s | peak, MB |\n|---|" + "--:|" * 5)
        for name, item, write in formats:
            path, figures = folder / f"queries.{name}", []
            for times in (3, 30):
                write(path, times)
                done = best(
                    nomiss, "search", folder / item, path, "--radius", "0", "--backend", "cpu"
                )
                figures.append(f"{done.seconds:.2f} | {done.peak_bytes / 1e6:.0f}")
            print(f"| `.{name}` | {path.stat().st_size / 1e7:.0f} | {' | '.join(figures)} |")
            path.unlink()


if __name__ == "__main__":
    main(sys.argv[1])
