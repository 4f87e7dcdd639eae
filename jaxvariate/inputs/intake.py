"""The one way in for users' numbers. It keeps what they mean, or says what to pass instead."""

import datetime
import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..tracing.concrete import is_traced, stays_on_device
from ..tracing.extension.scope import standard_promotion
from ..tracing.types import ArrayLike, HostArray, is_symbolic

_EXACT_IN_FLOAT64 = 2**53
# Only so many items of a list are looked at as columns.
_LONGEST_LIST = 1000
_DATES = "subtract an origin and divide by a unit, as in (t - start) / numpy.timedelta64(1, 's')"

# Words in the names of the types that are not numbers, in the libraries of frames.
_NOT_NUMBERS = (
    (
        ("categor", "enum", "dictionary"),
        "categories",
        "convert them to numbers if they are such, or pass their integer codes",
    ),
    (("date", "time", "duration", "period"), "dates or durations", _DATES),
)


def as_numbers(
    name: str, value: ArrayLike, *, exact: bool = False, matrix: bool = False
) -> HostArray:
    """A real array of whatever dtype it has: NumPy, unless it is traced or sharded.

    With `exact`, integers that no dtype holds are refused. A frame of one column is that column,
    unless a `matrix` is wanted.
    """
    if is_symbolic(value) or (isinstance(value, list | tuple) and _holds_tracers(value)):
        value = standard_promotion(jnp.asarray)(value)
    array: HostArray = value if stays_on_device(value) else _on_host(name, value, exact)
    if not (
        getattr(array.dtype, "kind", "V") in "biuf" or jnp.issubdtype(array.dtype, jnp.floating)
    ):
        raise _not_numbers(name, value, array)
    one_column = hasattr(type(value), "columns") and array.shape[1:] == (1,)
    return array[:, 0] if one_column and not matrix else array


def _holds_tracers(value: Any) -> bool:
    try:
        return is_traced(value)
    except (TypeError, ValueError):  # JAX cannot sort the keys of every dict.
        return False


def _on_host(name: str, value: Any, exact: bool) -> HostArray:
    _refuse_masks(name, value)
    for part in value[:_LONGEST_LIST] if isinstance(value, list | tuple) else [value]:
        if not isinstance(part, int | float | np.ndarray):
            _refuse_other_columns(name, part)
    if isinstance(value, Mapping) or hasattr(type(value), "ngroups"):
        raise _not_numbers(name, value, np.zeros(0))
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, OverflowError, AttributeError):
        raise _not_numbers(name, value, np.zeros(0)) from None
    # NumPy makes floats of a list that mixes signed and unsigned 64-bit integers.
    listed = isinstance(value, list | tuple) and array.dtype == np.float64
    if listed and (abs(array) >= _EXACT_IN_FLOAT64).any():
        array = np.asarray(value, object)
    if exact:
        refuse_rounded_integers(name, value, array)
    if array.dtype == object:
        return _from_objects(name, value, array, exact)
    if array.dtype.kind == "f" and array.itemsize > 8:
        return array.astype(np.float64)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def columns_of(value: Any) -> list[tuple[Any, Any]]:
    """The names and columns of a frame of pandas, polars or Arrow; none for anything else."""
    kind = type(value)
    if not (hasattr(kind, "columns") and hasattr(kind, "shape")):
        return []
    if hasattr(kind, "items"):  # pandas allows a name twice.
        return list(value.items())
    return [(name, value[name]) for name in getattr(value, "column_names", value.columns)]


def refuse_rounded_integers(name: str, frame: Any, array: Any) -> None:
    """Refuse an array of floats, made from a frame, that has changed a column of integers."""
    if array.dtype.kind != "f":
        return
    for place, (label, column) in enumerate(columns_of(frame)):
        given, kept = np.asarray(column), array.reshape(len(array), -1)[:, place]
        with np.errstate(invalid="ignore"):
            changed = given != kept.astype(given.dtype) if given.dtype.kind in "iu" else np.False_
        if changed.any():
            raise ValueError(
                f"{name} would lose its meaning: beside floats, its column {label!r} becomes "
                f"{array.dtype}, which rounds {given[changed.argmax()]}. Subtract an origin, draw "
                "row numbers and look the rows up, or turn on JAX's 64-bit mode (jax_enable_x64)"
            )


