"""The geometric law."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp

from ...engine.laws.edges import off_zero
from ...extend import Array, Discrete, Probability, log1mexp, parameter, whole, within
from ...numerics.divergences import geometric_divergence
from ...numerics.elementary import log, log1p, xlogy
from ...numerics.float32.density import Density, count_between
from ...numerics.float32.logs import times_log
from ...tracing.types import FLOAT64
from ..bases.discrete import REACH


class Geometric(Discrete):
    r"""The number of failures before the first success, plus `start`.

    .. math:: P(k) = p \, (1 - p)^{k - \text{start}}

    - Support: `start` and up. Draws are integers.
    - SciPy: `geom(p, loc=start - 1)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        p: The chance of success, from 0 to 1. At 0 every draw is infinite.
        start: Whole. With 1 it counts trials, as NumPy and `jax.random` do.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Geometric(0.4)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.5 1.5
    """

    p: Array = parameter(within(0, 1), degenerate=True, edges=(1,))
    start: Array = parameter(
        whole(-1e15, 1e15), default=0, kw_only=True, integer=True, moves_support=True
    )

    def _reach(self) -> tuple[Array, Array]:
        # -log(1 - p) is at least 2p / (2 - p).
        return self.start, self.start + REACH * (1 / self.p - 0.5)

    def _openings(self) -> Iterator[tuple[Array, Array, Array]]:
        yield self.p == 1, 1 - self.p, self.start + 1

    def _support(self) -> tuple[Array, Array]:
        start = self.start.astype(FLOAT64)
        return start, jnp.where(self.p == 1, start, jnp.inf)

    def _is_endless(self) -> Array:
        return self.p == 0

    def _quantile(self, u: Probability) -> Array:
        # A log of -0 makes the count infinite at p = 0.
        trials = jnp.ceil(u.log_q() * ((1 - 2.0**-46) / -abs(log1p(-self.p))))
        return self.start.astype(FLOAT64) + jnp.maximum(trials - 1, 0)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        log_q = (x - self.start + 1) * log1p(-self.p)
        return log1mexp(log_q), log_q

    def _log_density(self, x: Array) -> Array:
        return log(self.p) + xlogy(x - self.start, log1p(-self.p))

    def _float32_density(self, x: Array) -> Density:
        p, failures = self.p, count_between(self.start, x).rounded
        slopes = {"x": jnp.log1p(-p), "p": 1 / p - times_log(failures, 1 / (1 - p))}
        return Density(jnp.log(p) + times_log(failures, jnp.log1p(-p)), slopes, depth=failures)

    def _mean(self) -> Array:
        return self.start + (1 - self.p) / self.p

    def _variance(self) -> Array:
        return (1 - self.p) / self.p**2

    def _entropy(self) -> Array:
        p = off_zero(self.p)
        return -xlogy(1 - p, log1p(-p)) / p - log(self.p)

    def _divergence(self, other: Self) -> Array:
        value = geometric_divergence(self.p, other.p) - xlogy(
            (self.start - other.start).astype(FLOAT64), log1p(-other.p)
        )
        return jnp.where(self.start >= other.start, value, jnp.inf)
