"""Times nomiss beside each peer, checks every answer, and prints the tables in Markdown."""

import argparse
import os
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import threadpoolctl
from gpu import compare_backends
from rivals import Rival, rivals
from served import Served, serve
from work import ALL, Truth, Work, brute_force

ROUNDS = 15
# nomiss computes in f64. The peers compute in f32, and may swap hits that are all but tied.
OUR_TOLERANCE = 1e-12
PEER_TOLERANCE = 1e-4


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


def time_ours(served: Served, work: Work, truth: Truth) -> tuple[float, Any]:
    seconds, answer = timed(partial(served.search, work))
    results = [result["hits"] for result in answer["results"]]
    wrong = truth.wrong(
        [np.array([int(hit["id"]) for hit in hits]) for hits in results],
        OUR_TOLERANCE,
        ordered=True,
    )
    for hits, expected in zip(results, truth.hits, strict=True):
        found = [hit["distance"] for hit in hits]
        if wrong or not np.allclose(found, expected, OUR_TOLERANCE, OUR_TOLERANCE):
            sys.exit(f"nomiss differs from brute force on {work.title}")
    return seconds, answer["stats"]


def best_settings(work: Work, threads: int, truth: Truth) -> list[Rival]:
    best: dict[str, tuple[float, Rival]] = {}
    for rival in rivals(work, threads):
        seconds = min(time_rival(rival, truth) for _ in range(2))
        print(f"  {rival.name}, {rival.setting}: {seconds:.3f} s", file=sys.stderr)
        if rival.name not in best or seconds < best[rival.name][0]:
            best[rival.name] = (seconds, rival)
    return [rival for _seconds, rival in best.values()]


def compare(served: Served, work: Work, threads: int, with_peers: bool) -> str:
    """One row of the table. The contenders take turns, and the best round of each counts."""
    print(work.title, file=sys.stderr)
    truth = brute_force(work)
    peers = best_settings(work, threads, truth) if with_peers else []
    _warm_up, stats = time_ours(served, work, truth)
    rounds = [
        [time_ours(served, work, truth)[0], *(time_rival(peer, truth) for peer in peers)]
        for _ in range(ROUNDS)
    ]
    ours, *theirs = (min(column) for column in zip(*rounds, strict=True))
    ranked = sorted(zip(theirs, peers, strict=True), key=lambda timing: timing[0])
    listed = "; ".join(f"{peer.name} {1e3 * s:.0f} ({peer.setting})" for s, peer in ranked)
    usual, *their_usual = (statistics.median(column) for column in zip(*rounds, strict=True))
    ratio = f"**{min(theirs) / ours:.1f}×** | {min(their_usual) / usual:.1f}×" if peers else " | "
    hits = sum(map(len, truth.hits)) / stats["queries"]
    verified = stats["verified"] / stats["queries"]
    return f"| {work.title} | {ratio} | {1e3 * ours:.1f} | {listed} | {hits:.1f} | {verified:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nomiss", required=True, help="the binary to time")
    parser.add_argument("--threads", type=int, default=os.cpu_count(), help="for every contender")
    parser.add_argument("--only", default="", help="only the rows whose title has this text")
    parser.add_argument("--no-peers", action="store_true", help="time and check nomiss alone")
    parser.add_argument("--gpu", action="store_true", help="compare the GPU with the CPU instead")
    args = parser.parse_args()
    works = [work for work in ALL if args.only.lower() in work.title.lower()]

    command = [args.nomiss, "--threads", str(args.threads)]
    if args.gpu:
        compare_backends(command, works)
        return

    threadpoolctl.threadpool_limits(args.threads)
    for pool in threadpoolctl.threadpool_info():
        print(pool["prefix"], pool.get("architecture", ""), pool["num_threads"], file=sys.stderr)
    with serve([*command, "--backend", "cpu"]) as served:
        built = {make().name: served.build(make()) for make in dict.fromkeys(w.data for w in works)}
        rows = [compare(served, work, args.threads, not args.no_peers) for work in works]

    print("| work | lead | by medians | nomiss, ms | peers, ms | hits | originals read |")
    print("|---|--:|--:|--:|---|--:|--:|", *rows, sep="\n")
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
