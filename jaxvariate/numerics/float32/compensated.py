"""Differences of large, nearly equal numbers, which float32 alone would reduce to rounding.

Every product here is of two 12-bit halves, and so is exact. That keeps the results the same
whether or not a compiler fuses a product with the sum that follows it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.extension.x64 import in_x64
from ...tracing.platforms import platform
from ...tracing.types import FLOAT32, FLOAT64, Array, Numeric
from ..elementary import LOG_2, polynomial
from ..short_axis import over_last_axis
from .logs import LARGEST, TINY, binary_parts


class Pair(NamedTuple):
    """The number `rounded + rest`, where the second is what rounding took from the first."""

    rounded: Numeric
    rest: Numeric = 0.0

    @classmethod
    def of(cls, x: Array) -> "Pair":
        """A float32, or an integer of up to 32 bits, exactly."""
        if x.dtype.kind == "f" or x.dtype.itemsize < 4:
            return cls(x.astype(FLOAT32))
        last_bits = x & 255
        return exact_sum((x - last_bits).astype(FLOAT32), last_bits.astype(FLOAT32))

    def plus(self, other: "Pair") -> "Pair":
        total = exact_sum(self.rounded, other.rounded)
        return exact_sum(total.rounded, total.rest + (self.rest + other.rest))

    def minus(self, other: "Pair") -> "Pair":
        return self.plus(Pair(-other.rounded, -other.rest))

    def where(self, chosen: Array, other: "Pair") -> "Pair":
        return Pair(*(jnp.where(chosen, x, y) for x, y in zip(self, other, strict=True)))


def exact_sum(x: Array, y: Array) -> Pair:
    """x + y with its rounding error (Knuth's two-sum)."""
    total = x + y
    # XLA would fold (x + c) - c for a constant c. It cannot see through the minimum.
    held = jnp.minimum(total, LARGEST)
    part = held - x
    return Pair(total, (x - (held - part)) + (y - part))


def _leading_half(x: Array) -> Array:
    bits = lax.bitcast_convert_type(x, np.uint32) & np.uint32(0xFFFFF000)
    return lax.bitcast_convert_type(bits, FLOAT32)


def product_minus(x: Array, y: Array, z: Array) -> Array:
    """x y - z, precise however close the two are (after Dekker, 1971)."""
    x_high, y_high = _leading_half(x), _leading_half(y)
    x_low, y_low = x - x_high, y - y_high
    return (x_high * y_high - z) + x_high * y_low + x_low * y_high + x_low * y_low


def pair_product_minus(x: Pair, y: Pair, z: Pair) -> Array:
    """A product minus a third number, as in `product_minus`, where the numbers are pairs."""
    rest = x.rounded * y.rest + x.rest * y.rounded - z.rest
    return product_minus(x.rounded, y.rounded, z.rounded) + rest


def sum_over_last_axis(x: Array) -> Pair:
    """The sum of non-negative numbers as a pair."""
    total = over_last_axis("sum", x)[..., None]
    # Whole multiples of the total's last bit add up exactly, in any order.
    coarse = jnp.minimum(x + total, LARGEST) - total
    rest = (over_last_axis("sum", coarse) - total[..., 0]) + over_last_axis("sum", x - coarse)
    return Pair(total[..., 0], rest)


# The first two are short, so their products with an exponent are exact.
_LOG_2_PARTS = 2839 / 2**12, 535 / 2**24, LOG_2 - 2839 / 2**12 - 535 / 2**24


def log_minus(x: Array, y: Array) -> Array:
    """log(x) - y for a positive x.

    Where the two are close it errs by under 1e-13, or 3e-11 where float64 is avoided.
    """
    mantissa, exponent = binary_parts(x)
    f, exponent = mantissa - 1, exponent.astype(FLOAT32)
    if platform().cheap_float64:
        return in_x64(_log_minus_in_float64, f, exponent, y)
    # log(1 + f) = 2 atanh(s). At the leading half of s, the first two terms can be had exactly.
    s = f / (2 + f)
    high = _leading_half(s)
    low = -product_minus(high, f, f - 2 * high) / (2 + f)
    square = high * high
    cube = _leading_half(square * high * (2 / 3))
    rest = product_minus(square, 2 * high, 3 * cube) / 3 + 2 * low / (1 - high * s)
    rest += square * square * high * polynomial([2 / k for k in range(5, 15, 2)], square)
    first, second, third = (exponent * part for part in _LOG_2_PARTS)
    return (first - y) + second + 2 * high + cube + (third + rest)


def _log_minus_in_float64(*given: Array) -> Array:
    f, exponent, y = (x.astype(FLOAT64) for x in given)
    s = f / (2 + f)
    series = polynomial([2 / k for k in range(1, 17, 2)], s * s)
    return (exponent * LOG_2 - y + s * series).astype(FLOAT32)


def pair_exp(x: Pair) -> Pair:
    """exp(x) for x <= 0, where what rounding took shows in the log."""
    y = jnp.exp(x.rounded)
    return Pair(y, jnp.where(y > TINY, y * (x.rest - log_minus(y, x.rounded)), 0))
