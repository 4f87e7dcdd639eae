"""A closed jaxpr as the C statements of one thread, and what those read and write."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

from ..tracing.types import DType
from .arrays import IN_REGISTERS, Buffer, Elements
from .graph import Graph, Refusal, Value
from .reading.inlining import graph_of
from .scalars import C_TYPES, Index, flattened
from .sharing import Shared
from .writer import TooLong

# The driver sets local memory aside for as many threads as a card could run, outside JAX's pool.
# So a thread has this many bytes there at most, and its other buffers lie in scratch from XLA.
_LOCAL_BYTES, _MOST_BYTES = 2**14, 2**19
# A launch has 4 KiB for its pointers.
_MOST_ARRAYS = 500
# The elements of a small array, and the lines allowed with it. A long formula that is written out
# for each element takes minutes to compile and spills its registers, so it is looped over instead.
_ATTEMPTS = (IN_REGISTERS, 12_000), (8, 12_000), (1, math.inf)


class Kernel:
    """The statements name their arrays shared0, input0, result0, buffer0 and so on, and the call's
    own `number`.

    The constructor raises a `Refusal` if the program cannot be a kernel.
    """

    def __init__(self, program: Any, own: Sequence[bool], numbered: int | None) -> None:
        graph, self._numbered = graph_of(program, [not x for x in own]), numbered
        self.inputs, self.outputs = graph.body.inputs, graph.body.outputs
        self.result_dtypes = [x.dtype for x in program.out_avals]
        for limits in _ATTEMPTS:
            with contextlib.suppress(TooLong):
                self._write(graph, *limits)
                break
        count = len(self.read) + len(self.shared.vectors) + len(self.outputs) + len(self.scratch)
        if count > _MOST_ARRAYS:
            raise Refusal(f"it takes and gives {count} arrays, and a kernel has {_MOST_ARRAYS}")

    def _write(self, graph: Graph, small: int, most_lines: float) -> None:
        self.shared = Shared(graph, small, most_lines)
        # The places of the calls' own inputs that it reads.
        self.read: dict[int, None] = {}
        c = self.shared.emitter
        results = [Buffer(f"result{k}", x.dtype, x.size) for k, x in enumerate(self.outputs)]
        c.destinations = dict(zip(self.outputs, results, strict=True))
        found = c.run(graph.body, [self._input(*x) for x in enumerate(self.inputs)], {})
        for buffer, array in zip(results, found, strict=True):
            if array.dtype not in C_TYPES:
                raise Refusal(f"it gives a {array.dtype}, which a kernel lacks")
            if array.home is not buffer:
                c.fill([buffer], [array])
        self.tables, self.statements = c.tables(), c.statements()
        self.local, self.scratch = _placed(c.memory.buffers)

    def _input(self, k: int, x: Value) -> Elements:
        def read(index: Index) -> str:
            if k == self._numbered:
                return "number"
            self.read[k] = None
            return f"input{k}[{flattened(index, x.shape)}]"

        return Elements(x.shape, x.dtype, read)


def _placed(buffers: Sequence[Buffer]) -> tuple[list[Buffer], dict[DType, list[Buffer]]]:
    """Those in local memory, and by type those in scratch."""
    local, scratch, total = list[Buffer](), dict[DType, list[Buffer]](), 0
    for buffer in sorted(buffers, key=lambda x: x.bytes):
        total += buffer.bytes
        near = total <= _LOCAL_BYTES
        (local if near else scratch.setdefault(buffer.dtype, [])).append(buffer)
    if total > _MOST_BYTES:
        raise Refusal(f"its arrays take {total} bytes at once, and a thread has {_MOST_BYTES}")
    return local, scratch
