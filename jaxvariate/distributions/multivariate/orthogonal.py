"""Haar's law on orthogonal matrices."""

import functools
import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.sampling.draw import draw_noise
from ...engine.sampling.method import Method
from ...extend import Array, Multivariate, setting
from ...generators.base import Generator
from ...numerics.elementary import LOG_2
from ...numerics.short_axis import columns
from ...tracing.extension.x64 import in_x64
from ...tracing.fences import isolated
from ...tracing.types import DType, Shape
from .multivariate_normal import STANDARD_NORMAL
from .uniform_sphere import log_sphere_area
from .vectors import as_dimension

_MOST_UNROLLED = 4


def orthonormal_columns(z: Array) -> Array:
    """The Q of z = Q R in which R has a positive diagonal, as Mezzadri (2007) explains."""
    if not 0 < z.shape[-1] <= z.shape[-2] <= _MOST_UNROLLED or z.dtype.kind == "c":
        q, r = jnp.linalg.qr(z)
        pivots = jnp.diagonal(r, axis1=-2, axis2=-1)[..., None, :]
        return q * jnp.where(pivots == 0, 1, jnp.sign(pivots))
    # Householder's reflections, written out, since each call of LAPACK costs far more.
    rows, count = z.shape[-2:]
    matrix = [columns(column) for column in columns(z)]
    reflections: list[Any] = []

    def reflected(v: list[Array], x: list[Array]) -> list[Array]:
        kept, moved = x[: rows - len(v)], x[rows - len(v) :]
        dot = 2 * sum(a * b for a, b in zip(v, moved, strict=True))
        return kept + [b - dot * a for a, b in zip(v, moved, strict=True)]

    found = []
    for k in range(count):
        first, *rest = functools.reduce(lambda x, v: reflected(v, x), reflections, matrix[k])[k:]
        sign = jnp.where(first < 0, -1, 1).astype(z.dtype)
        v = [first + sign * (jnp.sqrt(sum(x * x for x in (first, *rest))) + 1e-15), *rest]
        length = lax.rsqrt(sum(x * x for x in v))
        reflections.append(list(isolated(lambda v=v, length=length: jnp.stack(v) * length)))  # type: ignore[misc]
        axis = [-sign * (i == k) for i in range(rows)]
        found.append(
            jnp.stack(functools.reduce(lambda x, v: reflected(v, x), reflections[::-1], axis), -1)
        )
    return jnp.stack(found, -1)


def _by_qr(law: "Orthogonal", rng: Generator, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    z, rng = draw_noise(STANDARD_NORMAL, rng, shape + law.event_shape, dtype)
    return in_x64(orthonormal_columns, z), rng


class Orthogonal(Multivariate):
    r"""A uniform orthogonal matrix of size d.

    .. math:: f(Q) = \frac{\Gamma_d(d / 2)}{2^{d (d + 3) / 4} \, \pi^{d^2 / 2}}

    - Support: orthogonal matrices of either determinant, with the density by the volume that the
      Frobenius norm gives them. Draws are floats, with event shape `(d, d)`.
    - SciPy: `ortho_group(dimension)`, which has no density.
    - Method "qr": the Q of a normal matrix (Mezzadri, 2007).

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        dimension: d, the size of the matrix.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.Orthogonal(3)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.allclose(x[0] @ x[0].T, np.eye(3), atol=1e-5))
        (10000, 3, 3) True
    """

    dimension: int = setting(as_dimension)

    _methods = {"qr": Method(draw=_by_qr, positions=lambda law: law.dimension**2, chunked=True)}

    @property
    def event_shape(self) -> Shape:
        return self.dimension, self.dimension

    def _log_density(self, x: Array) -> Array:
        error = lax.stop_gradient(abs(x @ x.mT - np.eye(self.dimension)).max((-2, -1)))
        return jnp.where(error > 1e-4, -jnp.inf, 0 * error - self._entropy())

    def _mean(self) -> Array:
        return jnp.zeros(())

    def _variance(self) -> Array:
        return jnp.asarray(1 / self.dimension)

    def _entropy(self) -> Array:
        spheres = sum(map(log_sphere_area, range(1, self.dimension + 1)))
        return jnp.asarray(spheres + math.comb(self.dimension, 2) / 2 * LOG_2)

    def _divergence(self, other: Self) -> Array:
        return other._entropy() - self._entropy()
