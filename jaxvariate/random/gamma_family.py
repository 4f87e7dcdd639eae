"""The laws of `jax.random` that are made of gamma variates."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..distributions.continuous.beta import Beta
from ..distributions.continuous.chi_square import ChiSquare
from ..distributions.continuous.f import F
from ..distributions.continuous.gamma import Gamma
from ..distributions.continuous.generalized_normal import GeneralizedNormal
from ..engine.laws.forms import unlimited
from ..generators.mrg32k3a import MRG32k3a
from ..inputs.parameters import as_real
from ..tracing.types import Array, ArrayLike, DType, DTypeLike
from .conventions import drawn, dtype_of, elementwise, like_jax, one_of
from .parameters import checked, finite, summable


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
    """`Gamma` values with a scale of 1.

    It has no upper limit, and its gradient needs no loop. A negative or NaN parameter is refused.
    `random` says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        a: The concentration, at least 0.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.
        method: Checked and then ignored: every draw is exact.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> from jaxvariate import random
        >>> x = random.gamma(random.key(0), 3, (10_000,))
        >>> print(f"{x.mean():.1f}")
        3.0
    """
    one_of("method", method, "exact", "approximate")
    return _gamma(key, shape, dtype_of(dtype), out_sharding, checked("the concentration a", a))


@elementwise
def _gamma(
    rng: MRG32k3a, shape: Any, dtype: DType, a: Array, law: type = Gamma, logs: bool = False
) -> Array:
    x = drawn(unlimited(law, finite(a, dtype)), rng, shape, dtype, logs)
    return jnp.where(a == np.inf, np.inf, x)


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
    """The logs of `Gamma` values, finite even where those underflow.

    It has no upper limit, and its gradient needs no loop. A negative or NaN parameter is refused.
    `random` says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        a: The concentration, at least 0.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.
        method: Checked and then ignored: every draw is exact.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import random
        >>> x = random.loggamma(random.key(0), 0.001, (10_000,))
        >>> print(-np.inf < x.min() < -1000)
        True
    """
    one_of("method", method, "exact", "approximate")
    return _gamma(
        key, shape, dtype_of(dtype), out_sharding, checked("the concentration a", a), logs=True
    )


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
    """`ChiSquare` values.

    It has no upper limit, and its gradient needs no loop. A negative or NaN parameter is refused.
    `random` says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        df: The degrees of freedom, at least 0.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.
        method: Checked and then ignored: every draw is exact.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> from jaxvariate import random
        >>> x = random.chisquare(random.key(0), 3, (10_000,))
        >>> print(f"{x.mean():.1f}")
        3.0
    """
    one_of("method", method, "exact", "approximate")
    return _gamma(key, shape, dtype_of(dtype), out_sharding, checked("df", df), law=ChiSquare)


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
    """`Beta` values.

    At (0, 0) it gives either end, where JAX gives NaN. `random` says how every function here
    differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        a: The shape at 0, at least 0.
        b: The shape at 1, at least 0.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.
        method: Checked and then ignored: every draw is exact.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> from jaxvariate import random
        >>> x = random.beta(random.key(0), 2, 3, (10_000,))
        >>> print(f"{x.mean():.1f}")
        0.4
    """
    one_of("method", method, "exact", "approximate")
    return _beta(key, shape, dtype_of(dtype), out_sharding, checked("a", a), checked("b", b))


@elementwise
def _beta(rng: MRG32k3a, shape: Any, dtype: DType, a: Array, b: Array) -> Array:
    a, b = finite(a, dtype), finite(b, dtype)
    law = unlimited(Beta, *(summable(x, jnp.maximum(a, b), 2, dtype) for x in (a, b)))
    return drawn(law, rng, shape, dtype)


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
    """`F` values.

    A negative or NaN parameter is refused, where JAX gives NaN or values of another law. `random`
    says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        dfnum: The numerator's degrees of freedom, at least 0.
        dfden: The denominator's, at least 0.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> from jaxvariate import random
        >>> x = random.f(random.key(0), 5, 12, (10_000,))
        >>> print(f"{x.mean():.1f}")
        1.2
    """
    return _f(
        key, shape, dtype_of(dtype), out_sharding, checked("dfnum", dfnum), checked("dfden", dfden)
    )


@elementwise
def _f(rng: MRG32k3a, shape: Any, dtype: DType, dfnum: Array, dfden: Array) -> Array:
    # At this size a chi-square over its degrees of freedom is 1 to rounding.
    given = as_real("dfnum", dfnum), as_real("dfden", dfden)
    return drawn(unlimited(F, *(jnp.where(x > 1e36, 1e36, x) for x in given)), rng, shape, dtype)


@like_jax
def generalized_normal(
    key: Array, p: ArrayLike, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """Standard `GeneralizedNormal` values.

    Unlike JAX's, they are right for a large p. `random` says how every function here differs from
    JAX's.

    Args:
        key: One JAX key, typed or legacy.
        p: The power, at least 0.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> from jaxvariate import random
        >>> x = random.generalized_normal(random.key(0), 2, (10_000,))
        >>> print(f"{x.std():.1f}")
        0.7
    """
    return _generalized_normal(key, shape, dtype_of(dtype), out_sharding, checked("the power p", p))


@elementwise
def _generalized_normal(rng: MRG32k3a, shape: Any, dtype: DType, p: Array) -> Array:
    # Past the first power the law is uniform to rounding, and under the second it is infinite.
    p = as_real("p", p)
    p = jnp.where(p > 1e30, 1e30, p)
    law = unlimited(GeneralizedNormal, jnp.where((p >= 0) & (p < 1e-10), 1e-10, p))
    return drawn(law, rng, shape or None, dtype)
