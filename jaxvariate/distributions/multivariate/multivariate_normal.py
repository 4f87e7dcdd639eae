"""The multivariate normal law."""

import functools
from typing import Any, Self

import jax.numpy as jnp

from ...engine.sampling.draw import draw_noise
from ...engine.sampling.method import Method, WithDensity
from ...engine.sampling.recipe import Recipe, unchanged
from ...extend import Array, Multivariate, finite, parameter
from ...generators.base import Generator, Source
from ...inputs.intake import as_numbers
from ...numerics.elementary import LOG_SQRT_2PI
from ...numerics.normal import normal_quantile
from ...tracing.extension.x64 import in_x64
from ...tracing.types import ArrayLike, DType, Shape, in_float64
from .factors import applied, covariance_ratio, factor_of, located, whitening
from .vectors import marks

STANDARD_NORMAL = Recipe(lambda _, u: normal_quantile(u), fused=True)


def _from_standard(law: "MultivariateNormal", z: Array) -> Array:
    return applied(law.factor, z) + (law.loc * marks(law)[..., None]).astype(z.dtype)


def _affine(
    law: "MultivariateNormal", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    z, rng = draw_noise(STANDARD_NORMAL, rng, (*shape, law.factor.shape[-1]), dtype)
    return _from_standard(law, z), rng


def _unrounded(
    law: "MultivariateNormal", _: Any, rng: Generator, shape: Shape, dtype: DType
) -> Any:
    def log_density(law: "MultivariateNormal", z: Array) -> Array:
        law, z = in_float64((law, z))
        return ((z.shape[-1] - (z * z).sum(-1)) / 2 - law._entropy() * marks(law)).astype(dtype)

    z, rng = draw_noise(STANDARD_NORMAL, rng, shape + law.event_shape, dtype)
    return in_x64(log_density, law, z), rng


@functools.lru_cache(maxsize=64)
def _as_proposal(size: int, rank: int) -> Recipe:
    def point(law: "MultivariateNormal", source: Source) -> Array:
        return _from_standard(law, jnp.moveaxis(normal_quantile(source(slice(0, rank))), 0, -1))

    return Recipe(unchanged, point, rank, (size,))


class MultivariateNormal(Multivariate):
    r"""The normal law on vectors of d components.

    .. math::

        f(x) = \frac{\exp(-(x - \mu)^\top \Sigma^{-1} (x - \mu) / 2)}{\sqrt{(2 \pi)^d \det \Sigma}}

    A singular law can be drawn from, but has no density: its `log_prob` is NaN.

    - Support: all vectors. Draws are floats, with event shape `(d,)`.
    - SciPy: `multivariate_normal(loc, factor @ factor.T)`.
    - Method "cholesky": μ + A z. A is Cholesky's factor where that is safe, and otherwise comes
      from the symmetric root of the correlations.

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        mean: μ, on the last axis. The law keeps it as `loc`.
        cov: Σ, on the last two axes. One that is asymmetric or indefinite, beyond what rounding
            explains, is refused.
        factor: In its place, any A with A Aᵀ = Σ and a row for each component.

    Raises:
        ValueError: For a parameter outside these limits.
        TypeError: Unless exactly one of `cov` and `factor` is given.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.MultivariateNormal([1, 2], [[1, 0.5], [0.5, 2]])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.round(x.mean(0), 1))
        (10000, 2) [1. 2.]
    """

    loc: Array = parameter(lambda _, x: finite("mean", x), ndim=1)
    factor: Array = parameter(finite, ndim=2)

    _fills_space = True
    _methods = {
        "cholesky": Method(
            lambda law: _as_proposal(*law.factor.shape[-2:]),
            _affine,
            lambda law: law.factor.shape[-1],
            chunked=True,
        )
    }

    def __init__(self, mean: ArrayLike, cov: ArrayLike = None, *, factor: ArrayLike = None) -> None:
        if (cov is None) == (factor is None):
            raise TypeError("give exactly one of cov and factor")
        name = "factor" if cov is None else "cov"
        factor = (
            self._converted(name, as_numbers(name, factor, matrix=True))
            if cov is None
            else factor_of("cov", cov)
        )
        self._init(loc=located("mean", mean, name, factor), factor=factor)

    def _with_density(self, method: Method, dtype: DType) -> WithDensity | None:
        return method.beside(_unrounded) if self.factor.shape[-1] == self.factor.shape[-2] else None

    def _log_density(self, x: Array) -> Array:
        inverse, log_volume = whitening(self.factor)
        return (
            -0.5 * (applied(inverse, x - self.loc) ** 2).sum(-1)
            - log_volume
            - x.shape[-1] * LOG_SQRT_2PI
        )

    def _entropy(self) -> Array:
        return whitening(self.factor)[1] + self.event_shape[0] * (0.5 + LOG_SQRT_2PI)

    def _mean(self) -> Array:
        return self.loc

    def _variance(self) -> Array:
        return (self.factor**2).sum(-1)

    def _divergence(self, other: Self) -> Array:
        trace, log_ratio = covariance_ratio(self.factor, other.factor)
        gap = (applied(whitening(other.factor)[0], self.loc - other.loc) ** 2).sum(-1)
        return (trace - self.event_shape[0] - log_ratio + gap) / 2
