"""Times the batches that come while lookup tables are built, and single lookups in a blocklist."""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import datasets
import numpy as np
from datasets import QUERIES, DataSet
from served import Served, serve
from work import Work, brute_force

RADIUS, HASHES = 31, 10_000_000
STARTS, MAX_BATCHES, LOAD_SECONDS = 3, 100, 10
WRK_SCRIPT = """
local bodies, last = {}, 0
for line in io.lines("%s") do bodies[#bodies + 1] = line end
request = function()
  last = last %% #bodies + 1
  return wrk.format("POST", nil, {["Content-Type"] = "application/json"}, bodies[last])
end
"""


def batches(served: Served, work: Work, count: int) -> list[float]:
    """The seconds of batches that follow without a pause, up to the first through the tables."""
    times: list[float] = []
    while len(times) < count:
        started = time.perf_counter()
        walked = served.search(work)["stats"]["walked"]
        times.append(time.perf_counter() - started)
        if walked:
            break
    return times


def first_batches(nomiss: str) -> None:
    """Each figure is the least over a few starts of the server."""
    work, runs = Work("", datasets.codes, radius=RADIUS), []
    with serve([nomiss]) as builder:
        builder.build(work.data())
        for _ in range(STARTS):
            with serve([nomiss], builder.folder) as served:
                building = batches(served, work, MAX_BATCHES)
            with serve([nomiss, "--no-lookups"], builder.folder) as served:
                runs.append((building, batches(served, work, len(building))))
    print("| server | first batch, ms | slowest later one | median | tables in use after, s |")
    print("|---|--:|--:|--:|--:|")
    for name, times in zip(("default", "`--no-lookups`"), zip(*runs, strict=True), strict=True):
        summaries = [(it[0], max(it[1:]), np.median(it), sum(it)) for it in times]
        first, slowest, median, total = np.min(summaries, axis=0)
        after = f"{total:.1f}" if name == "default" else ""
        cells = " | ".join(f"{1e3 * seconds:.0f}" for seconds in (first, slowest, median))
        print(f"| {name} | {cells} | {after} |")


def blocklist() -> DataSet:
    """Real PDQ hashes with one bit in eight flipped. Every other query is near a stored one."""
    random, real = np.random.default_rng(0), datasets.pdq()
    noise = np.bitwise_and.reduce(random.integers(0, 256, (3, HASHES, 32), np.uint8))
    items, queries = random.choice(real.items, HASHES) ^ noise, real.queries.copy()
    for query in queries[::2]:
        query[:] = random.choice(items) ^ np.packbits(random.permutation(256) < random.integers(41))
    return DataSet("blocklist", "hamming", items, queries)


def single_lookups(nomiss: str) -> None:
    data = blocklist()
    checked = DataSet(data.name, data.metric, data.items, data.queries[: QUERIES // 10])
    truth = brute_force(Work("", lambda: checked, radius=RADIUS))
    bodies = [
        json.dumps({"queries": [it.tobytes().hex()], "radius": RADIUS}) for it in data.queries
    ]
    with serve([nomiss, "--log-level", "error"]) as served, tempfile.TemporaryDirectory() as folder:
        served.build(data)
        url = f"http://{served.address}/v1/indexes/{data.name}/search"
        Path(folder, "bodies").write_text("\n".join(bodies))
        Path(folder, "script.lua").write_text(WRK_SCRIPT % Path(folder, "bodies"))
        print("\n| clients | lookups/s | 99th percentile, ms | resident, MB | of which mapped |")
        print("|---|--:|--:|--:|--:|")
        for name, clients in (("8, from the start", 8), ("", 8), ("1", 1), ("8", 8), ("64", 64)):
            load = ["wrk", "-t1", f"-c{clients}", f"-d{LOAD_SECONDS}s", "--latency"]
            report = subprocess.check_output([*load, "-s", f"{folder}/script.lua", url], text=True)
            if "Non-2xx" in report or "Socket errors" in report:
                sys.exit(report)
            if name:
                print(f"| {name} | {load_cells(report, served.process_id)} |")
            time.sleep(LOAD_SECONDS / 2)
        found = []
        for body in bodies[: len(checked.queries)]:
            request = Request(url, body.encode(), {"Content-Type": "application/json"})
            hits = json.load(build_opener(ProxyHandler({})).open(request))["results"][0]["hits"]
            found.append(np.array([hit["id"] for hit in hits], int))
    if truth.wrong(found, 0, ordered=True):
        sys.exit("nomiss differs from brute force")


def load_cells(report: str, process_id: int) -> str:
    (rate,) = re.findall(r"Requests/sec:\s+(\S+)", report)
    ((slow, unit),) = re.findall(r"99%\s+([\d.]+)(\w+)", report)
    milliseconds = float(slow) * {"us": 1e-3, "ms": 1, "s": 1e3}[unit]
    status = Path(f"/proc/{process_id}/status").read_text()
    resident, mapped = (
        1.024e-3 * int(it) for it in re.findall(r"(?:VmRSS|RssFile):\s+(\d+)", status)
    )
    return f"{float(rate):,.0f} | {milliseconds:.2f} | {resident:,.0f} | {mapped:,.0f}"


if __name__ == "__main__":
    first_batches(sys.argv[1])
    single_lookups(sys.argv[1])
