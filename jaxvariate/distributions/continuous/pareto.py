"""The Pareto law."""

from typing import Self

import jax.numpy as jnp

from ...engine.laws.edges import off_zero
from ...extend import Array, Probability, Univariate, non_negative, parameter
from ...numerics.divergences import scale_divergence
from ...numerics.elementary import log, log_quotient, scaled_exp
from ...numerics.float32.density import Density
from ...numerics.float32.logs import log_over
from ..bases.scaled import from_zero
from .exponential import tails_from_hazard


class Pareto(Univariate):
    r"""Pareto's law, with a power tail.

    .. math:: f(x) = \frac{\alpha \, \text{scale}^\alpha}{x^{\alpha + 1}}

    NumPy's `pareto` is this less one.

    - Support: x ≥ `scale`. Draws are floats.
    - SciPy: `pareto(alpha, scale=scale)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        alpha: The tail's exponent, finite and at least 0.
        scale: The least value, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Pareto(3, scale=2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        3.0 3.0
    """

    alpha: Array = parameter(non_negative, degenerate=True)
    scale: Array = parameter(non_negative, default=1.0, kw_only=True, moves_support=True)

    def _support(self) -> tuple[Array, Array]:
        return self.scale, from_zero(self.scale)[1]

    def _extent(self, given: dict[str, Array]) -> tuple[Array, Array]:
        return given["scale"], given["scale"] / given["alpha"]

    def _quantile(self, u: Probability) -> Array:
        return scaled_exp(self.scale, -u.log_q() / off_zero(self.alpha))

    def _log_ratio(self, x: Array) -> Array:
        return log_quotient(x, self.scale)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return tails_from_hazard(self.alpha * self._log_ratio(x))

    def _log_density_at(self, u: Probability) -> Array:
        alpha = off_zero(self.alpha)
        return log(alpha) - log(self.scale) + (1 + 1 / alpha) * u.log_q()

    def _log_density(self, x: Array) -> Array:
        return log_quotient(self.alpha, self.scale) - (self.alpha + 1) * self._log_ratio(x)

    def _float32_density(self, x: Array) -> Density:
        alpha, log_z = self.alpha, log_over(x, self.scale)
        slopes = {"x": -(alpha + 1) / x, "alpha": 1 / alpha - log_z, "scale": alpha / self.scale}
        value = jnp.where(alpha == 0, -jnp.inf, log_over(alpha, x) - alpha * log_z)
        return Density(value, slopes, depth=x - self.scale, collapsed=self.scale == 0)

    def _mean(self) -> Array:
        mean = self.scale * self.alpha / (self.alpha - 1)
        return jnp.where(self.alpha > 1, mean, self._support()[1])

    def _variance(self) -> Array:
        variance = self.scale**2 * self.alpha / ((self.alpha - 1) ** 2 * (self.alpha - 2))
        return jnp.where(self.alpha > 2, variance, self._support()[1])

    def _entropy(self) -> Array:
        return log(self.scale) - log(self.alpha) + 1 + 1 / self.alpha

    def _divergence(self, other: Self) -> Array:
        value = scale_divergence(other.alpha, self.alpha) + other.alpha * log_quotient(
            self.scale, other.scale
        )
        return jnp.where(self.scale >= other.scale, value, jnp.inf)
