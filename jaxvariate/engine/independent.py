"""Run a univariate kernel once for each component of a point."""

import functools
import math
from typing import Any

import jax.numpy as jnp

from ..core.types import Shape
from ..generators.base import Source
from .kernel import Kernel, Rejection, Trial, stacked, unchanged


@functools.lru_cache(maxsize=256)
def independent(kernel: Kernel, shape: Shape) -> Kernel:
    """A kernel whose one value has `shape`, to which the law's parameters broadcast."""
    if not shape:
        return kernel
    count = math.prod(shape)

    def attempt(law: Any, source: Source) -> Trial:
        law = law._map(lambda x: jnp.broadcast_to(x, shape).reshape(count, 1, 1))
        trial = kernel.attempt(law, stacked(source, count))
        x = jnp.moveaxis(trial.candidate, 0, -1)
        accepted = jnp.broadcast_to(trial.accepted, trial.candidate.shape).all(0)
        return Trial(x.reshape(x.shape[:-1] + shape), accepted)

    return Kernel(unchanged, Rejection(attempt), kernel.uniforms * count, shape, kernel.precise)
