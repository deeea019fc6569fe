"""Checks that the GPU's hits are identical to the CPU's on every row, and times both."""

import sys
import time
from typing import Any

from served import serve
from work import Work


def answers(command: list[str], works: list[Work]) -> list[tuple[float, Any]]:
    """The best of three runs, after one that uploads the signatures."""
    best = []
    with serve(command) as served:
        for make in dict.fromkeys(work.data for work in works):
            served.build(make())
        for work in works:
            first, runs = served.search(work), []
            for _ in range(3):
                started = time.perf_counter()
                answer = served.search(work)
                runs.append((time.perf_counter() - started, answer))
                if answer["results"] != first["results"]:
                    sys.exit(f"two runs of {command} differ on {work.title}")
            best.append(min(runs, key=lambda run: run[0]))
    return best


def compare_backends(command: list[str], works: list[Work]) -> None:
    on_cpu, on_gpu = (answers([*command, "--backend", name], works) for name in ("cpu", "gpu"))
    print("| work | identical hits | CPU, ms | GPU, ms | in shaders, ms | dispatches |")
    print("|---|--:|--:|--:|--:|--:|")
    for work, (cpu_time, cpu), (gpu_time, gpu) in zip(works, on_cpu, on_gpu, strict=True):
        stats = gpu["stats"]["gpu"]
        if gpu["results"] != cpu["results"] or stats["pairs_left_to_cpu"]:
            sys.exit(f"the GPU failed or differs from the CPU on {work.title}: {stats}")
        hits = sum(len(result["hits"]) for result in gpu["results"])
        print(
            f"| {work.title} | {hits:,} | {1e3 * cpu_time:.0f} | {1e3 * gpu_time:,.0f} "
            f"| {1e3 * (stats['seconds'] or 0):,.0f} | {stats['dispatches']} |"
        )
    print(f"\nThe adapter was {stats['adapter']}.")
