"""Turn what users pass into integers, shapes and dtypes, or say what is wrong with it."""

import math
import operator
from decimal import Decimal
from fractions import Fraction
from typing import Any

import jax
import numpy as np

from ..tracing.concrete import is_traced
from ..tracing.extension.watching import note_rule
from ..tracing.pytree import describe
from ..tracing.types import (
    FLOAT32,
    FLOAT64,
    DType,
    DTypeLike,
    Numeric,
    Shape,
    ShapeLike,
    default_float,
    default_int,
    is_symbolic,
    require_x64,
)
from .intake import as_numbers, whole_numbers

MAX_SIZE = 2**40
TRACED_SIZE = "must be a concrete integer, but it is traced"


def as_index(name: str, value: Any, low: int | None = None, high: int | None = None) -> int:
    """A concrete integer in [low, high]."""
    if is_traced(value):
        raise TypeError(f"{name} {TRACED_SIZE}; make it static")
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {describe(value)}") from None
    if (low is not None and number < low) or (high is not None and number > high):
        allowed = f"at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be {allowed}, got {number}")
    return number


def as_integer(name: str, value: Any, low: int | None = None, high: int | None = None) -> int:
    """`as_index` that takes whole floats, decimals and fractions too."""
    if isinstance(value, float | np.floating | Decimal | Fraction):
        number = whole_numbers(as_numbers(name, value, exact=True))
        value = value if number.dtype.kind == "f" else int(number)
    return as_index(name, value, low, high)


def as_size(name: str, value: Any) -> int:
    """A non-negative integer, which under `jax.export` may be symbolic."""
    plain = type(value) is int and value >= 0
    return value if plain or is_symbolic(value) else as_index(name, value, 0)


def as_flag(name: str, value: Any) -> bool:
    """An argument that must be True or False. Anything else is likely to be meant for another."""
    if type(value) is bool:
        return value
    if value is not None and (is_traced(value) or np.ndim(value) or value not in (0, 1)):
        raise TypeError(f"{name} must be True or False, got {describe(value):.80}")
    return bool(value)


def as_shape(shape: ShapeLike) -> Shape:
    sizes: Any = (
        shape
        if isinstance(shape, tuple | list) or (not is_symbolic(shape) and np.ndim(shape))
        else (shape,)
    )
    result = tuple([as_size("each size in shape", size) for size in sizes])
    check_size(result)
    return result


def check_size(shape: Shape) -> None:
    if isinstance(size := math.prod(shape), int) and size > MAX_SIZE:
        raise ValueError(f"shape {shape} is too large: one draw holds at most 2**40 values")


def as_dtype(dtype: DTypeLike, *, integers: bool = False) -> DType:
    """float32 or float64 and, with `integers`, any integer type too."""
    if dtype is None or dtype is (int if integers else float):
        return default_int() if integers else default_float()
    if dtype is float:
        return default_float()
    allowed = ("an integer type, " if integers else "") + "float32 or float64"
    try:
        result = np.dtype(dtype)
    except TypeError:
        raise TypeError(f"dtype must be {allowed}, got {dtype!r}") from None
    if result not in (FLOAT32, FLOAT64) and not (integers and result.kind in "iu"):
        raise TypeError(f"dtype must be {allowed}, got {result}")
    if result.itemsize == 8:
        require_x64(f"dtype {result}")
    return result


def require(name: str, value: Any, ok: Numeric, allowed: str) -> None:
    """Raise unless `ok` holds everywhere. A traced `ok` is left for the caller to mark."""
    note_rule(name, value, ok, allowed)
    # On the host: to reduce a sharded `ok` in place, the devices would have to meet.
    if is_traced(ok) or np.asarray(ok).all():
        return
    bad = ~np.asarray(ok)
    value = jax.lax.stop_gradient(value) if is_traced(value) else value  # As under `grad` alone.
    if np.shape(value) != bad.shape and bad.ndim == 0:
        raise ValueError(f"{name} must be {allowed}, got {describe(value)}")
    index = tuple(int(i) for i in np.argwhere(bad)[0])
    shown = str(np.broadcast_to(value, bad.shape)[index])
    where = f" at index {list(index)} ({bad.sum()} of {bad.size} are bad)" if index else ""
    raise ValueError(f"{name} must be {allowed}, got {shown}{where}")


def as_method(owner: str, name: str | None, names: tuple[str, ...]) -> str:
    """The first of the names is the default."""
    if name is not None and name not in names:
        raise ValueError(
            f"{owner} has no method {name!r}; choose from {', '.join(map(repr, names))}"
        )
    return name or names[0]
