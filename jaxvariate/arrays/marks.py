"""How a value that could not be drawn is marked, where tracing allows no error."""

import jax.numpy as jnp
import numpy as np

from ..tracing.compiling import always_compiled
from ..tracing.concrete import stays_on_device
from ..tracing.extension.watching import noting_failures
from ..tracing.meshes import gathered
from ..tracing.platforms import platform
from ..tracing.types import Array, DType, Numeric


def mark(values: Numeric, valid: Numeric) -> Array:
    """Replace invalid values by NaN, or by the least integer of their dtype."""
    real = jnp.issubdtype(values.dtype, jnp.inexact)
    flag = np.asarray(np.nan if real else jnp.iinfo(values.dtype).min, values.dtype)
    extra = (1,) * (values.ndim - jnp.ndim(valid)) if jnp.ndim(valid) else ()
    return jnp.where(jnp.reshape(valid, jnp.shape(valid) + extra), values, flag)


def overflowed(values: Array, fits: Numeric, positive: Numeric = True) -> Array:
    """Mark the integers that did not fit. An unsigned dtype has no mark, so it saturates."""
    if values.dtype.kind != "u":
        return mark(values, fits)
    greatest = values.dtype.type(np.iinfo(values.dtype).max)
    return jnp.where(fits, values, jnp.where(positive, greatest, values.dtype.type(0)))


def carries_marks(dtype: DType) -> bool:
    return bool(jnp.issubdtype(dtype, jnp.floating) or jnp.issubdtype(dtype, jnp.signedinteger))


def is_marked(values: Numeric) -> Array:
    real = jnp.issubdtype(values.dtype, jnp.floating)
    return values != values if real else values == jnp.iinfo(values.dtype).min


def has_telling_marks(dtype: DType) -> bool:
    """In a narrow integer, the least value may well be a real one."""
    return carries_marks(dtype) and (dtype.kind != "i" or dtype.itemsize >= 4)


def noting_marks(values: Array, law: str) -> Array:
    """The values of a draw, whose marks a study will follow."""
    if not has_telling_marks(values.dtype):
        return values
    return noting_failures(values, lambda: is_marked(values), law)


def failures(values: Array, size: int) -> tuple[int, int]:
    """The number of marked elements among `size` concrete ones, and the first of them."""
    # Reading costs nothing on a device that the host need not wait for, and compiles nothing.
    if platform().cheap_control and not stays_on_device(values):
        failed = is_marked(np.asarray(values)).reshape(size, -1).any(1)
        return int(failed.sum()), int(failed.argmax())
    count, first = _failures(values, size)
    return int(count), int(first)


@always_compiled(1)
def _failures(values: Array, size: int) -> tuple[Array, Array]:
    failed = is_marked(gathered(values)).reshape(size, -1).any(1)
    return failed.sum(), failed.argmax()
