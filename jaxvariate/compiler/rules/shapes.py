"""Operations that only say where each element comes from."""

import itertools
from collections.abc import Callable

from ..arrays import Elements, derived, stored_in
from ..emitter import Emitter
from ..graph import Operation, Value
from ..scalars import BOOL, INT, Index, Scalar, flattened, plus, text, times, unflattened, zero
from .elementwise import converted, where


def view(c: Emitter, result: Value, x: Elements, source: Callable[[Index], Index]) -> Elements:
    return derived(result.shape, x.dtype, lambda index: c.read(x, source(index)), x)


def reshape(c: Emitter, op: Operation, x: Elements, *_: Elements) -> Elements:
    shape = op.outputs[0].shape
    if (order := op.params.get("dimensions")) and op.name == "reshape":
        x = _transposed(c, x, order)
    if x.home:
        return stored_in(x.home, shape)
    same_axes = [n for n in shape if n != 1] == [n for n in x.shape if n != 1]

    def read(index: Index) -> Scalar:
        if not same_axes:
            return c.read(x, unflattened(flattened(index, shape), x.shape))
        places = (i for i, size in zip(index, shape, strict=True) if size != 1)
        return c.read(x, tuple(0 if size == 1 else next(places) for size in x.shape))

    return derived(shape, x.dtype, read, x, in_place=True)


def broadcast(c: Emitter, op: Operation, x: Elements) -> Elements:
    if op.outputs[0].size == x.size:
        return reshape(c, op, x)
    axes = list(zip(op.params["broadcast_dimensions"], x.shape, strict=True))
    return view(c, op.outputs[0], x, lambda i: tuple(0 if n == 1 else i[axis] for axis, n in axes))


def _transposed(c: Emitter, x: Elements, order: tuple[int, ...]) -> Elements:
    result = Value(tuple(x.shape[axis] for axis in order), x.dtype)
    return view(c, result, x, lambda i: tuple(i[order.index(axis)] for axis in range(len(order))))


def transpose(c: Emitter, op: Operation, x: Elements) -> Elements:
    return _transposed(c, x, tuple(op.params["permutation"]))


def reverse(c: Emitter, op: Operation, x: Elements) -> Elements:
    def source(index: Index) -> Index:
        return tuple(
            plus(size - 1, times(i, -1)) if axis in op.params["dimensions"] else i
            for axis, (i, size) in enumerate(zip(index, x.shape, strict=True))
        )

    return view(c, op.outputs[0], x, source)


def slice_of(c: Emitter, op: Operation, x: Elements) -> Elements:
    starts, strides = op.params["start_indices"], op.params["strides"] or [1] * len(x.shape)
    return view(c, op.outputs[0], x, lambda i: tuple(map(plus, starts, map(times, i, strides))))


def _with_place(index: Index, axis: int, place: int | str) -> Index:
    return (*index[:axis], place, *index[axis + 1 :])


def split(c: Emitter, op: Operation, x: Elements) -> list[Elements]:
    axis = op.params["axis"]

    def part(result: Value, start: int) -> Elements:
        return view(c, result, x, lambda i: _with_place(i, axis, plus(i[axis], start)))

    return list(map(part, op.outputs, itertools.accumulate(op.params["sizes"], initial=0)))


def unstack(c: Emitter, op: Operation, x: Elements) -> list[Elements]:
    axis = op.params["axis"]

    def part(place: int, result: Value) -> Elements:
        return view(c, result, x, lambda i: (*i[:axis], place, *i[axis:]))

    return list(itertools.starmap(part, enumerate(op.outputs)))


def concatenate(c: Emitter, op: Operation, *parts: Elements) -> Elements:
    """It serves `stack` too, whose parts lack the axis."""
    (result,), stacked = op.outputs, op.name == "stack"
    axis = op.params["axis" if stacked else "dimension"]
    sizes = [1 if stacked else x.shape[axis] for x in parts]
    ends = list(itertools.accumulate(sizes))
    pieces = [piece for piece in zip(parts, ends, sizes, strict=True) if piece[2]]

    def read(index: Index) -> Scalar:
        def from_part(x: Elements, end: int, size: int) -> Scalar:
            own = _with_place(index, axis, plus(index[axis], size - end) if size > 1 else 0)
            return c.read(x, (*own[:axis], *own[axis + stacked :]))

        if not isinstance(place := index[axis], str):
            return from_part(*next(piece for piece in pieces if place < piece[1]))
        found = c.variable(result.dtype, zero(result.dtype))
        for k, piece in enumerate(pieces):
            test = f"if ({place} < {piece[1]})" * (k < len(pieces) - 1)
            with c.block("else " * (k > 0) + test):
                c.line(f"{found} = {text(from_part(*piece))};")
        return c.copy(result.dtype, found)

    return derived(result.shape, result.dtype, read, *parts, costs=True)


def pad(c: Emitter, op: Operation, x: Elements, filler: Elements) -> Elements:
    def read(index: Index) -> Scalar:
        source: list[int | str] = []
        tests = []
        for i, size, (low, _, gap) in zip(index, x.shape, op.params["padding_config"], strict=True):
            place, step = plus(i, -low), int(gap) + 1
            if not size or not (isinstance(place, str) or place in range(0, size * step, step)):
                return c.read(filler, ())
            if isinstance(place, str):
                tests.append(f"within({place}, {(size - 1) * step}) && {place} % {step} == 0")
                source.append(c.let(INT, f"clamped({place} / {step}, {size - 1})"))
            else:
                source.append(place // step)
        inside = c.let(BOOL, " && ".join(tests)) if tests else True
        return where(c, x.dtype, inside, c.read(x, tuple(source)), c.read(filler, ()))

    return derived(op.outputs[0].shape, x.dtype, read, x, filler, costs=True)


def iota(c: Emitter, op: Operation) -> Elements:
    (result,) = op.outputs

    def read(index: Index) -> Scalar:
        i = index[op.params["dimension"]]
        return converted(c, i if isinstance(i, str) else INT.type(i), INT, result.dtype)

    return Elements(result.shape, result.dtype, read)


def empty(c: Emitter, op: Operation) -> Elements:
    (result,) = op.outputs
    return Elements(result.shape, result.dtype, lambda _: zero(result.dtype))
