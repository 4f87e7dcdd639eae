"""Confidence intervals: by SciPy on the host, and by our own quantiles under tracing."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...distributions.continuous.beta import Beta
from ...distributions.continuous.student_t import StudentT
from ...inputs.arguments import require
from ...tracing.concrete import is_traced, namespace
from ...tracing.types import Array, Numeric

_FEW = 10


def tail_of(level: float) -> float:
    """The probability that lies beyond each end."""
    require("level", level, 0 < level < 1, "between 0 and 1")
    return (1 - level) / 2


def students_multiple(count: Numeric, tail: Numeric) -> Array:
    """How many standard errors of a mean of `count` results leave out that tail."""
    from scipy import special  # It takes longer to import than this whole package.

    if not is_traced(count):
        return -special.stdtrit(count - 1.0, tail)
    return jnp.where(count > 1, -StudentT(jnp.maximum(count - 1, 1)).icdf(tail), np.nan)


def proportion_interval(share: Array, n: Array, tail: float) -> tuple[Array, Array]:
    """Clopper and Pearson's (1934) interval, which covers at its level or more for any p and n."""
    from scipy import special

    xp = namespace((share, n))
    hits = xp.round(share * n) if xp is np else lax.stop_gradient(share * n)

    def least(hits: Array) -> Array:
        a, b = xp.maximum(hits, 1), n - hits + 1
        return xp.where(
            hits < 0.5, 0, special.betaincinv(a, b, tail) if xp is np else Beta(a, b).icdf(tail)
        )

    def most(hits: Array) -> Array:
        a, b = hits + 1, xp.maximum(n - hits, 1)
        end = special.betaincinv(a, b, 1 - tail) if xp is np else Beta(a, b).icdf(1 - tail)
        return xp.where(hits > n - 0.5, 1, end)

    return least(hits)[()], most(hits)[()]


def unseen_in_proportion(share: Array, n: Array, error: Array) -> Array:
    """What the standard error of a proportion lacks when its hits or its misses are few.

    With it, 1.96 errors reach the far end of a 95% interval for a Poisson count.
    """
    xp = namespace((share, n))
    with np.errstate(invalid="ignore", divide="ignore"):
        few = xp.minimum(share, 1 - share) * n
        whole = (xp.sqrt(few + 1) + 0.9) / n
        return xp.where(few < _FEW, xp.sqrt(xp.maximum(whole**2 - xp.nan_to_num(error) ** 2, 0)), 0)
