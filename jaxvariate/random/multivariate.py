"""The laws of `jax.random` on vectors and matrices."""

import functools
import math
import weakref
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..distributions.multivariate.dirichlet import Dirichlet
from ..distributions.multivariate.factors import factor_of, located
from ..distributions.multivariate.multivariate_normal import MultivariateNormal
from ..distributions.multivariate.orthogonal import orthonormal_columns
from ..distributions.multivariate.uniform_ball import UniformBall
from ..engine.laws.forms import unlimited
from ..generators.mrg32k3a import MRG32k3a
from ..inputs.arguments import as_index
from ..inputs.intake import as_numbers
from ..inputs.parameters import as_real, with_axes
from ..numerics.short_axis import over_last_axis
from ..tracing.extension.scope import standard_promotion
from ..tracing.extension.x64 import in_x64
from ..tracing.types import Array, ArrayLike, DType, DTypeLike, default_float, is_symbolic
from .continuous import normals
from .conventions import drawn, dtype_of, like_jax, one_of, sampler, sampler_at, working
from .parameters import SLACK, checked, finite, number, real, seen, summable
from .whole_kernels import Positions

# JAX's arrays cannot change, so one that has passed as a covariance need not be factored again.
_CHECKED: weakref.WeakValueDictionary[int, jax.Array] = weakref.WeakValueDictionary()


