"""A program as a straight list of steps, so that it can be stopped at a loop and resumed there."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..tracing.types import Array, Numeric


@dataclass(eq=False)
class Slot:
    """The name of a value. A step's other inputs are constants."""

    aval: Any


Values = dict[Slot, Array]


class Step(NamedTuple):
    # From a list of inputs to the outputs.
    run: Callable[[list[Array]], Sequence[Array]]
    inputs: list[Any]
    outputs: list[Slot]


class Block(NamedTuple):
    inputs: list[Slot]
    steps: list[Step]
    outputs: list[Any]

    def __call__(self, given: Sequence[Numeric]) -> list[Array]:
        known = after(self.steps, dict(zip(self.inputs, given, strict=True)))
        return looked_up(self.outputs, known)


def looked_up(names: Iterable[Any], known: Values) -> list[Array]:
    return [known[x] if isinstance(x, Slot) else x for x in names]


def slots_among(names: Iterable[Any]) -> list[Slot]:
    return [x for x in names if isinstance(x, Slot)]


def after(steps: Iterable[Step], known: Values) -> Values:
    """The known values with those that the steps make."""
    known = dict(known)
    for step in steps:
        known.update(zip(step.outputs, step.run(looked_up(step.inputs, known)), strict=True))
    return known
