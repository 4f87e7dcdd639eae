"""Random choices, with or without replacement."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arguments import FLOAT64, as_shape, default_float, default_int
from ..core.derivatives import undifferentiable
from ..core.extension.scope import lenient
from ..core.extension.wide import wide
from ..core.marks import mark
from ..core.pytree import is_traced
from ..core.types import Array, ArrayLike, Shape, ShapeLike
from ..distributions.discrete.categorical import Categorical
from ..distributions.discrete.discrete_uniform import DiscreteUniform
from ..distributions.discrete.logits import as_logits, exactly_one
from ..engine.draw import run
from ..engine.kernel import Kernel
from ..engine.parameters import NoParameters
from ..generators.keys import Rng, check_after, check_before, using
from ..numerics.elementary import log
from ..tables.steps import as_weights
from .items import Items, picked
from .shuffle import distinct_indices

_LOG_WAIT = Kernel(lambda _, u: log(-u.log_q()), precise=True, fused=True)


def choice(
    x: ArrayLike,
    rng: Rng,
    shape: ShapeLike = (),
    *,
    replace: bool = True,
    weights: ArrayLike = None,
    logits: ArrayLike = None,
    axis: int = 0,
) -> tuple[jax.Array, Rng]:
    """Items of x along `axis`, which `shape` replaces. An integer x stands for `arange(x)`.

    Chances are equal, or follow `weights` or `logits`. Without replacement the items come in the
    order of successive draws, and equal chances cost time and memory only for those taken.
    """
    items, shape = Items.of(x, axis), as_shape(shape)
    count, given = math.prod(shape), None
    if weights is not None or logits is not None:
        exactly_one("weights", weights, logits)
        given = as_weights("weights", weights) if logits is None else as_logits(logits)
        if given.shape != (items.size,):
            name = "weights" if logits is None else "logits"
            raise ValueError(f"{name} must have shape {(items.size,)}, got {given.shape}")
    if count and (items.size == 0 or (not replace and count > items.size)):
        raise ValueError(
            f"cannot take {count} of {items.size} items" + " without replacement" * (not replace)
        )
    if not count:
        index: Array = np.zeros(shape, np.int32)
    elif replace:
        law = (
            DiscreteUniform(0, items.size - 1)
            if given is None
            else Categorical(weights, logits=logits)
        )
        index, rng = law.sample(rng, shape)
    elif given is None:
        check_before(rng, count)
        index, rng = _distinct(items.size, rng, shape)
    else:
        index, rng = successive_draws(given, logits is None, rng, shape)
    check_after(rng)
    return _picked(items.array, items.axis, index), rng


def successive_draws(given: Array, are_weights: bool, rng: Any, shape: Shape) -> tuple[Array, Any]:
    """Distinct indices for each row of weights or logits, of shape `shape` and then the batch."""
    if not is_traced(given):
        possible = (np.asarray(given) > (0 if are_weights else -np.inf)).sum(-1).min(initial=2**62)
        if math.prod(shape) > possible:
            raise ValueError(
                f"cannot take {math.prod(shape)} items without replacement: only {possible} have "
                "positive weight"
            )
    if are_weights and isinstance(given, np.ndarray) and given.dtype != default_float():
        with np.errstate(divide="ignore"):  # Float32 could not hold every weight.
            given, are_weights = np.log(given / given.max(-1, keepdims=True)), False
    check_before(rng, given.size)
    return _by_race(given, are_weights, rng, shape)


@jax.jit(static_argnums=(1, 3))
@lenient
def _by_race(given: Array, are_weights: bool, rng: Any, shape: Shape) -> Any:
    """Exponential clocks at these rates ring in the order of successive draws."""
    integer = default_int()

    def race(given: Array, rng: Any) -> tuple[Array, Any]:
        logs = jnp.log(given.astype(FLOAT64)) if are_weights else given.astype(FLOAT64)
        waits, rng = run(_LOG_WAIT, NoParameters._unchecked(), rng, logs.shape, FLOAT64)
        speeds = logs - logs.max(-1, keepdims=True) - waits
        first, index = lax.top_k(speeds, math.prod(shape))
        good = (first > -jnp.inf) & ~jnp.isnan(speeds).any(-1, keepdims=True)
        index = jnp.moveaxis(mark(index.astype(integer), good), -1, 0)
        return index.reshape(shape + logs.shape[:-1]), rng

    reason = "a choice has no pathwise derivative in its weights"
    return using(rng, partial(wide, race, undifferentiable(given, reason)))


@jax.jit(static_argnums=(0, 2))
def _distinct(size: int, rng: Any, shape: Shape) -> Any:
    def take(rng: Any) -> tuple[Array, Any]:
        index, rng = distinct_indices(size, rng, (math.prod(shape),))
        return index.reshape(shape), rng

    return using(rng, partial(wide, take))


@jax.jit(static_argnums=1)
def _picked(array: Array, axis: int, index: Array) -> Array:
    integer = default_int()
    return wide(lambda array, index: picked(array, axis, index, integer), array, index)
