"""Write a graph's bodies in C, by a rule for each operation."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..tracing.types import DType
from .arrays import Buffer, Elements, stored_in
from .fusion import Reads, to_be_stored
from .graph import Body, Operation, Value
from .memory import Memory
from .scalars import C_TYPES, Index, Scalar, text
from .writer import Writer

# The most elements that one of a thread's own arrays may have.
LARGEST_ARRAY = 2**14
# A longer chain of operations is cut by storing its result, which bounds Python's recursion.
_DEEPEST = 50


class Rule(NamedTuple):
    # (the emitter, the operation, its inputs) -> its result, or a list of them
    write: Callable[..., Elements | list[Elements]]
    reads: Reads


class Emitter(Writer):
    def __init__(
        self, rules: Mapping[str, Rule], shared: Callable[[Value], Elements], *limits: Any
    ) -> None:
        """The limits are `Writer`'s."""
        super().__init__(*limits)
        self.memory, self._rules, self.shared = Memory(self.small), rules, shared
        # The buffers that the kernel's results must end up in, for a loop to write them directly.
        self.destinations: dict[Value, Buffer] = {}

    def _rule(self, op: Operation) -> Rule:
        if op.name not in self._rules:
            raise op.refusal("is an operation that a kernel lacks")
        for x in (*op.inputs, *op.outputs):
            if x.dtype not in C_TYPES:
                raise op.refusal(f"works in {x.dtype}, which a kernel lacks")
        return self._rules[op.name]

    def apply(self, op: Operation, inputs: Sequence[Elements]) -> list[Elements]:
        """An operation's results, given its inputs and then the values that it captures."""
        with self.memory.reserving():
            results = self._rule(op).write(self, op, *inputs)
        return results if isinstance(results, list) else [results]

    def run(
        self, body: Body, inputs: Sequence[Elements], outer: Mapping[Value, Elements]
    ) -> list[Elements]:
        """A body's outputs. It may overwrite any buffer that the caller does not hold."""
        stored = to_be_stored(body, lambda op: self._rule(op).reads)
        last_use = {x: op for op in body.operations for x in (*op.inputs, *op.captured)}
        kept = {*last_use, *body.outputs}
        last_use = {x: op for x, op in last_use.items() if x not in body.outputs}
        known = {x: outer[x] for x in body.captured}

        def define(values: Sequence[Value], arrays: Sequence[Elements]) -> None:
            pairs = zip(values, arrays, strict=True)
            new = {x: array for x, array in pairs if x in kept and not x.shared}
            known.update(new)
            for x, array in new.items():
                known[x] = self.settled(array, x in stored)

        def read(values: Iterable[Value]) -> list[Elements]:
            return [self.shared(x) if x.shared else known[x] for x in values]

        with self.memory.holding(known.values()):
            define(body.inputs, inputs)
            for op in body.operations:
                self._check_sizes(op)
                given = read(used := [*op.inputs, *op.captured])
                for x in used:
                    if last_use.get(x) is op:
                        known.pop(x, None)
                define(op.outputs, self.apply(op, given))
            return read(body.outputs)

    def settled(self, array: Elements, read_again: bool) -> Elements:
        if array.size <= self.small:
            return self.in_registers(array.shape, array.dtype, self.elements(array))
        if (read_again and array.costs) or array.depth > _DEEPEST:
            with self.memory.reserving():
                return self.stored(array)
        return array

    def stored(self, array: Elements, apart_from: Sequence[Elements] = ()) -> Elements:
        """A copy in a buffer of its own, which is reserved."""
        buffer = self.memory.reserved(array.dtype, array.size, [array, *apart_from])
        self.fill([buffer], [array])
        return stored_in(buffer, array.shape)

    def writable(self, array: Elements, others: Sequence[Elements]) -> Buffer:
        """A reserved buffer that holds the array: its own, if nothing else reads that."""
        if not self.memory.can_overwrite(array, others):
            array = self.stored(array, others)
        assert array.home
        return self.memory.reserve(array.home)

    def fill(self, buffers: Sequence[Buffer], arrays: Sequence[Elements]) -> None:
        """Write arrays of one shape in one loop, which at each place reads all of them first."""

        def write(index: Index) -> None:
            for buffer, x in zip(buffers, [self.read(x, index) for x in arrays], strict=True):
                self.line(f"{buffer.place(index, arrays[0].shape)} = {text(x)};")

        self.for_each(arrays[0].shape, write)

    def scalar(self, dtype: DType, x: Scalar) -> Elements:
        return self.in_registers((), dtype, [x])

    def _check_sizes(self, op: Operation) -> None:
        stacks = op.outputs[op.carried :] if op.name == "scan" else []
        for x in op.outputs:
            if x.size > LARGEST_ARRAY and not (x in stacks and x in self.destinations):
                raise op.refusal(
                    f"makes {x.size} numbers, and a thread's array holds {LARGEST_ARRAY}"
                )
