"""Type names shared by the whole package."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

# A JAX array, a tracer or a NumPy array. Most kernels take any of them, and their stubs
# do not compose, so this is deliberately loose.
Array: TypeAlias = Any
# Whatever a user has: numbers, lists, NumPy or JAX arrays, pandas Series.
ArrayLike: TypeAlias = Any
DType: TypeAlias = np.dtype[Any]
DTypeLike: TypeAlias = Any
Shape: TypeAlias = tuple[int, ...]
ShapeLike: TypeAlias = int | Sequence[int]
