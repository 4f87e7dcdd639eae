"""Reads and writes at places that are found at run time. None can leave its array."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.lax import GatherScatterMode

from ...tracing.types import Shape
from ..arrays import Elements, derived, stored_in
from ..emitter import Emitter
from ..graph import KEY, Operation
from ..scalars import BOOL, INT, Index, Scalar, is_known, plus, text
from .elementwise import where
from .shapes import view


def _clamped(c: Emitter, i: Scalar, most: int) -> int | str:
    if is_known(i) or most <= 0:
        return 0 if most <= 0 else min(max(int(i), 0), most)
    return c.let(INT, f"clamped({i}, {most})")


def _all_within(c: Emitter, limits: Sequence[tuple[Scalar, int]]) -> Scalar:
    if any(is_known(i) and not 0 <= int(i) <= most for i, most in limits):
        return False
    tests = [f"within({i}, {most})" for i, most in limits if not is_known(i)]
    return c.let(BOOL, " && ".join(tests)) if tests else True


def _corner(c: Emitter, starts: Sequence[Elements], whole: Shape, part: Shape) -> Index:
    """Where a window starts, once it has been moved to lie inside the array."""
    sizes = zip(starts, whole, part, strict=True)
    return tuple(_clamped(c, c.read(x, ()), n - k) for x, n, k in sizes)


def dynamic_slice(c: Emitter, op: Operation, x: Elements, *starts: Elements) -> Elements:
    corner = _corner(c, starts, x.shape, op.outputs[0].shape)
    return view(c, op.outputs[0], x, lambda index: tuple(map(plus, corner, index)))


def _window(
    c: Emitter, indices: Elements, position: Index, axes: Sequence[int], whole: Shape, window: Shape
) -> tuple[dict[int, int | str], Scalar]:
    """The clamped starts of one window of a gather or a scatter, and whether none was moved."""
    limits = [
        (c.read(indices, (*position, k)), whole[axis] - window[axis]) for k, axis in enumerate(axes)
    ]
    starts = {axis: _clamped(c, *limit) for axis, limit in zip(axes, limits, strict=True)}
    return starts, _all_within(c, limits)


def _place(
    c: Emitter, numbers: Sequence[Any], x: Elements, indices: Elements, shape: Shape, index: Index
) -> tuple[Index, Scalar]:
    """The element of x for an `index` of a gather's result or a scatter's updates, of that shape.

    The dimension numbers of both come in the same order.
    """
    in_window, collapsed, indexed, batched, batched_by = numbers
    position = tuple(i for axis, i in enumerate(index) if axis not in in_window)
    kept = [axis for axis in range(len(x.shape)) if axis not in (*collapsed, *batched)]
    along = dict(zip(kept, in_window, strict=True))
    window = tuple(shape[along[axis]] if axis in along else 1 for axis in range(len(x.shape)))
    starts, inside = _window(c, indices, position, indexed, x.shape, window)
    starts |= {axis: position[k] for axis, k in zip(batched, batched_by, strict=True)}
    offsets = (index[along[axis]] if axis in along else 0 for axis in range(len(x.shape)))
    return tuple(plus(starts.get(axis, 0), i) for axis, i in enumerate(offsets)), inside


def gather(c: Emitter, op: Operation, x: Elements, indices: Elements) -> Elements:
    (result,), filler = op.outputs, op.params["fill_value"]
    fills = op.params["mode"] == GatherScatterMode.FILL_OR_DROP
    if (
        fills
        and hasattr(filler, "dtype")
        and jax.dtypes.issubdtype(filler.dtype, jax.dtypes.prng_key)
    ):
        with jax.core.eval_context():
            filler = np.asarray(jax.random.key_data(filler)).view(KEY)[0]

    def read(index: Index) -> Scalar:
        place, inside = _place(c, op.params["dimension_numbers"], x, indices, result.shape, index)
        found = c.read(x, place)
        return where(c, x.dtype, inside, found, x.dtype.type(filler)) if fills else found

    return derived(result.shape, x.dtype, read, x, indices, costs=True)


# Writes one element: (its place, whether to, the new value as a function of the old one).
Update = Callable[[Index, Scalar, Callable[[Scalar], Scalar]], None]


def _updated(
    c: Emitter,
    x: Elements,
    sources: Sequence[Elements],
    shape: Shape,
    each: Callable[[Update, Index], None],
) -> Elements:
    """x after `each` index of a shape has made its update, in order."""
    if all(y.size <= c.small for y in (x, *sources)):
        elements = dict(zip(np.ndindex(x.shape), c.elements(x), strict=True))

        def update(place: Index, wanted: Scalar, new: Callable[[Scalar], Scalar]) -> None:
            value = new(c.read(c.in_registers(x.shape, x.dtype, [*elements.values()]), place))
            for own, old in elements.items():
                pairs = list(zip(place, own, strict=True))
                if wanted and all(isinstance(i, str) or i == k for i, k in pairs):
                    tests = [f"{i} == {k}" for i, k in pairs if isinstance(i, str)]
                    tests += [] if is_known(wanted) else [wanted]
                    flag = c.let(BOOL, " && ".join(tests)) if tests else True
                    elements[own] = where(c, x.dtype, flag, value, old)

        c.for_each(shape, lambda index: each(update, index))
        return c.in_registers(x.shape, x.dtype, [*elements.values()])

    buffer = c.writable(x, sources)

    def store(place: Index, wanted: Scalar, new: Callable[[Scalar], Scalar]) -> None:
        if wanted:
            target = buffer.place(place, x.shape)
            test = "" if is_known(wanted) else f"if ({wanted}) "
            c.line(f"{test}{target} = {text(new(c.copy(x.dtype, target)))};")

    with c.memory.holding(sources):
        c.for_each(shape, lambda index: each(store, index))
    return stored_in(buffer, x.shape)


def dynamic_update_slice(
    c: Emitter, op: Operation, x: Elements, new: Elements, *starts: Elements
) -> Elements:
    corner = _corner(c, starts, x.shape, new.shape)

    def each(update: Update, index: Index) -> None:
        update(tuple(map(plus, corner, index)), True, lambda _: c.read(new, index))

    return _updated(c, x, [new], new.shape, each)


def scatter(
    c: Emitter, op: Operation, x: Elements, indices: Elements, new: Elements, *captured: Elements
) -> Elements:
    """A window that does not fit is dropped whole, unless the mode is to clip."""
    clips = op.params["mode"] == GatherScatterMode.CLIP

    def each(update: Update, index: Index) -> None:
        def combined(old: Scalar) -> Scalar:
            if not op.bodies:
                return c.read(new, index)
            pair = [c.scalar(x.dtype, y) for y in (old, c.read(new, index))]
            return c.read(c.run(op.bodies[0], pair, {})[0], ())

        place, inside = _place(c, op.params["dimension_numbers"], x, indices, new.shape, index)
        update(place, clips or inside, combined)

    return _updated(c, x, [indices, new], new.shape, each) if x.size else x
