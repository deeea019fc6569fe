"""Checks known answers on public test files. Usage: specimens.py NOMISS FOLDER"""

import json
import subprocess
import sys
from pathlib import Path

# Pairs within each radius, between the regression lists of Meta's ThreatExchange PDQ.
PDQ_PAIRS = {0: 50, 16: 152, 31: 250, 64: 352}


def lines(*command: str | Path) -> list[str]:
    return subprocess.check_output(command, text=True).splitlines()


def main(nomiss: str, folder: str) -> None:
    pdq = Path(folder) / "pdq"
    for backend in map(json.loads, lines(nomiss, "backends", "--format", "jsonl")):
        flag = "kernel" if backend["backend"] == "cpu" else "adapter"
        for radius, expected in PDQ_PAIRS.items():
            flags = ["--radius", str(radius), f"--{flag}", backend[flag]]
            _, *hits = lines(nomiss, "search", pdq / "haystack.txt", pdq / "needles.txt", *flags)
            if len(hits) != expected:
                sys.exit(f"PDQ within {radius} on {backend}: {len(hits)} pairs, not {expected}")
        print(f"PDQ known answer on {backend[flag]}: ok")


if __name__ == "__main__":
    main(*sys.argv[1:])
