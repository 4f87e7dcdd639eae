"""Compare each sampler on the default device with the same on the CPU, for `gpu_times.py`."""

import sys
from pathlib import Path

import jax
import numpy as np

import jaxvariate as jv
from jaxvariate.tracing.platforms import CPU, CUDA, GPU, forced

# The tests keep a row for every law and method.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.samplers import ROWS as SAMPLERS

__all__ = ["SAMPLERS", "TIPPED", "differing", "verdict"]

# Relative to a value plus a typical one. A GPU's division, root and exponential are less exact.
TOLERANCE = {4: 2e-4, 8: 1e-9}
# Rounding may tip a rejection's test or a count's last step, about once in a million values.
TIPPED = 2


def results(sampler, count, target, device):
    """By name, what comes of one large draw, and of a single one from each of many streams."""

    def program(rng, streams):
        values, later = sampler.sample(rng, count)
        singles, moved = jax.vmap(lambda stream: sampler.sample(stream, ()))(streams)
        in_threads = jv.map_streams(lambda stream: sampler.sample(stream, 2)[0], streams)
        states = {"states": moved.to_state(), "last state": later.to_state()[None]}
        return {
            "values": values,
            "values under vmap": singles,
            "values of map_streams": in_threads,
        } | states

    with jax.default_device(device), forced(target):
        rng = jv.MRG32k3a.from_seed(1)
        return jax.device_get(jax.jit(program)(rng, rng.stream(np.arange(count))))


def differing(found, expected):
    """How many entries of the first axis differ by more than rounding."""
    same = found == expected
    if expected.dtype.kind == "f":
        size = abs(expected) + np.nanmedian(abs(expected))
        same |= abs(found - expected) <= TOLERANCE[expected.itemsize] * size
    return int((~same).reshape(len(same), -1).any(1).sum())


def verdict(sampler, count):
    """None if all agrees, or else what does not. With no GPU, a GPU's kernels run on the CPU."""
    try:
        target = CUDA if jax.default_backend() == "gpu" else GPU
        found = results(sampler, count, target, jax.devices()[0])
        expected = results(sampler, count, CPU, jax.devices("cpu")[0])
    except Exception as error:  # Whatever a device's compiler raises, the other laws still count.
        return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]:.100}"
    faults = [
        f"{wrong} of {len(x)} {name} differ"
        for name, x in expected.items()
        if (wrong := differing(found[name], x)) > (TIPPED if "values" in name else 0)
    ]
    return "; ".join(faults) or None
