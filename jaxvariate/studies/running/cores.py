"""Share a study among a CPU's cores. XLA itself shares only arrays too large for the cache."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from ...tracing.extension.scope import outside_tracing
from ...tracing.platforms import platform
from .models import Replication

# A stretch makes about so many numbers, which take a few milliseconds, unless there are too many.
_WORK, MOST_STRETCHES = 2**25, 128


def may_share(model: Replication) -> bool:
    """A user's callback may not be safe in several threads."""
    return outside_tracing() and platform().cheap_control and not model.trace.has_callbacks


def steps_in_a_stretch(model: Replication, batch: int, steps: int) -> int:
    """It does not depend on the number of cores, so neither does the rounding of a study's sums."""
    enough = -(-_WORK // (batch * max(model.trace.workload.numbers, 1)))
    return max(enough, -(-steps // MOST_STRETCHES))


def on_all_cores(program: Callable[..., Any], calls: Sequence[Any]) -> list[Any]:
    """The program's result on the host for each tuple of arguments."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(cores)
    try:
        return list(pool.map(lambda given: jax.device_get(program(*given)), calls))
    finally:
        pool.shutdown(cancel_futures=True)
