"""Keeps the benchmarks' results as files, and renders the tables in the docs from them.

A result names its command and its machine, and holds each table that was printed. In a page,

    <!-- figures: NAME | table: HEADING | rows: PATTERN | columns: A; B -->
    <!-- end -->

shows the table of `results/NAME.json` whose first heading starts like that, with the rows whose
first cell matches. All but the name may be left out.
"""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path
from typing import TypedDict

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benches/results"
PLACE = re.compile(r"(<!-- figures: (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)
TABLE = re.compile(r"^(\|.*\|)\n(\|[-:|]+\|)\n((?:\|.*\|\n)*)", re.MULTILINE)
# The vendor's name for a family of CPUs, which a virtual machine leaves out of the model's name.
AMD_FAMILIES = {"23": "Zen or Zen 2", "25": "Zen 3 or 4", "26": "Zen 5"}


class Table(TypedDict):
    columns: list[str]
    # Whether each column holds numbers, and so is aligned to the right.
    numeric: list[bool]
    rows: list[list[str]]


class Result(TypedDict):
    command: str
    machine: str
    tables: list[Table]


def cells(line: str) -> list[str]:
    return [cell.strip() for cell in line[1:-1].split("|")]


def tables_in(markdown: str) -> list[Table]:
    return [
        {
            "columns": cells(header),
            "numeric": [rule.endswith(":") for rule in cells(rules)],
            "rows": [cells(line) for line in body.splitlines()],
        }
        for header, rules, body in TABLE.findall(markdown)
    ]


def this_machine() -> str:
    facts = dict(re.findall(r"^(.*?)\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE))
    cpu = facts.get("model name", platform.machine())
    if facts.get("vendor_id") == "AuthenticAMD" and facts["cpu family"] in AMD_FAMILIES:
        cpu += f" ({AMD_FAMILIES[facts['cpu family']]})"
    flags = facts.get("flags", "").split()
    simd = " with AVX-512" if "avx512f" in flags else " with AVX2" if "avx2" in flags else ""
    held = ", held to AVX2" if os.environ.get("NOMISS_KERNEL") == "avx2" else ""
    return f"{len(os.sched_getaffinity(0))} cores of an {cpu}{simd}{held}"


def save(name: str, result: Result) -> None:
    """Writes one row on each line, so that a new run gives a readable diff."""
    text = json.dumps(result, ensure_ascii=False, indent=2)
    text = re.sub(r"\[\n\s+(?=[\"tf])(.*?)\n\s+\]", on_one_line, text, flags=re.DOTALL)
    (RESULTS / f"{name}.json").write_text(text + "\n")


def on_one_line(match: re.Match[str]) -> str:
    return "[" + re.sub(r"\n\s+", " ", match[1]) + "]"


def record(name: str, shown: str, command: list[str]) -> None:
    """Runs a benchmark, and keeps its tables only if it succeeds."""
    printed = ""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout or ():
            print(line, end="", flush=True)
            printed += line
    if process.returncode != 0 or not tables_in(printed):
        sys.exit(f"{shown} failed or printed no table, so nothing is recorded")
    save(name, {"command": shown, "machine": this_machine(), "tables": tables_in(printed)})


def rendered(request: str) -> str:
    name, *options = (part.strip() for part in request.split(" | "))
    chosen = dict(option.split(": ", 1) for option in options)
    result: Result = json.loads((RESULTS / f"{name}.json").read_text())
    heading = chosen.get("table", "")
    table = next(it for it in result["tables"] if it["columns"][0].startswith(heading))
    places = list(range(len(table["columns"])))
    if "columns" in chosen:
        places = [table["columns"].index(column) for column in chosen["columns"].split("; ")]
    rows = [row for row in table["rows"] if re.search(chosen.get("rows", ""), row[0])]
    if not rows:
        sys.exit(f"no row suits <!-- figures: {request} -->")
    lines = [f"| {' | '.join(row[at] for at in places)} |" for row in (table["columns"], *rows)]
    lines.insert(1, "|" + "".join("--:|" if table["numeric"][at] else "---|" for at in places))
    return "\n".join([*lines, "", f"*`{result['command']}`, on {result['machine']}.*", ""])


def render(check: bool) -> None:
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))):
        before = page.read_text()
        after = PLACE.sub(lambda place: place[1] + rendered(place[2]) + place[3], before)
        if after != before and check:
            sys.exit(f"{page.name} differs from the results: run `make figures`")
        if after != before:
            page.write_text(after)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if a page is out of date")
    parser.add_argument("--record", nargs=2, metavar=("NAME", "SHOWN"), help="run COMMAND first")
    parser.add_argument("command", nargs="*", metavar="COMMAND")
    args = parser.parse_args()
    if args.record:
        record(args.record[0], args.record[1], args.command)
    render(args.check)


if __name__ == "__main__":
    main()
