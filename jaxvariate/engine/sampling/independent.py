"""Run a univariate kernel once for each component of a point."""

import functools
import math
import operator

import jax.numpy as jnp
import numpy as np

from ...generators.base import Source
from ...tracing.types import Shape
from ..laws.parameters import Parameters
from .kernel import Kernel, Rejection, Trial, after, stacked, unchanged
from .placement import member_of


@functools.lru_cache(maxsize=256)
def independent(kernel: Kernel, shape: Shape) -> Kernel:
    """A kernel whose one value has `shape`, to which the law's parameters broadcast."""
    if not shape:
        return kernel
    count = math.prod(shape)

    def attempt(law: Parameters, source: Source) -> Trial:
        law = law._map(lambda x: jnp.broadcast_to(x, shape).reshape(count, 1, 1))
        trial = kernel.attempt(law, stacked(source, count))
        x = jnp.moveaxis(trial.candidate, 0, -1)
        accepted = jnp.broadcast_to(trial.accepted, trial.candidate.shape).all(0)
        return Trial(x.reshape(x.shape[:-1] + shape), accepted)

    return Kernel(unchanged, Rejection(attempt), kernel.uniforms * count, shape, kernel.precise)


@functools.lru_cache(maxsize=64)
def member_by_member(kernel: Kernel, batch: Shape) -> Kernel:
    """A kernel whose one value holds a point from each member of a small batch of laws."""

    def attempt(law: Parameters, source: Source) -> Trial:
        trials = [
            kernel.attempt(
                member_of(law, index)._with_tables(), after(source, count * kernel.uniforms)
            )
            for count, index in enumerate(np.ndindex(batch))
        ]
        x = jnp.stack([trial.candidate for trial in trials], 2)
        accepted = functools.reduce(operator.and_, (trial.accepted for trial in trials))
        return Trial(x.reshape(x.shape[:2] + batch + kernel.event_shape), accepted)

    uniforms, shape = kernel.uniforms * math.prod(batch), batch + kernel.event_shape
    return Kernel(unchanged, Rejection(attempt), uniforms, shape, kernel.precise)
