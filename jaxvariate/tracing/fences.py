"""Functions that change no value, and steer where XLA ends a fusion."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from .platforms import platform
from .types import Array, Numeric, last_symbolic

T = TypeVar("T")
_FEW = 32
# Older versions remove a barrier before they fuse, and there only a branch keeps fusions apart.
_BARRIERS_HOLD = jax.__version_info__ >= (0, 12)


def isolated(compute: Callable[[], T]) -> T:
    """`compute()`, compiled apart from what comes before and after it.

    On a CPU, a reshape or a reduction fused into a two-dimensional fusion stops its
    vectorisation, at ten times the cost. Only control flow reliably prevents that fusion, so
    this is a `cond` that is always taken. Its predicate is a constant, which `vmap` leaves
    alone, behind a barrier, which XLA cannot see through.
    """
    if not platform().fences:
        return compute()
    traced = jax.jit(compute, inline=True)
    types = jax.eval_shape(traced)

    def never() -> T:
        return jax.tree.map(lambda x: lax.empty(x.shape, x.dtype), types)

    return lax.cond(lax.optimization_barrier(jnp.bool_(True)), traced, never)


def in_own_fusion(x: Array) -> Array:
    """x from a fusion of its own, which a table or a transposition cannot stop from vectorising."""
    many = not last_symbolic(x.shape) and x.size > _FEW
    return isolated(lambda: x) if many and not _BARRIERS_HOLD else stored_if_many(x)


def stored_if_many(x: Array) -> Array:
    """x from a fusion of its own, unless it is only a few values even after any `vmap`.

    XLA would work it out again for each of its uses, and stop vectorising inside a gather. It
    takes no derivatives.
    """
    return _stored(x) if platform().fences else x


@jax.custom_batching.custom_vmap
def _stored(x: Array) -> Array:
    if last_symbolic(x.shape) or x.size <= _FEW:
        return x
    return lax.optimization_barrier(x)


_stored.def_vmap(lambda size, mapped, x: (_stored(x), True))


def computed_once(tree: T) -> T:
    """Arrays from fusions of their own. Unlike `stored_if_many`, it takes derivatives.

    XLA copies a long formula into each fusion that reads it, and a formula of several such into
    each of its own readers, so the time to compile multiplies.
    """
    fenced = platform().fences and _BARRIERS_HOLD
    return jax.tree.map(lax.optimization_barrier, tree) if fenced else tree


@jax.custom_jvp
def computed_once_for_slopes(x: Array) -> Array:
    """`computed_once` only under a derivative, for an array that otherwise has one reader."""
    return x


@computed_once_for_slopes.defjvp
def _computed_once_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return computed_once((primals[0], tangents[0]))


def unless_mapped(alone: Callable[..., T], mapped: Callable[..., T]) -> Callable[..., T]:
    """`alone`, or under `vmap` a function with the same results that suits many members better.

    Neither may close over a tracer or be differentiated.
    """
    choose = jax.custom_batching.custom_vmap(alone)

    @choose.def_vmap
    def for_many(size: int, is_mapped: Any, *args: Any) -> tuple[T, Any]:
        axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(is_mapped))
        results = jax.vmap(mapped, axes)(*args)
        return results, jax.tree.map(lambda _: True, results)

    return choose


def stored_if_mapped(tree: T) -> T:
    """Arrays that, on a GPU under `vmap`, are all written before any is read. No derivatives.

    XLA would work a small draw out again in each fusion that uses it. Those would read the old
    state after a loop has written the new one in its place, so each turn would copy each word.
    """
    return tree if platform().cheap_control else _stored_if_mapped(tree)


@jax.custom_batching.custom_vmap
def _stored_if_mapped(tree: T) -> T:
    return tree


_stored_if_mapped.def_vmap(lambda size, mapped, tree: (lax.optimization_barrier(tree), mapped[0]))


def hidden_zero(x: Array) -> Array:
    """0, which XLA takes to depend on the integers x. LLVM then sees that it is free."""
    return x << 1 & 1


def _tied(results: Sequence[Array], to: Sequence[Array]) -> tuple[Array, ...]:
    zero = hidden_zero(functools.reduce(lax.bitwise_xor, to))
    return tuple(x | zero for x in results)


def in_one_launch(words: Sequence[Array]) -> tuple[Array, ...]:
    """Integer arrays of one shape, made to depend on each other so that one fusion writes all."""
    return _tied(words, words)


def on_one_thread(results: Sequence[Array], words: Sequence[Array]) -> Sequence[Array]:
    """Cheap integer results that, on a CPU under `vmap`, seem to read all the words.

    XLA shares even a fusion of a microsecond among threads, at several times the cost, unless it
    counts more bytes there than operations.
    """
    return _tied_if_mapped(results, words) if platform().fences else results


_tied_if_mapped = unless_mapped(lambda results, _: tuple(results), _tied)


def exact_quotient(x: Array, divisor: Numeric) -> Array:
    """x / divisor, correctly rounded.

    XLA turns a division by anything constant or broadcast into a product with a rounded
    reciprocal. A divisor that seems to depend on x escapes that.
    """
    return x / jnp.where(x == x, divisor, lax.stop_gradient(x))
