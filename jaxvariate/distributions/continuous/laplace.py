"""The Laplace law."""

from typing import Self

import jax.numpy as jnp

from ...extend import Array, Probability, log1mexp
from ...numerics.divergences import scale_divergence
from ...numerics.elementary import LOG_2, expm1_minus_x
from ...numerics.float32.density import Density, shifted_and_scaled
from ...numerics.float32.logs import standardised
from ...numerics.probability import by_side, magnitude
from ..bases.location_scale import LocationScale


class Laplace(LocationScale):
    r"""Laplace's law, the two-sided exponential.

    .. math::

        f(x) = \frac{e^{-|z|}}{2 \, \text{scale}}, \qquad z = \frac{x - \text{loc}}{\text{scale}}

    - Support: all real numbers. Draws are floats.
    - SciPy: `laplace(loc, scale)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        loc: The location, any finite number.
        scale: The scale, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Laplace(1, 2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.0 1.0
    """

    def _standard_moments(self) -> tuple[Array, Array]:
        return 0.0, 2.0

    def _standard_quantile(self, u: Probability) -> Array:
        doubled = Probability(2 * u.tail, 1 - 2 * u.tail, u.shallow)
        depth = u.log_tail() + LOG_2 if u.logs else doubled.log_p()
        return jnp.where(u.lower, depth, -depth)

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        log_tail = -magnitude(z) - LOG_2
        return by_side(z, log1mexp(log_tail), log_tail)

    def _standard_log_density(self, z: Array) -> Array:
        return -abs(z) - LOG_2

    def _float32_density(self, x: Array) -> Density:
        z = standardised(x, self.loc, self.scale)
        slope = jnp.where(z < 0, jnp.float32(1), -1)
        return shifted_and_scaled(self._standard_log_density(z), slope, z, self.scale)

    def _standard_entropy(self) -> Array:
        return 1 + LOG_2

    def _divergence(self, other: Self) -> Array:
        return scale_divergence(self.scale, other.scale) + self.scale / other.scale * expm1_minus_x(
            -abs(self.loc - other.loc) / self.scale
        )
