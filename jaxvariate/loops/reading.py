"""Read a trace into a block, in which each loop of uneven length is a `Machine`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.branches import for_members
from ..tracing.extension.features import largest_array, workload
from ..tracing.extension.loops import Loop, opened
from ..tracing.extension.program import evaluated, evaluated_alone, interpreted
from ..tracing.extension.uneven import Uneven, inlinable
from ..tracing.types import Array
from .blocks import Block, Slot, Step
from .machines import Machine

_FLAG, _COUNT = (jax.ShapeDtypeStruct((), x) for x in (bool, np.int32))


class Reader:
    def __init__(
        self,
        uneven: Uneven,
        finish: Callable[[Machine, list[Array]], list[Array]],
        joins: Callable[[Any], bool],
    ) -> None:
        """`finish` runs the machines. `joins` says of a loop of even length whether it is to form
        one machine with the uneven loops inside it."""
        self._uneven, self._finish, self._joins = uneven, finish, joins

    def block(self, program: Any) -> Block:
        """Its first input says whether its loops run. The program's own follow."""
        inputs, steps = [Slot(_FLAG), *_slots(opened(program)[0].invars)], list[Step]()
        return Block(inputs, steps, self._read(program, inputs[1:], inputs[0], steps))

    def _read(self, program: Any, inputs: Sequence[Any], wanted: Slot, steps: list[Step]) -> Any:
        def equation(jaxpr: Any, eqn: Any, given: list[Any]) -> list[Any]:
            outputs, name = _slots(eqn.outvars), eqn.primitive.name
            if not self._uneven.touches(eqn):
                steps.append(Step(partial(evaluated_alone, jaxpr, eqn), given, outputs))
            elif name == "cond":
                self._branches(eqn, given, wanted, outputs, steps)
            elif name not in ("while", "scan"):
                return self._read(inlinable(eqn, True), given, wanted, steps)  # type: ignore[no-any-return]
            elif not (self._uneven.includes(eqn) or self._can_join(eqn)):
                steps.append(Step(partial(self._in_step, eqn), [wanted, *given], outputs))
            elif name == "while":
                steps.append(Step(self._while(eqn), [wanted, *given], outputs))
            else:
                steps.extend(self._scan(eqn, given, wanted, outputs))
            return outputs

        return interpreted(program, inputs, equation)

    def _branches(
        self, eqn: Any, given: list[Any], wanted: Slot, outputs: list[Slot], steps: list[Step]
    ) -> None:
        """As under `vmap`, all are run. But the loops of those not taken make no turn."""
        results, count = [], len(outputs)
        for k, branch in enumerate(eqn.params["branches"]):
            taken = Slot(_FLAG)
            steps.append(Step(lambda x, k=k: [x[0] & (x[1] == k)], [wanted, given[0]], [taken]))  # type: ignore[misc]
            results += self._read(branch, given[1:], taken, steps)

        def chosen(x: list[Array]) -> list[Array]:
            return [lax.select_n(x[0], *x[1 + i :: count]) for i in range(count)]

        steps.append(Step(chosen, [given[0], *results], outputs))

    def _can_join(self, eqn: Any) -> bool:
        return 0 < eqn.params.get("length", 1) < 2**31 and self._joins(eqn)

    def _in_step(self, eqn: Any, inputs: list[Array]) -> list[Array]:
        """A loop of even length as it is, with machines inside it."""
        (wanted, *given), loop = inputs, Loop.of(eqn)
        body, carried = self.block(loop.body), len(given[loop.carry])

        def step(carry: list[Array], slices: Sequence[Array] = ()) -> Any:
            found = body([wanted, *given[loop.constants], *carry, *slices])
            return found[:carried], found[carried:]

        def test(carry: list[Array]) -> Array:
            return evaluated(eqn.params["cond_jaxpr"], given[: loop.constants.start] + carry)[0]

        if eqn.primitive.name == "while":
            masked = partial(_masked_turn, test, lambda carry: step(carry)[0])
            return lax.while_loop(lambda carry: test(carry).any(), masked, given[loop.carry])
        options = {name: eqn.params[name] for name in ("length", "reverse", "unroll")}
        carry, stacked = lax.scan(step, given[loop.carry], given[loop.slices], **options)
        return [*carry, *stacked]

    def _while(self, eqn: Any) -> Machine:
        loop, condition = Loop.of(eqn), eqn.params["cond_jaxpr"]
        (wanted, *inputs), steps, outputs = self.block(loop.body)
        own, first = _slots(eqn.invars[: loop.constants.start]), loop.carry.start
        carry = inputs[first - len(own) :]

        def test(given: list[Array]) -> Array:
            return evaluated(condition, given[: len(own)] + given[first:])[0]

        def masked(given: list[Array]) -> list[Array]:
            old, new = given[: -len(carry)], given[-len(carry) :]
            return _masked_turn(lambda _: test(old), lambda _: new, old[first:])

        if condition.out_avals[0].shape:  # The model has mapped it.
            kept = [Slot(x.aval) for x in carry]
            steps, outputs = [*steps, Step(masked, [*own, *inputs, *outputs], kept)], kept
        body = Block([wanted, *own, *inputs], steps, outputs)
        return Machine(first, lambda given: jnp.any(test(given)), body, _cost(loop), self._finish)

    def _scan(self, eqn: Any, given: list[Any], wanted: Slot, outputs: list[Slot]) -> list[Step]:
        """A machine whose constants end in the scanned arrays, and which carries a count and the
        stacked outputs too."""
        loop, length = Loop.of(eqn), eqn.params["length"]
        (own_flag, *inputs), steps, results = self.block(loop.body)
        carried, count, later = len(given[loop.carry]), Slot(_COUNT), Slot(_COUNT)
        scanned = _slots(eqn.invars[loop.slices])
        empty, stacked, written = (_slots(eqn.outvars[carried:]) for _ in range(3))

        def place(count: Array) -> Array:
            return length - 1 - count if eqn.params["reverse"] else count

        def read(x: list[Array]) -> list[Array]:
            return [lax.dynamic_index_in_dim(y, place(x[0]), keepdims=False) for y in x[1:]]

        def write(x: list[Array]) -> list[Array]:
            pairs = zip(x[1 : 1 + len(stacked)], x[1 + len(stacked) :], strict=True)
            return [x[0] + 1, *(lax.dynamic_update_index_in_dim(*y, place(x[0]), 0) for y in pairs)]

        def zeros(_: list[Array]) -> list[Array]:
            return [jnp.zeros(x.aval.shape, x.aval.dtype) for x in empty]

        constants = [*inputs[loop.constants], *scanned]
        body = Block(
            [own_flag, *constants, count, *inputs[loop.carry], *stacked],
            [
                Step(read, [count, *scanned], inputs[loop.slices]),
                *steps,
                Step(write, [count, *stacked, *results[carried:]], [later, *written]),
            ],
            [later, *results[:carried], *written],
        )
        first = len(constants)
        machine = Machine(first, lambda x: x[first] < length, body, _cost(loop), self._finish)
        start = [*given[loop.constants], *given[loop.slices], np.int32(0), *given[loop.carry]]
        return [
            Step(zeros, [], empty),
            Step(machine, [wanted, *start, *empty], [Slot(_COUNT), *outputs]),
        ]


def largest_sizes(eqn: Any) -> tuple[int, int, int]:
    """The most numbers in an array of a loop's body, of its slices and of its stacked outputs."""
    loop = Loop.of(eqn)
    carry, slices = eqn.invars[loop.carry], eqn.invars[loop.slices]
    inside = [largest_array(opened(loop.body)[0]), *(math.prod(x.aval.shape) for x in carry)]
    return (
        max(inside),
        max((math.prod(x.aval.shape[1:]) for x in slices), default=0),
        max((math.prod(x.aval.shape) for x in eqn.outvars[len(carry) :]), default=0),
    )


def _slots(atoms: Sequence[Any]) -> list[Slot]:
    return [Slot(x.aval) for x in atoms]


def _cost(loop: Loop) -> float:
    return workload(opened(loop.body)[0], open_turns=0).numbers + 1


def _masked_turn(
    test: Callable[[list[Array]], Array], step: Callable[..., list[Array]], carry: list[Array]
) -> list[Array]:
    """A turn of a loop whose test may have an axis for each `vmap` in the model."""
    going, pairs = test(carry), zip(step(carry), carry, strict=True)
    if not jnp.ndim(going):
        return [new for new, _ in pairs]
    return [for_members(going, new, old) for new, old in pairs]
