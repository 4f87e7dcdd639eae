"""Zipf's law on the first n integers."""

import jax.numpy as jnp

from ...extend import (
    INVERSION,
    Array,
    Discrete,
    Probability,
    by_rejection,
    parameter,
    whole,
    within,
)
from ...numerics.elementary import expm1_ratio, log, log1p, log1p_ratio, softplus, xlogy
from ...numerics.series import log_sum_between


def _attempt(law: "Zipfian", u: Probability, v: Probability) -> tuple[Array, Array]:
    """The floor of a variable with density x^-exponent on [1, n + 1), thinned to the mass."""
    power, length = 1 - law.exponent, log1p(law.n.astype(float))
    share = u.p * length * expm1_ratio(power * length)
    far = log(u.q + u.p * jnp.exp(power * length)) / power
    log_x = jnp.where(power * share < -0.5, far, share * log1p_ratio(power * share))
    # The floats near a large log x skip integers, so the low bits of v fill the gaps.
    k = jnp.floor(jnp.exp(log_x) * (1 + (v.p * 2.0**26 % 1 - 0.5) * 2.0**-44))

    def area_over_mass(k: Array) -> Array:
        width = log1p(1 / k)
        return k * width * expm1_ratio(power * width)

    return k, (k >= 1) & (k <= law.n) & (v.p * area_over_mass(k) <= area_over_mass(jnp.ones(())))


class Zipfian(Discrete):
    r"""Zipf's law on the first n ranks, with exponent s.

    .. math:: P(k) = \frac{k^{-s}}{\sum_{j = 1}^n j^{-s}}

    - Support: 1 to n. Draws are integers.
    - SciPy: `zipfian(exponent, n)`.
    - Method "rejection": the thinned floor of a variable with a power density.
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        exponent: s, from 0 to 1000.
        n: The number of ranks, whole and from 1 to 1e15.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Zipfian(1.2, 12)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        3.4 3.4
    """

    exponent: Array = parameter(within(0, 1000))
    n: Array = parameter(whole(1, 1e15), integer=True, moves_support=True)
    _methods = {"rejection": by_rejection(_attempt, 2), "inversion": INVERSION}

    def _support(self) -> tuple[Array, Array]:
        return 1.0, self.n.astype(float)

    def _reach(self) -> tuple[Array, Array]:
        return 1, self.n

    def _log_sum(self, first: Array, last: Array, power: int = 0) -> Array:
        """The log of the sum of (k - 1)^power k^-exponent, from `first` to `last`."""
        return log_sum_between(
            lambda k: xlogy(power, log(k - 1)) - self.exponent * log(k), first, last
        )

    def _log_total(self) -> Array:
        return self._log_sum(jnp.ones(()), self.n.astype(float))

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        n = self.n.astype(float)
        below, above = self._log_sum(jnp.ones(()), x), self._log_sum(jnp.minimum(x + 1, n), n)
        return -softplus(above - below), -softplus(below - above)

    def _log_density(self, x: Array) -> Array:
        return -self.exponent * log(x) - self._log_total()

    def _past_one(self, power: int) -> Array:
        """E[(X - 1)^power], which unlike a moment of X stays precise when X is nearly always 1."""
        log_sum = self._log_sum(jnp.full((), 2.0), jnp.maximum(self.n.astype(float), 2), power)
        return jnp.where(self.n == 1, 0, jnp.exp(log_sum - self._log_total()))

    def _mean(self) -> Array:
        return 1 + self._past_one(1)

    def _variance(self) -> Array:
        return self._past_one(2) - self._past_one(1) ** 2
