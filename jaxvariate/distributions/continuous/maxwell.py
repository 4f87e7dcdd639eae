"""The Maxwell law."""

import math
from typing import Self

import jax.numpy as jnp
import numpy as np

from ...extend import (
    INVERSION,
    Array,
    Probability,
    from_uniforms,
    non_negative,
    parameter,
)
from ...numerics.divergences import scale_divergence
from ...numerics.elementary import LOG_2, LOG_SQRT_2PI, log, log_quotient
from ...numerics.float32.density import Density, chi_density
from ...numerics.normal import normal_quantile
from ...numerics.quantiles import log_gamma_quantile, log_gamma_tails
from ...tracing.types import FLOAT64
from ..bases.scaled import Scaled


def _length(law: "Maxwell", first: Probability, second: Probability) -> Array:
    return law.scale * jnp.sqrt(normal_quantile(first) ** 2 - 2 * second.log_q())


class Maxwell(Scaled):
    r"""Maxwell's law: the length of three normal variables with mean 0.

    .. math::

        f(x) = \sqrt{2 / \pi} \, \frac{x^2}{\text{scale}^3} e^{-x^2 / (2 \, \text{scale}^2)}

    - Support: x ≥ 0. Draws are floats.
    - SciPy: `maxwell(scale=scale)`.
    - Method "normal_exponential": an exponential variable stands for two of the squares.
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        scale: Their standard deviation, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Maxwell(2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        3.2 3.2
    """

    scale: Array = parameter(non_negative, default=1.0, degenerate=True)

    _iterative = True
    _methods = {
        "normal_exponential": from_uniforms(_length, 2),
        "inversion": INVERSION,
    }

    def _quantile(self, u: Probability) -> Array:
        t = log_gamma_quantile(u.astype(FLOAT64), jnp.float64(1.5))
        return (self.scale * jnp.exp((t + LOG_2) / 2)).astype(u.p.dtype)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return log_gamma_tails(2 * log_quotient(x, self.scale) - LOG_2, jnp.float64(1.5))[:2]

    def _log_density(self, x: Array) -> Array:
        shape = 2 * log_quotient(x, self.scale) - 0.5 * (x / self.scale) ** 2
        return shape + (LOG_2 - LOG_SQRT_2PI) - log(self.scale)

    def _float32_density(self, x: Array) -> Density:
        return chi_density(x, self.scale, 2, LOG_2 - LOG_SQRT_2PI)

    def _mean(self) -> Array:
        return self.scale * math.sqrt(8 / math.pi)

    def _variance(self) -> Array:
        return self.scale**2 * (3 - 8 / math.pi)

    def _entropy(self) -> Array:
        return log(self.scale) + LOG_SQRT_2PI + np.euler_gamma - 0.5

    def _divergence(self, other: Self) -> Array:
        return 1.5 * scale_divergence(self.scale, other.scale, 2)
