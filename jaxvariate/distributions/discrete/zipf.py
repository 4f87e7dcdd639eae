"""Zipf's law, on all the positive integers."""

from typing import Self

import jax
import jax.numpy as jnp

from ...engine.sampling.recipe import Recipe, Rejection, Trial, unchanged
from ...extend import INVERSION, Array, Discrete, Probability, Rule, log1mexp, parameter, within
from ...generators.base import Source
from ...numerics.elementary import LOG_2, expm1, log, log1p
from ...numerics.series import log_zeta


def _attempt(law: "Zipf", source: Source) -> Trial:
    """The floor of a Pareto variable, thinned (Devroye, 1986, X.6)."""
    power = law.exponent - 1
    x = jnp.floor(jnp.exp(-source(0).log_q() / power))
    near = jnp.minimum(x, 1e200)
    return Trial(x, source(1).p * near * expm1(-power * log1p(1 / near)) >= expm1(-power * LOG_2))


def _above_one(name: str, x: Array) -> Rule:
    return within(1 + 9e-7, 1000)(name, x)._replace(allowed="from 1.000001 to 1000")


class Zipf(Discrete):
    r"""Zipf's law on all the positive integers, with exponent s.

    .. math:: P(k) = \frac{k^{-s}}{\zeta(s)}

    A value that an integer dtype cannot hold is an error, or under tracing is marked. A float dtype
    holds far more, and gives infinity past its range.

    - Support: 1 and up. Draws are integers.
    - SciPy: `zipf(exponent)`.
    - Method "rejection": the thinned floor of a Pareto variable (Devroye, 1986, X.6).
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        exponent: s, from 1.000001 to 1000.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Zipf(4)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.1 1.1
    """

    exponent: Array = parameter(_above_one)

    _iterative = True
    _methods = {
        "rejection": Recipe(unchanged, Rejection(_attempt, often_rejects=True), 2, precise=True),
        "inversion": INVERSION,
    }

    def _support(self) -> tuple[Array, Array]:
        return 1.0, jnp.inf

    def _log_total(self) -> Array:
        return log_zeta(self.exponent, 1.0)

    def _quantile(self, u: Probability) -> Array:
        x = super()._quantile(u)
        return jnp.where(x >= 1e300, jnp.inf, x)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        log_q = log_zeta(self.exponent, x + 1) - self._log_total()
        return log1mexp(log_q), log_q

    def _log_density(self, x: Array) -> Array:
        return -self.exponent * log(x) - self._log_total()

    def _past_one(self, power: int) -> Array:
        """E[X^power; X > 1]."""
        return jnp.exp(log_zeta(self.exponent - power, 2.0) - self._log_total())

    def _mean(self) -> Array:
        return jnp.where(self.exponent > 2, 1 + self._past_one(1) - self._past_one(0), jnp.inf)

    def _variance(self) -> Array:
        zeroth, first, second = map(self._past_one, range(3))
        variance = second - 2 * first + zeroth - (first - zeroth) ** 2
        return jnp.where(self.exponent > 3, variance, jnp.inf)

    def _mean_log(self) -> Array:
        s = self.exponent
        return -jax.jvp(lambda s: log_zeta(s, 1.0), (s,), (jnp.ones_like(s),))[1]

    def _entropy(self) -> Array:
        return self._log_total() + self.exponent * self._mean_log()

    def _divergence(self, other: Self) -> Array:
        return (
            (other.exponent - self.exponent) * self._mean_log()
            + other._log_total()
            - self._log_total()
        )
