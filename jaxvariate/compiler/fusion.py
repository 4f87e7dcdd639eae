"""Decide which large arrays must be stored. The rest are worked out where they are read."""

from collections import defaultdict
from collections.abc import Callable
from enum import Enum, auto
from typing import Any

from .graph import Body, Operation, Value


class Reads(Enum):
    """How an operation reads the elements of its inputs."""

    # For each element of its result, the same one of each input.
    ALONGSIDE = auto()
    # Each of them once at most, in an order of its own.
    ONCE = auto()
    AT_WILL = auto()
    # Its first input at will, and the others alongside.
    BY_INDEX = auto()


def to_be_stored(body: Body, reads_of: Callable[[Operation], Reads]) -> set[Value]:
    """The values of a body whose elements would otherwise be worked out more than once."""
    # The loops in which each value's elements are wanted.
    loops: dict[Value, set[Any]] = defaultdict(set)
    stored = set[Value]()
    for i, x in enumerate(body.outputs):
        loops[x].add(i)
    for op in reversed(body.operations):
        reads, result = reads_of(op), op.outputs[0]
        stored.update(op.captured, (x for x in op.outputs if len(loops[x]) > 1))
        for i, x in enumerate(op.inputs):
            if reads is Reads.ONCE:
                loops[x].add((op, i))
            elif (
                reads is Reads.AT_WILL or (reads, i) == (Reads.BY_INDEX, 0) or x.size != result.size
            ):
                stored.add(x)
            else:
                loops[x] |= {op} if result in stored else loops[result]
    return stored | {x for x in body.inputs if len(loops[x]) > 1}
