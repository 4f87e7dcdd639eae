"""Run a univariate recipe once for each component of a point."""

import functools
import math
import operator

import jax.numpy as jnp
import numpy as np

from ...generators.base import Source
from ...tracing.types import Shape
from ..laws.parameters import Parameters
from .placement import member_of
from .recipe import Recipe, Rejection, Trial, after, stacked, unchanged


@functools.lru_cache(maxsize=256)
def independent(recipe: Recipe, shape: Shape) -> Recipe:
    """A recipe whose one value has `shape`, to which the law's parameters broadcast."""
    if not shape:
        return recipe
    count = math.prod(shape)

    def attempt(law: Parameters, source: Source) -> Trial:
        law = law._map(lambda x: jnp.broadcast_to(x, shape).reshape(count, 1, 1))
        trial = recipe.attempt(law, stacked(source, count))
        x = jnp.moveaxis(trial.candidate, 0, -1)
        accepted = jnp.broadcast_to(trial.accepted, trial.candidate.shape).all(0)
        return Trial(x.reshape(x.shape[:-1] + shape), accepted)

    return Recipe(unchanged, Rejection(attempt), recipe.uniforms * count, shape, recipe.precise)


@functools.lru_cache(maxsize=64)
def member_by_member(recipe: Recipe, batch: Shape) -> Recipe:
    """A recipe whose one value holds a point from each member of a small batch of laws."""

    def attempt(law: Parameters, source: Source) -> Trial:
        trials = [
            recipe.attempt(
                member_of(law, index)._with_tables(), after(source, count * recipe.uniforms)
            )
            for count, index in enumerate(np.ndindex(batch))
        ]
        x = jnp.stack([trial.candidate for trial in trials], 2)
        accepted = functools.reduce(operator.and_, (trial.accepted for trial in trials))
        return Trial(x.reshape(x.shape[:2] + batch + recipe.event_shape), accepted)

    uniforms, shape = recipe.uniforms * math.prod(batch), batch + recipe.event_shape
    return Recipe(unchanged, Rejection(attempt), uniforms, shape, recipe.precise)
