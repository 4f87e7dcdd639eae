"""A whole kernel: its source, and the arrays that go into it and come out."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..tracing.types import Array, DType
from . import launching
from .arrays import IN_REGISTERS, Buffer, Elements
from .graph import Refusal, Value
from .reading.inlining import graph_of
from .scalars import C_TYPES, flattened
from .sharing import Shared, as_numbers, as_typed

_PRELUDE = Path(__file__).with_name("prelude.h").read_text("utf-8")
# The driver sets local memory aside for as many threads as a card could run, outside JAX's pool.
# So a thread has this many bytes there at most, and its other buffers lie in scratch from XLA.
_LOCAL_BYTES = 2**14
_MOST_BYTES, _SCRATCH_BYTES = 2**19, 2**30
# A launch has 4 KiB for its pointers.
_MOST_ARRAYS = 500


class Varies(NamedTuple):
    """Along which axes of the threads an input varies. It leads with those, in this order."""

    # The members of any enclosing `vmap`s, as one axis.
    by_member: bool
    # The calls that each member makes.
    by_call: bool


class Kernel:
    """A closed jaxpr as C. The constructor raises a `Refusal` if that cannot be done."""

    def __init__(self, program: Any, by_call: Sequence[bool]) -> None:
        graph = graph_of(program, [not x for x in by_call])
        self._inputs, self._outputs = graph.body.inputs, graph.body.outputs
        self._dtypes = [x.dtype for x in program.out_avals]
        self._shared = Shared(graph)
        c = self._shared.emitter
        for x in (*self._outputs, *(x for x in self._inputs if not x.shared)):
            if x.dtype not in C_TYPES:
                raise Refusal(f"it takes or gives a {x.dtype}, which a kernel lacks")
        results = [Buffer(f"result{k}", x.dtype, x.size) for k, x in enumerate(self._outputs)]
        c.destinations = dict(zip(self._outputs, results, strict=True))
        # The inputs that it reads, by place.
        self._read: dict[int, None] = {}
        inputs = [self._input(k, x) for k, x in enumerate(self._inputs)]
        with c.memory.holding(found := c.run(graph.body, inputs, {})):
            for buffer, array in zip(results, found, strict=True):
                if array.home is not buffer:
                    c.fill([buffer], [array])
        self._tables, self._statements = c.tables(), c.statements()

        self._local, self._scratch, total = list[Buffer](), dict[DType, list[Buffer]](), 0
        for buffer in sorted(c.memory.buffers, key=_bytes):
            total += _bytes(buffer)
            local = total <= _LOCAL_BYTES or buffer.size <= IN_REGISTERS
            (self._local if local else self._scratch.setdefault(buffer.dtype, [])).append(buffer)
        if total > _MOST_BYTES:
            raise Refusal(f"its arrays take {total} bytes at once, and a thread has {_MOST_BYTES}")
        count = len(self._read) + len(self._shared.vectors) + len(results) + len(self._scratch)
        if count > _MOST_ARRAYS:
            raise Refusal(
                f"it takes and gives {count} arrays, and a kernel may have {_MOST_ARRAYS}"
            )

    def _input(self, k: int, x: Value) -> Elements:
        def read(index: Any) -> str:
            self._read[k] = None
            return f"input{k}[{flattened(index, x.shape)}]"

        return Elements(x.shape, x.dtype, read)

    def __call__(
        self, inputs: Sequence[Array], varies: Sequence[Varies], members: int, calls: int
    ) -> list[Array]:
        """The results, which lead with the members and the calls. It needs 64-bit mode."""
        inputs, total = list(map(as_numbers, inputs)), members * calls
        vectors, own = self._shared_vectors(inputs, varies)
        # With the threads on the last axis, neighbours read and write neighbouring words.
        columns = [inputs[k].reshape(-1, self._inputs[k].size).T for k in self._read]
        scratch = {dtype: sum(x.size for x in some) for dtype, some in self._scratch.items()}
        each = sum(size * dtype.itemsize for dtype, size in scratch.items())
        threads = min(total, _SCRATCH_BYTES // each) if each else total
        threads = -(-threads // launching.BLOCK) * launching.BLOCK
        types = [jax.ShapeDtypeStruct((max(x.size, 1), total), x.dtype) for x in self._outputs]
        types += [jax.ShapeDtypeStruct((size, threads), dtype) for dtype, size in scratch.items()]
        source = self._source(varies, own, members, calls, threads)
        found = launching.launched(source, threads, types, [*vectors, *columns])
        return [
            as_typed(y[: x.size].T.reshape(members, calls, *x.shape), dtype)
            for x, y, dtype in zip(self._outputs, found, self._dtypes, strict=False)
        ]

    def _shared_vectors(
        self, inputs: Sequence[Array], varies: Sequence[Varies]
    ) -> tuple[list[Array], list[bool]]:
        """The vectors of shared values, and whether each has a row for each member."""
        given = {
            x: (y, axes)
            for x, y, axes in zip(self._inputs, inputs, varies, strict=True)
            if x.shared
        }
        swept = {x for x, (_, axes) in given.items() if axes.by_member}
        own = [not swept.isdisjoint(self._shared.depends_on(x)) for x in self._shared.vectors]

        def evaluated(*arrays: Array) -> list[Array]:
            return self._shared.evaluated(dict(zip(given, arrays, strict=True)))

        if swept:
            axes = tuple(0 if x in swept else None for x in given)
            evaluated = jax.vmap(evaluated, axes, [0 if flag else None for flag in own])
        return [jnp.ravel(x) for x in evaluated(*(y for y, _ in given.values()))], own

    def _source(
        self, varies: Sequence[Varies], own: Sequence[bool], members: int, calls: int, threads: int
    ) -> str:
        total, pointers, lines = members * calls, list[str](), list[str]()

        def pointer(dtype: DType, const: str = "") -> str:
            pointers.append(f"{const}{C_TYPES[dtype]}* __restrict__ p{len(pointers)}")
            return f"p{len(pointers) - 1}"

        def column(name: str, kind: str, first: str, stride: int) -> None:
            lines.append(f"const Column<{kind}> {name} = {{{first}, {stride}u}};")

        for k, (vector, by_member) in enumerate(zip(self._shared.vectors, own, strict=True)):
            dtype, row = vector[0].dtype, sum(x.size for x in vector)
            first = pointer(dtype, "const ") + f" + u64(i / {calls}u) * {row}" * by_member
            lines.append(f"const {C_TYPES[dtype]}* shared{k} = {first};")
        for k in self._read:
            dtype, place = self._inputs[k].dtype, "i" if varies[k].by_member else f"i % {calls}u"
            first = f"{pointer(dtype, 'const ')} + {place}"
            column(
                f"input{k}",
                f"const {C_TYPES[dtype]}",
                first,
                total if varies[k].by_member else calls,
            )
        for k, x in enumerate(self._outputs):
            column(f"result{k}", C_TYPES[x.dtype], f"{pointer(x.dtype)} + i", total)
        for dtype, buffers in self._scratch.items():
            name, start = pointer(dtype), 0
            for part in buffers:
                column(
                    part.name, C_TYPES[dtype], f"{name} + thread + {start * threads}ull", threads
                )
                start += part.size
        lines += [f"{C_TYPES[x.dtype]} {x.name}[{x.size}];" for x in self._local]
        # With too little scratch for a thread each, a thread makes several calls.
        turns = f"for (u32 i = thread; i < {total}u; i += {threads}u)"
        return "\n".join(
            [
                _PRELUDE,
                *self._tables,
                f'extern "C" __global__ void {launching.NAME}({", ".join(pointers)}) {{',
                f"const u32 thread = blockIdx.x * {launching.BLOCK} + threadIdx.x;",
                (turns if threads < total else f"const u32 i = thread; if (i < {total}u)") + " {",
                *lines,
                *self._statements,
                "}}\n",
            ]
        )


def _bytes(buffer: Buffer) -> int:
    return buffer.size * buffer.dtype.itemsize
