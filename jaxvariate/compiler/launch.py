"""A kernel for so many threads: its whole source, and how its arrays lie in memory.

The threads have two axes. The `members` are those of any enclosing `vmap`s, and each makes `calls`.
Neighbouring threads must touch neighbouring words. So either the threads are an array's last axis,
or each has a row, and its warp moves all their rows at once through a tile in shared memory.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

from ..tracing.platforms import room_on_a_card
from ..tracing.types import Array, DType, Numeric
from . import ptx
from .graph import Refusal, Value
from .kernel import Kernel
from .scalars import C_TYPES
from .sharing import as_numbers, as_typed

_PRELUDE = Path(__file__).with_name("prelude.h").read_text("utf-8")
_MOST_CALLS = 2**31 - 1
# What a thread's rows may take of shared memory, so that many blocks still fit side by side.
TILE_BYTES = 256


class Launch:
    """An input leads with the members if it is `by_member`, and with the calls unless shared."""

    def __init__(
        self,
        kernel: Kernel,
        by_call: Sequence[bool],
        by_member: Sequence[bool],
        members: int,
        calls: int,
        in_rows: bool,
        kept: int | None,
    ) -> None:
        self._kernel, self._by_call, self._by_member, self._kept = kernel, by_call, by_member, kept
        self._members, self._calls, self._total = members, calls, members * calls
        if not 0 < self._total <= _MOST_CALLS:
            raise Refusal(f"a launch makes from 1 to {_MOST_CALLS} calls")
        self._swept = {x for x, flag in zip(kernel.inputs, by_member, strict=True) if flag}
        # Whether each vector of shared values has a row for each member.
        self._in_rows = [
            not self._swept.isdisjoint(kernel.shared.depends_on(x)) for x in kernel.shared.vectors
        ]
        # With too little scratch for a thread each, a thread makes several calls.
        each = sum(x.bytes for buffers in kernel.scratch.values() for x in buffers)
        threads = min(self._total, room_on_a_card() // each) if each else self._total
        self._threads = -(-threads // ptx.BLOCK) * ptx.BLOCK
        arrays = [*(kernel.inputs[k] for k in kernel.read if by_call[k]), *kernel.outputs]
        rows = [x for x in arrays if x.size > 1]
        fits = sum(x.size * x.dtype.itemsize for x in rows) <= TILE_BYTES and not kernel.scratch
        self._tiled = set(
            rows if in_rows and fits and all(x.dtype.kind != "c" for x in rows) else ()
        )

    def __call__(self, inputs: Sequence[Numeric]) -> list[Array]:
        """The results, which lead with the members and the calls. It needs 64-bit mode."""
        kernel, inputs = self._kernel, list(map(as_numbers, inputs))
        given = self._shared(inputs)
        for k in kernel.read:
            rows = inputs[k].reshape(-1, kernel.inputs[k].size)
            given.append(rows if kernel.inputs[k] in self._tiled else rows.T)
        types = [jax.ShapeDtypeStruct((self._stored(x),), x.dtype) for x in kernel.outputs]
        for dtype, buffers in kernel.scratch.items():
            types.append(jax.ShapeDtypeStruct((sum(x.size for x in buffers), self._threads), dtype))
        found = ptx.launched(self.source(), self._threads, types, given)

        def result(x: Value, flat: Array, dtype: Any) -> Array:
            if self._cuts(x):
                return as_typed(flat.reshape(1, self._kept, *x.shape[1:]), dtype)
            rows = flat if x in self._tiled else flat.reshape(-1, self._total)[: x.size].T
            rows = as_typed(rows.reshape(self._members, self._calls, *x.shape), dtype)
            return joined_and_cut(rows, self._kept)

        return list(map(result, kernel.outputs, found, kernel.result_dtypes))

    def _cuts(self, x: Value) -> bool:
        """Whether the kernel itself leaves out what is not kept. XLA would copy all the rest."""
        return self._kept is not None and self._members == 1 and x in self._tiled

    def _stored(self, x: Value) -> int:
        if self._kept and self._cuts(x):
            return self._kept * (x.size // x.shape[0])
        return max(x.size, 1) * self._total

    def _shared(self, inputs: Sequence[Array]) -> list[Array]:
        given = {x: y for x, y in zip(self._kernel.inputs, inputs, strict=True) if x.shared}

        def vectors(*arrays: Array) -> list[Array]:
            return self._kernel.shared.evaluated(dict(zip(given, arrays, strict=True)))

        if not self._swept.isdisjoint(given):
            axes = tuple(0 if x in self._swept else None for x in given)
            vectors = jax.vmap(vectors, axes, [0 if flag else None for flag in self._in_rows])
        return list(map(jnp.ravel, vectors(*given.values())))

    def _arrays(self) -> tuple[list[str], ...]:
        """The kernel's parameters, the lines that name call i's own parts of them, and the lines
        that fill and that empty the tiles."""
        kernel, parameters, lines = self._kernel, list[str](), list[str]()
        filling, emptying = list[str](), list[str]()

        def tile(name: str, x: Value) -> None:
            filling.append(
                f"__shared__ Tile<{C_TYPES[x.dtype]}, {x.size}, {ptx.BLOCK}> {name}_tile;"
            )
            lines.append(f"{C_TYPES[x.dtype]}* const {name} = {name}_tile.rows[threadIdx.x];")

        def pointer(kind: str) -> str:
            parameters.append(f"{kind}* __restrict__ p{len(parameters)}")
            return f"p{len(parameters) - 1}"

        def column(name: str, kind: str, first: str, stride: int) -> None:
            lines.append(f"const Column<{kind}> {name} = {{{first}, {stride}u}};")

        for k, (vector, in_rows) in enumerate(
            zip(kernel.shared.vectors, self._in_rows, strict=True)
        ):
            kind, row = _fixed(vector[0].dtype), sum(x.size for x in vector) * in_rows
            lines.append(f"{kind}* shared{k} = {pointer(kind)} + i / {self._calls}u * {row}ull;")
        for k in kernel.read:
            kind = _fixed(kernel.inputs[k].dtype)
            count = self._total if self._by_member[k] else self._calls
            if not self._by_call[k]:
                count //= self._calls
                column(f"input{k}", kind, f"{pointer(kind)} + i / {self._calls}u % {count}u", count)
            elif kernel.inputs[k] in self._tiled:
                tile(f"input{k}", kernel.inputs[k])
                filling.append(f"input{k}_tile.fill({pointer(kind)}, thread, {count}u);")
            else:
                column(f"input{k}", kind, f"{pointer(kind)} + i % {count}u", count)
        for k, result in enumerate(kernel.outputs):
            kind = C_TYPES[result.dtype]
            if result in self._tiled:
                tile(f"result{k}", result)
                size = self._stored(result)
                emptying.append(f"result{k}_tile.empty({pointer(kind)}, thread, {size}ull);")
            else:
                column(f"result{k}", kind, f"{pointer(kind)} + i", self._total)
        for dtype, buffers in kernel.scratch.items():
            name, start = pointer(C_TYPES[dtype]), 0
            for x in buffers:
                column(x.name, C_TYPES[dtype], f"{name} + thread + {start}ull", self._threads)
                start += x.size * self._threads
        lines += [f"{C_TYPES[x.dtype]} {x.name}[{x.size}];" for x in kernel.local]
        return parameters, lines, filling, emptying

    def source(self) -> str:
        parameters, declarations, filling, emptying = self._arrays()
        once = f"const u32 i = thread;\nif (i < {self._total}u) {{"
        in_turns = f"for (u32 i = thread; i < {self._total}u; i += {self._threads}u) {{"
        lines = [
            f'extern "C" __global__ void {ptx.NAME}({", ".join(parameters)}) {{',
            f"const u32 thread = blockIdx.x * {ptx.BLOCK} + threadIdx.x;",
            *filling,
            in_turns if self._threads < self._total else once,
            f"const i32 number = i % {self._calls}u;",
            *declarations,
            *self._kernel.statements,
            "}",
            *emptying,
            "}\n",
        ]
        return "\n".join([_PRELUDE, *self._kernel.tables, *lines])


def joined_and_cut(x: Array, kept: int | None) -> Array:
    """Each member's first `kept` entries, when the first axes of its calls' results are joined."""
    if kept is None:
        return x
    return x.reshape(len(x), x.shape[1] * x.shape[2], *x.shape[3:])[:, :kept]


def _fixed(dtype: DType) -> str:
    return f"const {C_TYPES[dtype]}"
