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
from ..tracing.branches import share_anywhere
from ..tracing.meshes import is_sharded, on_mesh
from ..tracing.platforms import platform
from ..tracing.types import Array, Numeric, is_symbolic
from .machines import ALONE, Machine, Manner, State, by_select

# The most runs that are live on a CPU and on a GPU, and the most numbers that a CPU's may carry.
_ON_A_CPU, _ON_A_CARD, _IN_CACHE = 512, 2**18, 2**16
# One run alone takes a turn as quickly as so many do in a vector.
_LANES = 16
# In the units of `Machine.cost`: finding the free places, and moving one number in or out.
_FINDING, _MOVING = 30, 4
# The members of an outer `vmap` are packed together, unless each has so many runs by itself, or an
# input of more numbers than the second would be copied.
_FULL, _MOST_COPIED = 2**10, 64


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
        is_own = jnp.arange(size) < distinct
        packed = _packed(machine, size, [True, *is_mapped[1][1:]])
        results = packed([inputs[0] & is_own, *inputs[1:]])
        copied = [jax.vmap(lax.select, (0, 0, None))(is_own, x, x[0]) for x in results]
        return copied, [True] * len(results)

    return run(distinct, inputs)


def _packed(machine: Machine, size: int, is_mapped: Sequence[bool]) -> Callable[..., list[Array]]:
    """`_Packing`, with a rule for a further `vmap`, which would copy the results at each turn."""
    packed = jax.custom_batching.custom_vmap(_Packing(machine, size, is_mapped))

    @packed.def_vmap
    def for_many(count: int, outer: Any, inputs: list[Array]) -> Any:
        flags = list(zip(outer[0], is_mapped, strict=True))
        axes = [[0 if x else None for x in level] for level in (outer[0], is_mapped)]
        copied = [x.shape[1:] for x, (a, b) in zip(inputs, flags, strict=True) if a != b]
        if is_symbolic(count) or any(map(is_sharded, inputs)):
            mesh = next((jax.typeof(x).sharding.mesh for x in inputs if is_sharded(x)), None)
            each = partial(_side_by_side, machine, mesh)
            results = jax.vmap(jax.vmap(each, (axes[1],)), (axes[0],))(inputs)
        elif size >= _FULL or max(map(math.prod, copied), default=0) > _MOST_COPIED:
            in_turn = jax.custom_batching.sequential_vmap(_Packing(machine, size, is_mapped))
            results = jax.vmap(in_turn, (axes[0],))(inputs)
        else:
            both = _packed(machine, count * size, list(map(any, flags)))
            results = both([_joined(x, y, count, size) for x, y in zip(inputs, flags, strict=True)])
            results = [x.reshape(count, size, *x.shape[1:]) for x in results]
        return results, [True] * len(results)

    return packed


def _side_by_side(machine: Machine, mesh: Any, inputs: list[Array]) -> list[Array]:
    """One run, unpacked. `vmap` cannot split a loop's carry over a mesh that it does not know."""
    start = inputs[1 : 1 + machine.constants], machine.start(inputs)
    return machine.finished(_SIDE_BY_SIDE, *(on_mesh(start, mesh) if mesh else start))


def _joined(x: Array, is_mapped: tuple[bool, bool], count: int, size: int) -> Array:
    """An input of two `vmap`s as one of a single one."""
    if not any(is_mapped):
        return x
    x = jnp.expand_dims(x, [axis for axis, flag in enumerate(is_mapped) if not flag])
    return jnp.broadcast_to(x, (count, size, *x.shape[2:])).reshape(count * size, *x.shape[2:])


