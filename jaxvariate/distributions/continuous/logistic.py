"""The logistic law."""

import math

from ...extend import Array, Probability
from ...numerics.elementary import softplus
from ...numerics.float32.density import Density, logistic_term, shifted_and_scaled
from ...numerics.float32.logs import standardised
from ..bases.location_scale import LocationScale


class Logistic(LocationScale):
    r"""The logistic law, whose distribution function is the sigmoid.

    .. math::

        f(x) = \frac{e^{-z}}{\text{scale} \, (1 + e^{-z})^2}, \qquad z = \frac{x -
        \text{loc}}{\text{scale}}

    - Support: all real numbers. Draws are floats.
    - SciPy: `logistic(loc, scale)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        loc: The location, any finite number.
        scale: The scale, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Logistic(1, 0.5)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.0 1.0
    """

    def _standard_moments(self) -> tuple[Array, Array]:
        return 0.0, math.pi**2 / 3

    def _standard_quantile(self, u: Probability) -> Array:
        return u.logit()

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        return -softplus(-z), -softplus(z)

    def _standard_log_density(self, z: Array) -> Array:
        return -softplus(-z) - softplus(z)

    def _float32_density(self, x: Array) -> Density:
        z = standardised(x, self.loc, self.scale)
        value, slope = logistic_term(z)
        return shifted_and_scaled(value - abs(z), slope, z, self.scale)

    def _standard_entropy(self) -> Array:
        return 2.0
