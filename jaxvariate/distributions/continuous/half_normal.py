"""The half-normal law."""

import math
from typing import Self

import jax.numpy as jnp
from jax import lax

from ...extend import Array, Probability, non_negative, parameter
from ...numerics.divergences import scale_divergence
from ...numerics.elementary import LOG_2, LOG_SQRT_2PI, log
from ...numerics.float32.density import Density, chi_density
from ...numerics.normal import half_normal_quantile, normal_log_tails
from ..bases.scaled import Scaled


class HalfNormal(Scaled):
    r"""The absolute value of a normal variable with mean 0.

    .. math:: f(x) = \sqrt{2 / \pi} \, \frac{e^{-x^2 / (2 \, \text{scale}^2)}}{\text{scale}}

    - Support: x ≥ 0. Draws are floats.
    - SciPy: `halfnorm(scale=scale)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        scale: That variable's standard deviation, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.HalfNormal(2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.6 1.6
    """

    scale: Array = parameter(non_negative, default=1.0, degenerate=True)

    def _quantile(self, u: Probability) -> Array:
        return self.scale * half_normal_quantile(u)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        z = x / self.scale
        near = Probability(lax.erf(z * math.sqrt(0.5)), lax.erfc(z * math.sqrt(0.5)))
        return near.log_p(), jnp.where(z < 1, near.log_q(), normal_log_tails(z)[1] + LOG_2)

    def _log_density_at(self, u: Probability) -> Array:
        return LOG_2 - 0.5 * half_normal_quantile(u) ** 2 - LOG_SQRT_2PI - log(self.scale)

    def _log_density(self, x: Array) -> Array:
        return LOG_2 - 0.5 * (x / self.scale) ** 2 - LOG_SQRT_2PI - log(self.scale)

    def _float32_density(self, x: Array) -> Density:
        return chi_density(x, self.scale, 0, LOG_2 - LOG_SQRT_2PI)

    def _mean(self) -> Array:
        return self.scale * math.sqrt(2 / math.pi)

    def _variance(self) -> Array:
        return self.scale**2 * (1 - 2 / math.pi)

    def _entropy(self) -> Array:
        return 0.5 + LOG_SQRT_2PI - LOG_2 + log(self.scale)

    def _divergence(self, other: Self) -> Array:
        return 0.5 * scale_divergence(self.scale, other.scale, 2)
