"""Cumulative sums that run and compile faster on a CPU than `jnp.cumsum`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.platforms import platform
from ..tracing.types import Array, Numeric, last_symbolic

BLOCK = 16


def _within_rows(x: Array) -> Array:
    return jnp.matmul(x, np.triu(np.ones((x.shape[-1],) * 2, x.dtype)), precision="highest")


def running_sum(x: Array) -> Array:
    """`cumsum` of a finite, non-negative vector, by small matrix products.

    It never decreases within a block, nor between blocks unless a whole one is lost in rounding.
    """
    if platform().in_thread:
        return jnp.cumsum(x)
    if len(x) <= 8 * BLOCK:
        return _within_rows(x)
    blocks = _within_rows(jnp.pad(x, (0, -len(x) % BLOCK)).reshape(-1, BLOCK))
    ends = running_sum(blocks[:, -1])
    starts = jnp.pad(ends[:-1], (1, 0))
    return jnp.minimum(starts[:, None] + blocks, ends[:, None]).ravel()[: len(x)]


def running_count(x: Array) -> Array:
    """`cumsum` over the last axis of whole numbers, whose sums are the same in any order."""
    if not platform().fences or last_symbolic(x.shape):
        return jnp.cumsum(x, -1, x.dtype)
    return _in_one_loop(x) if x.ndim == 1 else _row_by_row(x)


def pooled_at(places: Array, x: Array) -> Array:
    """The sum along the last axis of the entries that share each place. The places are sorted.

    A GPU's scatter would add them in another order on each run.
    """
    if platform().cheap_control:
        return jnp.zeros_like(x).at[..., places].add(x)

    def joined(left: Any, right: Any) -> Any:
        return right[0], right[1] + jnp.where(left[0] == right[0], left[1], 0)

    sums = lax.associative_scan(joined, (jnp.broadcast_to(places, x.shape), x), axis=x.ndim - 1)[1]
    last = jnp.where(jnp.append(places[1:] != places[:-1], True), places, len(places))
    return jnp.zeros_like(x).at[..., last].set(sums, mode="drop")


def _row_by_row(x: Array) -> Array:
    if x.dtype.kind != "f":
        return jnp.cumsum(x, -1, x.dtype)
    return jnp.vectorize(running_sum, signature="(k)->(k)")(x)


@jax.custom_batching.custom_vmap
def _in_one_loop(x: Array) -> Numeric:
    """XLA makes one fusion of a loop over scalars, but not of a loop over a batch's columns."""
    return lax.scan(lambda total, entry: (total + entry,) * 2, np.zeros((), x.dtype), x)[1]


_in_one_loop.def_vmap(lambda size, mapped, x: (_row_by_row(x), True))
