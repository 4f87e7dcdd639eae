"""The logarithmic series law."""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...engine.rules import clipped
from ...extend import INVERSION, Array, Probability, Rule, from_uniforms, log1mexp, parameter
from ...numerics.elementary import log, log1p, log1p_minus_x, log_quotient, polynomial, xlogy
from ...numerics.float32.density import Density
from ...numerics.float32.logs import log1p_bend, times_log
from ..bases.discrete import REACH
from .summed import Summed


def _geometric_of_random_chance(law: "LogSeries", first: Probability, second: Probability) -> Array:
    """Kemp (1981): a geometric count, whose chance of going on is 1 - (1 - p)^u."""
    return 1 + jnp.floor(second.log_q() / log1mexp(first.p * log1p(-law.p)))


def _short_of_one(name: str, p: Array) -> Rule:
    greatest = 1 - max(1.001e-13, float(np.finfo(p.dtype).epsneg))
    fits = (p >= 0) & (1 - p >= 1e-13)
    return Rule(name, p, fits, "from 0 to 1 - 1e-13", lambda: clipped(p, 0, greatest))


class LogSeries(Summed):
    r"""The logarithmic series law.

    .. math:: P(k) = \frac{-p^k}{k \log(1 - p)}

    - Support: 1 and up. Draws are integers.
    - SciPy: `logser(p)`.
    - Method "kemp": a geometric count with a random chance (Kemp, 1981).
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        p: From 0 to 1 − 1e-13.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.LogSeries(0.6)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.6 1.6
    """

    p: Array = parameter(_short_of_one, edges=(0,))

    _methods = {
        "kemp": from_uniforms(_geometric_of_random_chance, 2),
        "inversion": INVERSION,
    }

    def _reach(self) -> tuple[Array, Array]:
        return 1, 1 + REACH * self.p / (1 - self.p) + REACH / 2

    def _support(self) -> tuple[Array, Array]:
        return 1.0, jnp.where(self.p == 0, 1, jnp.inf)

    def _last_that_counts(self, x: Array) -> Array:
        return x + 3 + jnp.floor(-REACH / log(self.p))

    def _excess(self) -> Array:
        """-log(1 - p) / p - 1."""
        series = self.p * polynomial([1 / k for k in range(2, 12)], self.p)
        return jnp.where(self.p < 0.02, series, -log1p_minus_x(-self.p) / self.p)

    def _log_density(self, x: Array) -> Array:
        return xlogy(x - 1, log(self.p)) - log(x) - log1p(self._excess())

    def _float32_density(self, x: Array) -> Density:
        p, k = self.p, x.astype(jnp.float32)
        # With bend = (-log(1 - p) - p) / p^2, the masses add up to p (1 + p bend).
        bend = jnp.where(p < 0.5, -log1p_bend(-p), (-jnp.log1p(-p) - p) / (p * p))
        in_p = times_log(k - 1, 1 / p) - (1 / (1 - p) - bend) / (1 + p * bend)
        value = times_log(k - 1, jnp.log(p)) - jnp.log(k) - jnp.log1p(p * bend)
        return Density(value, {"p": in_p}, depth=k - 1)

    def _mean(self) -> Array:
        return 1 / ((1 - self.p) * (1 + self._excess()))

    def _variance(self) -> Array:
        return self._mean() ** 2 * self._excess()

    def _divergence(self, other: Self) -> Array:
        beyond = jnp.where(self.p == 0, 0, (self._mean() - 1) * log_quotient(self.p, other.p))
        return beyond + log1p(other._excess()) - log1p(self._excess())
