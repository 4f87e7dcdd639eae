"""The generalised extreme-value law."""

import jax.numpy as jnp
import numpy as np

from ...extend import Array, Probability
from ...numerics.elementary import expm1_ratio, log
from ...numerics.float32.density import Density
from ...numerics.log_gamma import log_gamma_differences
from .exponential import log_hazard_at, tails_from_log_hazard
from .extreme_values import ExtremeValue


class GeneralizedExtremeValue(ExtremeValue):
    r"""The limit law of maxima, which is `Gumbel` at xi = 0.

    .. math::

        f(x) = \frac{t^{\xi + 1} e^{-t}}{\text{scale}}, \qquad t = (1 + \xi z)^{-1 / \xi}, \qquad z
        = \frac{x - \text{loc}}{\text{scale}}

    - Support: where 1 + ξz ≥ 0. Draws are floats.
    - SciPy: `genextreme(-xi, loc, scale)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        xi: From -100 to 100. A positive one is a heavy right tail, and a negative one gives an
            upper end.
        loc: The location, any finite number.
        scale: The scale, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.GeneralizedExtremeValue(0.2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        0.8 0.8
    """

    def _support(self) -> tuple[Array, Array]:
        return self._end(-1), self._end(1)

    def _quantile(self, u: Probability) -> Array:
        return self._bent(-log_hazard_at(u.flipped()))

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return tails_from_log_hazard(-self._straight(x))[::-1]

    def _log_density_at(self, u: Probability) -> Array:
        return self._log_stretch(-log_hazard_at(u.flipped())) + u.log_p() - log(self.scale)

    def _log_density(self, x: Array) -> Array:
        y = self._straight(x)
        return jnp.where(y == -jnp.inf, y, self._log_stretch(y) - jnp.exp(-y)) - log(self.scale)

    def _float32_density(self, x: Array) -> Density:
        return self._float32_bent_density(x, with_hazard=True)

    def _standard_moments(self) -> tuple[Array, Array]:
        xi = self.xi
        slope, bend = log_gamma_differences(jnp.ones_like(xi), -xi)
        mean = -slope * expm1_ratio(-xi * slope)
        variance = jnp.exp(-2 * xi * slope) * bend * expm1_ratio(xi * xi * bend)
        return jnp.where(xi < 1, mean, jnp.inf), jnp.where(xi < 0.5, variance, jnp.inf)

    def _standard_entropy(self) -> Array:
        return 1 + np.euler_gamma * (1 + self.xi)
