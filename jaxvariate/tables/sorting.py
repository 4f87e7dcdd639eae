"""Keep a law's points in order, whatever has been done to its leaves."""

import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arguments import namespace
from ..core.batches import over_members
from ..core.compiling import always_compiled
from ..core.control import anywhere
from ..core.extension.wide import wide
from ..core.types import Array


def sorted_by(keys: Array, *others: Array) -> tuple[Array, ...]:
    """All in the order of `keys` along the last axis, to which the others broadcast."""
    if namespace((keys, others)) is not np:
        return _on_device(keys, *others)
    if (keys[..., 1:] >= keys[..., :-1]).all():
        return keys, *others
    if not others:
        return (np.sort(keys),)
    order = np.argsort(keys, stable=True)
    return tuple(_taken(np, x, order) for x in (keys, *others))


def _taken(xp: Any, x: Array, order: Array) -> Array:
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
        return over_members(lambda x: wide(function, *x), arrays, ranks, shape, len(shape))

    order = each_member(order_of, lax.stop_gradient(keys))
    return tuple(each_member(operator.getitem, x, order) for x in (keys, *others))
