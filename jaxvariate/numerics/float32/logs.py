"""Quotients and their logs, right even where a plain float32 quotient would leave the range."""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.types import FLOAT32, Array
from ..elementary import LOG_2, polynomial

TINY, LARGEST, EPSILON = (float(getattr(np.finfo(FLOAT32), x)) for x in ("tiny", "max", "eps"))


def _exponent(x: Array) -> Array:
    # The bounds keep both 2^e and 2^-e normal numbers.
    return jnp.clip((lax.bitcast_convert_type(x, np.int32) >> 23 & 255) - 127, -126, 126)


def unit_for(x: Array) -> Array:
    """A power of two near 1 / x. Multiplying by it rounds nothing."""
    return lax.bitcast_convert_type(127 - _exponent(x) << 23, FLOAT32)


def binary_parts(x: Array) -> tuple[Array, Array]:
    """(m, e) with x = m 2^e, and m from 1 to 4."""
    return x * unit_for(x), _exponent(x).astype(FLOAT32)


def standardised(x: Array, loc: Array, scale: Array) -> Array:
    """(x - loc) / scale."""
    # Near the largest float the difference would overflow, and the reciprocal that XLA takes of a
    # shared scale would underflow.
    shrink = jnp.where(scale > 1e30, np.float32(0.25), 1)
    return (x * shrink - loc * shrink) / (scale * shrink)


def log_over(x: Array, *divisors: Array) -> Array:
    """The log of x over a product, with an absolute error of a few ulp of 1 or of the result."""
    mantissa, exponent = binary_parts(x)
    mantissas, exponents = zip(*map(binary_parts, divisors), strict=True)
    divisor = math.prod(mantissas[1:], start=mantissas[0])
    return jnp.log(mantissa / divisor) + (exponent - sum(exponents)) * LOG_2


def log1p_bend(u: Array) -> Array:
    """(log(1 + u) - u) / u^2, where `is_near(u)`."""
    inverse = 1 / (2 + u)
    s = u * inverse
    return (s * inverse * polynomial([2 / k for k in range(3, 17, 2)], s * s) - 1) * inverse


def is_near(u: Array) -> Array:
    """Whether 1 + u is within a factor of two of 1."""
    return (u > -0.5) & (u < 1)


def log_ratio(x: Array, y: Array, difference: Array = None) -> Array:
    """log(x / y), precise near 0 too. `difference` is x - y, where that is known better than x."""
    u = standardised(x - y if difference is None else difference, 0, y)
    return jnp.where(is_near(u), u + u * u * log1p_bend(u), log_over(x, y))


def log_off_zero(x: Array) -> Array:
    """The log of a concentration, where 0 stands for 1e-280 as it does in float64."""
    return jnp.where(x > 0, jnp.log(x), math.log(1e-280))


def times_log(x: Array, log_y: Array) -> Array:
    """x times a logarithm, or its slope, where an x of 0 gives 0 even against an infinity."""
    return jnp.where(x == 0, 0, x * log_y)
