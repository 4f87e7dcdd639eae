"""Values that are the same in all threads. XLA works them out once, and threads read them."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays.words import from_words, to_words
from ..tracing.extension.loops import bodies
from ..tracing.extension.program import evaluated_alone
from ..tracing.types import DType, Numeric
from .arrays import IN_REGISTERS, Elements
from .emitter import Emitter
from .graph import KEY, Body, Graph, Operation, Refusal, Value, is_key
from .reading.pruning import needed_by
from .rules.table import RULES
from .scalars import C_TYPES, Index, Scalar, flattened, is_known, plus

# These cost a thread less than reading their results would.
_FREE = {"broadcast_in_dim", "iota", "empty", "empty2"}


def as_numbers(x: Numeric) -> Numeric:
    """An array in the type that a kernel holds it in. It needs 64-bit mode."""
    if is_key(x.dtype):
        return from_words(jax.random.key_data(x), KEY)
    return jnp.zeros(x.shape, bool) if x.dtype == jax.dtypes.float0 else x


def as_typed(x: Numeric, dtype: Any) -> Numeric:
    """Undo `as_numbers`."""
    if is_key(dtype):
        return jax.random.wrap_key_data(to_words(x), dtype=dtype)
    return np.zeros(x.shape, dtype) if dtype == jax.dtypes.float0 else x


class Shared:
    """The shared values that a kernel reads, as vectors. Small ones of a type share one."""

    def __init__(self, graph: Graph, *limits: Any) -> None:
        self._graph = graph
        self._sources = {x: op for op in graph.shared for x in op.outputs}
        self._arrays: dict[Value, Elements] = {}
        self.vectors: list[list[Value]] = []
        self._packed: dict[DType, int] = {}
        self._places: dict[Value, tuple[int, int]] = {}
        self.emitter = Emitter(RULES, self._array, *limits)
        for op in graph.shared:
            _fold(op)

    def _array(self, x: Value) -> Elements:
        if x not in self._arrays:
            self._arrays[x] = self._new_array(x)
        return self._arrays[x]

    def _new_array(self, x: Value) -> Elements:
        c, op = self.emitter, self._sources.get(x)
        if x.constant is not None and x.size <= IN_REGISTERS:
            return c.in_registers(x.shape, x.dtype, list(x.constant.ravel()))
        if op and op.name in _FREE:
            return c.apply(op, list(map(self._array, op.inputs)))[0]

        def read(index: Index) -> Scalar:
            if x.constant is not None and all(map(is_known, index)):
                return x.constant[index]
            vector, start = self._place(x)
            element = f"shared{vector}[{plus(start, flattened(index, x.shape))}]"
            # A flag that is read as a bool would be kept as a byte, and compared at each use.
            return c.let(x.dtype, f"bits<u8>({element}) != 0") if x.dtype == bool else element

        return Elements(x.shape, x.dtype, read)

    def _place(self, x: Value) -> tuple[int, int]:
        if x not in self._places:
            if x.size >= 2**31 or x.dtype not in C_TYPES:
                raise Refusal(f"it reads {x.size} numbers of type {x.dtype}, which a kernel cannot")
            vector = len(self.vectors)
            if x.size <= IN_REGISTERS:
                vector = self._packed.setdefault(x.dtype, vector)
            if vector == len(self.vectors):
                self.vectors.append([])
            self._places[x] = vector, sum(y.size for y in self.vectors[vector])
            self.vectors[vector].append(x)
        return self._places[x]

    def depends_on(self, vector: Sequence[Value]) -> set[Value]:
        return needed_by(vector, self._graph.shared)

    def evaluated(self, inputs: Mapping[Value, Numeric]) -> list[Numeric]:
        """The vectors, given the function's shared inputs as numbers. It needs 64-bit mode."""
        wanted = [x for vector in self.vectors for x in vector]
        found = iter(
            _evaluated(Body([], self._graph.shared, wanted), self.depends_on(wanted), inputs)
        )
        return [
            jnp.concatenate([jnp.ravel(next(found)) for _ in vector]) for vector in self.vectors
        ]


def _evaluated(body: Body, needed: set[Value], given: Mapping[Value, Numeric]) -> list[Numeric]:
    """A body's outputs by JAX, with None for those that are not needed."""
    known = dict(given)

    def value(x: Value) -> Any:
        return known.get(x) if x.constant is None else x.constant

    for op in body.operations:
        if any(x in needed and x.constant is None for x in op.outputs):
            inputs = list(map(value, op.inputs))
            known.update(zip(op.outputs, _results(op, inputs, needed, known), strict=True))
    return list(map(value, body.outputs))


def _results(
    op: Operation, inputs: list[Numeric], needed: set[Value], known: Mapping[Value, Numeric]
) -> list[Numeric]:
    def of_one_step(*slices: Numeric) -> list[Numeric]:
        (step,) = op.bodies
        return _evaluated(step, needed, {**known, **dict(zip(step.inputs, slices, strict=True))})

    if op.bodies:  # The shared work of all a scan's steps.
        return jax.vmap(of_one_step)(*inputs)
    typed = [as_typed(x, atom.aval.dtype) for x, atom in zip(inputs, op.eqn.invars, strict=True)]
    return list(map(as_numbers, evaluated_alone(op.jaxpr, op.eqn, typed)))


def _fold(op: Operation) -> None:
    """Make constants of an operation's results, if they are few and its rule can work them out."""
    values = [*op.inputs, *op.outputs]
    if op.name not in RULES or bodies(op.eqn) or any(x.size > IN_REGISTERS for x in values):
        return
    if all(x.constant is not None and x.dtype in C_TYPES for x in op.inputs):
        c = Emitter(RULES, lambda x: c.in_registers(x.shape, x.dtype, list(x.constant.ravel())))
        try:
            found = list(map(c.elements, c.apply(op, list(map(c.shared, op.inputs)))))
        except Refusal:  # XLA has it.
            return
        for x, elements in zip(op.outputs, found, strict=True):
            if all(map(is_known, elements)):
                x.constant = np.array(elements, x.dtype).reshape(x.shape)
