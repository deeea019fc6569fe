"""Waits for every shard."""

from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from nomiss.errors import ExistsError, InputError, LimitError, ShardError


def gather(calls: list[Any], timeout: float | None = None) -> list[Any]:
    """Returns all the results, or raises. Any fault but the caller's own is a `ShardError`."""
    late = calls
    try:
        _, late = ray.wait(calls, num_returns=len(calls), timeout=timeout)
    finally:
        for call in late:
            ray.cancel(call)
    if late:
        raise ShardError(f"a shard did not answer within {timeout} seconds")
    results, errors = [], []
    # Every result is fetched even after a failure, or Ray logs its error as unhandled.
    for call in calls:
        try:
            results.append(ray.get(call))
        except RayError as error:
            errors.append(error)
    if not errors:
        return results
    cause = errors[0].cause if isinstance(errors[0], RayTaskError) else errors[0]
    if isinstance(cause, InputError | LimitError | ExistsError):
        raise cause from None
    raise ShardError(f"a shard could not answer: {cause}") from errors[0]
