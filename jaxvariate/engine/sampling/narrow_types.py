"""bfloat16, float16 and bool: drawn in a wider type, and rounded once."""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.derivatives import straight_through
from ...tracing.types import FLOAT32, Array, DType, DTypeLike
from ..evaluation.formulas import formula_of
from ..laws.law import Law

HALF_FLOATS = (np.dtype(jnp.bfloat16), np.dtype("float16"))


def is_half_float(dtype: DTypeLike) -> bool:
    try:
        return np.dtype(dtype) in HALF_FLOATS
    except TypeError:
        return False


def whole_numbers_in(dtype: DType) -> int:
    """The bound up to which a half float holds every integer."""
    return int(2 ** (jnp.finfo(dtype).nmant + 1))


def rounded_to(law: Law, x: Array, dtype: DType, bounded: bool) -> Array:
    """Float32 draws in `dtype`. With `bounded`, they are values of the law itself."""
    if dtype.kind == "b":
        return x == 1
    info = jnp.finfo(dtype)
    if law._discrete and law._dtype(None).kind != "f":
        return jnp.where(abs(x) <= whole_numbers_in(dtype), x, np.nan).astype(dtype)
    largest = float(info.max)
    y = jnp.where(jnp.isinf(x), x, jnp.clip(x, -largest, largest)).astype(dtype)
    if not bounded or law._discrete or law.event_shape:
        return straight_through(x.astype(dtype), y)
    low, high = (
        jnp.broadcast_to(formula_of(lax.stop_gradient(law), end, dtype=FLOAT32), x.shape)
        for end in ("_lowest", "_highest")
    )

    def inwards(towards: float) -> Array:
        step = jnp.nextafter(lax.stop_gradient(y), np.asarray(towards, dtype))
        # XLA would flush a subnormal bfloat16.
        least = max(float(info.smallest_subnormal), float(np.finfo(FLOAT32).tiny))
        return jnp.where(y == 0, np.asarray(math.copysign(least, towards), dtype), step)

    # XLA may skip a cast down and up again, but not across a barrier.
    seen = lax.optimization_barrier(y).astype(FLOAT32)
    moved = jnp.where((seen <= low) & (x > low) | (seen < low), inwards(np.inf), y)
    moved = jnp.where((seen >= high) & (x < high) | (seen > high), inwards(-np.inf), moved)
    # If the dtype has no value inside the support, the nearest one stands.
    seen = lax.optimization_barrier(moved).astype(FLOAT32)
    return straight_through(x.astype(dtype), jnp.where((seen < low) | (seen > high), y, moved))
