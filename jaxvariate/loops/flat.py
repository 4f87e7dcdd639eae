"""A thread's program with its nests of uneven loops made flat."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax

from ..tracing.extension.loops import opened
from ..tracing.extension.uneven import Uneven
from ..tracing.types import Array
from .machines import Machine, Manner, State, by_branch
from .reading import Reader, largest_sizes

# A warp takes up to so many turns of an inner loop, and then lets its idle threads move on. That
# step costs it about as much as a few turns, however few threads take it.
_TURNS = 8
# The most numbers in a slice of a scan that is made flat, since XLA then cannot work on it for all
# threads; and in a stacked output, which a thread then keeps in its own memory.
_MOST_SLICED, _MOST_STACKED = 64, 2**12


def _a_few_turns(turn: Callable[[State], State], state: State, _: float) -> State:
    def one(carry: Any) -> Any:
        return turn(carry[0]), carry[1] + 1

    return lax.while_loop(lambda x: x[0].going & (x[1] < _TURNS), one, (state, np.int32(0)))[0]


def _in_a_warp(machine: Machine, inputs: list[Array]) -> list[Array]:
    return machine.run(Manner(by_branch, _a_few_turns), inputs)


def _joins(eqn: Any) -> bool:
    _, sliced, stacked = largest_sizes(eqn)
    return sliced <= _MOST_SLICED and stacked <= _MOST_STACKED


def flattened(program: Any, is_own: Sequence[bool]) -> Any:
    """A closed jaxpr with the same results, in which a thread does not wait for its warp at the
    end of an inner loop."""
    if not (uneven := Uneven(opened(program)[0], is_own)):
        return program
    block = Reader(uneven, _in_a_warp, _joins).block(program)
    return jax.make_jaxpr(lambda *x: block([np.True_, *x]))(*program.in_avals)
