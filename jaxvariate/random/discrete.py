"""The laws of `jax.random` on the integers. As there, their draws have a derivative of zero."""

import functools
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.random import multinomial as jax_multinomial  # Bound now, before any patch.

from ..arrays.marks import is_marked
from ..distributions.bases.distribution import Distribution
from ..distributions.continuous.uniform import Uniform
from ..distributions.discrete.bernoulli import Bernoulli
from ..distributions.discrete.binomial import Binomial
from ..distributions.discrete.discrete_uniform import DiscreteUniform
from ..distributions.discrete.geometric import Geometric
from ..distributions.discrete.poisson import Poisson
from ..distributions.multivariate.multinomial import Multinomial
from ..engine.laws.forms import unlimited
from ..generators.mrg32k3a import MRG32k3a
from ..inputs.arguments import require
from ..inputs.intake import as_numbers
from ..inputs.parameters import as_real, as_whole
from ..numerics.short_axis import over_last_axis
from ..tracing.concrete import namespace
from ..tracing.extension.ledger import held_unless_recording
from ..tracing.types import (
    FLOAT32,
    Array,
    ArrayLike,
    DType,
    DTypeLike,
    Numeric,
    default_float,
    default_int,
)
from .conventions import drawn, dtype_of, elementwise, like_jax, one_of, sampler, sampler_at
from .parameters import checked, checked_weights, finite, real, usable_weights
from .whole_kernels import Positions


def _counts(law: Distribution, rng: MRG32k3a, shape: Any, dtype: DType) -> Array:
    """JAX rounds counts to a narrow float, which the laws themselves refuse to do."""
    narrow = dtype.itemsize < 4 and jnp.issubdtype(dtype, jnp.floating)
    return drawn(law, rng, shape, FLOAT32 if narrow else dtype).astype(dtype)


def _saturated(counts: Array, valid: Array) -> Array:
    """A mark on valid parameters is an overflow, for which JAX gives the greatest value."""
    if counts.dtype.kind != "i":
        return counts
    return jnp.where(is_marked(counts) & valid, np.iinfo(counts.dtype).max, counts)


def _checked_trials(n: ArrayLike) -> Numeric:
    """Integers stay integers where they can, since float32 would round them."""
    if type(n) is int and 0 <= n < 2**31:
        return n
    trials = checked("n", n)
    if isinstance(n, float | jax.Array):
        return trials
    given = as_numbers("n", n)
    fits = isinstance(given, np.ndarray) and given.max(initial=0) < 2.0 ** (8 * trials.itemsize)
    return as_whole("n", np.floor(given)) if fits and given.dtype != FLOAT32 else trials


def _whole_trials(n: Array) -> Array:
    n = lax.stop_gradient(n)
    return n if n.dtype.kind in "iu" else jnp.floor(finite(n, default_float()))