@like_jax
def dirichlet(
    key: Array,
    alpha: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """`Dirichlet` vectors, which sum to 1.

    A concentration of 0 gives a share of 0. A negative or NaN parameter is refused, where JAX gives
    NaN or values of another law. `random` says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        alpha: The concentrations, on the last axis, each at least 0.
        shape: The batch axes of the result. Those of the parameters broadcast to it, and by default
            it is theirs.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`, and then the components.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import random
        >>> x = random.dirichlet(random.key(0), np.array([2, 3, 5]), (10_000,))
        >>> print(x.mean(0).round(1))
        [0.2 0.3 0.5]
    """
    return _dirichlet(
        key, shape, dtype_of(dtype), out_sharding, checked("the concentration alpha", alpha)
    )


def _of_vectors(_: DType, *parameters: Array) -> Positions | None:
    """For a vector and perhaps a matrix, where each component takes a position."""
    axes = (1, 2)[: len(parameters)]
    fits = tuple(map(jnp.ndim, parameters)) == axes
    return Positions(parameters[0].shape[0], axes, only_small=True) if fits else None


@sampler_at(_of_vectors)
def _dirichlet(rng: MRG32k3a, shape: Any, dtype: DType, alpha: Array) -> Array:
    alpha = finite(with_axes("alpha", as_real("alpha", alpha), 1), dtype)
    alpha = summable(alpha, over_last_axis("max", alpha)[..., None], alpha.shape[-1], dtype)
    return drawn(unlimited(Dirichlet, alpha), rng, shape, dtype)


@like_jax
def ball(
    key: Array,
    d: int,
    p: ArrayLike = 2,
    shape: Any = (),
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """Uniform points in the unit ball of a p-norm, from `UniformBall`.

    Unlike JAX's, they are right for a large p. `random` says how every function here differs from
    JAX's.

    Args:
        key: One JAX key, typed or legacy.
        d: The length of each vector.
        p: The norm's power, at least 0.
        shape: The batch axes of the result.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape + (d,)`.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> from jaxvariate import random
        >>> x = random.ball(random.key(0), 3, shape=(100,))
        >>> print(x.shape, (x**2).sum(1).max() <= 1)
        (100, 3) True
    """
    return _ball(key, shape, dtype_of(dtype), out_sharding, checked("p", p), d=as_index("d", d, 0))


@sampler
def _ball(rng: MRG32k3a, shape: Any, dtype: DType, p: Array, d: int) -> Array:
    if d == 0:
        return jnp.zeros((*shape, 0), dtype)
    p = finite(p, dtype)
    # At this power every component already underflows, or in one dimension is uniform.
    law = unlimited(UniformBall, d, p=jnp.where((p >= 0) & (p < 1e-10), 1e-10, p))
    return drawn(law, rng, shape, dtype)


@like_jax
def multivariate_normal(
    key: Array,
    mean: ArrayLike,
    cov: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    method: str = "cholesky",
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """`MultivariateNormal` vectors.

    Every method takes a singular covariance. One that is wrong by more than rounding is refused.
    `random` says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        mean: On the last axis.
        cov: The covariance, on the last two axes.
        shape: The batch axes of the result. Those of the parameters broadcast to it, and by default
            it is theirs.
        dtype: A float type; by default, that of the parameters.
        method: "cholesky", "eigh" or "svd". All give the same values.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`, and then the components.

    Raises:
        ValueError: For a concrete NaN, or a matrix that is not a covariance.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import random
        >>> mean, cov = np.array([1, 2]), np.ones((2, 2))
        >>> x = random.multivariate_normal(random.key(0), mean, cov, (10_000,))
        >>> print(x.mean(0).round(1))
        [1. 2.]
    """
    one_of("method", method, "cholesky", "eigh", "svd")
    mean, cov = (
        x if isinstance(x, jax.Array) else as_numbers(name, x, matrix=name == "cov")
        for name, x in (("mean", mean), ("cov", cov))
    )
    dtype = dtype_of(
        _common_float(mean.dtype, cov.dtype, default_float()) if dtype is None else dtype
    )
    mean, cov = number("mean", mean), real("cov", cov)
    _check_covariance(cov)
    return _multivariate_normal(key, shape, dtype, out_sharding, mean, cov)


@sampler_at(_of_vectors)
def _multivariate_normal(rng: MRG32k3a, shape: Any, dtype: DType, mean: Array, cov: Array) -> Array:
    factor = _factor(cov)
    mean = located("mean", mean, "cov", factor)
    endless = jnp.isinf(mean)
    x = drawn(MultivariateNormal(jnp.where(endless, 0, mean), factor=factor), rng, shape, dtype)
    return x + jnp.where(endless, mean, 0).astype(dtype)


@functools.lru_cache(maxsize=32)
@standard_promotion
def _common_float(first: DType, second: DType, default: DType) -> DType:
    """`default` stands for the 64-bit mode, on which the answer depends."""
    return jnp.result_type(*map(jax.dtypes.canonicalize_dtype, (first, second)), float)


def _factor(cov: Array) -> Array:
    """JAX takes the symmetric part of any matrix, so this allows far more rounding than a law."""
    size = 1 if not cov.ndim or is_symbolic(cov.shape[-1]) else max(cov.shape[-1], 1)
    return factor_of("cov", cov, SLACK / 8 / math.sqrt(size))


def _check_covariance(cov: Array) -> None:
    if id(cov) in _CHECKED or (shown := seen(cov)) is None:
        return
    if not _is_plainly_a_covariance(shown):
        _factor(cov)  # It raises, and names the fault.
    if isinstance(cov, jax.Array):
        _CHECKED[id(cov)] = cov


def _is_plainly_a_covariance(cov: Array) -> bool:
    """A quick test on the host, which a few covariances fail."""
    if np.ndim(cov) < 2 or cov.shape[-1] != cov.shape[-2] or not cov.size:
        return False
    if not np.isfinite(cov).all():
        return False
    variances = cov.diagonal(0, -2, -1).astype(float)
    if not (abs(cov - cov.mT).max() <= SLACK * variances.min()):
        return False
    try:
        np.linalg.cholesky(cov + SLACK / 2 * variances[..., None] * np.eye(cov.shape[-1]))
    except np.linalg.LinAlgError:
        return False
    return True


@like_jax
def orthogonal(
    key: Array,
    n: ArrayLike,
    shape: Any = (),
    dtype: DTypeLike = None,
    m: int | None = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """Uniform matrices with orthonormal columns, or rows if those are fewer.

    Only the numbers differ from those of `jax.random.orthogonal`. `random` says how every function
    here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        n: The number of rows.
        shape: The batch axes of the result.
        dtype: A float or complex type; by default, JAX's float.
        m: The number of columns; by default, n.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        An array of `shape + (n, m)`.

    Raises:
        ValueError: For a negative size.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import random
        >>> x = random.orthogonal(random.key(0), 3)
        >>> print(np.allclose(x @ x.T, np.eye(3), atol=1e-5))
        True
    """
    options = {"rows": as_index("n", n, 0), "columns": as_index("m", n if m is None else m, 0)}
    return _orthogonal(key, shape, dtype_of(dtype, jnp.inexact), out_sharding, **options)


@sampler
def _orthogonal(rng: MRG32k3a, shape: Any, dtype: DType, rows: int, columns: int) -> Array:
    z = normals(rng, (*shape, max(rows, columns), min(rows, columns)), working(dtype))
    q = in_x64(orthonormal_columns, z).astype(dtype)
    return q.mT if rows < columns else q
