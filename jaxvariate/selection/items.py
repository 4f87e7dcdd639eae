"""What is shuffled or chosen from: an array along an axis, or the integers below a number."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays.marks import carries_marks, mark
from ..engine.sampling.grids import converted
from ..inputs.arguments import as_index, as_integer
from ..inputs.data import as_data
from ..inputs.intake import as_numbers
from ..inputs.parameters import as_exact
from ..tracing.types import Array, ArrayLike, DType, Numeric, is_symbolic, require_x64, x64_enabled


class Items(NamedTuple):
    # None for the integers.
    array: Numeric | None
    size: int
    axis: int

    @classmethod
    def of(cls, x: ArrayLike, axis: int) -> "Items":
        if is_symbolic(x):
            return cls(None, x, 0)
        if isinstance(x, np.ndarray) and x.dtype.kind == "c":
            x = jnp.asarray(x)
        array = x if isinstance(x, jax.Array) else as_numbers("x", x, exact=True)
        axis = as_index("axis", axis, -max(array.ndim, 1), max(array.ndim, 1) - 1) % max(
            array.ndim, 1
        )
        if array.ndim == 0:
            number = array[()] if array is not x else x
            size = as_integer("x, if it is one number,", number, 0, 2**63 - 1)
            if size >= 2**31:
                require_x64(f"choosing from {size} items")
            return cls(None, size, 0)
        if isinstance(array, np.ndarray) and array.itemsize == 8 and not x64_enabled():
            finite = array.size and np.isfinite(array).all()
            array = as_data("x", x) if finite else as_exact("x", array)
        return cls(array, array.shape[axis], axis)


def picked(array: Array, axis: int, index: Array, dtype: DType) -> Array:
    """The items at indices that may be marked. Call in 64-bit mode."""
    if array is None:
        return converted(index, dtype)
    values = jnp.take(array, index, axis, mode="clip")
    return marked(values, jnp.expand_dims(index >= 0, range(axis)))


def marked(values: Array, good: Array) -> Array:
    return mark(values, good) if carries_marks(values.dtype) else values
