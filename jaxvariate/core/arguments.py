"""Turn what users pass into shapes, dtypes and arrays, or say what is wrong with it."""

import math
import operator
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .intake import as_numbers, whole_numbers
from .pytree import describe, holds_values, is_traced, stays_on_device
from .types import Array, ArrayLike, DType, DTypeLike, Shape, ShapeLike, is_symbolic

MAX_SIZE = 2**40
FLOAT32, FLOAT64 = np.dtype("float32"), np.dtype("float64")

_WIDE_INTEGERS = {np.dtype("int64"), np.dtype("uint64")}


def x64_enabled() -> bool:
    return bool(jax.enable_x64.value)


def default_float() -> DType:
    return FLOAT64 if x64_enabled() else FLOAT32


def default_int() -> DType:
    return np.dtype("int64" if x64_enabled() else "int32")


def as_index(name: str, value: Any, low: int | None = None, high: int | None = None) -> int:
    """A concrete integer in [low, high]."""
    if is_traced(value):
        raise TypeError(f"{name} must be a concrete integer, but it is traced; make it static")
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
    """True or False. Anything else is likely to be meant for another argument."""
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


def require_x64(what: str) -> None:
    if not x64_enabled():
        raise ValueError(
            f"{what} needs JAX's 64-bit mode: call jax.config.update('jax_enable_x64', True) "
            "at start-up, or set JAX_ENABLE_X64=1"
        )


def as_real(name: str, value: ArrayLike) -> Array:
    """An array of JAX's default float that the caller cannot change afterwards."""
    dtype = default_float()
    if type(value) is float and abs(value) < 1e38:
        return np.asarray(value, dtype)
    if isinstance(value, jax.Array) and value.dtype == dtype and not value.weak_type:
        return value
    with np.errstate(over="ignore"):
        return as_numbers(name, value).astype(dtype)


def as_whole(name: str, value: ArrayLike) -> Array:
    """Whole numbers as JAX's default integer, or its unsigned twin, so that none is rounded.

    A traced or sharded float stays one, for the caller's rules to check.
    """
    array = as_numbers(name, value, exact=True)
    if stays_on_device(array):
        return array.astype(default_float()) if array.dtype.kind == "f" else array
    if array.dtype.kind == "f":
        require(name, array, (np.round(array) == array) & np.isfinite(array), "a whole number")
    least, most = (int(array.min()), int(array.max())) if array.size else (0, 0)
    signed = default_int()
    for dtype in (signed, np.dtype(f"u{signed.itemsize}")):
        if np.iinfo(dtype).min <= least and most <= np.iinfo(dtype).max:
            return array.astype(dtype)
    worst = max(least, most, key=abs)
    require_x64(f"{name} = {worst}")
    raise ValueError(f"{name} must fit in 64 bits, got {worst}")


def as_exact(name: str, value: ArrayLike) -> Array:
    """`as_real`, except that integers stay integers."""
    array = as_numbers(name, value, exact=True)
    return as_whole(name, array) if array.dtype.kind in "iub" else as_real(name, array)


def as_point(name: str, value: ArrayLike) -> Array:
    """`as_exact`, except that whole numbers which float32 would round become integers."""
    array = as_numbers(name, value)
    if isinstance(array, np.ndarray) and array.dtype == FLOAT64 and not x64_enabled():
        large = 2**24 < abs(array).max(initial=0) < 2**31
        array = whole_numbers(array) if large else array
    return as_exact(name, array)


def namespace(tree: Any) -> Any:
    """jax.numpy if anything is traced or sharded, and otherwise NumPy."""
    return jnp if any(map(stays_on_device, jax.tree.leaves(tree))) else np


def as_scalar(name: str, value: ArrayLike) -> Array:
    array = as_real(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be a single number, got shape {array.shape}; use jax.vmap")
    return array


def in_float64(tree: Any) -> Any:
    return jax.tree.map(lambda x: x.astype(FLOAT64) if x.dtype.kind == "f" else x, tree)


def on_host(tree: Any) -> Any:
    """Concrete leaves as NumPy arrays, so that sums on them stay concrete under `jit`.

    Sharded ones keep their place.
    """
    return jax.tree.map(lambda x: x if stays_on_device(x) else np.asarray(x), tree)


def fetched(tree: Any) -> Any:
    """`on_host` for checks: it takes sharded leaves too, if this process holds them."""
    return jax.tree.map(lambda x: x if is_traced(x) else np.asarray(x), tree)


def refuse_narrowing(leaves: Iterable[Any]) -> None:
    """With x64 off, JAX would silently keep only the low half of a 64-bit integer."""
    for x in leaves:
        wide_integers = getattr(x, "dtype", None) in _WIDE_INTEGERS
        if wide_integers and not x64_enabled() and holds_values(x) and x.size:
            values, narrow = np.asarray(x), np.iinfo(f"{x.dtype.kind}4")
            if values.min() < narrow.min or values.max() > narrow.max:
                require_x64(
                    f"a law that holds the integer {max(values.min(), values.max(), key=abs)}"
                )


def on_device(tree: Any) -> Any:
    """Large NumPy leaves as JAX arrays, so that each eager call need not copy them again."""

    def placed(leaf: Array) -> Array:
        return jax.device_put(leaf) if isinstance(leaf, np.ndarray) and leaf.size > 4096 else leaf

    with jax.core.eval_context():
        return jax.tree.map(placed, tree)


def require(name: str, value: Array, ok: Array, allowed: str) -> None:
    """Raise unless `ok` holds everywhere. A traced `ok` is left for the caller to mark."""
    if is_traced(ok) or (ok.all() if np.ndim(ok) else ok):
        return
    bad = ~np.asarray(ok)
    if np.shape(value) != bad.shape and bad.ndim == 0:
        raise ValueError(f"{name} must be {allowed}, got {describe(value)}")
    index = tuple(int(i) for i in np.argwhere(bad)[0])
    shown = str(np.broadcast_to(value, bad.shape)[index])
    where = f" at index {list(index)} ({bad.sum()} of {bad.size} are bad)" if index else ""
    raise ValueError(f"{name} must be {allowed}, got {shown}{where}")
