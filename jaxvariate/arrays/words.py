"""64-bit values as pairs of 32-bit words, which stay whole when x64 is off."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.types import Array, DType, Numeric


def to_words(x: Numeric) -> Numeric:
    """The bits of a 64-bit array as uint32 pairs on a new last axis, low word first."""
    if isinstance(x, np.ndarray | np.generic):
        bits = np.array(np.asarray(x).view(np.uint64)[..., None], "<u8", order="C")
        return bits.view("<u4").astype(np.uint32, copy=False)
    # A narrowing bitcast would do, but cannot be exported with a symbolic size.
    whole = lax.bitcast_convert_type(x, jnp.uint64)[..., None]
    return (whole >> np.array([0, 32], np.uint64)).astype(jnp.uint32)


def from_words(words: Numeric, dtype: Any = np.uint64) -> Array:
    """Undo `to_words`. JAX arrays need 64-bit mode."""
    bits = words[..., 0].astype(np.uint64) | (words[..., 1].astype(np.uint64) << np.uint64(32))
    return bits.view(dtype)


def joined_words(high: Numeric, low: Numeric) -> Array:
    """Two words as a uint64. JAX arrays need 64-bit mode."""
    return high.astype(np.uint64) << np.uint64(32) | low.astype(np.uint64)


def high_word(x: Array) -> Array:
    return (x >> np.uint64(32)).astype(np.uint32)


def as_signed(x: Array, dtype: DType) -> Array:
    """A whole float64 as a signed integer, by sums: XLA's conversion is slow on any device."""

    def low_bits(x: Array) -> Array:
        return (x + 1.5 * 2.0**52).view(np.int64) - np.float64(1.5 * 2.0**52).view(np.int64)

    if dtype.itemsize < 8:
        return low_bits(x).astype(dtype)
    high = jnp.floor(x * 2.0**-32)
    return (low_bits(high) << 32) + low_bits(x - high * 2.0**32)


def as_word(x: Array) -> Array:
    """A whole number below 2^32 as uint32. AVX2 cannot convert a float64 so, but can add."""
    return ((x + 2.0**52).view(np.uint64) if x.dtype == np.float64 else x).astype(np.uint32)
