"""Integers of up to 64 bits, which must enter compiled code whole when x64 is off."""

import jax.numpy as jnp
import numpy as np

from ..inputs.intake import as_numbers, whole_numbers
from ..tracing.concrete import stays_on_device
from ..tracing.types import Array, ArrayLike, Numeric


def as_integers(name: str, value: ArrayLike) -> Numeric:
    array = whole_numbers(as_numbers(name, value, exact=True))
    if array.dtype.kind not in "iu" and array.size:
        raise TypeError(f"{name} must be an integer or an array of integers, got {value!r:.80}")
    return array


def halves_of(k: Array) -> tuple[Array, ...]:
    """k itself, or its high and low words, since JAX would cut it short when x64 is off."""
    if stays_on_device(k):
        return (k,)
    if k.size == 0 or (k.min() >= -(2**31) and k.max() < 2**31):
        return (k.astype(np.int32),)
    return (k >> 32).astype(np.int32 if k.dtype.kind == "i" else np.uint32), k.astype(np.uint32)


def joined(halves: tuple[Array, ...]) -> tuple[Array, int]:
    """Two's complement in 64 bits, and how many of them the integer had."""
    high = (
        halves[0]
        .astype(jnp.int64 if halves[0].dtype.kind == "i" else jnp.uint64)
        .astype(jnp.uint64)
    )
    return (high, 8 * halves[0].itemsize) if len(halves) == 1 else (high << 32 | halves[1], 64)
