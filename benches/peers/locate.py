"""Times `nomiss locate` on E. coli beside seqkit and bowtie, and requires the same hits."""

import gzip
import os
import random
import sys
import tempfile
from pathlib import Path

from measured import Run, best, run

EXAMPLES = Path("/usr/share/doc/bowtie/examples")
PATTERNS, LENGTH = 1000, 20
# The pattern, where it starts, and the strand.
Hits = list[tuple[str, int, str]]


def hits(out: str, pattern: int, start: int, strand: int) -> Hits:
    rows = (line.split("\t") for line in out.splitlines())
    return sorted((row[pattern], int(row[start]), row[strand]) for row in rows)


def main(nomiss: str) -> None:
    threads = str(len(os.sched_getaffinity(0)))
    with tempfile.TemporaryDirectory() as temporary:
        genome, patterns = Path(temporary) / "genome.fa", Path(temporary) / "patterns.fa"
        genome.write_bytes(gzip.decompress((EXAMPLES / "genomes/NC_008253.fna.gz").read_bytes()))
        bases = "".join(genome.read_text().splitlines()[1:])
        starts = random.Random(1).sample(range(len(bases) - LENGTH), PATTERNS)
        patterns.write_text("".join(f">p{at}\n{bases[at : at + LENGTH]}\n" for at in starts))
        index = Path(temporary) / "index"
        run("bowtie-build", "--threads", threads, genome, index)

        def compare(name: str, most: str, theirs: Run, expected: Hits) -> None:
            ours = best(nomiss, "locate", patterns, genome, "-k", most, "--format", "bed")
            if hits(ours.out, 3, 1, 5) != expected:
                raise RuntimeError(f"the hits differ from those of {name}")
            print(
                f"| {most} | {len(expected):,} | {ours.seconds:.3f} | {name} "
                f"| {theirs.seconds:.2f} | {theirs.seconds / ours.seconds:.1f} |"
            )

        print("| mismatches | hits | nomiss, s | peer | peer, s | times faster |")
        print("|--:|--:|--:|---|--:|--:|")
        bowtie = best("bowtie", "-v", "3", "-a", "-f", "-p", threads, "-x", index, patterns)
        compare("`bowtie -v 3 -a`", "3", bowtie, hits(bowtie.out, 0, 3, 1))
        seqkit = run("seqkit", "locate", "-m", "4", "-j", threads, "--bed", "-f", patterns, genome)
        compare("`seqkit locate`", "4", seqkit, hits(seqkit.out, 3, 1, 5))


if __name__ == "__main__":
    main(sys.argv[1])
