"""Reductions over a last axis that may hold only a few entries."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.derivatives import straight_through
from ..tracing.meshes import spec_of
from ..tracing.types import Array, is_symbolic

# Up to here, elementwise code fuses with its neighbours and beats a reduction several times over.
SHORT = 16


def columns(x: Array) -> list[Array]:
    return [x[..., i] for i in range(x.shape[-1])]


def _is_short(x: Array, most: int = SHORT) -> bool:
    size = x.shape[-1]
    return not (isinstance(x, np.ndarray) or is_symbolic(size) or size > most or spec_of(x)[-1])


def _with_slope_of(whole: Array, by_columns: Array) -> Array:
    # In reverse mode, each column's slope would be padded to a whole array by a fusion of its own.
    return straight_through(whole, by_columns) if whole.dtype.kind == "f" else by_columns


def each_entry(function: Callable[..., Array], x: Array, *per_row: Array) -> Array:
    """`function(x, *per_row)` elementwise, where `per_row` lack the last axis.

    Column by column, a few entries fuse with the reductions around them into one fusion.
    """
    whole = function(x, *(y[..., None] for y in per_row))
    if not _is_short(x, SHORT // 2):
        return whole
    values = jnp.stack([function(column, *per_row) for column in columns(x)], -1)
    return _with_slope_of(whole, values)


def over_last_axis(name: str, x: Array) -> Array:
    """`x.sum(-1)`, or "max", "all" or "any" by name."""
    if not _is_short(x):
        return getattr(x, name)(-1)
    combine: Any = {"sum": lax.add, "max": lax.max, "all": lax.bitwise_and, "any": lax.bitwise_or}
    return _with_slope_of(getattr(x, name)(-1), functools.reduce(combine[name], columns(x)))


def entry_at(x: Array, index: Array) -> Array:
    """Each row's entry at an index, which is in range and broadcasts with the rows."""
    if _is_short(x):
        return over_last_axis("sum", jnp.where(index[..., None] == np.arange(x.shape[-1]), x, 0))
    rank = max(x.ndim, index.ndim + 1)
    x, index = (lax.broadcast_to_rank(y, rank) for y in (x, index[..., None]))
    return jnp.take_along_axis(x, index, -1, mode="promise_in_bounds")[..., 0]


def sums_of_others(x: Array) -> Array:
    """The sum of the other entries on the last axis, for each entry, with nothing subtracted."""
    top = jnp.arange(x.shape[-1]) == jnp.argmax(x, -1)[..., None]
    rest = jnp.where(top, 0, x).sum(-1, keepdims=True)
    return jnp.where(top, rest, x.sum(-1, keepdims=True) - x)


def log_shares(logs: Array) -> Array:
    """The log of the softmax over the last axis, precise for a share close to 1."""
    top = jnp.arange(logs.shape[-1]) == jnp.argmax(logs, -1)[..., None]
    logs = logs - jnp.where(top, logs, 0).sum(-1, keepdims=True)
    return logs - jnp.log1p(jnp.where(top, 0, jnp.exp(logs)).sum(-1, keepdims=True))


def small_product(a: Array, b: Array) -> Array:
    """a @ b at full precision. A batch of tiny matrix products is far slower than this sum."""
    if a.shape[-1] > SHORT // 2:
        return jnp.matmul(a, b, precision="highest")
    terms = (a[..., :, k, None] * b[..., None, k, :] for k in range(a.shape[-1]))
    return functools.reduce(lax.add, terms)
