"""What is shuffled or chosen from: an array along an axis, or the integers below a number."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arguments import as_exact, as_index, require_x64, x64_enabled
from ..core.data import as_data
from ..core.intake import as_numbers
from ..core.marks import mark
from ..core.types import Array, ArrayLike, DType
from ..engine.draw import converted


class Items(NamedTuple):
    # None for the integers.
    array: Array
    size: int
    axis: int

    @classmethod
    def of(cls, x: ArrayLike, axis: int) -> "Items":
        array = x if isinstance(x, jax.Array) else as_numbers("x", x, exact=True)
        axis = as_index("axis", axis, -max(array.ndim, 1), max(array.ndim, 1) - 1) % max(
            array.ndim, 1
        )
        if array.ndim == 0:
            size = as_index(
                "x, if it is one number,", array[()] if array is not x else x, 0, 2**63 - 1
            )
            if size >= 2**31:
                require_x64(f"choosing from {size} items")
            return cls(None, size, 0)
        if isinstance(array, np.ndarray) and array.itemsize == 8 and not x64_enabled():
            finite = array.size and np.isfinite(array).all()
            array = as_data("x", x) if finite else as_exact("x", array)
        return cls(array, as_index("the length of x", array.shape[axis]), axis)


def picked(array: Array, axis: int, index: Array, dtype: DType) -> Array:
    """The items at indices that may be marked. Call in 64-bit mode."""
    if array is None:
        return converted(index, dtype)
    values = jnp.take(array, index, axis, mode="clip")
    return marked(values, jnp.expand_dims(index >= 0, range(axis)))


def marked(values: Array, good: Array) -> Array:
    """Booleans and keys have no mark."""
    if not (
        jnp.issubdtype(values.dtype, jnp.integer) or jnp.issubdtype(values.dtype, jnp.floating)
    ):
        return values
    return mark(values, good)
