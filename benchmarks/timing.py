"""Time several ways of doing one job, interleaved so that noise falls on all alike."""

import os
import platform
import re
import time
from typing import NamedTuple

import jax
import numpy as np


class Timing(NamedTuple):
    median: float
    first_call: float


def seconds(call):
    start = time.perf_counter()
    jax.block_until_ready(call())
    return time.perf_counter() - start


def race(calls, budget=1.0):
    """Median seconds for each call. Each gets 3 to 200 turns, in about `budget` seconds.

    A call that takes over three seconds is timed just once, after its first.
    """
    first = {name: seconds(call) for name, call in calls.items()}
    warm = {name: seconds(call) for name, call in calls.items()}
    turns = {name: 0 if t > 3 else int(np.clip(budget / t, 3, 200)) for name, t in warm.items()}
    rounds = max(turns.values())
    times = {name: [] if turns[name] else [warm[name]] for name in calls}
    for done in range(rounds):
        for name, call in calls.items():
            if len(times[name]) * rounds <= done * turns[name]:
                times[name].append(seconds(call))
    return {name: Timing(float(np.median(times[name])), first[name]) for name in calls}


def compiled(function, *args):
    """A call of `jit(function)` with everything passed as device arguments."""
    function, args = jax.jit(function), jax.device_put(args)
    return lambda: function(*args)


def supported(calls):
    """Without the calls that JAX lacks, such as `poisson` on a Philox key."""

    def runs(call):
        try:
            jax.eval_shape(call)
        except NotImplementedError:
            return False
        return True

    return {name: call for name, call in calls.items() if runs(call)}


def instruction_set():
    """The widest vectors that XLA may use on this processor."""
    if limit := re.search(r"xla_cpu_max_isa=(\w+)", os.environ.get("XLA_FLAGS", "")):
        return f"at most {limit[1]}"
    features = np._core._multiarray_umath.__cpu_features__
    found = (name for name in ("AVX512F", "AVX2", "AVX", "SVE", "NEON") if features.get(name))
    return next(found, "no known vector instructions")


def machine():
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (
        f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, NumPy {np.__version__}\n"
        f"{platform.machine()} with {instruction_set()}, {cores} cores: "
        "XLA uses all; NumPy, SciPy and MKL use one"
    )
