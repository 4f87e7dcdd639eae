"""Branches that stay branches under `vmap`, which would otherwise run both sides."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from .meshes import gathered
from .platforms import platform
from .types import Array, Numeric


def _across_vmap(reduce: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A reduction that takes in every member of any enclosing `vmap` too.

    A loop or branch with a mapped predicate copies its whole state at each step, or runs both ways.
    Use one of these where extra steps, or the general branch, change no result.
    """
    reduced = jax.custom_batching.custom_vmap(reduce)
    reduced.def_vmap(lambda size, mapped, x: (reduced(x), False))
    return reduced


anywhere = _across_vmap(lambda flags: jnp.any(flags))
share_anywhere = _across_vmap(lambda x: x.sum(dtype=jnp.int32).astype(jnp.float32) / x.size)
largest_anywhere = _across_vmap(lambda x: jnp.max(x, initial=0))


def any_of_the_first(flag: Callable[..., Array], *args: Any) -> Array:
    """`flag(*args)`. Under `vmap`, to bound its cost, the first two members speak for all."""
    tried = jax.custom_batching.custom_vmap(flag)

    @tried.def_vmap
    def for_many(size: int, is_mapped: Any, *args: Any) -> tuple[Array, bool]:
        axes = jax.tree.map(lambda mapped: 0 if mapped else None, tuple(is_mapped))

        def any_member(*args: Any) -> Array:
            return jax.vmap(flag, axes)(*args).any()

        def first(x: Array, mapped: bool) -> Array:
            return gathered(x)[:2] if mapped else x

        return any_of_the_first(any_member, *jax.tree.map(first, args, tuple(is_mapped))), False

    return tried(*args)


def where_needed(
    first: Array, if_true: Callable[[], Array], if_false: Callable[[], Array]
) -> Array:
    """`where(first, if_true(), if_false())`, skipping a side that no element takes."""

    if not platform().cheap_control:
        return jnp.where(first, if_true(), if_false())

    def side(taken: Array, compute: Callable[[], Array]) -> Array:
        traced = jax.jit(compute, inline=True)
        like = jax.eval_shape(traced)
        return lax.cond(anywhere(taken), traced, lambda: jnp.zeros(like.shape, like.dtype))

    return jnp.where(first, side(first, if_true), side(~first, if_false))


def unless_certain(certain: Numeric, guess: Array, exact: Callable[[], Array]) -> Array:
    """`exact()`, which is skipped if all of a guess at it is certain."""
    return lax.cond(anywhere(~certain), exact, lambda: guess)


def unless_certain_in_a_thread(certain: Array, guess: Array, exact: Callable[[], Array]) -> Array:
    """Likewise, for work that is too short to be worth a branch outside a kernel."""
    return unless_certain(certain, guess, exact) if platform().in_thread else exact()


def for_members(going: Array, new: Array, old: Array) -> Array:
    """`where`, for flags on the leading axes, as the test of a mapped `while_loop` has them."""
    return lax.select(lax.broadcast_in_dim(going, jnp.shape(new), range(jnp.ndim(going))), new, old)
