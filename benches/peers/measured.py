"""Runs a command, and measures it."""

import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, order=True)
class Run:
    seconds: float
    peak_bytes: int
    out: str
    err: str


def run(*command: str | Path) -> Run:
    # A child of Python would start with Python's own peak, so GNU time lies between.
    with tempfile.NamedTemporaryFile("r") as peak:
        timed = ["/usr/bin/time", "--format", "%M", "--output", peak.name, *command]
        started = time.perf_counter()
        done = subprocess.run(timed, capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - started
        if done.returncode != 0:
            raise RuntimeError(f"{command} failed: {done.stderr}")
        return Run(seconds, 1024 * int(peak.read()), done.stdout, done.stderr)


def best(*command: str | Path) -> Run:
    return min(run(*command) for _ in range(3))
