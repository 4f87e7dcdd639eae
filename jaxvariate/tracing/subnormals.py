"""A subnormal number counts as 0 on every device. XLA sees to that on a CPU, and not on a GPU."""

from typing import TypeVar

import jax
import jax.numpy as jnp

from .derivatives import straight_through
from .platforms import platform
from .types import FLOAT32, FLOAT64, Array

T = TypeVar("T")


def flushed(tree: T) -> T:
    """A tree's floats as a CPU reads them, with their own derivatives."""
    return tree if platform().flushes else jax.tree.map(_flushed, tree)


def _flushed(x: Array) -> Array:
    # Our kernels are compiled to flush float32 themselves.
    if getattr(x, "dtype", object) not in (
        (FLOAT64,) if platform().in_thread else (FLOAT32, FLOAT64)
    ):
        return x
    return straight_through(x, jnp.where(abs(x) < jnp.finfo(x.dtype).tiny, 0, x))
