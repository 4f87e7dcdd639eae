"""Skellam's law."""

from collections.abc import Callable

import jax.numpy as jnp

from ...extend import INVERSION, Array, Discrete, Univariate, from_draws, parameter, within
from ...numerics.bessel_terms import log_poisson_gamma
from ...numerics.elementary import log
from ...numerics.incomplete import from_smaller_tail, gamma_tails
from ...numerics.series import log_poisson_mixture
from .poisson import Poisson


def _difference(law: "Skellam", draw: Callable[[Univariate], Array]) -> Array:
    return draw(Poisson(law.rate1)) - draw(Poisson(law.rate2))


def _log_tails_of_count(k: Array, rate: Array) -> Array:
    at = gamma_tails(rate, log(rate), k + 1)
    return jnp.stack([at.log_q, at.log_p])


class Skellam(Discrete):
    r"""Skellam's law: the difference of two Poisson counts, at rates a and b.

    .. math:: P(k) = e^{-a - b} (a / b)^{k / 2} \, I_{|k|}(2 \sqrt{a b})

    - Support: all integers. Draws are integers.
    - SciPy: `skellam(rate1, rate2)`.
    - Method "difference": draws both counts.
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        rate1: The rate a of the count that is added, from 0 to 1e15.
        rate2: The rate b of the one that is subtracted, from 0 to 1e15.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Skellam(3, 2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.0 1.0
    """

    rate1: Array = parameter(within(0, 1e15), edges=(0,))
    rate2: Array = parameter(within(0, 1e15), edges=(0,))
    _methods = {"difference": from_draws(_difference), "inversion": INVERSION}

    def _support(self) -> tuple[Array, Array]:
        return jnp.where(self.rate2 == 0, 0, -jnp.inf), jnp.where(self.rate1 == 0, 0, jnp.inf)

    def _reach(self) -> tuple[Array, Array]:
        # Bernstein's bounds, which are passed with probability below 2^-65.
        spread = (90.2 * (self.rate1 + self.rate2)) ** 0.5 + 30.1
        return self.rate1 - self.rate2 - spread, self.rate1 - self.rate2 + spread

    def _ahead_and_behind(self, negative: Array) -> tuple[Array, Array]:
        """The rate of the larger count, then that of the smaller."""
        return jnp.where(negative, self.rate2, self.rate1), jnp.where(
            negative, self.rate1, self.rate2
        )

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        gap, (ahead, behind) = jnp.where(x < 0, -1 - x, x), self._ahead_and_behind(x < 0)
        peak = ahead * behind / (gap / 2 + jnp.sqrt(gap**2 / 4 + ahead * behind))
        tails = log_poisson_mixture(lambda j: _log_tails_of_count(j + gap, ahead), behind, peak)
        near, far = from_smaller_tail(*tails)
        return jnp.where(x < 0, far, near), jnp.where(x < 0, near, far)

    def _log_density(self, x: Array) -> Array:
        # A Poisson mass at k is a gamma density of concentration k + 1 at the rate.
        ahead, behind = self._ahead_and_behind(x < 0)
        return log_poisson_gamma(abs(x) + 1, behind, ahead, log(ahead))

    def _mean(self) -> Array:
        return self.rate1 - self.rate2

    def _variance(self) -> Array:
        return self.rate1 + self.rate2