@like_jax
def bernoulli(
    key: Array,
    p: ArrayLike = 0.5,
    shape: Any = None,
    mode: Any = "low",
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """`Bernoulli` values, as booleans.

    Unlike JAX's default, it is right for a chance as small as 1e-10. As in JAX, the derivative is
    0, but `expectation` counts the draw. `random` says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        p: The chance of True. Above 1 it is certain, and below 0 or at NaN, impossible.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        mode: Checked and then ignored: every draw is exact.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Booleans of `shape`.

    Raises:
        ValueError: For an unknown `mode`.

    Example:
        >>> from jaxvariate import random
        >>> x = random.bernoulli(random.key(0), 0.3, (10_000,))
        >>> print(f"{x.mean():.1f}")
        0.3
    """
    one_of("mode", mode, "low", "high")
    return _bernoulli(key, shape, np.dtype(bool), out_sharding, real("p", p))


@elementwise
def _bernoulli(rng: MRG32k3a, shape: Any, dtype: DType, p: Array) -> Array:
    return drawn(Bernoulli(held_unless_recording(p)), rng, shape, dtype)


@like_jax
def rademacher(
    key: Array, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """-1 or 1, with equal chances.

    Only the numbers differ from those of `jax.random.rademacher`. `random` says how every function
    here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        shape: The result's shape.
        dtype: A numeric type; by default, JAX's integer.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Numbers of `shape`.

    Raises:
        ValueError: If `dtype` is not numeric.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import random
        >>> x = random.rademacher(random.key(0), (10_000,))
        >>> print(np.unique(x))
        [-1  1]
    """
    return _rademacher(key, shape, dtype_of(dtype, jnp.number, int), out_sharding)


@elementwise
def _rademacher(rng: MRG32k3a, shape: Any, dtype: DType) -> Array:
    return jnp.where(drawn(Uniform(), rng, shape, FLOAT32) < 0.5, -1, 1).astype(dtype)


@like_jax
def binomial(
    key: Array, n: ArrayLike, p: ArrayLike, shape: Any = None, dtype: DTypeLike = None
) -> jax.Array:
    """`Binomial` counts, as floats.

    Unlike JAX's, large counts are right. As in JAX, the derivative is 0, but `expectation` counts
    the draw. `random` says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        n: The number of trials, at least 0. It is rounded down.
        p: The chance of each, from 0 to 1.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete parameter outside these limits.

    Example:
        >>> from jaxvariate import random
        >>> x = random.binomial(random.key(0), 10, 0.3, (10_000,))
        >>> print(f"{x.mean():.1f}")
        3.0
    """
    return _binomial(key, shape, dtype_of(dtype), None, _checked_trials(n), checked("p", p, 0, 1))


@sampler_at(lambda *_: Positions(only_small=True))
def _binomial(rng: MRG32k3a, shape: Any, dtype: DType, n: Array, p: Array) -> Array:
    p = held_unless_recording(as_real("p", p))
    law = unlimited(Binomial, _whole_trials(n), jnp.where(p <= 1, p, np.nan))
    counts = _counts(law, rng, shape, dtype)
    return jnp.where((n == np.inf) & (p > 0) & (p <= 1), np.inf, counts)


@like_jax
def multinomial(
    key: Array,
    n: ArrayLike,
    p: ArrayLike,
    *,
    shape: Any = None,
    dtype: DTypeLike = None,
    unroll: Any = 1,
) -> jax.Array:
    """`Multinomial` counts, as floats.

    Negative weights are refused, unless rounding explains them. As in JAX, the derivative is 0, but
    `expectation` counts the draw. `random` says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        n: The number of trials, at least 0. It is rounded down.
        p: Weights on the last axis. A row of zeros gives counts of 0.
        shape: The result's shape, with or without the classes as the installed JAX has it.
        dtype: A numeric type; by default, JAX's float.
        unroll: Ignored.

    Returns:
        Counts, with the classes on the last axis.

    Raises:
        ValueError: For a concrete parameter outside these limits.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import random
        >>> x = random.multinomial(random.key(0), 10, np.array([0.2, 0.8]))
        >>> print(x.shape, x.sum())
        (2,) 10.0
    """
    given = _checked_trials(n), checked_weights("the probabilities p", p)
    return _multinomial(key, shape, dtype_of(dtype, jnp.number), None, *given)


@sampler
def _multinomial(rng: MRG32k3a, shape: Any, dtype: DType, n: Array, p: Array) -> Array:
    p, empty = usable_weights(held_unless_recording(p))
    law = unlimited(Multinomial, _whole_trials(n), p)
    if shape is not None and _shape_includes_classes():
        if shape[-1:] != law.event_shape:
            raise ValueError(f"shape must end in {law.event_shape}, got {shape}")
        shape = shape[:-1]
    valid = (n >= 0) & over_last_axis("all", p >= 0)
    counts = _saturated(_counts(law, rng, shape, dtype), valid[..., None])
    if jnp.issubdtype(dtype, jnp.floating):
        counts = jnp.where((valid & (n == np.inf))[..., None] & (p > 0), np.inf, counts)
    return jnp.where((valid & empty)[..., None], 0, counts)


@functools.lru_cache(maxsize=1)
def _shape_includes_classes() -> bool:
    """JAX's versions differ on what `multinomial` means by its shape."""
    probe = partial(jax_multinomial, n=1, p=np.ones(1, np.float32), shape=(1,))
    return bool(jax.eval_shape(lambda: probe(jax.random.key(0))).ndim == 1)


@like_jax
def poisson(
    key: Array,
    lam: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    method: str = "exact",
    out_sharding: Any = None,
) -> jax.Array:
    """`Poisson` counts. One that overflows is the dtype's greatest value.

    It takes every kind of key. A negative or NaN rate is refused. As in JAX, the derivative is 0,
    but `expectation` counts the draw. `random` says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        lam: The rate, at least 0.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A numeric type; by default, JAX's integer.
        method: Checked and then ignored: every draw is exact.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Counts of `shape`.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> from jaxvariate import random
        >>> x = random.poisson(random.key(0), 4, (10_000,))
        >>> print(f"{x.mean():.1f}")
        4.0
    """
    one_of("method", method, "exact", "approximate")
    dtype = dtype_of(dtype, jnp.number, int)
    return _poisson(key, shape, dtype, out_sharding, checked("the rate lam", lam))


@sampler_at(lambda *_: Positions(only_small=True))
def _poisson(rng: MRG32k3a, shape: Any, dtype: DType, lam: Array) -> Array:
    lam = held_unless_recording(lam)
    counts = _counts(unlimited(Poisson, finite(lam, default_float())), rng, shape, dtype)
    if jnp.issubdtype(dtype, jnp.floating):
        return jnp.where(lam == np.inf, np.inf, counts)
    return _saturated(counts, lam >= 0)


@like_jax
def geometric(
    key: Array,
    p: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """`Geometric` counts of trials, from 1. One that overflows is the dtype's greatest value.

    A p outside that range is refused. As in JAX, the derivative is 0, but `expectation` counts the
    draw. `random` says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        p: The chance of success, from 0 to 1.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: An integer type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Integers of `shape`.

    Raises:
        ValueError: For a concrete p outside 0 to 1.

    Example:
        >>> from jaxvariate import random
        >>> x = random.geometric(random.key(0), 0.4, (10_000,))
        >>> print(f"{x.mean():.1f}")
        2.5
    """
    dtype = dtype_of(dtype, jnp.integer, int)
    return _geometric(key, shape, dtype, out_sharding, checked("p", p, 0, 1))


@elementwise
def _geometric(rng: MRG32k3a, shape: Any, dtype: DType, p: Array) -> Array:
    p = held_unless_recording(p)
    return _saturated(drawn(Geometric(p, start=1), rng, shape, dtype), (p >= 0) & (p <= 1))


@like_jax
def randint(
    key: Array,
    shape: Any,
    minval: ArrayLike,
    maxval: ArrayLike,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """Integers with equal chances, by `DiscreteUniform`.

    Bounds are clipped to the dtype's range, where JAX would wrap some of them. `random` says how
    every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        shape: The result's shape. The bounds broadcast to it.
        minval: The least value.
        maxval: One more than the greatest. If it is not above `minval`, every value is `minval`.
        dtype: An integer type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Integers of `shape`.

    Raises:
        ValueError: For a concrete NaN bound, or a `dtype` that is not an integer type.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import random
        >>> x = random.randint(random.key(0), (10_000,), 1, 7)
        >>> print(np.unique(x))
        [1 2 3 4 5 6]
    """
    dtype = dtype_of(dtype, jnp.integer, int)
    # JAX might not hold a bound from the host until it is clipped. The others are clipped later.
    low = minval if isinstance(minval, jax.Array) else _clipped("minval", minval, 0, dtype)
    excluded = isinstance(maxval, jax.Array)
    high = maxval if excluded else _clipped("maxval", maxval, 1, dtype)
    return _randint(key, shape, dtype, out_sharding, low, high, excluded=excluded)


@elementwise
def _randint(
    rng: MRG32k3a, shape: Any, dtype: DType, low: Array, high: Array, excluded: bool
) -> Array:
    low, high = _clipped("minval", low, 0, dtype), _clipped("maxval", high, excluded, dtype)
    return drawn(DiscreteUniform(low, jnp.maximum(low, high)), rng, shape, dtype)


def _clipped(name: str, bound: ArrayLike, less: int, dtype: DType) -> Array:
    """bound - less, brought into the dtype's range without overflow."""
    least, most = _range_of(dtype)
    if isinstance(bound, int):
        return dtype.type(min(max(bound - less, least), most))
    bound = as_numbers(name, bound)
    if bound.dtype.kind not in "iu":
        bound = _truncated(name, bound, np.dtype(f"{dtype.kind}{default_int().itemsize}"))
    xp, (own_least, own_most) = namespace(bound), _range_of(bound.dtype)
    ends = np.array([max(own_least, least), min(own_most, most)], bound.dtype)
    lessened = xp.maximum(bound, bound.dtype.type(own_least + less)) - bound.dtype.type(less)
    return xp.asarray(xp.clip(lessened, *ends)).astype(dtype)


@functools.lru_cache(maxsize=32)
def _range_of(dtype: DType) -> tuple[int, int]:
    return int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)


def _truncated(name: str, x: Array, dtype: DType) -> Array:
    """Floats as integers. XLA saturates those that are out of range, and NumPy does not."""
    if not isinstance(x, np.ndarray):
        return lax.stop_gradient(x).astype(dtype)
    require(name, x, x == x, "a number")
    x, (least, most) = x.astype(float), _range_of(dtype)
    too_large = x >= float(most)
    inside = np.where(too_large, 0, np.maximum(x, least)).astype(dtype)
    return np.where(too_large, dtype.type(most), inside)
