"""Type names, and the dtypes that follow from JAX's 64-bit mode."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = jax.Array
# A JAX array, a NumPy array or a number. The stubs of a union of those refuse plain arithmetic, so
# its uses are checked as a JAX array's, and any value is let in.
Numeric: TypeAlias = jax.Array | Any
HostArray: TypeAlias = np.ndarray[Any, Any]
# Whatever a user has: numbers, lists, NumPy or JAX arrays, pandas Series.
ArrayLike: TypeAlias = Any
DType: TypeAlias = np.dtype[Any]
DTypeLike: TypeAlias = Any
Shape: TypeAlias = tuple[int, ...]
ShapeLike: TypeAlias = int | Sequence[int]


def is_symbolic(size: Any) -> bool:
    return not isinstance(size, int) and jax.export.is_symbolic_dim(size)


def last_symbolic(shape: Shape) -> int:
    """How many leading axes must go for the rest of a shape to be known."""
    return max((axis + 1 for axis, size in enumerate(shape) if is_symbolic(size)), default=0)


FLOAT32, FLOAT64 = np.dtype("float32"), np.dtype("float64")


def x64_enabled() -> bool:
    return bool(jax.enable_x64.value)


def default_float() -> DType:
    return FLOAT64 if x64_enabled() else FLOAT32


def default_int() -> DType:
    return np.dtype("int64" if x64_enabled() else "int32")


def require_x64(what: str) -> None:
    if not x64_enabled():
        raise ValueError(
            f"{what} needs JAX's 64-bit mode: call jax.config.update('jax_enable_x64', True) "
            "at start-up, or set JAX_ENABLE_X64=1"
        )


def in_float64(tree: Any) -> Any:
    return jax.tree.map(lambda x: x.astype(FLOAT64) if is_real(x) else x, tree)


def is_real(x: Any) -> bool:
    """Whether an array, or the type of one, holds floats."""
    return bool(jnp.issubdtype(x.dtype, jnp.floating))
