"""The law of Lewandowski, Kurowicka and Joe (2009), on Cholesky factors."""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.laws.edges import off_zero
from ...engine.sampling.stages import Stages, in_stages
from ...extend import Array, Multivariate, parameter, setting
from ...numerics.elementary import log, xlogy
from ...numerics.log_gamma import digamma_excess, log_gamma_differences, log_rising
from ...numerics.moments import variance_from_logs
from ...numerics.short_axis import over_last_axis
from ...tracing.derivatives import straight_through
from ...tracing.types import DType, Shape
from ..continuous.marsaglia_tsang import CONCENTRATION
from .bartlett import bartlett_triangle, from_triangle, rows_of
from .vectors import as_dimension, marks


def _by_rows(law: "LKJCholesky", stages: Stages, shape: Shape, dtype: DType) -> Array:
    triangle = bartlett_triangle(stages, law._halves(), shape, dtype)
    # The first row has only its root, which may have underflowed.
    triangle = jnp.where(np.arange(law.dimension**2).reshape(law.event_shape) == 0, 1, triangle)
    lengths = lax.rsqrt(over_last_axis("sum", triangle * triangle))
    return triangle * (lengths * marks(law)[..., None].astype(dtype))[..., None]


def _unrounded(law: "LKJCholesky", drawing: "LKJCholesky", logs: Array, below: Array) -> Array:
    """Each row's square on the diagonal is its gamma variate's share of its length."""
    rest = (below[..., 1:, :] ** 2).sum(-1) / 2
    log_squares = jax.nn.log_sigmoid(logs[..., 1:] - jnp.log(jnp.maximum(rest, 1e-300)))
    return law._log_peak() + ((law._halves()[..., 1:] - 1) * log_squares).sum(-1)


class LKJCholesky(Multivariate):
    r"""The Cholesky factor L of a random correlation matrix, with concentration η.

    .. math:: f(L) \propto \prod_{i = 2}^d L_{i i}^{d - i + 2 \eta - 2}

    That is the density of the entries below the diagonal. L Lᵀ has a density proportional to its
    determinant to the power η − 1 (Lewandowski, Kurowicka and Joe, 2009).

    - Support: lower triangles whose rows have length 1. Draws are floats, with event shape
      `(d, d)`.
    - SciPy: none.
    - Method "bartlett": normalised rows of a triangle of normals and chi-squares (Bartlett, 1933).

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        dimension: d, the size of the matrix.
        concentration: η, from 0 to 1e15. At 1, all correlation matrices are equally likely.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.LKJCholesky(2, 3)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.allclose((x**2).sum(-1), 1))
        (10000, 2, 2) True
    """

    dimension: int = setting(as_dimension)
    concentration: Array = parameter(CONCENTRATION, default=1.0, degenerate=True)

    _methods = {"bartlett": in_stages(_by_rows, rows_of, log_density=from_triangle(_unrounded))}

    @property
    def event_shape(self) -> Shape:
        return self.dimension, self.dimension

    def _halves(self) -> Array:
        """The square of row i's diagonal entry is Beta(this, i / 2)."""
        eta = off_zero(self.concentration)[..., None]
        return eta + np.arange(self.dimension, dtype=eta.dtype)[::-1] / 2

    def _before(self) -> Array:
        return np.arange(self.dimension) / 2

    def _log_peak(self) -> Array:
        return (
            log_rising(self._halves(), self._before()) - self._before() * math.log(math.pi)
        ).sum(-1)

    def _mean_log_squares(self) -> Array:
        a, b = self._halves(), self._before()
        return digamma_excess(a) - digamma_excess(a + b) - jnp.log1p(b / a)

    def _log_density(self, x: Array) -> Array:
        diagonal, below = jnp.diagonal(x, axis1=-2, axis2=-1), (jnp.tril(x, -1) ** 2).sum(-1)
        logs = log(diagonal**2, straight_through(diagonal**2, -below))
        outside = (
            (jnp.triu(x, 1) != 0).any(-1) | (diagonal < 0) | (abs(below + diagonal**2 - 1) > 1e-5)
        )
        value = self._log_peak() + xlogy(self._halves() - 1, logs).sum(-1)
        return jnp.where(outside.any(-1), -jnp.inf, value)

    def _log_diagonal_moments(self) -> tuple[Array, Array]:
        ends = jnp.stack([self._halves(), self._halves() + self._before()])
        slopes, bends = log_gamma_differences(ends, jnp.float64(0.5))
        return (slopes[0] - slopes[1]) / 2, (bends[0] - bends[1]) / 4

    def _mean(self) -> Array:
        return jnp.exp(self._log_diagonal_moments()[0])[..., None] * np.eye(self.dimension)

    def _variance(self) -> Array:
        diagonal = variance_from_logs(1.0, *self._log_diagonal_moments())[..., None]
        below = 0.5 / (self._halves() + self._before())[..., None]
        return diagonal * np.eye(self.dimension) + below * np.tri(self.dimension, k=-1)

    def _entropy(self) -> Array:
        return -self._log_peak() - ((self._halves() - 1) * self._mean_log_squares()).sum(-1)

    def _divergence(self, other: Self) -> Array:
        return (
            self._log_peak()
            - other._log_peak()
            + (self.concentration - other.concentration) * self._mean_log_squares().sum(-1)
        )
