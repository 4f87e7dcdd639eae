"""The uniform law on a sphere."""

import math
from typing import Any, Self

import jax.numpy as jnp

from ...engine.sampling.draw import draw_noise
from ...engine.sampling.method import Method
from ...extend import Array, Multivariate, setting
from ...generators.base import Generator
from ...numerics.elementary import LOG_2
from ...tracing.types import DType, Shape
from .bartlett import rows_of
from .multivariate_normal import STANDARD_NORMAL
from .vectors import as_dimension, unit_length


def _normalised(
    law: "UniformSphere", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    z, rng = draw_noise(STANDARD_NORMAL, rng, (*shape, law.dimension), dtype)
    return jnp.where(z < 0, -1, 1) + 0 * z if law.dimension == 1 else unit_length(z), rng


def log_sphere_area(dimension: int) -> float:
    return LOG_2 + dimension / 2 * math.log(math.pi) - math.lgamma(dimension / 2)


def on_the_sphere(x: Array, log_density: Array) -> Array:
    """Whether a vector has length 1, to within float32 rounding."""
    square = (x * x).sum(-1)
    return jnp.where(abs(square - 1) > 1e-5, -jnp.inf, log_density + 0 * square)


class UniformSphere(Multivariate):
    r"""A uniform direction in d dimensions.

    .. math:: f(x) = \frac{\Gamma(d / 2)}{2 \pi^{d / 2}}

    - Support: unit vectors, with the density by area. Draws are floats, with event shape `(d,)`.
    - SciPy: `uniform_direction(dimension)`, which has no density.
    - Method "normalised": a normal vector over its length.

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        dimension: d, the length of a vector drawn.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.UniformSphere(3)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.allclose((x**2).sum(-1), 1))
        (10000, 3) True
    """

    dimension: int = setting(as_dimension)

    _methods = {"normalised": Method(draw=_normalised, positions=rows_of, chunked=True)}

    @property
    def event_shape(self) -> Shape:
        return (self.dimension,)

    def _log_density(self, x: Array) -> Array:
        return on_the_sphere(x, -self._entropy())

    def _mean(self) -> Array:
        return jnp.zeros(())

    def _variance(self) -> Array:
        return jnp.asarray(1 / self.dimension)

    def _entropy(self) -> Array:
        return jnp.asarray(log_sphere_area(self.dimension))

    def _divergence(self, other: Self) -> Array:
        return other._entropy() - self._entropy()
