"""Users' numbers as arrays of the dtype in which a law keeps them."""

import jax
import numpy as np

from ..tracing.concrete import stays_on_device
from ..tracing.types import (
    FLOAT64,
    Array,
    ArrayLike,
    Numeric,
    default_float,
    default_int,
    require_x64,
    x64_enabled,
)
from .arguments import require
from .intake import as_numbers, whole_numbers


def as_real(name: str, value: ArrayLike) -> Numeric:
    """An array of JAX's default float that the caller cannot change afterwards."""
    dtype = default_float()
    if type(value) is float and abs(value) < 1e38:
        return np.asarray(value, dtype)
    if isinstance(value, jax.Array) and value.dtype == dtype and not value.weak_type:
        return value
    with np.errstate(over="ignore"):
        return as_numbers(name, value).astype(dtype)


def as_whole(name: str, value: ArrayLike) -> Numeric:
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


def as_scalar(name: str, value: ArrayLike) -> Array:
    array = as_real(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be a single number, got shape {array.shape}; use jax.vmap")
    return array


def with_axes(name: str, array: Array, ndim: int) -> Array:
    """The array, if it ends in so many axes that are not empty."""
    if array.ndim < ndim or 0 in array.shape[-ndim:]:
        kind = "vector" if ndim == 1 else f"array of {ndim} axes"
        raise ValueError(
            f"{name} must be a non-empty {kind} or a batch of them, got shape {array.shape}"
        )
    return array
