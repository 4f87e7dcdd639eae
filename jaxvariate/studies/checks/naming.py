"""A walk through a trace that names each value, and follows each loop for a few turns.

Names are equal for values that are computed in the same way from the same inputs. So equal names
are certain, but a value that is reached by two different routes has two.
"""

import collections
import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...tracing.concrete import holds_values
from ...tracing.extension.digest import digest_of_array
from ...tracing.extension.features import holds
from ...tracing.extension.labels import label_p
from ...tracing.extension.loops import Loop, called
from ...tracing.extension.program import interpreted

# Larger constants are known by their identity. The largest that moves a generator is a jump matrix.
_LARGEST_COMPARED = 64


class Place(NamedTuple):
    """How far a walk through a model's loops and branches has come."""

    # An object for each enclosing branch.
    branches: tuple[object, ...] = ()
    # For each enclosing loop: its equation, an object for this run of it, and the turn.
    turns: tuple[tuple[Any, object, int], ...] = ()

    def can_meet(self, other: "Place") -> bool:
        """Places in different branches may never both be reached."""
        return all(a is b for a, b in zip(self.branches, other.branches, strict=False))


class Naming:
    # It enters only the calls, branches and loops that hold this primitive.
    sought: str

    def __init__(self) -> None:
        self._names: dict[Any, object] = collections.defaultdict(object)

    def name_of_constant(self, x: Any) -> object:
        small = holds_values(x) and x.size <= _LARGEST_COMPARED
        return self._names[(x.dtype, x.shape, digest_of_array(x)) if small else id(x)]

    def walk(self, program: Any, inputs: Sequence[object], place: Place) -> list[object]:
        def constant(x: Any) -> object:
            return self.name_of_constant(x if hasattr(x, "shape") else np.asarray(x))

        return interpreted(
            program, inputs, lambda _, eqn, given: self.step(eqn, given, place), constant
        )

    def step(self, eqn: Any, inputs: list[object], place: Place) -> list[object]:
        kind = eqn.primitive.name
        if eqn.primitive is label_p:
            return inputs
        if holds(eqn, self.sought):
            if called(eqn) and not eqn.params.get("differentiated"):
                return self.walk(called(eqn), inputs, place)
            if kind == "cond":
                for body in self.branches_of(eqn, inputs[0]):
                    self.walk(
                        body, inputs[1:], place._replace(branches=(*place.branches, object()))
                    )
            elif kind in ("scan", "while"):
                self._turn(eqn, inputs, place)
        # Only a pure step whose parameters can be hashed is known again.
        with contextlib.suppress(TypeError):
            if not eqn.effects:
                step = self._names[eqn.primitive, *eqn.params.items(), *inputs]
                return [self._names[step, output] for output in range(len(eqn.outvars))]
        return [object() for _ in eqn.outvars]

    def branches_of(self, eqn: Any, index: object) -> Sequence[Any]:
        return list(eqn.params["branches"])

    def name_of_slice(self, whole: object, index: int) -> object:
        """The name of one slice of a scan's input. A reverse scan counts from the end."""
        return self._names[whole, "slice", index]

    def _turn(self, eqn: Any, inputs: list[object], place: Place) -> None:
        """A second turn shows whether a value moves on, and a third whether it keeps moving."""
        loop, run, most = Loop.of(eqn), object(), 3 if len(place.turns) < 2 else 2
        carry = inputs[loop.carry]
        for turn in range(min(eqn.params.get("length", most), most)):
            index = ~turn if eqn.params.get("reverse") else turn
            slices = [self.name_of_slice(x, index) for x in inputs[loop.slices]]
            inside = place._replace(turns=(*place.turns, (eqn, run, turn)))
            carry = self.walk(loop.body, [*inputs[loop.constants], *carry, *slices], inside)[
                : len(carry)
            ]
