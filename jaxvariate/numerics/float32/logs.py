"""Quotients and their logs, right even where a plain float32 quotient would leave the range."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.platforms import platform
from ...tracing.types import FLOAT32, Array, Numeric
from ..elementary import LOG_2, polynomial

TINY, LARGEST, EPSILON = (float(getattr(np.finfo(FLOAT32), x)) for x in ("tiny", "max", "eps"))
_ONE, _FRACTION = 127 << 23, 2**23 - 1


def _bits(x: Numeric) -> Array:
    return lax.bitcast_convert_type(jnp.asarray(x, FLOAT32), np.int32)


def _float(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, FLOAT32)


def unit_for(x: Array) -> Array:
    """A power of two near 1 / x, for x >= 0. Multiplying by it rounds nothing."""
    return _float(2 * _ONE - (jnp.clip(_bits(x) >> 23, 1, 253) << 23))


def binary_parts(x: Array) -> tuple[Array, Array]:
    """(m, e) with x = m 2^e for a positive x, where m is from sqrt(1/2) to sqrt(2)."""
    exponent = _bits(x) - np.float32(0.5**0.5).view(np.int32) >> 23
    return _float(_bits(x) - (exponent << 23)), exponent


def standardised(x: Array, loc: Array | None, scale: Array) -> Array:
    """(x - loc) / scale, or x / scale if loc is None."""
    # Near the largest float the difference would overflow, and the reciprocal that XLA takes of a
    # shared scale would underflow.
    shrink = jnp.where(scale > 1e30, np.float32(0.25), 1)
    z = (x * shrink if loc is None else x * shrink - loc * shrink) / (scale * shrink)
    # For a GPU, JAX 0.11's XLA would turn z / scale into x / scale^2, which may be x / 0.
    return z if platform().cheap_control else jnp.where(z == z, z, np.nan)


@jax.jit(inline=True)
def log_over(x: Array, *divisors: Array, rest: Array | None = None) -> Array:
    """The log of x over a product, all positive, in half the instructions of XLA's own log.

    With one divisor it is precise near 0 too, and `rest` may say what rounding took from x. A 0
    counts as 2^-127 and infinity as 2^128, so the result is always finite.
    """
    divisor: Numeric
    exponent: Numeric
    bits, divisor, exponent = _bits(x), np.float32(1), 0
    for y in map(_bits, divisors):
        divisor, exponent = divisor * _float(y & _FRACTION | _ONE), exponent + 127 - (y >> 23)
    # Floats' bits are nearly their logs, which gives the power of two that is nearest the quotient.
    shift = bits - _bits(divisor) + 2**22 >> 23
    near = _float(bits - (shift << 23))
    gap = near - divisor if rest is None else (near - divisor) + near * (rest / x)
    s = gap / (near + divisor)
    series = polynomial([2 / k for k in range(1, 11, 2)], s * s)
    return (exponent + shift).astype(FLOAT32) * LOG_2 + s * series


def log1p_bend(u: Array) -> Array:
    """(log(1 + u) - u) / u^2, where `is_near(u)`."""
    inverse = 1 / (2 + u)
    s = u * inverse
    return (s * inverse * polynomial([2 / k for k in range(3, 15, 2)], s * s) - 1) * inverse


def is_near(u: Array) -> Array:
    """Whether 1 + u is within a factor of two of 1."""
    return (u > -0.5) & (u < 1)


def log_one_plus(u: Array) -> Array:
    """log(1 + u), where `is_near(u)` or u is 1."""
    return u + u * u * log1p_bend(u)


def log_off_zero(x: Array) -> Array:
    """The log of a concentration, where 0 stands for 1e-280 as it does in float64."""
    return jnp.where(x > 0, log_over(x), math.log(1e-280))


def times_log(x: Array, log_y: Array) -> Array:
    """x times a logarithm, or its slope, where an x of 0 gives 0 even against an infinity."""
    return jnp.where(x == 0, 0, x * log_y)
