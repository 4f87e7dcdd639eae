"""Wishart's law."""

import math
from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.laws.edges import off_zero
from ...engine.sampling.stages import Stages, in_stages
from ...extend import Array, Multivariate, Rule, finite, parameter
from ...numerics.covariance import diagonal_of
from ...numerics.elementary import LOG_2, LOG_SQRT_2PI
from ...numerics.log_gamma import digamma, gamma_divergence, gamma_entropy, log_gamma_density
from ...numerics.short_axis import small_product
from ...tracing.derivatives import pointwise
from ...tracing.types import ArrayLike, DType, Shape
from .bartlett import bartlett_triangle, from_triangle, rows_of
from .factors import covariance_ratio, factor_of, whitening
from .vectors import marks


def _by_bartlett(law: "Wishart", stages: Stages, shape: Shape, dtype: DType) -> Array:
    triangle = bartlett_triangle(stages, law._halves(), shape, dtype)
    factor = (law.factor * marks(law)[..., None, None]).astype(dtype)
    root = small_product(factor, triangle)
    x = small_product(root, root.mT)
    return jnp.tril(x) + jnp.tril(x, -1).mT


def _unrounded(law: "Wishart", drawing: "Wishart", logs: Array, below: Array) -> Array:
    """The density sees a matrix only through its determinant, and its trace once whitened."""
    (inverse, own), drawn = whitening(law.factor), whitening(drawing.factor)[1]
    triangle = below + (math.sqrt(2) * jnp.exp(logs / 2))[..., None] * np.eye(logs.shape[-1])
    trace = (((inverse @ drawing.factor) @ triangle) ** 2).sum((-2, -1)) - (triangle**2).sum(
        (-2, -1)
    )
    # The two factors are equal, so this is 0. It has their slopes.
    change = (law.df - logs.shape[-1] - 1) * (drawn - own) - trace / 2
    return law._from_triangle(logs, below) + (change - lax.stop_gradient(change))


def _root_to_rounding(x: Array) -> Array:
    """Cholesky's factor. A matrix that rounding may have left indefinite is raised by that much."""
    fixed, size = lax.stop_gradient(x), x.shape[-1]
    scales = jnp.maximum(diagonal_of(fixed), 0)[..., None] * np.eye(size)
    raised = size * (2.0**-21 * scales + 1e-37 * np.eye(size))
    for less in (size * (2.0**-50 * scales + 1e-300 * np.eye(size)), 0 * scales):
        enough = (diagonal_of(jnp.linalg.cholesky(fixed + less)) > 0).all(-1)
        raised = jnp.where(enough[..., None, None], less, raised)
    return jnp.linalg.cholesky(x + raised)


class Wishart(Multivariate):
    r"""Wishart's law: the sum of ν outer products of normal vectors with covariance V.

    .. math::

        f(X) = \frac{(\det X)^{(\nu - d - 1) / 2} \, e^{-\text{tr}(V^{-1} X) / 2}}{2^{\nu d / 2}
        (\det V)^{\nu / 2} \, \Gamma_d(\nu / 2)}

    - Support: positive semidefinite matrices. Draws are floats, with event shape `(d, d)`.
    - SciPy: `wishart(df, factor @ factor.T)`.
    - Method "bartlett": a triangle of normals and chi-squares (Bartlett, 1933).

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        df: ν, any real number from d − 1 to 2e15. Near the least, most draws are singular to
            rounding.
        scale_matrix: V, on the last two axes. The law keeps a `factor` of it.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.Wishart(4, [[1, 0.5], [0.5, 2]])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.round(x.mean(0)).tolist())
        (10000, 2, 2) [[4.0, 2.0], [2.0, 8.0]]
    """

    df: Array = parameter()
    factor: Array = parameter(finite, ndim=2)

    _methods = {"bartlett": in_stages(_by_bartlett, rows_of, log_density=from_triangle(_unrounded))}

    def __init__(self, df: ArrayLike, scale_matrix: ArrayLike) -> None:
        self._init(df=df, factor=factor_of("scale_matrix", scale_matrix))

    def _rules(self) -> Iterator[Rule]:
        least = self.event_shape[0] - 1
        fits = (self.df >= least) & (self.df <= 2e15)
        yield Rule("df", self.df, fits, f"from {least}, the dimension less one, to 2e15")

    def _halves(self) -> Array:
        rows = np.arange(self.event_shape[0], dtype=self.df.dtype)
        return off_zero((self.df[..., None] - rows) / 2)

    def _log_stretch(self, log_squares: Array) -> Array:
        """The log Jacobian from the triangle, with half-squares on its diagonal, to the matrix."""
        size = self.event_shape[0]
        powers = np.arange(size)[::-1] / 2
        return (powers * (log_squares + LOG_2) + LOG_2).sum(-1) + (size + 1) * whitening(
            self.factor
        )[1]

    def _from_triangle(self, logs: Array, below: Array) -> Array:
        """The log density, from the logs of the triangle's half-squares and its entries below
        them."""
        parts = pointwise(
            lambda at, _: log_gamma_density(jnp.exp(at[0]), *at), [logs, self._halves()], []
        )
        normals = (below**2).sum((-2, -1)) / 2 + math.comb(logs.shape[-1], 2) * LOG_SQRT_2PI
        return parts.sum(-1) - normals - self._log_stretch(logs)

    def _log_density(self, x: Array) -> Array:
        """The log density by way of the triangle, in which nothing of the size of df cancels."""
        root = _root_to_rounding(x)
        inverse = whitening(self.factor)[0]
        logs = 2 * jnp.log(abs(diagonal_of(inverse)) * diagonal_of(root)) - LOG_2
        scales = jnp.sqrt(abs(diagonal_of(x)))
        lopsided = abs(x - x.mT) > 1e-5 * scales[..., None] * scales[..., None, :]
        outside = (lopsided | jnp.isnan(root)).any((-2, -1))
        return jnp.where(outside, -jnp.inf, self._from_triangle(logs, jnp.tril(inverse @ root, -1)))

    def _mean(self) -> Array:
        return self.df[..., None, None] * (self.factor @ self.factor.mT)

    def _variance(self) -> Array:
        diagonal = (self.factor**2).sum(-1)
        products = diagonal[..., None] * diagonal[..., None, :]
        return self.df[..., None, None] * ((self.factor @ self.factor.mT) ** 2 + products)

    def _entropy(self) -> Array:
        normals = math.comb(self.event_shape[0], 2) * (0.5 + LOG_SQRT_2PI)
        return (
            gamma_entropy(self._halves()).sum(-1)
            + normals
            + self._log_stretch(digamma(self._halves()))
        )

    def _divergence(self, other: Self) -> Array:
        (trace, log_ratio), a, b = (
            covariance_ratio(self.factor, other.factor),
            self._halves(),
            other._halves(),
        )
        return (
            gamma_divergence(a, b, a, b).sum(-1)
            + (self.df * (trace - self.event_shape[0]) - other.df * log_ratio) / 2
        )
