"""Work in a scan's body that reads only shared inputs, such as a table for each step's weights.

XLA does it for all steps at once, and the scan reads the results as further inputs.
"""

from collections.abc import Sequence
from dataclasses import replace

from ..arrays import IN_REGISTERS
from ..graph import Body, Operation, Value, walk
from ..rules.table import RULES

_MOST_NUMBERS = 2**26
_VIEWS = {"broadcast_in_dim", "reshape", "squeeze", "slice", "dynamic_slice", "transpose"}


def _read_by(operations: Sequence[Operation]) -> list[Value]:
    every = list(walk(operations))
    results = [x for op in every for body in op.bodies for x in body.outputs]
    return [*(x for op in every for x in op.inputs), *results]


def _is_costly(op: Operation) -> bool:
    large = any(x.size > IN_REGISTERS for x in (*op.inputs, *op.outputs))
    return op.name not in RULES or bool(op.bodies) or (large and op.name not in _VIEWS)


def taken_out(scan: Operation, shared: Sequence[Operation]) -> list[Operation]:
    """The shared operations that a scan's body gave, with those that differ by step as one.

    The body was read with its slices of shared inputs marked as shared. This changes the scan to
    read the results, unless that would not pay, and then it gives none.
    """
    (body,), length = scan.bodies, scan.params["length"]
    slices = {x: whole for x, whole in zip(body.inputs, scan.inputs, strict=True) if x.shared}
    moving, stepwise, fixed = set(slices), list[Operation](), list[Operation]()
    for op in shared:
        if moving.isdisjoint(_read_by([op])):
            fixed.append(op)
        else:
            stepwise.append(op)
            moving.update(op.outputs)
    if not any(map(_is_costly, stepwise)) or length * max(x.size for x in moving) > _MOST_NUMBERS:
        return []
    read = dict.fromkeys([*_read_by(body.operations), *body.outputs])
    wanted = [x for x in read if x in moving and x not in slices]
    stacks = [Value((length, *x.shape), x.dtype, shared=True) for x in wanted]
    for x in moving:
        x.shared = False
    each_step = Body(list(slices), stepwise, wanted)
    at_once = replace(
        scan, inputs=[*slices.values()], outputs=stacks, bodies=[each_step], carried=0
    )
    scan.inputs, body.inputs = [*scan.inputs, *stacks], [*body.inputs, *wanted]
    return [*fixed, at_once]