class _Packing:
    """A function of a machine's inputs, of which the first and any others have the runs' axis."""

    def __init__(self, machine: Machine, size: int, is_mapped: Sequence[bool]) -> None:
        self._machine, self._size, self._is_mapped = machine, size, is_mapped
        self._axes = [0 if flag else None for flag in is_mapped]
        self._own_constants = slice(1, 1 + machine.constants)

    def _of(self, owners: Array, inputs: list[Array]) -> list[Array]:
        pairs = zip(inputs, self._is_mapped, strict=True)
        return [x.at[owners].get(**IN_BOUNDS) if flag else x for x, flag in pairs]

    def _width(self, inputs: list[Array]) -> tuple[int, int]:
        """How many runs are live at once, and how many numbers each one has."""
        numbers = sum(math.prod(x.aval.shape) for x in self._machine.carried)
        own = zip(inputs[: 1 + self._machine.constants], self._is_mapped, strict=False)
        numbers += sum(x.size // self._size for x, flag in own if flag)
        in_cache = min(max(_IN_CACHE // numbers, _LANES), _ON_A_CPU)
        return min(in_cache if platform().cheap_control else _ON_A_CARD, self._size), numbers

    def __call__(self, inputs: list[Numeric]) -> list[Array]:
        machine, size, (width, numbers) = self._machine, self._size, self._width(inputs)
        few = max(width // _LANES, 1) if platform().cheap_control else 0
        cost = width * (_FINDING + _MOVING * numbers) / machine.cost
        # The runs from this one on take no turn.
        end = jnp.max(jnp.where(inputs[0], jnp.arange(1, size + 1, dtype=np.int32), 0))

        def one_pass(carry: Any) -> Any:
            state, owners, taken, _, results = carry
            rank = jnp.cumsum(~state.going, dtype=np.int32)
            owners = jnp.where(state.going, owners, jnp.minimum(taken + rank - 1, size))
            taken = jnp.minimum(taken + rank[-1], end)
            wanted, *given = self._of(jnp.minimum(owners, size - 1), inputs)
            fresh = [wanted & (owners < end), *given]
            state = jax.vmap(self._refilled, (0, self._axes))(state, fresh)
            state, live = self._burst(state, given[: machine.constants], taken == end, few, cost)
            return state, owners, taken, live, _written(results, owners, state.carry)

        idle = jax.vmap(machine.at_rest, axis_size=width)()
        results = jax.vmap(machine.start, (self._axes,))(inputs).carry
        start = idle, jnp.zeros(width, np.int32), np.int32(0), np.int32(0), results
        state, owners, _, _, results = lax.while_loop(
            lambda carry: (carry[2] < end) | (carry[3] > few), one_pass, start
        )
        if not few:
            return results
        constants = self._of(jnp.minimum(owners, size - 1), inputs)[self._own_constants]
        return _written(results, owners, self._one_by_one(state, constants))

    def _refilled(self, state: State, inputs: list[Array]) -> State:
        """A run that has ended is in no inner loop, so what those have left behind may stay."""
        fresh = self._machine.start(inputs)
        going, carry = by_select(~state.going, lambda _: fresh[:2], state[:2])
        return state._replace(going=going, carry=carry)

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

    def _one_by_one(self, state: State, constants: list[Array]) -> list[Array]:
        """The last carry in each place."""

        def finish(place: Array, carry: list[Array]) -> list[Array]:
            def own(x: Array) -> Array:
                return lax.dynamic_index_in_dim(x, place, keepdims=False)

            pairs = zip(constants, self._is_mapped[self._own_constants], strict=True)
            given = [own(x) if flag else x for x, flag in pairs]
            last = self._machine.finished(
                ALONE, given, jax.tree.map(own, state._replace(carry=carry))
            )
            return list(
                map(partial(lax.dynamic_update_index_in_dim, index=place, axis=0), carry, last)
            )

        return lax.fori_loop(0, len(state.going), finish, state.carry)  # type: ignore[no-any-return]


def _written(results: list[Array], owners: Array, carry: list[Array]) -> list[Array]:
    return [x.at[owners].set(y, mode="drop") for x, y in zip(results, carry, strict=True)]
