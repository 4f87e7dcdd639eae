"""The first k entries of a uniform permutation of range(n), by Fisher and Yates's swaps.

Step i swaps entry i with a uniform one from i on. Nothing random is sorted, so there are no ties.
The swaps are made in turn where a loop is cheap, and otherwise traced all at once. Both give the
same entries.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.marks import mark
from ..compiler.planning import kernel_or_xla
from ..compiler.threads import in_threads
from ..distributions.discrete.discrete_uniform import DiscreteUniform
from ..engine.laws.forms import NO_PARAMETERS
from ..engine.sampling.elements import run
from ..engine.sampling.requests import default_draw
from ..generators.base import Generator
from ..generators.threads import may_launch
from ..tables.totals import AS_FLOAT
from ..tracing.branches import anywhere
from ..tracing.extension.deferred import Plan
from ..tracing.platforms import platform
from ..tracing.types import FLOAT64, Array, Numeric, Shape

# Up to here a float64 uniform picks each entry equally often, to one part in 2^29.
_BY_FLOATS = 2**24
# On a GPU, each deck of up to this size gets a thread, if there are so many decks or it is short.
_LARGEST_DECK, _MANY_DECKS, _SHORT_DECK = 2**12, 2**10, 256


def distinct_indices(n: int, rng: Generator, shape: Shape) -> tuple[Array, Generator]:
    """Each row of the last axis is a shuffle of its own. Call in 64-bit mode."""
    k, dtype = shape[-1], np.dtype("int32" if n < 2**31 else "int64")
    if not math.prod(shape):
        return jnp.zeros(shape, dtype), rng
    steps = jnp.arange(k, dtype=dtype)
    if n <= _BY_FLOATS:
        u, later = run(AS_FLOAT, NO_PARAMETERS, rng, shape, FLOAT64)
        targets = mark(jnp.minimum(steps + (u * (n - steps)).astype(dtype), n - 1), u == u)
    else:
        law = DiscreteUniform._unchecked(low=steps, high=jnp.asarray(n - 1, dtype))
        targets, later = default_draw(law, rng, shape, dtype)
    if platform().cheap_control and n <= 64 * k:
        follow = _for_each_deck(_in_turn, n)
    else:
        follow = _for_each_deck(_all_at_once, _by_doubling)
    if may_launch(rng):
        follow = partial(kernel_or_xla, partial(_in_a_kernel, n), follow)
    return mark(follow(jnp.maximum(targets, steps)), targets >= 0), later


def _for_each_deck(function: Callable[..., Array], first: Any) -> Any:
    return jnp.vectorize(partial(function, first), signature="(k)->(k)")


def _in_a_kernel(n: int, plan: Plan, targets: Array) -> Array:
    decks = targets.reshape(-1, targets.shape[-1])
    many = len(decks) * plan.members >= _MANY_DECKS
    if n <= min(64 * decks.shape[1], _LARGEST_DECK if many else _SHORT_DECK):
        found = in_threads(lambda own, _: _in_turn(n, own), decks, (), in_rows=True)
    else:
        found = _for_each_deck(_all_at_once, _by_threads)(decks)
    return found.reshape(targets.shape)


def _in_turn(n: int, targets: Array) -> Array:
    # Each turn writes what the one before it read. XLA would copy an array that is read first.
    def read(i: Numeric, deck: Array, taken: Array) -> Any:
        j = _at(taken, i)
        return deck, taken, j, _at(deck, i), _at(deck, j)

    def swap(i: Array, state: Any) -> Any:
        deck, taken, j, here, there = state
        return read(i + 1, _with(deck, j, here), _with(taken, i, there))

    start = read(0, jnp.arange(n, dtype=targets.dtype), targets)
    return lax.fori_loop(0, len(targets), swap, start)[1]


def _at(x: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(x, index, keepdims=False, allow_negative_indices=False)


def _with(x: Array, index: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(x, value, index, 0, allow_negative_indices=False)


def _all_at_once(origins: Callable[[Array, Array], Array], targets: Array) -> Array:
    """The result of all the swaps at once, in time and memory that do not depend on n."""
    steps = jnp.arange(len(targets), dtype=targets.dtype)
    # The order is the same, but XLA sorts by radix on a GPU only if there is one key.
    ordered, order = lax.sort((targets, steps), num_keys=2 if platform().cheap_control else 1)
    # What entry i holds at step i was put there by the last earlier step that aimed at it.
    forward = jnp.where(ordered > order, order, -1)
    aimed = jnp.full_like(steps, -1).at[ordered].max(forward, mode="drop")
    # A step takes what the last step with the same target left there, or else the target itself.
    repeated = jnp.append(False, ordered[1:] == ordered[:-1])
    held = origins(aimed, jnp.where(repeated, jnp.roll(order, 1), 0))
    taken = jnp.where(repeated, held, ordered)
    return jnp.zeros_like(targets).at[order].set(taken, unique_indices=True)


def _by_doubling(aimed: Array, steps: Array) -> Array:
    """The entry that each of these steps finds in its own place."""
    held = jnp.where(aimed < 0, jnp.arange(len(aimed), dtype=aimed.dtype), aimed)
    held = lax.while_loop(lambda held: anywhere(held[held] != held), lambda held: held[held], held)
    return held[steps]


def _by_threads(aimed: Array, steps: Array) -> Array:
    """Likewise. A chain of steps is a few links long, so a thread just follows it."""

    def origin(step: Array, aimed: Array) -> Array:
        first = step, _at(aimed, step)
        return lax.while_loop(lambda x: x[1] >= 0, lambda x: (x[1], _at(aimed, x[1])), first)[0]

    found: Array = in_threads(origin, steps, aimed)
    return found
