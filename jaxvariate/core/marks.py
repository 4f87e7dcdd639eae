"""How a value that could not be drawn is marked, where tracing allows no error."""

import jax.numpy as jnp
import numpy as np

from .types import Array


def mark(values: Array, valid: Array) -> Array:
    """Replace invalid values by NaN, or by the least integer of their dtype."""
    real = jnp.issubdtype(values.dtype, jnp.floating)
    flag = np.asarray(np.nan if real else jnp.iinfo(values.dtype).min, values.dtype)
    extra = (1,) * (values.ndim - jnp.ndim(valid)) if jnp.ndim(valid) else ()
    return jnp.where(jnp.reshape(valid, jnp.shape(valid) + extra), values, flag)


def is_marked(values: Array) -> Array:
    real = jnp.issubdtype(values.dtype, jnp.floating)
    return jnp.isnan(values) if real else values == jnp.iinfo(values.dtype).min
