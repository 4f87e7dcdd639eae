"""The log-logistic law."""

import jax.numpy as jnp

from ...engine.laws.edges import off_zero
from ...extend import Array, Probability, non_negative, parameter
from ...numerics.elementary import log, log_quotient, scaled_exp, softplus, xlogy
from ...numerics.float32.density import Density, just_inside, logistic_term
from ...numerics.float32.logs import log_off_zero, log_over
from ...numerics.log_gamma import log_factorial, log_gamma_differences
from ...numerics.moments import variance_from_logs
from ..bases.scaled import Scaled


class LogLogistic(Scaled):
    r"""The log-logistic law, or Fisk's, with concentration k.

    .. math::

        f(x) = \frac{k z^{k - 1}}{\text{scale} \, (1 + z^k)^2}, \qquad z = \frac{x}{\text{scale}}

    - Support: x ≥ 0. Draws are floats.
    - SciPy: `fisk(concentration, scale=scale)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        concentration: The shape k, finite and at least 0.
        scale: The median, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.LogLogistic(4, scale=2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        2.2 2.2
    """

    concentration: Array = parameter(non_negative, degenerate=True)
    scale: Array = parameter(non_negative, default=1.0, kw_only=True, degenerate=True)

    def _extent(self, given: dict[str, Array]) -> tuple[Array, Array]:
        return given["scale"], given["scale"] / given["concentration"]

    def _quantile(self, u: Probability) -> Array:
        return scaled_exp(self.scale, u.logit() / off_zero(self.concentration))

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        t = self.concentration * log_quotient(x, self.scale)
        return -softplus(-t), -softplus(t)

    def _log_density_at(self, u: Probability) -> Array:
        k = off_zero(self.concentration)
        return log(k) - log(self.scale) + u.log_p() + u.log_q() - u.logit() / k

    def _log_density(self, x: Array) -> Array:
        k, log_z = off_zero(self.concentration), log_quotient(x, self.scale)
        return log_quotient(k, self.scale) + xlogy(k - 1, log_z) - 2 * softplus(k * log_z)

    def _float32_density(self, x: Array) -> Density:
        k, inside = self.concentration, just_inside(x, x)
        log_z = log_over(inside, self.scale)
        value, slope = logistic_term(k * log_z)
        value += (
            jnp.where(log_z < 0, k - 1, -k - 1) * log_z + log_off_zero(k) - log_over(self.scale)
        )
        slopes = {
            "x": jnp.where(k == 1, -2 / (x + self.scale), (k * slope - 1) / inside),
            "concentration": 1 / k + slope * log_z,
            "scale": -k * slope / self.scale,
        }
        return Density(value, slopes, k - 1)

    def _log_moments(self) -> tuple[Array, Array]:
        """E[Z^n] is Gamma(1 + n / k) Gamma(1 - n / k)."""
        step = jnp.stack([1 / self.concentration, -1 / self.concentration])
        bend = log_gamma_differences(jnp.ones_like(step), step)[1]
        return log_factorial(step).sum(0), (bend * step**2).sum(0)

    def _mean(self) -> Array:
        mean = self.scale * jnp.exp(self._log_moments()[0])
        return jnp.where(self.concentration > 1, mean, self._support()[1])

    def _variance(self) -> Array:
        variance = variance_from_logs(self.scale, *self._log_moments())
        return jnp.where(self.concentration > 2, variance, self._support()[1])

    def _entropy(self) -> Array:
        return 2 + log_quotient(self.scale, self.concentration)
