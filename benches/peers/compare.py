"""Times nomiss beside each peer, checks every answer, and prints the tables in Markdown."""

import argparse
import json
import os
import re
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import chart
import faiss
import nomiss
import numpy as np
import threadpoolctl
from datasets import Array
from gpu import compare_backends
from rivals import rivals
from served import Served, serve
from work import ALL, Rival, Truth, Work, brute_force

# The contenders take turns for this many rounds, or fewer once the seconds are up.
ROUNDS, MIN_ROUNDS, SECONDS = 15, 3, 12
# The seconds after the first answer, in which lookup tables are built.
SETTLING = 3
# A peer this many times slower than the fastest gets no rounds. At thrice that, no more settings.
HOPELESS = 1.3
# nomiss computes in f64. The peers compute in f32, and may swap hits that are all but tied.
OUR_TOLERANCE = 1e-12
PEER_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Row:
    work: Work
    speedup: float
    cells: list[str]


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    time.sleep(0.3)  # OpenMP and OpenBLAS workers spin for a while after their last job
    started = time.perf_counter()
    result = run()
    return time.perf_counter() - started, result


def time_rival(rival: Rival, truth: Truth) -> float:
    seconds, result = timed(rival.run)
    if wrong := truth.wrong(rival.found(result), PEER_TOLERANCE, ordered=False):
        sys.exit(f"{rival.name} ({rival.setting}) is wrong on {wrong} queries")
    return seconds


def ask_over_http(served: Served, work: Work) -> tuple[float, list[tuple[Array, Array]], int]:
    """The seconds, each query's rows and distances, and how many originals were read."""
    seconds, answer = timed(partial(served.search, work))
    if not isinstance(answer, dict):
        starts = np.searchsorted(answer["query"].to_numpy(), np.arange(1, len(work.queries)))
        rows, distances = answer["id"].cast("int64").to_numpy(), answer["distance"].to_numpy()
        hits = list(zip(np.split(rows, starts), np.split(distances, starts), strict=True))
        return seconds, hits, json.loads(answer.schema.metadata[b"stats"])["verified"]
    columns = [
        result.get("columns")
        or {key: [hit[key] for hit in result["hits"]] for key in ("id", "distance")}
        for result in answer["results"]
    ]
    hits = [(np.array(it["id"], int), np.array(it["distance"])) for it in columns]
    return seconds, hits, answer["stats"]["verified"]


def ask_in_python(index: nomiss.Index, work: Work) -> tuple[float, list[tuple[Array, Array]], int]:
    requests = work.requests()
    seconds, answers = timed(lambda: [index.search(query, work.k) for query in requests])
    hits = [(answer.ids.astype(int), answer.distances) for answer in answers]
    return seconds, hits, sum(answer.stats["verified"] for answer in answers)


def time_ours(ask: Callable[[Work], Any], work: Work, truth: Truth) -> tuple[float, int]:
    seconds, hits, verified = ask(work)
    wrong = truth.wrong([rows for rows, _distances in hits], OUR_TOLERANCE, ordered=True)
    for (_rows, found), expected in zip(hits, truth.hits, strict=True):
        if wrong or not np.allclose(found, expected, OUR_TOLERANCE, OUR_TOLERANCE):
            sys.exit(f"nomiss differs from brute force on {work.title}")
    return seconds, verified


def best_settings(work: Work, threads: int, truth: Truth) -> list[tuple[float, Rival]]:
    """Each peer in its best setting, the fastest first."""
    best: dict[str, tuple[float, Rival]] = {}
    fastest = float("inf")
    for rival in rivals(work, threads):
        so_far = best.get(rival.name, (0.0,))[0]
        if so_far > 3 * HOPELESS * fastest:
            continue
        seconds = time_rival(rival, truth)
        if seconds < HOPELESS * fastest:
            seconds = min(seconds, time_rival(rival, truth))
        print(f"  {rival.name}, {rival.setting}: {seconds:.3f} s", file=sys.stderr)
        if rival.name not in best or seconds < so_far:
            best[rival.name] = (seconds, rival)
        fastest = min(fastest, seconds)
    return sorted(best.values(), key=lambda timing: timing[0])


