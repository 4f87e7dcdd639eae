"""Confidence intervals: by SciPy on the host, and by our own quantiles under tracing."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...distributions.continuous.beta import Beta
from ...distributions.continuous.student_t import StudentT
from ...inputs.arguments import require
from ...tracing.concrete import is_traced, namespace
from ...tracing.types import Array


def tail_of(level: float) -> float:
    """The probability that lies beyond each end."""
    require("level", level, 0 < level < 1, "between 0 and 1")
    return (1 - level) / 2


def students_multiple(count: Array, tail: Array) -> Array:
    """How many standard errors of a mean of `count` results leave out that tail."""
    from scipy import special  # It takes longer to import than this whole package.

    if not is_traced(count):
        return -special.stdtrit(count - 1.0, tail)
    return jnp.where(count > 1, -StudentT(jnp.maximum(count - 1, 1)).icdf(tail), np.nan)


def proportion_interval(share: Array, n: int, tail: float) -> tuple[Array, Array]:
    """Clopper and Pearson's (1934) interval, which covers at its level or more for any p and n."""
    from scipy import special

    xp = namespace(share)
    hits = xp.round(share * float(n)) if xp is np else lax.stop_gradient(share * float(n))

    def least(hits: Array) -> Array:
        a, b = xp.maximum(hits, 1), float(n) - hits + 1
        return xp.where(
            hits < 0.5, 0, special.betaincinv(a, b, tail) if xp is np else Beta(a, b).icdf(tail)
        )

    def most(hits: Array) -> Array:
        a, b = hits + 1, xp.maximum(float(n) - hits, 1)
        end = special.betaincinv(a, b, 1 - tail) if xp is np else Beta(a, b).icdf(1 - tail)
        return xp.where(hits > n - 0.5, 1, end)

    return least(hits)[()], most(hits)[()]
