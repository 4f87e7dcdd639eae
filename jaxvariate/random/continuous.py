"""The continuous, univariate laws of `jax.random`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arguments import as_shape
from ..core.types import Array, ArrayLike, DTypeLike
from ..distributions.continuous.beta import Beta
from ..distributions.continuous.cauchy import Cauchy
from ..distributions.continuous.chi_square import ChiSquare
from ..distributions.continuous.exponential import Exponential
from ..distributions.continuous.f import F
from ..distributions.continuous.gamma import Gamma
from ..distributions.continuous.generalized_normal import GeneralizedNormal
from ..distributions.continuous.gumbel import Gumbel
from ..distributions.continuous.inverse_gaussian import InverseGaussian
from ..distributions.continuous.laplace import Laplace
from ..distributions.continuous.log_normal import LogNormal
from ..distributions.continuous.logistic import Logistic
from ..distributions.continuous.maxwell import Maxwell
from ..distributions.continuous.normal import Normal
from ..distributions.continuous.pareto import Pareto
from ..distributions.continuous.rayleigh import Rayleigh
from ..distributions.continuous.student_t import StudentT
from ..distributions.continuous.triangular import Triangular
from ..distributions.continuous.uniform import Uniform, strictly_inside
from ..distributions.continuous.weibull import Weibull
from ..distributions.derived.truncated import Truncated
from ..generators.mrg32k3a import MRG32k3a
from .conventions import drawn, dtype_of, leading, like_jax, one_of

_ONE = np.float32(1)


@like_jax
def cauchy(
    key: Array, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """From `Cauchy()`."""
    return drawn(Cauchy(), key, shape, dtype_of(dtype))


@like_jax
def exponential(
    key: Array, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """From `Exponential()`."""
    return drawn(Exponential(), key, shape, dtype_of(dtype))


@like_jax
def laplace(
    key: Array, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """From `Laplace()`."""
    return drawn(Laplace(), key, shape, dtype_of(dtype))


@like_jax
def logistic(
    key: Array, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """From `Logistic()`."""
    return drawn(Logistic(), key, shape, dtype_of(dtype))


@like_jax
def maxwell(
    key: Array, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """From `Maxwell()`."""
    return drawn(Maxwell(), key, shape, dtype_of(dtype))


@like_jax
def f(
    key: Array,
    dfnum: ArrayLike,
    dfden: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """From `F(dfnum, dfden)`."""
    return drawn(F(dfnum, dfden), key, shape, dtype_of(dtype))


@like_jax
def t(
    key: Array,
    df: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """From `StudentT(df)`."""
    return drawn(StudentT(df), key, shape, dtype_of(dtype))


@like_jax
def pareto(
    key: Array,
    b: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """From `Pareto(b)`."""
    return drawn(Pareto(b), key, shape, dtype_of(dtype))


@like_jax
def rayleigh(
    key: Array,
    scale: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """From `Rayleigh(scale)`."""
    return drawn(Rayleigh(scale), key, shape, dtype_of(dtype))


@like_jax
def wald(
    key: Array,
    mean: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """From `InverseGaussian(mean, 1)`."""
    return drawn(InverseGaussian(mean, 1), key, shape, dtype_of(dtype))


@like_jax
def triangular(
    key: Array,
    left: ArrayLike,
    mode: Any,
    right: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """From `Triangular(left, mode, right)`."""
    return drawn(Triangular(left, mode, right), key, shape, dtype_of(dtype))


@like_jax
def lognormal(
    key: Array,
    sigma: ArrayLike = _ONE,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """From `LogNormal(0, sigma)`."""
    return drawn(LogNormal(0, sigma), key, shape, dtype_of(dtype))


@like_jax
def beta(
    key: Array,
    a: ArrayLike,
    b: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    method: str = "exact",
    out_sharding: Any = None,
) -> jax.Array:
    """From `Beta(a, b)`."""
    one_of("method", method, "exact", "approximate")
    return drawn(Beta(a, b), key, shape, dtype_of(dtype))


@like_jax
def gamma(
    key: Array,
    a: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    method: str = "exact",
    out_sharding: Any = None,
) -> jax.Array:
    """From `Gamma(a)`."""
    one_of("method", method, "exact", "approximate")
    return drawn(Gamma(a), key, shape, dtype_of(dtype))


@like_jax
def chisquare(
    key: Array,
    df: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    method: str = "exact",
    out_sharding: Any = None,
) -> jax.Array:
    """From `ChiSquare(df)`."""
    one_of("method", method, "exact", "approximate")
    return drawn(ChiSquare(df), key, shape, dtype_of(dtype))


@like_jax
def generalized_normal(
    key: Array, p: ArrayLike, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """From `GeneralizedNormal(p)`."""
    return drawn(GeneralizedNormal(p), key, shape or None, dtype_of(dtype))


@like_jax
def weibull_min(
    key: Array, scale: ArrayLike, concentration: ArrayLike, shape: Any = (), dtype: DTypeLike = None
) -> jax.Array:
    """From `Weibull(concentration, scale=scale)`."""
    law = Weibull(concentration, scale=scale)
    return drawn(law, key, jnp.broadcast_shapes(as_shape(shape), law.batch_shape), dtype_of(dtype))


@like_jax
def uniform(
    key: Array,
    shape: Any = (),
    dtype: DTypeLike = None,
    minval: ArrayLike = 0.0,
    maxval: ArrayLike = 1.0,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """From `Uniform(minval, maxval)`, which gives neither end."""
    return drawn(Uniform(minval, maxval), key, shape, dtype_of(dtype))


@like_jax
def gumbel(
    key: Array,
    shape: Any = (),
    dtype: DTypeLike = None,
    mode: Any = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """From `Gumbel()`."""
    one_of("mode", mode, None, "low", "high", "highest")
    return drawn(Gumbel(), key, shape, dtype_of(dtype))


@like_jax
def normal(
    key: Array,
    shape: Any = (),
    dtype: DTypeLike = None,
    *,
    mode: Any = None,
    out_sharding: Any = None,
) -> jax.Array:
    """From `Normal()`. A complex value has a variance of 1 in all."""
    one_of("mode", mode, None, "low", "high", "highest")
    dtype = dtype_of(dtype, jnp.inexact)
    if dtype.kind != "c":
        return drawn(Normal(), key, shape, dtype)
    parts = drawn(Normal(0, 0.5**0.5), key, (*as_shape(shape), 2), np.finfo(dtype).dtype)
    return lax.complex(parts[..., 0], parts[..., 1])


@like_jax
def truncated_normal(
    key: Array,
    lower: ArrayLike,
    upper: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    mode: Any = "low",
    out_sharding: Any = None,
) -> jax.Array:
    """From `Truncated(Normal(), lower, upper)`, strictly between the bounds."""
    one_of("mode", mode, "low", "high")
    law = Truncated(Normal(), lower, upper)
    x = drawn(law, key, shape, dtype_of(dtype))
    return strictly_inside(x, *(jnp.asarray(end, x.dtype) for end in (law.low, law.high)))


@like_jax
def loggamma(
    key: Array,
    a: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    method: str = "exact",
    out_sharding: Any = None,
) -> jax.Array:
    """From `Gamma(a).sample_log`."""
    one_of("method", method, "exact", "approximate")
    law, shape = leading(Gamma(a), shape)
    values: jax.Array = law.sample_log(MRG32k3a.from_key(key), shape, dtype=dtype_of(dtype))[0]
    return values


@like_jax
def double_sided_maxwell(
    key: Array, loc: ArrayLike, scale: ArrayLike, shape: Any = (), dtype: DTypeLike = None
) -> jax.Array:
    """loc + scale times a Maxwell variate of either sign. As in JAX, their shape is appended."""
    loc, scale = (x if np.isscalar(x) else jnp.asarray(x) for x in (loc, scale))
    own = jnp.broadcast_shapes(np.shape(loc), np.shape(scale))
    shape = (as_shape(shape) or own) + own
    size, rng = Maxwell().sample(MRG32k3a.from_key(key), shape, dtype=dtype_of(dtype))
    return jnp.where(Uniform().sample(rng, shape)[0] < 0.5, -size, size) * scale + loc
