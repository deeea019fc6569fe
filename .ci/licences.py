"""Checks that every crate that goes into a release may be shipped under our licences."""

import json
import subprocess
import sys
from typing import Any

from license_expression import get_spdx_licensing

PERMISSIVE = {
    "0BSD",
    "Apache-2.0",
    "Apache-2.0 WITH LLVM-exception",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "CC0-1.0",
    "ISC",
    "MIT",
    "MIT-0",
    "Unicode-3.0",
    "Zlib",
    "bzip2-1.0.6",
}
LICENSING = get_spdx_licensing()


def holds(term: Any) -> bool:
    if isinstance(term, LICENSING.OR):
        return any(map(holds, term.args))
    if isinstance(term, LICENSING.AND):
        return all(map(holds, term.args))
    return str(term) in PERMISSIVE


def is_allowed(expression: str) -> bool:
    # Older crates write a slash for OR.
    return holds(LICENSING.parse(expression.replace("/", " OR ")))


def main() -> None:
    tree = ["cargo", "tree", "--locked", "--package", "nomiss-python", "--target", "all"]
    tree += ["--edges", "no-dev", "--prefix", "none", "--format", "{l}|{p}"]
    lines = subprocess.check_output(tree, text=True).replace(" (*)", "").splitlines()
    crates = {name: licence for licence, name in (line.split("|") for line in lines)}
    refused = {name: licence for name, licence in crates.items() if not is_allowed(licence)}
    if refused:
        sys.exit(f"these crates have no licence on our list: {json.dumps(refused, indent=2)}")
    print(f"all {len(crates)} crates have a permissive licence")


if __name__ == "__main__":
    main()
