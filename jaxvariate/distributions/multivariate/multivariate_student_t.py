"""The multivariate form of Student's t law."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.laws.forms import NO_PARAMETERS
from ...engine.sampling.method import Method, WithDensity
from ...engine.sampling.stages import Stages, in_stages
from ...extend import Array, Multivariate, finite, parameter
from ...generators.base import Generator
from ...numerics.elementary import log
from ...numerics.log_gamma import log_rising
from ...tracing.extension.x64 import in_x64
from ...tracing.types import ArrayLike, DType, Shape, in_float64
from ..continuous.marsaglia_tsang import centre
from ..continuous.student_t import df_rule, finite_df, t_entropy
from .factors import applied, factor_of, located, whitening
from .vectors import gamma_offsets, gamma_roots, marks, normal_vectors


def _normal_over_root(
    law: "MultivariateStudentT", stages: Stages, shape: Shape, dtype: DType
) -> Array:
    a = finite_df(law.df.astype(dtype)) / 2
    roots = gamma_roots(stages, a, shape, dtype)[..., None]
    stretch = jnp.sqrt(a)[..., None] / jnp.where(roots == 0, 1, roots)
    z = stages.draw(normal_vectors(law.factor.shape[-1]), NO_PARAMETERS, shape, dtype)
    x = applied(law.factor, z) * stretch
    x = jnp.where((roots == 0) & (x != 0), jnp.copysign(np.inf, x), x)
    return x + (law.loc * marks(law)[..., None]).astype(dtype)


def _unrounded(
    law: "MultivariateStudentT", _: Any, rng: Generator, shape: Shape, dtype: DType
) -> Any:
    def log_density(law: "MultivariateStudentT", offsets: Array, z: Array) -> Array:
        law, offsets, z = in_float64((law, offsets, z))
        df = finite_df(law.df)
        log_gamma = offsets + log(lax.stop_gradient(centre(df / 2)))
        spread = jax.nn.softplus(jnp.log(jnp.maximum((z * z).sum(-1), 1e-300) / 2) - log_gamma)
        return ((law._log_peak() - (df + z.shape[-1]) / 2 * spread) * marks(law)).astype(dtype)

    stages = Stages(rng)
    offsets = gamma_offsets(stages, finite_df(law.df.astype(dtype)) / 2, shape, dtype)
    z = stages.draw(normal_vectors(law.factor.shape[-1]), NO_PARAMETERS, shape, dtype)
    return in_x64(log_density, law, offsets, z), stages.later


class MultivariateStudentT(Multivariate):
    r"""Student's t law on vectors of d components, with ν degrees of freedom.

    .. math::

        f(x) \propto \left(1 + \frac{(x - \mu)^\top \Sigma^{-1} (x - \mu)}{\nu}\right)^{-(\nu + d) /
        2}

    - Support: all vectors. Draws are floats, with event shape `(d,)`.
    - SciPy: `multivariate_t(loc, factor @ factor.T, df)`.
    - Method "normal_gamma": a normal vector over the root of a gamma variable.

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        df: ν, from 0 to 2e15, or infinite.
        loc: μ, on the last axis.
        shape_matrix: Σ, on the last two axes. The law keeps a `factor` of it. If it is singular,
            `log_prob` is NaN.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.MultivariateStudentT(5, [1, 2], [[1, 0.5], [0.5, 2]])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.round(x.mean(0), 1))
        (10000, 2) [1. 2.]
    """

    df: Array = parameter(df_rule, degenerate=True)
    loc: Array = parameter(finite, ndim=1)
    factor: Array = parameter(finite, ndim=2)

    _fills_space = True
    _methods = {"normal_gamma": in_stages(_normal_over_root)}

    def __init__(self, df: ArrayLike, loc: ArrayLike, shape_matrix: ArrayLike) -> None:
        factor = factor_of("shape_matrix", shape_matrix)
        self._init(df=df, loc=located("loc", loc, "shape_matrix", factor), factor=factor)

    def _with_density(self, method: Method, dtype: DType) -> WithDensity | None:
        return method.beside(_unrounded)

    def _log_peak(self) -> Array:
        df, half = finite_df(self.df), self.event_shape[0] / 2
        return (
            log_rising(df / 2, jnp.float64(half))
            - half * jnp.log(math.pi * df)
            - whitening(self.factor)[1]
        )

    def _log_density(self, x: Array) -> Array:
        df = finite_df(self.df)
        # With so few degrees, a draw may have overflowed float32.
        x = jnp.where(jnp.isinf(x) & (df < 0.26)[..., None], jnp.sign(x) * 1e38, x) - self.loc
        # The log of the factor by which x is shrunk, so that its square stays in range.
        excess = lax.stop_gradient(jnp.maximum(jnp.log(abs(x).max(-1)) - 150, 0))
        white = applied(whitening(self.factor)[0], x * jnp.exp(-excess)[..., None])
        square = (white**2).sum(-1)
        spread = jnp.where(
            square < 1e100 * df,
            jnp.log1p(square / df),
            jnp.log(jnp.maximum(square, 1e-300)) - jnp.log(df),
        )
        fall = jnp.where(self.df == np.inf, square, (df + x.shape[-1]) * (spread + 2 * excess))
        return jnp.where(excess == np.inf, -np.inf, self._log_peak() - fall / 2)

    def _mean(self) -> Array:
        return jnp.where(self.df[..., None] > 1, self.loc, jnp.nan)

    def _variance(self) -> Array:
        df = self.df[..., None]
        variance = (1 + 2 / jnp.where(df > 2, df - 2, 1)) * (self.factor**2).sum(-1)
        return jnp.where(df > 2, variance, jnp.where(df > 1, jnp.inf, jnp.nan))

    def _entropy(self) -> Array:
        return t_entropy(finite_df(self.df), self.event_shape[0] / 2) - self._log_peak()
