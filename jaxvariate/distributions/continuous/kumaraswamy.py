"""Kumaraswamy's law."""

import jax.numpy as jnp
import numpy as np

from ...engine.laws.edges import off_zero
from ...extend import Array, Probability, Univariate, log1mexp, parameter, within
from ...numerics.elementary import log, quotient, xlogy
from ...numerics.float32.density import Density, just_inside
from ...numerics.float32.logs import EPSILON, log_over
from ...numerics.log_gamma import digamma, log_factorial, log_gamma_differences, log_rising
from ...numerics.moments import variance_from_logs
from ...tracing.derivatives import flat_where
from .exponential import log_hazard_at, tails_from_log_hazard


class Kumaraswamy(Univariate):
    r"""Kumaraswamy's law, which resembles the beta and has a closed-form quantile.

    .. math:: f(x) = a b \, x^{a - 1} (1 - x^a)^{b - 1}

    - Support: 0 to 1. Draws are floats.
    - SciPy: none.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        a: The shape at 0, from 0 to 1e15.
        b: The shape at 1, from 0 to 1e15.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Kumaraswamy(2, 3)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.2f} {law.mean():.2f}")
        0.46 0.46
    """

    a: Array = parameter(within(0, 1e15), degenerate=True)
    b: Array = parameter(within(0, 1e15), degenerate=True)

    def _support(self) -> tuple[Array, Array]:
        return jnp.where(self.b == 0, 1.0, 0.0), jnp.where((self.a == 0) & (self.b > 0), 0.0, 1.0)

    def _quantile(self, u: Probability) -> Array:
        log_power = log1mexp(u.log_q() / off_zero(self.b))
        if u.logs:
            log_power = tails_from_log_hazard(log_hazard_at(u) - log(self.b))[0]
        x = jnp.exp(log_power / off_zero(self.a))
        return flat_where((x == 0) | (log_power == 0), x)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        log_power = self.a * log(x)
        log_q = self.b * log1mexp(log_power)
        return jnp.where(log_power < -100, log_power + log(self.b), log1mexp(log_q)), log_q

    def _log_density_at(self, u: Probability) -> Array:
        a, b = off_zero(self.a), off_zero(self.b)
        # Past exp(7) the hazard changes nothing, and its slope would overflow.
        log_power = tails_from_log_hazard(jnp.minimum(log_hazard_at(u) - log(b), 7))[0]
        rest = log_power - quotient(log_power, a) + u.log_q() - quotient(u.log_q(), b)
        return log(a) + log(b) + rest

    def _log_density(self, x: Array) -> Array:
        a, b = self.a, self.b
        return log(a) + log(b) + xlogy(a - 1, log(x)) + xlogy(b - 1, log1mexp(a * log(x)))

    def _float32_density(self, x: Array) -> Density:
        a, b, inside = self.a, self.b, just_inside(x, x)
        log_x = jnp.minimum(log_over(inside), -EPSILON / 2)
        power, rest = jnp.exp(a * log_x), -jnp.expm1(a * log_x)
        log_rest = jnp.where(power < 0.5, jnp.log1p(-power), log_over(rest))
        # With so small an a, the product a log x may underflow.
        log_rest = jnp.where(a < 1e-20, log_over(a) + log_over(-log_x), log_rest)
        pull = (b - 1) * jnp.where(a < 1e-20, -1 / log_x, a * power / rest)
        slopes = {
            "x": jnp.where(a == 1, (1 - b) / rest, (a - 1 - pull) / inside),
            "a": (1 - pull * log_x) / a + log_x,
            "b": 1 / b + log_rest,
        }
        value = log_over(a) + log_over(b) + (b - 1) * log_rest
        value += (a - 1) * jnp.where(b == 1, log_over(inside), log_x)
        return Density(value, slopes, jnp.where(x < 0.5, a, b) - 1)

    def _log_moment(self, n: int) -> Array:
        """E[X^n] is Gamma(1 + n / a) Gamma(1 + b) / Gamma(1 + b + n / a)."""
        step, b = jnp.broadcast_arrays(n / off_zero(self.a), self.b)
        small, large = jnp.where(step < b, step, b), jnp.where(step < b, b, step)
        return log_factorial(small) - log_rising(1 + large, small)

    def _mean(self) -> Array:
        return jnp.exp(self._log_moment(1))

    def _variance(self) -> Array:
        step, b = jnp.broadcast_arrays(1 / off_zero(self.a), self.b)
        bends = log_gamma_differences(jnp.stack([jnp.ones_like(b), 1 + b]), step)[1]
        first, second = self._log_moment(1), self._log_moment(2)
        excess = jnp.where(step < 0.1, (bends[0] - bends[1]) * step**2, second - 2 * first)
        return variance_from_logs(1.0, first, excess)

    def _entropy(self) -> Array:
        a, b = off_zero(self.a), off_zero(self.b)
        harmonic = jnp.where(b < 1e-8, b * (np.pi**2 / 6), digamma(b + 1) + np.euler_gamma)
        return 1 - 1 / b + (1 - 1 / a) * harmonic - log(a) - log(b)
