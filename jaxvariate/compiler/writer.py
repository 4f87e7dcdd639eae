"""Write the statements of a C function, with each expression worked out once."""

import contextlib
import itertools
import math
import re
from collections import ChainMap
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..tracing.types import DType, Shape
from .arrays import IN_REGISTERS, Elements
from .scalars import C_TYPES, Index, Scalar, flattened, is_known, text

_VARIABLE = re.compile(r"\bv\d+\b")
# Last axes with up to so many elements are written out, so that registers are read by name.
_WRITTEN_OUT = 8
# Up to so many constants are chosen among by comparisons, and more are read from a table.
_COMPARED = 4
# A short loop is unrolled if that makes no more than so many lines, so that its arrays can stay in
# registers. Another is unrolled for as many turns as MRG32k3a's words need to be back in place.
_UNROLLED, _ROTATION = 2500, 3


class TooLong(Exception):
    """The code has passed its budget of lines."""


class Writer:
    def __init__(self, small: int = IN_REGISTERS, most_lines: float = math.inf) -> None:
        """Arrays of up to `small` elements are written out, with a variable for each."""
        self.small, self._most_lines, self._loops = small, most_lines, 0
        # Each statement, after the variable that it does no more than define, if there is one.
        self._lines: list[tuple[str | None, str]] = []
        self._numbers = itertools.count()
        # What has been worked out in this block and the enclosing ones.
        self._known: ChainMap[Any, Scalar] = ChainMap()
        self._tables: dict[str, str] = {}
        # The 64-bit variables that only widen a 32-bit word, and that word.
        self.words: dict[str, str] = {}

    def name(self, prefix: str) -> str:
        return f"{prefix}{next(self._numbers)}"

    def line(self, statement: str) -> None:
        self._lines.append((None, statement))

    def copy(self, dtype: DType, expression: str) -> str:
        """A constant with the value that the expression has here."""
        if len(self._lines) > self._most_lines:
            raise TooLong
        name = self.name("v")
        self._lines.append((name, f"const {C_TYPES[dtype]} {name} = {expression};"))
        return name

    def let(self, dtype: DType, expression: str) -> str:
        """The same for an expression that reads nothing that can change."""
        if (dtype, expression) not in self._known:
            self._known[dtype, expression] = self.copy(dtype, expression)
        return str(self._known[dtype, expression])

    def variable(self, dtype: DType, start: Scalar) -> str:
        self.line(f"{C_TYPES[dtype]} {(name := self.name('m'))} = {text(start)};")
        return name

    def read(self, array: Elements, index: Index) -> Scalar:
        if (array, index) not in self._known:
            x = array.read(index)
            loads = isinstance(x, str) and x.endswith("]")
            self._known[array, index] = self.copy(array.dtype, x) if loads else x
        return self._known[array, index]

    def elements(self, array: Elements) -> list[Scalar]:
        return [self.read(array, index) for index in np.ndindex(array.shape)]

    @contextlib.contextmanager
    def block(self, heading: str) -> Iterator[None]:
        self.line(heading + " {")
        self._loops += heading.startswith(("for", "while"))
        self._known = self._known.new_child()
        yield
        self._known = self._known.parents
        self.line("}")

    @contextlib.contextmanager
    def loop(self, count: int, reverse: bool = False) -> Iterator[int | str]:
        """Gives the counter."""
        if count == 1:
            yield 0
            return
        k, start, loops = self.name("k"), len(self._lines), self._loops
        self.line("")
        steps = f"{count - 1}; {k} >= 0; {k}--" if reverse else f"0; {k} < {count}; {k}++"
        with self.block(f"for (int {k} = {steps})"):
            yield k
        length, turns = len(self._lines) - start, 1
        if 0 < count <= self.small and count * length <= _UNROLLED:
            turns = count
        elif 2 * _ROTATION * length <= _UNROLLED:
            turns = _ROTATION
        turns = turns if self._loops == loops + 1 else 1
        self._lines[start] = None, f"#pragma unroll {turns}"

    def for_each(self, shape: Shape, visit: Callable[[Index], Any]) -> None:
        """Write `visit` for each index, in row-major order."""
        if 0 in shape:
            return
        most = self.small if math.prod(shape) <= self.small else min(self.small, _WRITTEN_OUT)
        looped = next(k for k in range(len(shape) + 1) if math.prod(shape[k:]) <= most)
        with contextlib.ExitStack() as loops:
            outer = [loops.enter_context(self.loop(size)) for size in shape[:looped]]
            for inner in np.ndindex(shape[looped:]):
                visit((*outer, *inner))

    def in_registers(self, shape: Shape, dtype: DType, elements: Sequence[Scalar]) -> Elements:
        """The array with these elements, in row-major order."""
        places = np.arange(len(elements)).reshape(shape)

        def chosen(part: Any, index: Index) -> Scalar:
            if not index:
                return elements[part]
            if not isinstance(index[0], str):
                return chosen(part[index[0]], index[1:])
            return self.select(dtype, index[0], [chosen(x, index[1:]) for x in part])

        def read(index: Index) -> Scalar:
            if not elements:
                return dtype.type(0)
            reach = math.prod(n for i, n in zip(index, shape, strict=True) if isinstance(i, str))
            if reach > _COMPARED and dtype.kind != "c" and all(map(_is_finite_constant, elements)):
                return f"{self._table(dtype, elements)}[{flattened(index, shape)}]"
            return chosen(places, index)

        return Elements(shape, dtype, read)

    def select(self, dtype: DType, place: str, options: Sequence[Scalar]) -> Scalar:
        """`options[place]`, or the nearest end."""
        result = options[-1]
        for k in reversed(range(len(options) - 1)):
            if text(options[k]) != text(result):
                result = self.let(dtype, f"{place} <= {k} ? {text(options[k])} : {text(result)}")
        return result

    def _table(self, dtype: DType, elements: Sequence[Scalar]) -> str:
        declaration = (
            f"__device__ const {C_TYPES[dtype]} @[] = {{{', '.join(map(text, elements))}}};"
        )
        return self._tables.setdefault(declaration, self.name("table"))

    def tables(self) -> list[str]:
        return [declaration.replace("@", name) for declaration, name in self._tables.items()]

    def statements(self) -> list[str]:
        """Those that are needed, since the compiler's time follows the length of its input."""
        used, kept = set[str](), []
        for name, statement in reversed(self._lines):
            if name is None or name in used:
                used.update(_VARIABLE.findall(statement))
                kept.append(statement)
        return kept[::-1]


def _is_finite_constant(x: Scalar) -> bool:
    return is_known(x) and bool(np.isfinite(x))
