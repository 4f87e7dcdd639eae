"""The Cauchy law."""

import math
from typing import Self

import jax.numpy as jnp

from ...extend import Array, Probability
from ...numerics.elementary import angle, by_width, log, log1p, polynomial, sin_pi
from ...numerics.float32.density import Density
from ...numerics.float32.logs import log_over, standardised
from ...numerics.probability import by_side, magnitude
from ..bases.location_scale import LocationScale


def cauchy_quantile(u: Probability) -> Array:
    """tan(pi (p - 1/2)) as a ratio of sines, each with an argument that is precise."""
    return sin_pi(u.centred / 2) / sin_pi(u.tail)


class Cauchy(LocationScale):
    r"""Cauchy's law, which has no mean.

    .. math::

        f(x) = \frac{1}{\pi \, \text{scale} \, (1 + z^2)}, \qquad z = \frac{x -
        \text{loc}}{\text{scale}}

    - Support: all real numbers. Draws are floats.
    - SciPy: `cauchy(loc, scale)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        loc: The location, any finite number.
        scale: The scale, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.Cauchy(1, 0.5)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{np.median(x):.1f} {law.icdf(0.5):.1f}")
        1.0 1.0
    """

    def _standard_moments(self) -> tuple[Array, Array]:
        return math.nan, math.nan

    def _standard_quantile(self, u: Probability) -> Array:
        return cauchy_quantile(u)

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        tail = jnp.arctan2(1, magnitude(z)) / math.pi
        return by_side(z, log1p(-tail), log(tail))

    def _standard_log_density(self, z: Array) -> Array:
        return -math.log(math.pi) - jnp.where(
            abs(z) < by_width(z, 1e15, 1e100), log1p(z * z), 2 * log(abs(z))
        )

    def _float32_density(self, x: Array) -> Density:
        # With t as z or 1 / z, whichever is smaller, nothing overflows.
        half, unit = x / 2 - self.loc / 2, self.scale / 2
        far = abs(half) > unit
        larger = jnp.where(far, half, unit)
        t = jnp.where(far, unit, half) / larger
        pull = jnp.where(far, 1, t) / (larger * (1 + t * t))
        in_scale = jnp.where(far, 1 - t * t, t * t - 1) / (self.scale * (1 + t * t))
        value = log_over(unit, abs(larger), abs(larger), (1 + t * t) * (2 * math.pi))
        slopes = {"x": -pull, "loc": pull, "scale": in_scale}
        return Density(value, slopes, depth=1, collapsed=self.scale == 0)

    def _float32_density_between(self, x: Array, low: Array, high: Array) -> Density:
        """The truncated density.

        Its mass, arctan b - arctan a, is found from a sine and a cosine.
        """
        (a, b), scale = (self._direction_to(end) for end in (low, high)), self.scale
        bounded = (a[0] > 0) & (b[0] > 0)
        width = standardised(high, low, scale) * jnp.minimum(a[0], b[0]) * jnp.maximum(a[0], b[0])
        sine, cosine = (
            jnp.where(bounded, width, a[0] * b[1] - b[0] * a[1]),
            a[0] * b[0] + a[1] * b[1],
        )
        turn = angle(sine, abs(cosine))
        mass = jnp.where(cosine < 0, math.pi - turn, turn)
        at_low, at_high = a[0] / mass * a[0] / scale, b[0] / mass * b[0] / scale
        value, slopes = self._float32_density(x)[:2]
        # Far out, the density and the mass both grow with the scale. This is what is left of that.
        series = mass * mass * polynomial([2 / 3, -2 / 15, 4 / 315, -2 / 2835], mass * mass)
        in_scale = jnp.where(mass < 0.3, series, 1 - cosine * sine / mass)
        in_scale += 2 * (a[0] * b[0] * (sine / mass) - self._direction_to(x)[0] ** 2)
        slopes = {
            "x": slopes["x"],
            "dist.loc": slopes["loc"] + (a[1] * b[0] + a[0] * b[1]) * (sine / mass) / -scale,
            "dist.scale": in_scale / scale,
            "low": at_low,
            "high": -at_high,
        }
        return Density(value - log_over(mass / math.pi), slopes)

    def _direction_to(self, x: Array) -> tuple[Array, Array]:
        """The cosine and the sine of arctan z."""
        z = standardised(x, self.loc, self.scale)
        steep = abs(z) > 1
        slope = jnp.where(steep, 1 / abs(z), z)
        length = jnp.sqrt(1 + slope * slope)
        return jnp.where(steep, slope, 1) / length, jnp.where(steep, jnp.sign(z), z) / length

    def _standard_entropy(self) -> Array:
        return math.log(4 * math.pi)

    def _divergence(self, other: Self) -> Array:
        return log1p(
            ((self.scale - other.scale) ** 2 + (self.loc - other.loc) ** 2)
            / (4 * self.scale * other.scale)
        )
