"""The laws of `jax.random` on vectors and matrices."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from ..core.arguments import FLOAT32, as_index, as_shape
from ..core.extension.wide import wide
from ..core.types import Array, ArrayLike, DTypeLike
from ..distributions.multivariate.dirichlet import Dirichlet
from ..distributions.multivariate.multivariate_normal import MultivariateNormal
from ..distributions.multivariate.orthogonal import orthonormal_columns
from ..distributions.multivariate.uniform_ball import UniformBall
from ..distributions.narrow_types import HALF_FLOATS
from .continuous import normal
from .conventions import drawn, dtype_of, like_jax, one_of

_orthonormal = jax.jit(partial(wide, orthonormal_columns))


@like_jax
def dirichlet(
    key: Array,
    alpha: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """From `Dirichlet(alpha)`."""
    return drawn(Dirichlet(alpha), key, shape, dtype_of(dtype))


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
    """From `UniformBall(d, p=p)`."""
    return drawn(UniformBall(d, p=p), key, shape, dtype_of(dtype))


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
    """From `MultivariateNormal(mean, cov)`. Every method takes a singular `cov`."""
    one_of("method", method, "cholesky", "eigh", "svd")
    if dtype is None:
        dtype = jnp.result_type(jnp.asarray(mean), jnp.asarray(cov), float)
    return drawn(MultivariateNormal(mean, cov), key, shape, dtype_of(dtype))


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
    """Uniform n by m matrices with orthonormal columns, or rows if those are fewer."""
    rows, count = as_index("n", n, 0), as_index("m", n if m is None else m, 0)
    dtype = dtype_of(dtype, jnp.inexact)
    work = FLOAT32 if dtype in HALF_FLOATS else dtype
    z = normal(key, (*as_shape(shape), max(rows, count), min(rows, count)), work)
    q: jax.Array = _orthonormal(z).astype(dtype)
    return q.mT if rows < count else q
