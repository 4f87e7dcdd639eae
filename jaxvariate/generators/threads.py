"""A large draw as one kernel. Each thread steps through a few neighbouring elements."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.chunks import IN_BOUNDS
from ..compiler.launch import TILE_BYTES
from ..compiler.planning import kernel_or_xla
from ..compiler.threads import in_numbered_threads
from ..tracing.extension.deferred import Plan
from ..tracing.extension.x64 import in_x64
from ..tracing.platforms import platform
from ..tracing.types import Array, default_int

# A thread makes several values only if so many threads are left, and then up to the second number.
BUSY, _MOST_EACH = 2**16, 32
# XLA finds the state of one thread in 2^_BITS, and the others jump from there.
_BITS = 8

# (the generator at an element, its flat index, what all share, its own entries) -> its values and
# the generator at the next element
Element = Callable[[Any, Array, Any, Any], tuple[Any, Any]]


def may_launch(rng: Any) -> bool:
    """Whether a draw could be a kernel here. XLA cannot split one among devices."""
    return bool(rng._has_lanes and not platform().cheap_control and platform().devices == 1)


def serves_whole(plan: Plan | None) -> bool:
    """Whether one kernel should also take the work around a draw. XLA fuses that with a slope's."""
    return bool(plan and plan.in_kernels and plan.alone and not plan.differentiated)


def by_kernel(
    element: Element, by_xla: Callable[..., Any], size: int, rng: Any, shared: Any, own: Any = ()
) -> Any:
    """`by_xla(rng, shared, own)`, which gives `size` values on a first axis, or a kernel for it.

    The arrays in `own` lead with that axis too. Both functions run in 64-bit mode.
    """
    return kernel_or_xla(partial(in_runs, partial(in_x64, element), size), by_xla, rng, shared, own)


def in_runs(
    element: Element, size: int, plan: Plan, rng: Any, shared: Any, own: Any, stride: int = 1
) -> Any:
    """The kernel of `by_kernel`, in the caller's mode, for elements `stride` positions apart."""
    index_type = default_int()
    first = jax.tree.map(lambda x: x[0], own)
    values = jax.eval_shape(element, rng, index_type.type(0), shared, first)[0]
    width = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves((values, first)))
    each = max(min(size * plan.members // BUSY, TILE_BYTES // width, size, _MOST_EACH), 1)
    each = 1 << each.bit_length() - 1
    # Padding copies the elements' own parameters, and under `vmap` their values.
    each = math.gcd(each, size) if size % 8 == 0 else each
    threads = -(-size // each)

    def in_rows(x: Array) -> Array:
        widths = [(0, threads * each - size)] + [(0, 0)] * (x.ndim - 1)
        return jnp.pad(x, widths, "edge").reshape(threads, each, *x.shape[1:])

    def spaced(rng: Any) -> Any:
        if threads > 2**_BITS:
            return rng._strided(0, stride * each << _BITS, -(-threads // 2**_BITS))
        return jax.tree.map(lambda x: x[None], rng)

    def start(k: Array, starts: Any) -> Any:
        nearest = jax.tree.map(lambda x: x.at[k >> _BITS].get(**IN_BOUNDS), starts)
        return nearest._jumped_by(k & 2**_BITS - 1, stride * each, _BITS)

    def thread(k: Array, own: Any, common: Any) -> Any:
        starts, shared = common
        begin = in_x64(start, k, starts)

        def one(rng: Any, given: Any) -> Any:
            values, later = element(rng, k.astype(index_type) * each + given[0], shared, given[1])
            return later._unmoved_from(begin), values

        return lax.scan(one, begin, (lax.iota(np.int32, each), own))[1]

    given = jax.tree.map(in_rows, own), (in_x64(spaced, rng), shared)
    return in_numbered_threads(thread, threads, *given, in_rows=True, kept=size)
