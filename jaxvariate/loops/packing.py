"""A machine under `vmap`, at a cost that follows the runs' total length and not the longest.

A few hundred runs are live at once. When enough places have stood idle, the runs that have ended
are written out and fresh ones take their places. On a CPU the last few then finish one by one.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.chunks import IN_BOUNDS
from ..tracing.control import share_anywhere
from ..tracing.platforms import platform
from ..tracing.types import Array
from .machines import ALONE, Machine, Manner, State, by_select

# The most runs that are live on a CPU and on a GPU, and the most numbers that a CPU's may carry.
_ON_A_CPU, _ON_A_CARD, _IN_CACHE = 256, 2**18, 2**16
# One run alone takes a turn as quickly as so many do in a vector.
_LANES = 16
# In the units of `Machine.cost`: finding the free places, and moving one number in or out.
_FINDING, _MOVING = 40, 6


def _while_busy(turn: Callable[[State], State], state: State, cost: float) -> State:
    """Turns, until the idle members have lost as much as it costs to give them work."""

    def one(carry: Any) -> Any:
        state, busy, lost = carry
        state = turn(state)
        busy = share_anywhere(state.going)
        return state, busy, lost + (1 - busy)

    start = state, share_anywhere(state.going), np.float32(0)
    return lax.while_loop(lambda x: (x[1] > 0) & (x[2] < cost), one, start)[0]


_SIDE_BY_SIDE = Manner(by_select, _while_busy)


def packed_if_mapped(distinct: Array, machine: Machine, inputs: list[Array]) -> list[Array]:
    """A machine's results. It takes no derivatives.

    Under `vmap`, the members from number `distinct` on must be copies of the first.
    """

    @jax.custom_batching.custom_vmap
    def run(distinct: Array, inputs: list[Array]) -> list[Array]:
        return machine.run(ALONE, inputs)

    @run.def_vmap
    def for_many(size: int, is_mapped: Any, distinct: Array, inputs: list[Array]) -> Any:
        # A further `vmap` would copy all the results at each turn, so its members go in turn.
        packed = jax.custom_batching.sequential_vmap(_Packing(machine, size, is_mapped[1]))
        return packed(jnp.minimum(distinct, size), inputs), [True] * len(machine.carried)

    return run(distinct, inputs)


class _Packing:
    def __init__(self, machine: Machine, size: int, is_mapped: Sequence[bool]) -> None:
        self._machine, self._size, self._is_mapped = machine, size, is_mapped
        self._axes = [0 if flag else None for flag in is_mapped]
        self._own_constants = slice(1, 1 + machine.constants)

    def _of(self, owners: Array, inputs: list[Array]) -> list[Array]:
        pairs = zip(inputs, self._is_mapped, strict=True)
        return [x.at[owners].get(**IN_BOUNDS) if flag else x for x, flag in pairs]

    def __call__(self, distinct: Array, inputs: list[Array]) -> list[Array]:
        machine, size = self._machine, self._size
        numbers = sum(math.prod(x.aval.shape) for x in machine.carried)
        pairs = zip(inputs[: 1 + machine.constants], self._is_mapped, strict=False)
        numbers += sum(x.size // size for x, flag in pairs if flag)
        on_a_cpu = platform().cheap_control
        width = (
            min(max(_IN_CACHE // max(numbers, 1), _LANES), _ON_A_CPU) if on_a_cpu else _ON_A_CARD
        )
        width = min(width, size)
        few = max(width // _LANES, 1) if on_a_cpu else 0
        cost = width * (_FINDING + _MOVING * numbers) / machine.cost

        def one_pass(carry: Any) -> Any:
            state, owners, taken, _, results = carry
            rank = _counted(~state.going)
            owners = jnp.where(state.going, owners, jnp.minimum(taken + rank - 1, size))
            taken = jnp.minimum(taken + rank[-1], distinct)
            wanted, *given = self._of(jnp.minimum(owners, size - 1), inputs)
            axes = 0, [0, *self._axes[1:]]
            state = jax.vmap(self._refilled, axes)(state, [wanted & (owners < distinct), *given])
            state, live = self._burst(
                state, given[: machine.constants], taken == distinct, few, cost
            )
            return state, owners, taken, live, _written(results, owners, state.carry)

        def unfinished(carry: Any) -> Array:
            return (carry[2] < distinct) | (carry[3] > few)

        idle = jax.vmap(machine.at_rest, axis_size=width)()
        results = [jnp.zeros((size, *x.aval.shape), x.aval.dtype) for x in machine.carried]
        start = idle, jnp.zeros(width, np.int32), np.int32(0), np.int32(0), results
        state, owners, _, live, results = lax.while_loop(unfinished, one_pass, start)
        if few:
            results = self._one_by_one(state, owners, live, inputs, results)
        is_own = jnp.arange(size) < distinct
        return [jax.vmap(lax.select, (0, 0, None))(is_own, x, x[0]) for x in results]

    def _refilled(self, state: State, inputs: list[Array]) -> State:
        return by_select(~state.going, lambda _: self._machine.start(inputs), state)  # type: ignore[no-any-return]

    def _burst(
        self, state: State, constants: list[Array], drained: Array, few: int, cost: float
    ) -> tuple[State, Array]:
        """Turns until a refill pays or, if no run is waiting, until few are live."""
        axes = self._axes[self._own_constants], 0
        turn = jax.vmap(partial(self._machine.turn, _SIDE_BY_SIDE), axes)
        least, allowed = jnp.where(drained, few, 0), jnp.where(drained, np.inf, cost)

        def one(carry: Any) -> Any:
            state = turn(constants, carry[0])
            live = state.going.sum(dtype=np.int32)
            return state, live, carry[2] + (len(state.going) - live).astype(np.float32)

        start = state, state.going.sum(dtype=np.int32), np.float32(0)
        return lax.while_loop(lambda x: (x[1] > least) & (x[2] < allowed), one, start)[:2]

    def _one_by_one(
        self, state: State, owners: Array, live: Array, inputs: list[Array], results: list[Array]
    ) -> list[Array]:
        def finish(_: Array, carry: Any) -> Any:
            going, results = carry
            place = jnp.argmax(going)
            constants = self._of(owners[place], inputs)[self._own_constants]
            own = jax.tree.map(lambda x: x[place], state)
            last = self._machine.finished(ALONE, constants, own)
            write = partial(lax.dynamic_update_index_in_dim, index=owners[place], axis=0)
            return going.at[place].set(False), list(map(write, results, last))

        return lax.fori_loop(0, live, finish, (state.going, results))[1]  # type: ignore[no-any-return]


def _counted(flags: Array) -> Array:
    return jnp.cumsum(flags, dtype=np.int32)


def _written(results: list[Array], owners: Array, carry: list[Array]) -> list[Array]:
    return [x.at[owners].set(y, mode="drop") for x, y in zip(results, carry, strict=True)]
