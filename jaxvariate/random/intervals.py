"""The continuous laws of `jax.random` that lie between two given bounds."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..distributions.continuous.normal import Normal
from ..distributions.continuous.triangular import Triangular
from ..distributions.continuous.uniform import Uniform, strictly_inside
from ..distributions.derived.truncated import Truncated
from ..generators.mrg32k3a import MRG32k3a
from ..inputs.arguments import require
from ..inputs.parameters import as_real
from ..tracing.types import Array, ArrayLike, DType, DTypeLike, Numeric
from .conventions import (
    drawn,
    dtype_of,
    elementwise,
    like_jax,
    one_of,
    working,
)
from .parameters import finite, number, real, seen

# Relative to their size, how far two bounds that were computed to be equal may differ.
_CROSSING = 1e-5
# Beyond the first, every normal value rounds to the nearer bound. Within the second of a bound,
# relative to its size, float64 cannot tell the tails apart.
_FARTHEST, _NARROWEST = 1e9, 2e-15
# From 0 to here, the normal density is flat to 1e-12.
_FLAT = 2.0**-20


def _in_order(low: Array, high: Array, spread: Numeric = 1.0) -> Array:
    """Whether two points, of a law with this spread, are crossed by no more than rounding."""
    excess = low / 2 - high / 2
    # XLA flushes a smaller excess to zero, and the eager check must agree with it.
    slack = _CROSSING * (abs(low) / 2 + spread / 2) + 2.0**-126
    return (low <= high) | (excess <= slack) & (excess < np.inf)


def _check(name: str, rule: Any, allowed: str, value: Array, *others: Array) -> None:
    shown = [seen(x) for x in (value, *others)]
    if any(x is None for x in shown):
        return
    # Arithmetic on Python's floats is many times quicker, and never warns.
    shown = [x if type(x) is float or x.ndim else float(x) for x in shown]
    if not (all(type(x) is float for x in shown) and rule(*shown)):
        with np.errstate(all="ignore"):
            require(name, shown[0], np.asarray(rule(*shown)), allowed)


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
    """`Uniform` values between two bounds.

    JAX's can give `minval`. This gives neither bound, unless the dtype has no value between them.
    `random` says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        shape: The result's shape. The bounds broadcast to it.
        dtype: A float type; by default, JAX's.
        minval: The lower bound, finite.
        maxval: The upper bound. If it is less than `minval`, every value is `minval`.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete NaN, or an infinite `minval`.

    Example:
        >>> from jaxvariate import random
        >>> x = random.uniform(random.key(0), (10_000,), minval=1, maxval=3)
        >>> print(f"{x.mean():.1f}")
        2.0
    """
    minval, maxval = real("minval", minval), number("maxval", maxval)
    _check("minval", lambda x: abs(x) < np.inf, "finite", minval)
    return _uniform(key, shape, dtype_of(dtype), out_sharding, minval, maxval)


@elementwise
def _uniform(rng: MRG32k3a, shape: Any, dtype: DType, minval: Array, maxval: Array) -> Array:
    minval, maxval = as_real("minval", minval), as_real("maxval", maxval)
    maxval = jnp.where(maxval < minval, minval, maxval)
    low, high = minval, finite(maxval, dtype)
    # Halved, even the widest interval has a width.
    unit = jnp.where(high - low > np.finfo(working(dtype)).max, 2, 1).astype(high.dtype)
    law = Uniform(low / unit, high / unit)
    if dtype.itemsize == 1:  # An 8-bit float would often round up onto `maxval`.
        x = drawn(law, rng, shape, working(dtype))
        rounded = x.astype(dtype)
        below = jnp.nextafter(rounded, np.asarray(jnp.finfo(dtype).min, dtype))
        return jnp.where((rounded.astype(x.dtype) >= high) & (high > low), below, rounded)
    x = drawn(law, rng, shape, dtype) * unit.astype(dtype)
    return jnp.where((maxval == np.inf) & (x == x), np.inf, x)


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
    """`Triangular` values.

    A mode outside the ends is refused, unless rounding explains it. `random` says how every
    function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        left: The lower end, finite.
        mode: The peak, between the ends.
        right: The upper end, finite.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For concrete parameters that are out of order or not finite.

    Example:
        >>> from jaxvariate import random
        >>> x = random.triangular(random.key(0), 0, 1, 5, (10_000,))
        >>> print(f"{x.mean():.1f}")
        2.0
    """
    left, mode, right = real("left", left), real("mode", mode), real("right", right)
    _check("mode", _between, "between left and right, which are finite", mode, left, right)
    return _triangular(key, shape, dtype_of(dtype), out_sharding, left, mode, right)


def _between(mode: Array, left: Array, right: Array) -> Array:
    spread = abs(right / 2 - left / 2)
    inside = _in_order(left, mode, spread) & _in_order(mode, right, spread)
    return (inside | (left == right) & (mode == mode)) & (spread < np.inf)


@elementwise
def _triangular(
    rng: MRG32k3a, shape: Any, dtype: DType, left: Array, mode: Array, right: Array
) -> Array:
    left, mode, right = as_real("left", left), as_real("mode", mode), as_real("right", right)
    ok = _between(mode, left, right)
    right = jnp.where(right < left, left, right)
    mode = jnp.where(mode < left, left, jnp.where(mode > right, right, mode))
    unit = jnp.where(right - left > np.finfo(working(dtype)).max, 2, 1).astype(mode.dtype)
    law = Triangular(left / unit, jnp.where(ok, mode, np.nan) / unit, right / unit)
    return drawn(law, rng, shape, dtype) * unit.astype(dtype)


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
    """Standard normal values strictly between two bounds, by `Truncated`.

    Unlike JAX's, they are right however far from 0 the interval lies. `random` says how every
    function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        lower: The lower bound, which may be infinite.
        upper: The upper bound, likewise.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.
        mode: Checked and then ignored: every draw is exact.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For concrete bounds that are NaN, or crossed by more than rounding.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import random
        >>> x = random.truncated_normal(random.key(0), 40, np.inf, (10_000,))
        >>> print(f"{x.mean():.3f}")
        40.025
    """
    one_of("mode", mode, "low", "high")
    lower, upper = real("lower", lower), real("upper", upper)
    _check("lower", _in_order, "at most upper, or the interval is empty", lower, upper)
    return _truncated_normal(key, shape, dtype_of(dtype), out_sharding, lower, upper)


@elementwise
def _truncated_normal(rng: MRG32k3a, shape: Any, dtype: DType, lower: Array, upper: Array) -> Array:
    lower, upper = as_real("lower", lower), as_real("upper", upper)
    nearer = jnp.where(upper < 0, upper, lower)
    far = (lower > _FARTHEST) | (upper < -_FARTHEST)
    narrow = upper - lower < _NARROWEST * (abs(nearer) + 1)
    # The law cannot resolve such an interval, so a flat one is drawn from and moved onto it.
    moved = _in_order(lower, upper) & (far | narrow)
    law = Truncated(Normal(), jnp.where(moved, 0, lower), jnp.where(moved, _FLAT, upper))
    x = drawn(law, rng, shape, dtype)
    stretch = jnp.where(moved & ~far & (lower < upper), upper - lower, 0) / _FLAT
    start = jnp.where(far, nearer, lower)
    x = jnp.where(moved, (start + stretch * x).astype(dtype), x)
    low, high = lower.astype(dtype), upper.astype(dtype)
    return jnp.where(low < high, strictly_inside(x, low, high), x)
