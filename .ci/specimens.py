"""Checks that public test files read as their SOURCES.md says. Usage: specimens.py NOMISS FOLDER"""

import ast
import json
import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# Pairs within each radius, between the regression lists of Meta's ThreatExchange PDQ.
PDQ_PAIRS = {0: 50, 16: 152, 31: 250, 64: 352}
# What a file's description says, and the reason for which it must then be refused.
REFUSALS = {
    "INVALID": "invalid|cannot be read",
    "complex": "complex",
    "not a dense": "structured|sparse",
    r"\[nan": "NaN",
    "first None|list<item: int64>": "null",
    r"first \[\]": "empty|wrong length",
    r"series, length (\d+)-(?!\1,)": "wrong length",
}

Item = dict[str, Any]


def require(found: object, expected: object) -> None:
    if found != expected:
        raise ValueError(f"found {found}, not {expected}")


@dataclass
class Specimen:
    nomiss: str
    path: Path
    holds: str

    def says(self, pattern: str) -> tuple[str, ...]:
        if found := re.search(pattern, self.holds):
            return found.groups()
        raise ValueError(f"its description lacks {pattern}")

    def run(self, *arguments: str | Path) -> list[Item]:
        done = subprocess.run(
            [self.nomiss, *arguments], capture_output=True, text=True, check=False
        )
        if done.returncode != 0:
            message = done.stderr.splitlines()[-1].replace(str(self.path), "it")
            raise (ValueError if done.returncode == 2 else RuntimeError)(message)
        return [json.loads(line) for line in done.stdout.splitlines()]

    def items(self, *flags: str) -> list[Item]:
        return self.run("export", self.path, "-", *flags)


def arrays(it: Specimen) -> None:
    for holds in it.holds.split("; "):
        array = Specimen(it.nomiss, it.path, holds)
        name = re.match(r"(\w+)\.npy", holds)
        items = array.items(*(["--value-column", name[1]] if name else []))
        shape, first = map(ast.literal_eval, array.says(r"(\([\d, ]*\)).*first.*(\[.*\])"))
        rows = [item["value"] for item in items]
        if "|b1" in holds:
            width = math.prod(shape) // len(rows)
            bits = (f"{int(row, 16):0{4 * len(row)}b}"[:width] for row in rows)
            rows = [list(map(int, row)) for row in bits]
        numbers = [number for row in rows for number in row]
        require((len(rows), len(numbers)), (shape[0] if shape[1:] else 1, math.prod(shape)))
        require(numbers[: len(first)], first)


def sequences(it: Specimen) -> None:
    count, least, most, first, symbols = it.says(
        r"(\d+) records, lengths (\d+)-(\d+), first (\w+), symbols '(.*)'"
    )
    if least == most:
        values = [item["value"] for item in it.items()]
        require((len(values), len(values[0])), (int(count), int(most)))
        require("".join(sorted(set("".join(values)))), symbols)
    # An index needs one length, so the others are read as texts, with a hit at every symbol.
    with tempfile.NamedTemporaryFile("w") as patterns:
        patterns.write("".join(f">{symbol}\n{symbol}\n" for symbol in symbols))
        patterns.flush()
        flags = ["-k", "0", "--alphabet", "protein", "--format", "jsonl"]
        hits = it.run("locate", patterns.name, it.path, *flags)
    require(sum(hit["start"] == 0 for hit in hits), int(count) - (least == "0"))
    require(max(hit["end"] for hit in hits), int(most))
    require("".join(hit["pattern"] for hit in hits[: len(first)]), first.upper())


def hashes(it: Specimen) -> None:
    count, distinct, first = it.says(r"(\d+) hashes \((\d+) distinct\), first (\w+)")
    flags = ["--skip-bad"] if "hold no" in it.holds else []
    values = [item["value"] for item in it.items(*flags)]
    require((len(values), len(set(values)), values[0][:16]), (int(count), int(distinct), first))


def fingerprints(it: Specimen) -> None:
    count, size, first = it.says(r"(\d+) records, (\d+) bytes each, first id \['(.*)'\]")
    items, bits = it.items(), re.search(r"#num_bits=(\d+)", it.holds)
    require((len(items), items[0]["id"]), (int(count), first))
    (info,) = it.run("info", it.path, "--format", "jsonl")
    require(info["length"], int(bits[1]) if bits else 8 * int(size))


def series(it: Specimen) -> None:
    items, (count, starts) = it.items(), it.says(r"(\d+) series.*starts (.*)")
    values, label = items[0]["value"], items[0]["fields"]["label"]
    first = [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?", starts)]
    require(len(items), int(count))
    if "label first" in it.holds:
        require(len(values), int(it.says(r"x (\d+)")[0]))
        require([label, *values[:2]], first)
    elif "timestamp" in it.holds:
        require(values[0], first[-1])
    else:
        require(len(values), math.prod(map(int, it.says(r"-(\d+), (\d+) channel"))))
        require(values[:2], first[:2])


def parquet(it: Specimen) -> None:
    count, column = it.says(r"(\d+) rows.*?; (\w+):")
    items = it.items("--value-column", column)
    first = [float(number) for number in re.findall(r"[\d.]+", it.says(r"first ([^;]*)")[0])]
    require((len(items), items[0]["value"][: len(first)]), (int(count), first))


CHECKS: dict[str, Callable[[Specimen], None]] = {
    "npy": arrays,
    "vecs": arrays,
    "fasta": sequences,
    "fastq": sequences,
    "pdq": hashes,
    "fps": fingerprints,
    "ucr": series,
    "parquet": parquet,
}


def fault(it: Specimen) -> str | None:
    reason = next((why for said, why in REFUSALS.items() if re.search(said, it.holds)), None)
    try:
        if reason and it.path.parent.name != "parquet":
            it.items()
        else:
            CHECKS[it.path.parent.name](it)
    except ValueError as error:
        return None if reason and re.search(reason, str(error)) else str(error)
    return reason and "it was not refused"


def known_answers(nomiss: str, pdq: Path) -> None:
    def lines(*command: str | Path) -> list[str]:
        return subprocess.check_output([nomiss, *command], text=True).splitlines()

    for backend in map(json.loads, lines("backends", "--format", "jsonl")):
        flag = "kernel" if backend["backend"] == "cpu" else "adapter"
        for radius, expected in PDQ_PAIRS.items():
            flags = ["--radius", str(radius), f"--{flag}", backend[flag]]
            _, *hits = lines("search", pdq / "haystack.txt", pdq / "needles.txt", *flags)
            if len(hits) != expected:
                sys.exit(f"PDQ within {radius} on {backend}: {len(hits)} pairs, not {expected}")
        print(f"PDQ known answer on {backend[flag]}: ok")


def main(nomiss: str, folder: str) -> None:
    rows = (line.split(" | ") for line in (Path(folder) / "SOURCES.md").read_text().splitlines())
    described = {row[0].removeprefix("| "): " ".join(row[-2:]) for row in rows}
    paths, faults = sorted(Path(folder).glob("*/*")), []
    for path in paths:
        if found := fault(Specimen(nomiss, path, described[path.name])):
            faults.append(f"{path}: {found}")
    if faults:
        sys.exit("\n".join(faults))
    print(f"{len(paths)} specimens: ok")
    known_answers(nomiss, Path(folder) / "pdq")


if __name__ == "__main__":
    main(*sys.argv[1:])
