"""Sorting a law's points, whatever has been done to its leaves, and finding the largest values."""

import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.batches import over_members
from ..tracing.branches import anywhere
from ..tracing.compiling import always_compiled
from ..tracing.concrete import namespace
from ..tracing.extension.x64 import in_x64
from ..tracing.platforms import platform
from ..tracing.types import Array, Numeric, last_symbolic

_SPARE = 4


def sorted_by(keys: Array, *others: Array) -> tuple[Numeric, ...]:
    """All in the order of `keys` along the last axis, to which the others broadcast."""
    if namespace((keys, others)) is not np:
        return _on_device(keys, *others)
    if (keys[..., 1:] >= keys[..., :-1]).all():
        return keys, *others
    if not others:
        return (np.sort(keys),)
    order = np.argsort(keys, stable=True)
    return tuple(_taken(np, x, order) for x in (keys, *others))


def _taken(xp: Any, x: Array, order: Numeric) -> Array:
    if order.ndim == 1:
        return xp.take(x, order, -1)
    return xp.take_along_axis(*xp.broadcast_arrays(x, order), -1)


@always_compiled()
def _on_device(keys: Array, *others: Array) -> tuple[Array, ...]:
    def order_of(keys: Array) -> Array:
        # Sorting costs far more than seeing that there is no need.
        return lax.cond(
            anywhere(keys[1:] < keys[:-1]),
            lambda: jnp.argsort(keys, stable=True).astype(jnp.int32),
            lambda: jnp.arange(len(keys), dtype=jnp.int32),
        )

    def each_member(function: Callable[..., Array], *arrays: Array) -> Array:
        shape = jnp.broadcast_shapes(*(x.shape[:-1] for x in arrays))
        ranks = tuple(x.ndim - 1 for x in arrays)
        return over_members(lambda x: in_x64(function, *x), arrays, ranks, shape, len(shape))

    order = each_member(order_of, lax.stop_gradient(keys))
    return tuple(each_member(operator.getitem, x, order) for x in (keys, *others))


def largest(x: Array, count: int) -> tuple[Array, ...]:
    """`lax.top_k` of float64 values, which XLA would sort in full, at ten times the cost.

    Rounding keeps their order but for ties, so a few spare candidates in float32 hold them all.
    """
    size, kept = x.shape[-1], count + _SPARE
    if last_symbolic((size, count)) or not 0 < count < size - _SPARE or not platform().fences:
        return tuple(lax.top_k(x, count))
    rounded, candidates = lax.top_k(x.astype(np.float32), kept)
    # XLA uses its fast top_k only if the result is not sliced, so a barrier hides the slices.
    rounded, candidates = lax.optimization_barrier((rounded, candidates))

    def among_candidates() -> tuple[Array, Array]:
        values, order = lax.top_k(jnp.take_along_axis(x, candidates, -1), count)
        return values, jnp.take_along_axis(candidates, order, -1)

    def as_rounded() -> tuple[Array, Array]:
        return jnp.take_along_axis(x, candidates[..., :count], -1), candidates[..., :count]

    any_tie = anywhere(rounded[..., 1 : count + 1] >= rounded[..., :count])
    long_tie = anywhere(rounded[..., -1] >= rounded[..., count - 1])
    ways = as_rounded, among_candidates, lambda: tuple(lax.top_k(x, count))
    return tuple(lax.switch(any_tie.astype(np.int32) + long_tie, ways))
