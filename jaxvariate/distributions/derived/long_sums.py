"""The moments of part of a law on the integers, which may have too many values to list."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from ...engine.evaluation.float32 import is_built_in
from ...numerics.adding import Survey, moments_by_adding
from ...tracing.types import Array

Moments = tuple[Array, Array]


def moments_between(dist: Any, low: Array, high: Array, log_mass: Array) -> Moments:
    """Those of the law given that it lies from low to high, which has that mass."""

    def within(dist: Any, log_mass: Array) -> Callable[[Array], Array]:
        return lambda k: jnp.where((k < low) | (k > high), -jnp.inf, dist._log_prob(k) - log_mass)

    fixed, *ends = lax.stop_gradient(((dist, log_mass), low, high))
    least, most = fixed[0]._support()
    first, last = jnp.ceil(jnp.maximum(ends[0], least)), jnp.floor(jnp.minimum(ends[1], most))
    return moments_by_adding(within(dist, log_mass), Survey.of(within(*fixed), first, last))


def unless_listed(
    listed: Callable[[], Moments], added: Callable[[], Moments], dist: Any
) -> Moments:
    """A user's law may have a tail too long to find the ends of a list."""
    if not is_built_in(type(dist)):
        return added()
    return lax.cond(jnp.isnan(lax.stop_gradient(listed()[0])), added, listed)  # type: ignore[no-any-return]
