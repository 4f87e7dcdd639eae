"""Cumulative sums by small matrix products, which on a CPU run and compile twice as fast."""

import jax.numpy as jnp
import numpy as np

from ..core.types import Array

BLOCK = 16


def _within_rows(x: Array) -> Array:
    return jnp.matmul(x, np.triu(np.ones((x.shape[-1],) * 2, x.dtype)), precision="highest")


def running_sum(x: Array) -> Array:
    """`cumsum` of a finite, non-negative vector. It never decreases within a block, nor from
    one block to the next unless a whole block is lost in rounding."""
    if len(x) <= 8 * BLOCK:
        return _within_rows(x)
    blocks = _within_rows(jnp.pad(x, (0, -len(x) % BLOCK)).reshape(-1, BLOCK))
    ends = running_sum(blocks[:, -1])
    starts = jnp.pad(ends[:-1], (1, 0))
    return jnp.minimum(starts[:, None] + blocks, ends[:, None]).ravel()[: len(x)]
