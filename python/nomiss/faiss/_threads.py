"""How many threads the searches of this module use."""

import operator
import os

# Zero stands for one on each core.
limit = 0


def omp_set_num_threads(num_threads: int) -> None:
    """Limits the threads of every later search. Adding rows still uses all cores."""
    global limit  # noqa: PLW0603
    limit = max(operator.index(num_threads), 1)


def omp_get_max_threads() -> int:
    """The limit, or else the number of cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return limit or cores or 1


def get_num_gpus() -> int:
    """Zero, so that a program keeps its index as it is. nomiss finds a GPU by itself."""
    return 0
