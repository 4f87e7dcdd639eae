"""The Gumbel law."""

import math
from typing import Self

import jax.numpy as jnp
import numpy as np

from ...extend import Array, Probability
from ...numerics.divergences import gumbel_divergence
from ...numerics.float32.density import Density, shifted_and_scaled
from ...numerics.float32.logs import LARGEST, standardised
from ..bases.location_scale import LocationScale
from .exponential import log_hazard_at, tails_from_log_hazard


class Gumbel(LocationScale):
    r"""Gumbel's law of maxima.

    .. math::

        f(x) = \frac{\exp(-z - e^{-z})}{\text{scale}}, \qquad z = \frac{x -
        \text{loc}}{\text{scale}}

    - Support: all real numbers. Draws are floats.
    - SciPy: `gumbel_r(loc, scale)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        loc: The location, any finite number.
        scale: The scale, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Gumbel(1, 0.5)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.3 1.3
    """

    def _standard_moments(self) -> tuple[Array, Array]:
        return float(np.euler_gamma), math.pi**2 / 6

    def _standard_quantile(self, u: Probability) -> Array:
        return -log_hazard_at(u.flipped())

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        return tails_from_log_hazard(-z)[::-1]

    def _standard_log_density(self, z: Array) -> Array:
        return -z - jnp.exp(-z)

    def _float32_density(self, x: Array) -> Density:
        z = standardised(x, self.loc, self.scale)
        hazard = jnp.exp(-z)
        return shifted_and_scaled(jnp.minimum(-z, LARGEST) - hazard, hazard - 1, z, self.scale)

    def _standard_entropy(self) -> Array:
        return 1 + float(np.euler_gamma)

    def _divergence(self, other: Self) -> Array:
        return gumbel_divergence(self.scale / other.scale, (self.loc - other.loc) / other.scale)
