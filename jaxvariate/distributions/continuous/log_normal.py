"""The log-normal law."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...extend import Array, Probability, finite, non_negative, parameter
from ...numerics.divergences import scale_divergence
from ...numerics.elementary import LOG_SQRT_2PI, expm1, log, scaled_exp, xlogy
from ...numerics.float32.compensated import log_minus
from ...numerics.float32.density import Density, just_inside
from ...numerics.float32.logs import log_over
from ...numerics.normal import normal_log_tails, normal_quantile
from .normal_methods import NormalMethods


class LogNormal(NormalMethods):
    r"""The law of exp(X) for a normal X.

    .. math::

        f(x) = \frac{1}{\sqrt{2 \pi} \, \sigma x} \exp\left(-\frac{(\log x - \mu)^2}{2
        \sigma^2}\right)

    - Support: x ≥ 0. Draws are floats.
    - SciPy: `lognorm(sigma, scale=exp(mu))`.
    - Method "inversion": the quantile of one uniform. It also has the other methods of `Normal`:
      "box_muller", "r", "cauchy_rejection", "exponential_rejection" and the inexact
      "lambda_approximation".

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        mu: The mean of the log, finite.
        sigma: The standard deviation of the log, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.LogNormal(0, 0.5)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.1 1.1
    """

    mu: Array = parameter(finite, default=0.0)
    sigma: Array = parameter(non_negative, default=1.0, degenerate=True)

    def _support(self) -> tuple[Array, Array]:
        point, median = self.sigma == 0, jnp.exp(self.mu)
        return jnp.where(point, median, 0), jnp.where(point, median, jnp.inf)

    def _from_standard(self, z: Array) -> Array:
        # What rounding takes from the sum is put back, or a large mu would swallow a small sigma.
        total = self.mu + self.sigma * z
        lost = lax.stop_gradient(self.sigma * z - (total - self.mu))
        return jnp.exp(total) * jnp.where(abs(lost) < 0.5, 1 + lost, 1)

    def _extent(self, given: dict[str, Array]) -> tuple[Array, Array]:
        median = np.exp(given["mu"])
        # What rounding does to mu moves every draw by that share of itself.
        shift = abs(given["mu"] - given["mu"].astype(np.float32)) * 2.0**24
        return median * np.maximum(shift, 1), median * given["sigma"]

    def _quantile(self, u: Probability) -> Array:
        return self._from_standard(normal_quantile(u))

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return normal_log_tails((log(x) - self.mu) / self.sigma)

    def _log_density_at(self, u: Probability) -> Array:
        z = normal_quantile(u)
        return -0.5 * z * z - LOG_SQRT_2PI - log(self.sigma) - (self.mu + self.sigma * z)

    def _log_density(self, x: Array) -> Array:
        z = (log(x) - self.mu) / self.sigma
        return jnp.where(x == 0, -jnp.inf, -0.5 * z * z - LOG_SQRT_2PI - log(self.sigma) - log(x))

    def _float32_density(self, x: Array) -> Density:
        inside = just_inside(x, x)
        z = log_minus(inside, self.mu) / self.sigma
        pull = z / self.sigma
        slopes = {"x": -(1 + pull) / inside, "mu": pull, "sigma": (z * z - 1) / self.sigma}
        value = -0.5 * z * z - LOG_SQRT_2PI + log_over(1, self.sigma, inside)
        return Density(value, slopes, 1, depth=x, collapsed=self.sigma == 0)

    def _implicit_slope(self, name: str, x: Array) -> Array:
        return x if name == "mu" else xlogy(x, log(x) - self.mu) / self.sigma

    def _mean(self) -> Array:
        return jnp.exp(self.mu + self.sigma**2 / 2)

    def _variance(self) -> Array:
        return scaled_exp(-expm1(-(self.sigma**2)), 2 * (self.mu + self.sigma**2))

    def _entropy(self) -> Array:
        return self.mu + 0.5 + LOG_SQRT_2PI + log(self.sigma)

    def _divergence(self, other: Self) -> Array:
        return (
            scale_divergence(self.sigma, other.sigma, 2) + ((self.mu - other.mu) / other.sigma) ** 2
        ) / 2