def compare(served: Served, work: Work, threads: int, with_peers: bool) -> Row:
    """The contenders take turns, and the best round of each counts."""
    print(work.title, file=sys.stderr)
    truth, ask = brute_force(work), partial(ask_over_http, served)
    if work.singly:
        ask = partial(ask_in_python, nomiss.open(served.folder / work.data().name))
    tried = best_settings(work, threads, truth) if with_peers else []
    peers = [rival for seconds, rival in tried if seconds < HOPELESS * tried[0][0]]
    first, verified = time_ours(ask, work, truth)
    time.sleep(SETTLING)
    rounds: list[list[float]] = []
    end = time.monotonic() + SECONDS
    while len(rounds) < (ROUNDS if time.monotonic() < end else MIN_ROUNDS):
        rounds.append([time_ours(ask, work, truth)[0], *(time_rival(it, truth) for it in peers)])

    ours, *theirs = (min(column) for column in zip(*rounds, strict=True))
    usual, *their_usual = (statistics.median(column) for column in zip(*rounds, strict=True))
    for place, seconds in enumerate(theirs):
        tried[place] = (min(seconds, tried[place][0]), tried[place][1])
    tried.sort(key=lambda timing: timing[0])
    speedup = tried[0][0] / ours if tried else 0.0

    def milliseconds(seconds: float) -> str:
        each = 1e3 * seconds / len(work.requests())
        return f"{each:,.0f}" if each >= 100 else f"{each:.3g}"

    cells = [
        work.title,
        f"**{speedup:.1f}×**",
        f"{min(their_usual, default=0) / usual:.1f}×",
        milliseconds(ours),
        milliseconds(first),
        "; ".join(f"{rival.name} {milliseconds(seconds)}" for seconds, rival in tried),
        f"{verified / len(work.queries):,.1f}",
    ]
    print(" ", *cells, sep=" | ", file=sys.stderr)
    return Row(work, speedup, cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nomiss", required=True, help="the binary to time")
    parser.add_argument("--threads", type=int, default=os.cpu_count(), help="for every contender")
    parser.add_argument("--only", default="", help="only the rows whose title matches this")
    parser.add_argument("--no-peers", action="store_true", help="time and check nomiss alone")
    parser.add_argument("--gpu", action="store_true", help="compare the GPU with the CPU instead")
    parser.add_argument("--svg", help="draw the speed-ups in this file")
    args = parser.parse_args()
    works = [work for work in ALL if re.search(args.only, work.title, re.IGNORECASE)]

    command = [args.nomiss, "--threads", str(args.threads)]
    if args.gpu:
        compare_backends(command, [work for work in works if work.k <= 10 and not work.singly])
        return

    threadpoolctl.threadpool_limits(args.threads)
    os.environ["RAYON_NUM_THREADS"] = str(args.threads)
    print("FAISS", faiss.SIMDConfig.get_level_name(), file=sys.stderr)
    for pool in threadpoolctl.threadpool_info():
        print(pool["prefix"], pool.get("architecture", ""), pool["num_threads"], file=sys.stderr)
    with serve([*command, "--backend", "cpu"]) as served:
        built = {make().name: served.build(make()) for make in dict.fromkeys(w.data for w in works)}
        rows = [compare(served, work, args.threads, not args.no_peers) for work in works]

    if args.svg:
        chart.draw({row.work.title: row.speedup for row in rows}, args.svg)
    print("| work | speed-up | by medians | nomiss, ms | first | peers, ms | originals read |")
    print("|---|--:|--:|--:|--:|---|--:|")
    for row in rows:
        print("|", " | ".join(row.cells), "|")
    print("\n| index | items | length | build, s | signatures, MB | of the originals | model, MB |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, info in built.items():
        share = info["signature_bytes"] / info["original_bytes"]
        print(
            f"| {name} | {info['items']:,} | {info['length']} | {info['seconds']:.1f} "
            f"| {info['signature_bytes'] / 1e6:.1f} | {100 * share:.1f} % "
            f"| {info['model_bytes'] / 1e6:.1f} |"
        )


if __name__ == "__main__":
    main()
