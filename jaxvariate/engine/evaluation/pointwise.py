"""Evaluate a formula of a law's elements in 64-bit mode, with safe derivatives."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ...arrays.chunks import fill
from ...tracing.derivatives import Pointwise, SlopedAs, pointwise
from ...tracing.platforms import platform
from ...tracing.types import Array
from ..laws.parameters import Parameters


def evaluate_pointwise(
    function: Callable[..., Array],
    law: Parameters,
    *points: Array,
    for_slopes: Callable[..., Array] | None = None,
    plain: bool = False,
) -> Array:
    """`function(law, *points)`, with the derivatives of `pointwise`.

    Unless it is `plain` arithmetic, a law whose formulas iterate is taken in chunks.
    """
    tables, skeleton = jax.tree.flatten(law._map(lambda _: None))
    count = len(points)

    def flattened(function: Callable[..., Array]) -> Pointwise:
        def flat(args: list[Array], shared: list[Array]) -> Array:
            whole = jax.tree.unflatten(skeleton, shared)._with_arrays(args[count:])
            return function(whole, *args[:count])

        return partial(_in_chunks, flat) if law._iterative and not plain else flat

    return pointwise(
        SlopedAs(flattened(function), flattened(for_slopes or function)),
        [jnp.asarray(x) for x in (*points, *law._arrays())],
        [jnp.asarray(x) for x in tables],
    )


def _in_chunks(function: Callable[..., Array], args: list[Array], shared: list[Array]) -> Array:
    shape = jnp.broadcast_shapes(*(x.shape for x in args))
    if not shape or platform().devices > 1:
        return function(args, shared)
    flat = [jnp.broadcast_to(x, shape).ravel() if x.ndim else x for x in args]

    def element(i: Array) -> Array:
        return function([x[i] if x.ndim else x for x in flat], shared)

    if platform().in_thread:  # Each element then iterates only for as long as it needs to.
        return lax.map(element, jnp.arange(math.prod(shape), dtype=jnp.uint32)).reshape(shape)

    def piece(start: Any, count: int) -> Array:
        return function(
            [lax.dynamic_slice_in_dim(x, start, count) if x.ndim else x for x in flat], shared
        )

    # How many temporary values one element needs: fewer if the parameters are shared.
    cost = 16 if sum(x.ndim for x in flat) > 1 else 4
    return fill(math.prod(shape), piece, cost=cost).reshape(shape)


def over_elements(function: Callable[[Any], Any], law: Parameters) -> Any:
    """`function(law)` for each element alone, a few at a time, for one that needs much memory."""
    shape = jnp.broadcast_shapes(*(x.shape for x in law._arrays()))
    if not shape:
        return function(law)

    size = math.prod(shape)
    group = max(min(size, 32), 1)
    # Whole groups, so that the function is compiled once.
    arrays = [
        jnp.resize(jnp.broadcast_to(x, shape), (-(-size // group), group)) for x in law._arrays()
    ]
    results = lax.map(jax.vmap(lambda own: function(law._with_arrays(own))), arrays)
    return jax.tree.map(lambda x: x.ravel()[:size].reshape(shape), results)
