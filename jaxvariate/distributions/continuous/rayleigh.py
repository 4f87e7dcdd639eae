"""The Rayleigh law."""

import math
from typing import Self

import jax.numpy as jnp
import numpy as np

from ...extend import Array, Probability, non_negative, parameter
from ...numerics.divergences import scale_divergence
from ...numerics.elementary import LOG_2, log, log_quotient
from ...numerics.float32.density import Density, chi_density
from ..bases.scaled import Scaled
from .exponential import log_hazard_at, tails_from_log_hazard


class Rayleigh(Scaled):
    r"""Rayleigh's law: the length of a pair of normal variables with mean 0.

    .. math:: f(x) = \frac{x}{\text{scale}^2} e^{-x^2 / (2 \, \text{scale}^2)}

    - Support: x ≥ 0. Draws are floats.
    - SciPy: `rayleigh(scale=scale)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        scale: Their standard deviation, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Rayleigh(2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        2.5 2.5
    """

    scale: Array = parameter(non_negative, default=1.0, degenerate=True)

    def _quantile(self, u: Probability) -> Array:
        z = jnp.sqrt(-2 * u.log_q())
        if u.logs:
            z = jnp.exp((log_hazard_at(u) + LOG_2) / 2)
        return self.scale * z

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return tails_from_log_hazard(2 * log_quotient(x, self.scale) - LOG_2)

    def _log_density_at(self, u: Probability) -> Array:
        return (log_hazard_at(u) + LOG_2) / 2 + u.log_q() - log(self.scale)

    def _log_density(self, x: Array) -> Array:
        return log_quotient(x, self.scale) - log(self.scale) - 0.5 * (x / self.scale) ** 2

    def _float32_density(self, x: Array) -> Density:
        return chi_density(x, self.scale, 1, 0)

    def _mean(self) -> Array:
        return self.scale * math.sqrt(math.pi / 2)

    def _variance(self) -> Array:
        return self.scale**2 * (2 - math.pi / 2)

    def _entropy(self) -> Array:
        return 1 + log(self.scale) + (np.euler_gamma - LOG_2) / 2

    def _divergence(self, other: Self) -> Array:
        return scale_divergence(self.scale, other.scale, 2)
