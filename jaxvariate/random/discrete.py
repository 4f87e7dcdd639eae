"""The discrete laws of `jax.random`, and its shuffles."""

import functools
import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arguments import FLOAT32, as_index, as_real, as_shape, default_int, namespace, on_host
from ..core.intake import as_numbers
from ..core.types import Array, ArrayLike, DType, DTypeLike
from ..distributions.continuous.uniform import Uniform
from ..distributions.discrete.bernoulli import Bernoulli
from ..distributions.discrete.binomial import Binomial
from ..distributions.discrete.categorical import Categorical
from ..distributions.discrete.discrete_uniform import DiscreteUniform
from ..distributions.discrete.geometric import Geometric
from ..distributions.discrete.poisson import Poisson
from ..distributions.multivariate.multinomial import Multinomial
from ..distributions.narrow_types import HALF_FLOATS
from ..engine.draw import converted
from ..generators.mrg32k3a import MRG32k3a
from ..selection.choice import choice as choose
from ..selection.choice import successive_draws
from ..selection.permutation import permutation as permute
from .conventions import drawn, dtype_of, held_fixed, leading, like_jax, one_of


def _counts(law: Any, key: Array, shape: Any, dtype: DType) -> jax.Array:
    """JAX rounds counts to a half float, which the laws themselves refuse to do."""
    return drawn(law, key, shape, FLOAT32 if dtype in HALF_FLOATS else dtype).astype(dtype)


def _clipped(name: str, bound: ArrayLike, less: int, dtype: DType) -> Array:
    """bound - less, brought into the dtype's range without overflow."""
    limits = np.iinfo(dtype)
    if isinstance(bound, int):
        return np.asarray(min(max(bound - less, limits.min), limits.max), dtype)
    bound = as_numbers(name, bound)
    bound = bound if bound.dtype.kind in "iu" else bound.astype(default_int())
    xp, own = namespace(bound), np.iinfo(bound.dtype)
    ends = np.array([max(own.min, limits.min), min(own.max, limits.max)], bound.dtype)
    return xp.asarray(
        xp.clip(xp.maximum(bound, bound.dtype.type(own.min + less)) - less, *ends)
    ).astype(dtype)


@functools.cache
def _shape_includes_classes() -> bool:
    """JAX's versions differ on what `multinomial` means by its shape."""
    probe = partial(jax.random.multinomial, n=1, p=np.ones(1, np.float32), shape=(1,))
    return bool(jax.eval_shape(lambda: probe(jax.random.key(0))).ndim == 1)


@like_jax
def bernoulli(
    key: Array,
    p: ArrayLike = 0.5,
    shape: Any = None,
    mode: Any = "low",
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """From `Bernoulli(p)`, as booleans."""
    one_of("mode", mode, "low", "high")
    return drawn(Bernoulli(p), key, shape, np.dtype(bool))


@like_jax
def rademacher(
    key: Array, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """-1 or 1, with equal chances."""
    heads = drawn(Uniform(), key, shape, FLOAT32) < 0.5
    return jnp.where(heads, -1, 1).astype(dtype_of(dtype, jnp.number, int))


@like_jax
def binomial(
    key: Array, n: ArrayLike, p: ArrayLike, shape: Any = None, dtype: DTypeLike = None
) -> jax.Array:
    """From `Binomial(n, p)`, as floats."""
    return _counts(Binomial(n, p), key, shape, dtype_of(dtype))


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
    """From `Multinomial(n, p)`, as floats."""
    law = Multinomial(n, p)
    if shape is not None and _shape_includes_classes():
        if (shape := as_shape(shape))[-1:] != law.event_shape:
            raise ValueError(f"shape must end in {law.event_shape}, got {shape}")
        shape = shape[:-1]
    return _counts(law, key, shape, dtype_of(dtype, jnp.number))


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
    """From `Poisson(lam)`."""
    one_of("method", method, "exact", "approximate")
    return _counts(Poisson(lam), key, shape, dtype_of(dtype, jnp.number, int))


@like_jax
def geometric(
    key: Array,
    p: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """From `Geometric(p, start=1)`."""
    return drawn(Geometric(p, start=1), key, shape, dtype_of(dtype, jnp.integer, int))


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
    """From `minval` up to but not including `maxval`, as far as the dtype reaches."""
    dtype = dtype_of(dtype, jnp.integer, int)
    low, high = _clipped("minval", minval, 0, dtype), _clipped("maxval", maxval, 1, dtype)
    return drawn(DiscreteUniform(low, namespace((low, high)).maximum(low, high)), key, shape, dtype)


@like_jax
def categorical(
    key: Array,
    logits: ArrayLike,
    axis: int = -1,
    shape: Any = None,
    replace: bool = True,
    mode: Any = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """From `Categorical(logits=logits)`, with the classes along `axis`."""
    one_of("mode", mode, None, "low", "high", "highest")
    logits = held_fixed(as_real("logits", logits))
    law, shape = leading(
        Categorical(logits=namespace(logits).moveaxis(on_host(logits), axis, -1)), shape
    )
    rng = MRG32k3a.from_key(key)
    if replace:
        index: jax.Array = law.sample(rng, shape)[0]
        return index
    as_index("the number of draws without replacement", math.prod(shape), 0, law.logits.shape[-1])
    index = successive_draws(law.logits, False, rng, shape)[0]
    return converted(index, np.dtype("int32"))


@like_jax
def choice(
    key: Array,
    a: ArrayLike,
    shape: Any = (),
    replace: bool = True,
    p: ArrayLike = None,
    axis: int = 0,
    mode: Any = None,
) -> jax.Array:
    """By `jaxvariate.choice`, with `p` as the weights."""
    one_of("mode", mode, None, "low", "high", "highest")
    return choose(
        a, MRG32k3a.from_key(key), shape, replace=replace, weights=held_fixed(p), axis=axis
    )[0]


@like_jax
def permutation(
    key: Array, x: ArrayLike, axis: int = 0, independent: bool = False, *, out_sharding: Any = None
) -> jax.Array:
    """By `jaxvariate.permutation`."""
    return permute(x, MRG32k3a.from_key(key), axis=axis, independent=independent)[0]
