"""The normal law."""

from typing import Self

from ...extend import Array, Probability
from ...numerics.divergences import scale_divergence
from ...numerics.elementary import LOG_SQRT_2PI
from ...numerics.float32.density import Density, shifted_and_scaled
from ...numerics.float32.logs import standardised
from ...numerics.float32.normal_interval import Interval
from ...numerics.normal import normal_log_tails, normal_quantile
from ..bases.location_scale import LocationScale
from .normal_methods import NormalMethods


class Normal(LocationScale, NormalMethods):
    r"""The normal law.

    .. math::

        f(x) = \frac{e^{-z^2 / 2}}{\sqrt{2 \pi} \, \text{scale}}, \qquad z = \frac{x -
        \text{loc}}{\text{scale}}

    - Support: all real numbers. Draws are floats.
    - SciPy: `norm(loc, scale)`.
    - Method "inversion": the quantile of one uniform.
    - Method "box_muller": a pair of values from a pair of uniforms (Box and Muller, 1958).
    - Method "r": the values of R's `rnorm`.
    - Method "cauchy_rejection": rejection from a Cauchy law.
    - Method "exponential_rejection": rejection from an exponential law, and then a sign.
    - Method "lambda_approximation": **not exact** (Schmeiser, 1979). Its quantile errs by under
      0.012 for 0.01 ≤ u ≤ 0.99, by more outside, and never passes 5.07 standard deviations.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        loc: The mean, any finite number.
        scale: The standard deviation, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Normal(1, 2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.0 1.0
    """

    def _standard_moments(self) -> tuple[Array, Array]:
        return 0.0, 1.0

    def _standard_quantile(self, u: Probability) -> Array:
        return normal_quantile(u)

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        return normal_log_tails(z)

    def _standard_log_density(self, z: Array) -> Array:
        return -0.5 * z * z - LOG_SQRT_2PI

    def _float32_density(self, x: Array) -> Density:
        z = standardised(x, self.loc, self.scale)
        return shifted_and_scaled(self._standard_log_density(z), -z, z, self.scale)

    def _float32_density_between(self, x: Array, low: Array, high: Array) -> Density:
        """The truncated density, in a form where its log and that of the mass do not cancel far
        out."""
        part = Interval.of(self.loc, self.scale, low, high)
        return part.log_density(part.turned(standardised(x, part.origin, self.scale)), self.scale)

    def _standard_entropy(self) -> Array:
        return 0.5 + LOG_SQRT_2PI

    def _divergence(self, other: Self) -> Array:
        return (
            scale_divergence(self.scale, other.scale, 2)
            + ((self.loc - other.loc) / other.scale) ** 2
        ) / 2