def _refuse_other_columns(name: str, value: Any) -> None:
    """pandas, polars and Arrow hand NumPy their dates, codes and nulls as if they were numbers."""
    kind = type(value)
    if columns := columns_of(value):
        for column, values in columns:
            _refuse_other_columns(f"column {column!r} of {name}", values)
        return
    dtype = (
        getattr(value, "dtype", None) if hasattr(kind, "dtype") else getattr(value, "type", None)
    )
    if dtype is None or (isinstance(dtype, np.dtype) and dtype.kind not in "mM"):
        return
    for words, what, advice in _NOT_NUMBERS:
        if any(word in str(dtype).lower() for word in words):
            raise TypeError(
                f"{name} must be real numbers, but holds {what}, of type {dtype}; {advice}"
            )
    if hasattr(kind, "null_count"):
        missing = value.null_count() if callable(value.null_count) else value.null_count
    else:
        missing = int(value.isna().sum()) if hasattr(kind, "isna") else 0
    if missing:
        raise ValueError(f"{name} has {missing} missing values (nulls); drop or fill them first")


def _refuse_masks(name: str, value: Any) -> None:
    parts = value if isinstance(value, list | tuple) else [value]
    if hidden := sum(np.ma.count_masked(x) for x in parts if isinstance(x, np.ma.MaskedArray)):
        raise ValueError(
            f"{name} has {hidden} masked entries; leave them out with .compressed(), or give them "
            "a value with .filled()"
        )


def _from_objects(name: str, value: Any, array: HostArray, exact: bool) -> HostArray:
    items = [x.item() if getattr(x, "shape", None) == () else x for x in array.flat]
    missing = sum(x is None or type(x).__name__ == "NAType" for x in items)
    if missing and array.ndim:
        raise ValueError(f"{name} has {missing} missing values; drop or fill them first")
    durations = any(isinstance(x, np.timedelta64 | np.datetime64) for x in array.flat)
    if durations or not all(isinstance(x, numbers.Real | Decimal) for x in items):
        raise _not_numbers(name, value, array)
    try:
        floats = np.array(items, np.float64).reshape(array.shape)
    except (OverflowError, ValueError):
        raise ValueError(f"{name} holds a number that float64 cannot") from None
    if not np.isfinite(floats).all() or any(isinstance(x, float) or x != int(x) for x in items):
        return floats
    integers = list(map(int, items))
    least, most = min(integers, default=0), max(integers, default=0)
    for dtype in (np.int64, np.uint64):
        if np.iinfo(dtype).min <= least and most <= np.iinfo(dtype).max:
            return np.array(integers, dtype).reshape(array.shape)
    if exact:
        raise ValueError(f"{name} must fit in 64 bits, but runs from {least} to {most}")
    return floats


def _not_numbers(name: str, value: Any, array: HostArray) -> TypeError:
    items = list(array.flat[:1000]) if array.dtype == object else []
    kind = getattr(array.dtype, "kind", "V")
    if kind in "mM" or any(isinstance(x, datetime.date | datetime.timedelta) for x in items):
        advice = f"; for dates and durations, {_DATES}"
    elif kind in "UST" or any(isinstance(x, str | bytes) for x in items):
        advice = "; convert text to numbers first, or pass integer codes for labels"
    elif isinstance(value, Mapping):
        advice = "; for a dict, pass list(its.values()) or list(its.keys())"
    elif hasattr(type(value), "ngroups"):
        advice = "; for a groupby, pass an aggregate such as .size(), or one group's column"
    else:
        advice = ""
    return TypeError(f"{name} must be a real number or an array of them, got {value!r:.80}{advice}")


def whole_numbers(array: Any) -> HostArray:
    """Concrete floats as int64 if all are whole and none can have been rounded; else unchanged."""
    if not isinstance(array, np.ndarray) or array.dtype.kind != "f":
        return array
    exact = abs(array) < 2.0 ** (np.finfo(array.dtype).nmant + 1)
    return array.astype(np.int64) if (exact & (np.round(array) == array)).all() else array
