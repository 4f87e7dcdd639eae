"""What laws on vectors share."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.laws.law import Law
from ...engine.sampling.recipe import Recipe, unchanged
from ...engine.sampling.stages import Stages
from ...extend import Array
from ...generators.base import Source
from ...inputs.arguments import as_integer
from ...numerics.normal import normal_quantile
from ...numerics.short_axis import over_last_axis
from ...tracing.fences import in_own_fusion
from ...tracing.types import FLOAT32, FLOAT64, DType, Shape
from ..continuous.gamma import Gamma
from ..continuous.gamma_family import LOG_OVER_CENTRE
from ..continuous.marsaglia_tsang import centre


def as_dimension(name: str, value: Any) -> int:
    return as_integer(name, value, 1, 2**20)


def marks(law: Law) -> Array:
    """1, or NaN where the law is bad. Multiplying by it marks derivatives too."""
    return jnp.where(law._valid(), 1, jnp.nan)


@functools.lru_cache(maxsize=64)
def normal_vectors(size: int) -> Recipe:
    """Standard normal vectors that take one position each, and a lane for each component."""

    def point(law: Law, source: Source) -> Array:
        return jnp.moveaxis(in_own_fusion(normal_quantile(source(slice(0, size)))), 0, -1)

    return Recipe(unchanged, point, size, (size,))


def gamma_offsets(stages: Stages, a: Array, shape: Shape, dtype: DType) -> Array:
    """The logs of standard gamma variates over their centres."""
    law = Gamma._unchecked(concentration=a, scale=jnp.float32(1))
    return stages.draw(LOG_OVER_CENTRE, law, shape, dtype)


def gamma_roots(stages: Stages, a: Array, shape: Shape, dtype: DType) -> Array:
    """Square roots of standard gamma variates, which are far from underflow."""
    offsets = gamma_offsets(stages, a, shape, dtype)
    return jnp.sqrt(lax.stop_gradient(centre(a.astype(dtype)))) * jnp.exp(offsets / 2)


def unit_length(z: Array) -> Array:
    """z scaled to length 1 on its last axis. Float32 now and then gives a normal of exactly 0."""
    z = jnp.where(z == 0, 1e-9, z)
    return z * lax.rsqrt(over_last_axis("sum", z * z))[..., None]


def with_total(x: Array, total: Array, most: Array = np.inf) -> Array:
    """Counts as float64. If float32 has rounded them, they are mended to have their total again."""
    counts = x.astype(FLOAT64)
    if x.dtype != FLOAT32:
        return counts
    slack = jnp.where(counts > 2**24, counts * 2.0**-24, 0)
    mended = jnp.where(counts - slack <= most, jnp.minimum(counts, most), counts)
    missing = (total - mended.sum(-1))[..., None]
    # Each gives in turn what its own rounding allows.
    room = jnp.ceil(jnp.where(missing > 0, jnp.minimum(slack, most - mended), slack))
    return mended + jnp.sign(missing) * jnp.clip(
        abs(missing) - (jnp.cumsum(room, -1) - room), 0, room
    )
