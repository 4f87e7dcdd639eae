"""Operations that combine the elements along some axes."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...tracing.types import DType, Shape
from ..arrays import Elements, derived, stored_in
from ..emitter import Emitter
from ..graph import Operation
from ..scalars import BOOL, INT, Index, Scalar, flattened, plus, text, times, zero
from .elementwise import Missing, computed, converted, where

COMBINED_BY = {
    **{"reduce_sum": "add", "reduce_prod": "mul", "reduce_max": "max", "reduce_min": "min"},
    **{"reduce_and": "and", "reduce_or": "or", "reduce_xor": "xor"},
    **{"cumsum": "add", "cumprod": "mul", "cummax": "max", "cummin": "min"},
}
# A long sum of floats is made in blocks of this many. One running total would lose more digits
# than XLA's tree of sums.
_BLOCK = 64

# (the totals so far, an index) -> the new totals
Step = Callable[[list[Scalar], Index], list[Scalar]]


def _identity(name: str, dtype: DType) -> Scalar:
    if name == "mul" or (dtype.kind == "b" and name in ("and", "min")):
        return dtype.type(1)
    if name == "and":
        return ~zero(dtype)
    if name not in ("max", "min") or dtype.kind == "b":
        return zero(dtype)
    ends = (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return dtype.type(ends[name == "min"])


def _folded(
    c: Emitter, shape: Shape, dtypes: Sequence[DType], totals: list[Scalar], step: Step
) -> list[Scalar]:
    """The totals after a step for each index, in row-major order."""
    if math.prod(shape) <= c.small:
        for index in np.ndindex(shape):
            totals = step(totals, index)
        return totals
    names = list(map(c.variable, dtypes, totals))

    def turn(index: Index) -> None:
        for name, x in zip(names, step(list(map(c.copy, dtypes, names)), index), strict=True):
            c.line(f"{name} = {text(x)};")

    c.for_each(shape, turn)
    return list(map(c.copy, dtypes, names))


def _total(
    c: Emitter,
    op: Operation,
    name: str,
    shape: Shape,
    term: Callable[[Index], Scalar],
    note: Callable[[Index, Scalar], None] = lambda index, total: None,
) -> Scalar:
    """All the terms combined by a formula. `note` is told of each running total."""
    dtype = op.outputs[0].dtype
    in_blocks = name == "add" and dtype.kind == "f" and math.prod(shape) > _BLOCK

    def step(totals: list[Scalar], index: Index) -> list[Scalar]:
        first = index == (0,) * len(index)
        total = term(index) if first else computed(c, name, dtype, totals[0], term(index))
        whole = computed(c, name, dtype, totals[1], total) if in_blocks else total
        note(index, whole)
        if not in_blocks:
            return [total]
        full = c.let(BOOL, f"({flattened(index, shape)} & {_BLOCK - 1}) == {_BLOCK - 1}")
        return [where(c, dtype, full, zero(dtype), total), where(c, dtype, full, whole, totals[1])]

    count = 1 + in_blocks
    try:
        totals = _folded(c, shape, [dtype] * count, [_identity(name, dtype)] * count, step)
        return computed(c, name, dtype, *totals[::-1]) if in_blocks else totals[0]
    except Missing as missing:
        raise op.refusal(f"works in {missing}, in which a kernel lacks it") from None


def _merged(axes: Sequence[int], inner: Index, outer: Index) -> Index:
    """The index that has `inner` along those axes, and `outer` along the others."""
    along, others = dict(zip(axes, inner, strict=True)), iter(outer)
    return tuple(along[k] if k in along else next(others) for k in range(len(inner) + len(outer)))


def _along(x: Elements, axes: Sequence[int]) -> Shape:
    return tuple(x.shape[axis] for axis in axes)


def reduction(c: Emitter, op: Operation, x: Elements) -> Elements:
    axes = sorted(op.params["axes"])

    def read(outer: Index) -> Scalar:
        def term(inner: Index) -> Scalar:
            return c.read(x, _merged(axes, inner, outer))

        return _total(c, op, COMBINED_BY[op.name], _along(x, axes), term)

    return derived(op.outputs[0].shape, x.dtype, read, x, costs=True)


def general_reduction(c: Emitter, op: Operation, *inputs: Elements) -> list[Elements]:
    arrays, starts = inputs[: len(op.outputs)], inputs[len(op.outputs) :]
    axes, dtypes = sorted(op.params["dimensions"]), [x.dtype for x in arrays]

    def totals(outer: Index) -> list[Scalar]:
        def step(totals: list[Scalar], inner: Index) -> list[Scalar]:
            terms = [c.read(x, _merged(axes, inner, outer)) for x in arrays]
            given = list(map(c.scalar, dtypes * 2, totals + terms))
            return [c.read(x, ()) for x in c.run(op.bodies[0], given, {})]

        return _folded(c, _along(arrays[0], axes), dtypes, [c.read(x, ()) for x in starts], step)

    return [
        derived(x.shape, x.dtype, lambda i, k=k: totals(i)[k], *inputs, costs=True)  # type: ignore[misc]
        for k, x in enumerate(op.outputs)
    ]


def place_of_extreme(c: Emitter, op: Operation, x: Elements) -> Elements:
    """The first place of a NaN, and otherwise of the extreme."""
    (result,), axes = op.outputs, [int(axis) for axis in op.params["axes"]]
    sign = ">" if op.name == "argmax" else "<"

    def read(outer: Index) -> Scalar:
        def step(totals: list[Scalar], inner: Index) -> list[Scalar]:
            if inner == (0,):
                return totals
            best, new = text(totals[0]), c.read(x, _merged(axes, inner, outer))
            better = c.let(BOOL, f"!({best} {sign}= {text(new)}) && {best} == {best}")
            return [
                where(c, x.dtype, better, new, totals[0]),
                where(
                    c,
                    INT,
                    better,
                    inner[0] if isinstance(inner[0], str) else INT.type(inner[0]),
                    totals[1],
                ),
            ]

        start = [c.read(x, _merged(axes, (0,), outer)), zero(INT)]
        return converted(
            c, _folded(c, _along(x, axes), [x.dtype, INT], start, step)[1], INT, result.dtype
        )

    return derived(result.shape, result.dtype, read, x, costs=True)


def cumulative(c: Emitter, op: Operation, x: Elements) -> Elements:
    axis, found = op.params["axis"], dict[Index, Scalar]()
    buffer = None if x.size <= c.small else c.memory.reserved(x.dtype, x.size, [x])

    def line(outer: Index) -> None:
        def place(turn: Index) -> Index:
            i = plus(x.shape[axis] - 1, times(turn[0], -1)) if op.params["reverse"] else turn[0]
            return _merged([axis], (i,), outer)

        def note(turn: Index, total: Scalar) -> None:
            found[place(turn)] = total
            if buffer:
                c.line(f"{buffer.place(place(turn), x.shape)} = {text(total)};")

        _total(c, op, COMBINED_BY[op.name], _along(x, [axis]), lambda i: c.read(x, place(i)), note)

    c.for_each((*x.shape[:axis], *x.shape[axis + 1 :]), line)
    if buffer:
        return stored_in(buffer, x.shape)
    return c.in_registers(x.shape, x.dtype, [found[index] for index in np.ndindex(x.shape)])


def product(c: Emitter, op: Operation, *factors: Elements) -> Elements:
    (result,), (summed, batched) = op.outputs, op.params["dimension_numbers"]
    shared = len(batched[0])
    middle = len(factors[0].shape) - len(summed[0])

    def read(index: Index) -> Scalar:
        def factor(k: int, inner: Index) -> Scalar:
            own = index[middle:] if k else index[shared:middle]
            place = _merged([*summed[k], *batched[k]], (*inner, *index[:shared]), own)
            return converted(c, c.read(factors[k], place), factors[k].dtype, result.dtype)

        def term(inner: Index) -> Scalar:
            return computed(c, "mul", result.dtype, factor(0, inner), factor(1, inner))

        return _total(c, op, "add", _along(factors[0], summed[0]), term)

    return derived(result.shape, result.dtype, read, *factors, costs=True)
