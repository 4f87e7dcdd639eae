"""Numbers in C: their types, their literals, and the arithmetic of indices."""

from typing import Any, TypeAlias

import numpy as np

from ..tracing.types import DType, Shape

# A number that is known, or a C expression that needs no brackets.
Scalar: TypeAlias = Any
# One place along each axis: a Python integer, or a C expression of type int.
Index: TypeAlias = tuple[int | str, ...]

INT, BOOL = np.dtype("int32"), np.dtype(bool)
C_TYPES = {
    np.dtype(dtype): name
    for dtype, name in {
        "bool": "bool",
        **{f"{kind}{size}": f"{kind}{8 * size}" for kind in "iu" for size in (1, 2, 4, 8)},
        "float32": "float",
        "float64": "double",
        "complex64": "Pair<float>",
        "complex128": "Pair<double>",
    }.items()
}


def is_known(x: Scalar) -> bool:
    return not isinstance(x, str)


def text(x: Scalar) -> str:
    if isinstance(x, str | int):
        return str(x)
    name = C_TYPES[x.dtype]
    if x.dtype.kind == "c":
        return f"{name}({text(x.real)}, {text(x.imag)})"
    if x.dtype.kind != "f":
        return f"{name}({int(x) % 2 ** (8 * x.itemsize)}ull)"
    if np.isfinite(x):
        return f"({float(x).hex()}{'f' * (x.itemsize == 4)})"
    return f"bits<{name}>({text(x.view(f'u{x.itemsize}'))})"


def zero(dtype: DType) -> Scalar:
    return dtype.type(0)


def plus(*terms: int | str) -> int | str:
    fixed = sum(x for x in terms if not isinstance(x, str))
    moving = [x for x in terms if isinstance(x, str)]
    if not moving:
        return int(fixed)
    moving += [str(fixed)] * bool(fixed)
    return moving[0] if len(moving) == 1 else f"({' + '.join(moving)})"


def times(i: int | str, factor: int) -> int | str:
    if not isinstance(i, str):
        return int(i * factor)
    return i if factor == 1 else f"({i} * {factor})"


def flattened(index: Index, shape: Shape) -> int | str:
    """The place of an element in row-major order."""
    place: int | str = 0
    for i, size in zip(index, shape, strict=True):
        place = place if size == 1 else plus(times(place, size), i)
    return place


def unflattened(place: int | str, shape: Shape) -> Index:
    index: list[int | str] = []
    for axis, size in reversed(list(enumerate(shape))):
        if size == 1 or all(x == 1 for x in shape[:axis]):
            index, place = [0 if size == 1 else place, *index], place if size == 1 else 0
        elif isinstance(place, str):
            index, place = [f"int(u32({place}) % {size})", *index], f"int(u32({place}) / {size})"
        else:
            index, place = [place % size, *index], place // size
    return tuple(index)
