"""The attempts of an `AcceptReject`, and the explanation of one that failed."""

import dataclasses
import math
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from ...arrays.marks import failures
from ...engine.sampling.elements import run
from ...engine.sampling.method import Method
from ...engine.sampling.placement import member_of, member_type
from ...engine.sampling.recipe import Recipe, Rejection, Trial, unchanged
from ...extend import Array
from ...generators.base import Generator, Source
from ...generators.keys import using
from ...tracing.compiling import always_compiled
from ...tracing.extension.x64 import in_x64
from ...tracing.meshes import gathered
from ...tracing.types import FLOAT64, Shape, default_float
from .enveloped import Enveloped
from .proposals import proposing


def attempt(law: Enveloped, source: Source) -> Trial:
    step = law._step(source)
    faulty = jnp.reshape(step.faulty, jnp.shape(step.faulty) + (1,) * len(law.event_shape))
    stop = step.proposed & (step.accepted | step.faulty)
    return Trial(jnp.where(faulty, jnp.nan, step.candidate), stop, step.proposed)


def _attempt_with_evidence(law: Enveloped, source: Source) -> Trial:
    """Gives 1 if faulty and 0 if not, then the log ratio, then the flattened candidate."""
    step = law._step(source)
    point = step.candidate.reshape(*step.log_ratio.shape, -1)
    evidence = jnp.stack(jnp.broadcast_arrays(step.faulty, step.log_ratio), -1).astype(point.dtype)
    stop = step.proposed & (step.accepted | step.faulty)
    return Trial(jnp.concatenate([evidence, point], -1), stop)


def with_slope(law: Enveloped, x: Array) -> Array:
    return law._with_slope(x)


def _recipe(law: Enveloped) -> Recipe:
    candidates = proposing(member_type(law).proposal)
    return Recipe(
        unchanged if law._discrete or law.event_shape else with_slope,
        Rejection(attempt, law.max_attempts, often_rejects=True),
        candidates.uniforms + (not law._conditions),
        law.event_shape,
        precise=candidates.precise or law.function.dtype == FLOAT64,
    )


def verify(law: Enveloped, values: Array, rng: Generator, shape: Shape) -> None:
    count, first = failures(values, math.prod(shape))
    if count:
        raise ValueError(_explain(law, rng, shape, first) + f" ({count} values failed)")


def _explain(law: Enveloped, rng: Generator, shape: Shape, index: int) -> str:
    law = member_of(jax.tree.map(gathered, law), np.unravel_index(index, shape))
    faulty, log_ratio, *point = np.asarray(_evidence(law, rng, shape, np.uint32(index)))
    where = f"at x = {np.reshape(point, law.event_shape)}"
    if faulty == 1:
        return law._fault(float(log_ratio), where)
    return (
        f"candidates are accepted too rarely for max_attempts = {law.max_attempts}: "
        "is the density zero wherever the proposal falls, or the bound far too high?"
    )


@always_compiled(2)
def _evidence(law: Enveloped, rng: Generator, shape: Shape, index: Array) -> Array:
    """Draw one failed element again, keeping what stopped it."""
    dtype = default_float()
    recipe = dataclasses.replace(
        cast(Recipe, law._method(None).recipe_for(law)),
        transform=unchanged,
        noise=Rejection(_attempt_with_evidence, law.max_attempts),
        event_shape=(2 + math.prod(law.event_shape),),
    )

    def again(law: Enveloped, rng: Generator, index: Array) -> tuple[Array, Generator]:
        if rng._has_lanes:
            return run(recipe, law, rng._skip(index.astype(jnp.int64)), (), dtype)
        evidence, rng = run(recipe, law, rng, (math.prod(shape),), dtype)
        return evidence[index], rng

    return using(rng, lambda generator: in_x64(again, law._with_tables(), generator, index))[0]


REJECTION = Method(_recipe, verify=verify)
