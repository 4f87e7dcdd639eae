"""A nest of loops as one loop, whose state says how far a run has come.

Runs that go side by side, in a vector or a warp, all wait for the slowest at the end of a loop.
In one flat loop there is only one such end. A run that leaves an inner loop early goes on with the
outer one, and meets the others in the inner loop again.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.types import Array, Numeric
from .blocks import Block, Slot, Step, Values, after, looked_up, slots_among


class State(NamedTuple):
    going: Array
    carry: list[Array]
    # Only for a nest: the inner loop that it is in, counted from 1; the values that outlast that
    # loop; and each inner loop's state.
    phase: Array | None = None
    saved: Sequence[Array] = ()
    inner: Sequence["State"] = ()


class Manner(NamedTuple):
    """How runs that go side by side take their turns."""

    # (a flag, a function of a pytree, the pytree) -> its result if the flag is set, or the pytree
    when: Callable[[Array, Callable[[Any], Any], Any], Any]
    # (a turn, an inner loop's state, the outer loop's cost in such turns) -> a later state
    burst: Callable[[Callable[[State], State], State, float], State]


def by_branch(flag: Array, change: Callable[[Any], Any], tree: Any) -> Any:
    return lax.cond(flag, change, lambda tree: tree, tree)


def by_select(flag: Array, change: Callable[[Any], Any], tree: Any) -> Any:
    """Under `vmap`, a `cond` would give each member a copy of all that they share."""

    def chosen(new: Array, old: Array) -> Array:
        return old if new is old else lax.select(flag, new, old)

    return jax.tree.map(chosen, change(tree), tree)


def to_the_end(turn: Callable[[State], State], state: State, _: float = 0) -> State:
    return lax.while_loop(lambda state: state.going, turn, state)


ALONE = Manner(by_branch, to_the_end)


class Machine:
    """A loop. Its inputs are whether it runs at all, its constants, and its first carry.

    The body takes the constants and the carry, and so does `test`. A call of the machine runs it
    to the end by `finish(machine, inputs)`.
    """

    def __init__(
        self,
        constants: int,
        test: Callable[[list[Array]], Array],
        body: Block,
        cost: float,
        finish: Callable[["Machine", list[Array]], list[Array]],
    ) -> None:
        """`cost` is the work of one turn, without that of the loops inside."""
        self.constants, self.cost, self._test, self._finish = constants, cost, test, finish
        self._body, self.carried = body, body.inputs[constants + 1 :]
        # What depends on the constants alone is made again in each turn, and not kept for each run.
        fixed = set(body.inputs[1 : constants + 1])
        self._fixed: list[Step] = []
        self._loops: list[Step] = []
        self._segments: list[list[Step]] = [[]]
        for step in body.steps:
            if isinstance(step.run, Machine):
                self._loops.append(step)
                self._segments.append([])
            elif fixed.issuperset(slots_among(step.inputs)):
                fixed.update(step.outputs)
                self._fixed.append(step)
            else:
                self._segments[-1].append(step)
        self._saved = self._outlasting()

    def __call__(self, inputs: list[Numeric]) -> list[Array]:
        return self._finish(self, inputs)

    @property
    def is_nest(self) -> bool:
        return bool(self._loops)

    def _machines(self) -> list[Any]:
        return [step.run for step in self._loops]

    def _outlasting(self) -> list[Slot]:
        """What one segment makes, and a later one or the turns of an inner loop read."""
        read, saved = set(slots_among(self._body.outputs)), list[Slot]()
        for j in reversed(range(len(self._loops))):
            later = [*self._segments[j + 1], *self._loops[j + 1 : j + 2]]
            read.update(x for step in later for x in slots_among(step.inputs))
            read.update(slots_among(self._constants_of(j)))
            saved += [x for step in self._segments[j] for x in step.outputs if x in read]
        return saved

    def _constants_of(self, j: int) -> list[Any]:
        return self._loops[j].inputs[1 : 1 + self._machines()[j].constants]

    def at_rest(self, carry: list[Array] | None = None) -> State:
        """A state that is not going."""
        carry = _zeros(self.carried) if carry is None else carry
        if not self.is_nest:
            return State(jnp.bool_(False), carry)
        inner = [machine.at_rest() for machine in self._machines()]
        return State(jnp.bool_(False), carry, jnp.int32(0), _zeros(self._saved), inner)

    def start(self, inputs: list[Array]) -> State:
        wanted, *given = inputs
        state = self.at_rest(list(map(_firm, given[self.constants :])))
        return state._replace(going=wanted & self._test(given))

    def turn(self, manner: Manner, constants: list[Array], state: State) -> State:
        """Take a run further, if it is going."""
        fixed = dict(zip(self._body.inputs[1:], constants, strict=False))
        fixed = after(self._fixed, fixed)
        if manner.when is by_branch and not self.is_nest:  # Its loop has just made the test.
            return self._segment(0, np.True_, constants, fixed, state)
        for j in range(len(self._segments)):
            ready = state.going & (state.phase == j) if self.is_nest else state.going
            ready &= ~state.inner[j - 1].going if j else True
            state = manner.when(ready, partial(self._segment, j, ready, constants, fixed), state)
            if j < len(self._loops):
                machine = self._machines()[j]
                own = looked_up(self._constants_of(j), self._known(fixed, state))
                turn, cost = partial(machine.turn, manner, own), self.cost / machine.cost
                state = _with_inner(state, j, manner.burst(turn, state.inner[j], cost))
        return state

    def _known(self, fixed: Values, state: State) -> Values:
        known = fixed | dict(zip(self.carried, state.carry, strict=True))
        for step, inner in zip(self._loops, state.inner, strict=True):
            known.update(zip(step.outputs, inner.carry, strict=True))
        return known | dict(zip(self._saved, state.saved, strict=True))

    def _segment(
        self, j: int, ready: Numeric, constants: list[Array], fixed: Values, state: State
    ) -> State:
        """The steps from inner loop j to the next, or to the end of the body."""
        known = after(self._segments[j], self._known(fixed, state) | {self._body.inputs[0]: ready})
        if j == len(self._loops):
            carry = list(map(_firm, looked_up(self._body.outputs, known)))
            phase = jnp.int32(0) if self.is_nest else None
            return state._replace(going=self._test(constants + carry), carry=carry, phase=phase)
        inner = self._machines()[j].start(looked_up(self._loops[j].inputs, known))
        saved = list(map(_firm, looked_up(self._saved, known)))
        return _with_inner(state._replace(phase=jnp.int32(j + 1), saved=saved), j, inner)

    def finished(self, manner: Manner, constants: list[Array], state: State) -> list[Array]:
        """The last carry of a run that is under way."""
        return to_the_end(partial(self.turn, manner, constants), state).carry

    def run(self, manner: Manner, inputs: list[Array]) -> list[Array]:
        return self.finished(manner, inputs[1 : 1 + self.constants], self.start(inputs))


def _with_inner(state: State, j: int, inner: State) -> State:
    return state._replace(inner=[inner if k == j else x for k, x in enumerate(state.inner)])


def _zeros(slots: Sequence[Slot]) -> list[Array]:
    return [jnp.zeros(x.aval.shape, x.aval.dtype) for x in slots]


def _firm(x: Array) -> Array:
    """Without a weak type, which would have a loop traced twice."""
    aval = jax.typeof(x)
    return lax.convert_element_type(x, np.dtype(aval.dtype)) if aval.weak_type else x
