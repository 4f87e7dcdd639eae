"""Drop from a graph whatever its results do not need, values that a loop carries included."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from ..graph import Body, Graph, Operation, Value, walk


def _needs(op: Operation) -> Iterator[tuple[Value, Iterable[Value]]]:
    """Each value that an operation makes, with those that it cannot be made without."""
    if op.bodies and op.name == "cond":
        for i, output in enumerate(op.outputs):
            yield output, (*op.inputs, *(body.outputs[i] for body in op.bodies))
    elif op.bodies and op.name in ("while", "scan"):
        *tests, step = op.bodies
        deciding = [x for test in tests for x in test.outputs]
        for i, output in enumerate(op.outputs):
            yield output, (*deciding, step.inputs[i] if i < op.carried else step.outputs[i])
        for i, inner in enumerate(step.inputs):
            yield inner, (op.inputs[i], step.outputs[i]) if i < op.carried else (op.inputs[i],)
    else:
        for output in op.outputs:
            yield output, (*op.inputs, *(x for body in op.bodies for x in body.outputs))


def needed_by(results: Iterable[Value], operations: Iterable[Operation]) -> set[Value]:
    sources: dict[Value, list[Value]] = defaultdict(list)
    for op in walk(operations):
        for value, needs in _needs(op):
            sources[value] += needs
    needed, waiting = set(), list(results)
    while waiting:
        if (value := waiting.pop()) not in needed:
            needed.add(value)
            waiting += sources[value]
    return needed


def _kept(values: list[Value], flags: list[bool]) -> list[Value]:
    return [x for x, flag in zip(values, flags, strict=True) if flag]


def _prune(body: Body, needed: set[Value]) -> None:
    body.operations = [op for op in body.operations if not needed.isdisjoint(op.outputs)]
    for op in body.operations:
        if op.name in ("cond", "while", "scan"):
            given = [x in needed for x in op.bodies[-1].inputs]
            made = given[: op.carried] + [x in needed for x in op.outputs[op.carried :]]
            op.outputs, op.carried = _kept(op.outputs, made), sum(given[: op.carried])
            if op.name != "cond":
                op.inputs = _kept(op.inputs, given)
            for inner in op.bodies:
                inner.inputs = _kept(inner.inputs, given)
            for inner in op.bodies[op.name == "while" :]:
                inner.outputs = _kept(inner.outputs, made)
        for inner in op.bodies:
            _prune(inner, needed)


def pruned(graph: Graph) -> Graph:
    needed = needed_by(graph.body.outputs, [*graph.body.operations, *graph.shared])
    _prune(graph.body, needed)
    return Graph(graph.body, [op for op in graph.shared if not needed.isdisjoint(op.outputs)])
