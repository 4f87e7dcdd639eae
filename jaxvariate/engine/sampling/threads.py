"""A large draw as one kernel. Each thread steps through a few neighbouring elements."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.chunks import IN_BOUNDS
from ...compiler.launch import TILE_BYTES
from ...compiler.planning import kernel_or_xla
from ...compiler.threads import in_threads
from ...tracing.extension.deferred import Plan
from ...tracing.extension.x64 import in_x64
from ...tracing.platforms import platform
from ...tracing.types import Array

# A thread makes several values only if so many threads are left, and then up to the second number.
_BUSY, _MOST_EACH = 2**16, 32
# XLA finds the state of one thread in 2^_BITS, and the others jump from there.
_BITS = 8

# (the generator at an element, its flat index, what all share, its own entries) -> its values and
# the generator at the next element
Element = Callable[[Any, Array, Any, Any], tuple[Any, Any]]


def may_launch(rng: Any) -> bool:
    """Whether a draw could be a kernel here. XLA cannot split one among devices."""
    return bool(rng._has_lanes and not platform().cheap_control and platform().devices == 1)


def by_kernel(
    element: Element, by_xla: Callable[..., Any], size: int, rng: Any, shared: Any, own: Any = ()
) -> Any:
    """`by_xla(rng, shared, own)`, which gives `size` values on a first axis, or a kernel for it.

    The arrays in `own` lead with that axis too. Both functions run in 64-bit mode.
    """
    return kernel_or_xla(partial(_in_runs, element, size), by_xla, rng, shared, own)


def _in_runs(element: Element, size: int, plan: Plan, rng: Any, shared: Any, own: Any) -> Any:
    first = jax.tree.map(lambda x: x[0], own)
    values = jax.eval_shape(partial(in_x64, element), rng, np.int64(0), shared, first)[0]
    width = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves((values, first)))
    each = max(min(size * plan.members // _BUSY, TILE_BYTES // width, size, _MOST_EACH), 1)
    each = 1 << each.bit_length() - 1
    # Padding copies the elements' own parameters, and under `vmap` their values.
    each = math.gcd(each, size) if size % 8 == 0 else each
    threads = -(-size // each)

    def in_rows(x: Array) -> Array:
        return jnp.pad(x, (0, threads * each - size), "edge").reshape(threads, each)

    def start(k: Array, starts: Any) -> Any:
        nearest = jax.tree.map(lambda x: x.at[k >> _BITS].get(**IN_BOUNDS), starts)
        return nearest._jumped_by(k & 2**_BITS - 1, each, _BITS)

    def thread(mapped: Any, common: Any) -> Any:
        (k, own), (starts, shared) = mapped, common
        begin = in_x64(start, k, starts)

        def one(rng: Any, given: Any) -> Any:
            index = k.astype(np.int64) * each + given[0]
            values, later = in_x64(element, rng, index, shared, given[1])
            return later._unmoved_from(begin), values

        return lax.scan(one, begin, (lax.iota(np.int32, each), own))[1]

    if threads > 2**_BITS:
        starts = rng._strided(0, each << _BITS, -(-threads // 2**_BITS))
    else:
        starts = jax.tree.map(lambda x: x[None], rng)
    mapped = lax.iota(np.int32, threads), jax.tree.map(in_rows, own)
    return in_threads(thread, mapped, (starts, shared), in_rows=True, kept=size)
