"""Arithmetic on uint64 residues, for any modulus up to 2^64. Call in 64-bit mode."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..tracing.types import Array, Numeric

_32, _LOW = np.uint64(32), np.uint64(2**32 - 1)


class Multipliers(NamedTuple):
    """Constants a with floor(a 2^64 / m), which replaces the division (Shoup's method)."""

    values: Numeric
    quotients: Array

    @classmethod
    def of(cls, integers: Numeric, m: int) -> "Multipliers":
        exact = np.asarray(integers, dtype=object)
        return cls(exact.astype(np.uint64), ((exact << 64) // m).astype(np.uint64))

    def pick(self, index: object) -> "Multipliers":
        return Multipliers(*(jnp.asarray(part)[index] for part in self))


def high_product(a: Array, b: Numeric) -> Array:
    """The upper 64 bits of a 128-bit product."""
    a0, a1, b0, b1 = a & _LOW, a >> _32, b & _LOW, b >> _32
    middle = a1 * b0 + ((a0 * b0) >> _32)
    return a1 * b1 + (middle >> _32) + ((a0 * b1 + (middle & _LOW)) >> _32)


def multiply(a: Multipliers, x: Array, m: int) -> Array:
    if m & (m - 1) == 0:
        return (a.values * x) & np.uint64(m - 1)
    modulus = np.uint64(m)
    if m < 2**32:
        quotient = ((a.quotients >> _32) * (x & _LOW)) >> _32
        remainder = (a.values & _LOW) * (x & _LOW) - quotient * modulus
        return jnp.minimum(remainder, remainder - modulus)
    # The estimated quotient is short by at most one, so the remainder is below 2m.
    quotient = high_product(a.quotients, x)
    product, multiple = a.values * x, quotient * modulus
    remainder = product - multiple
    over = remainder >= modulus
    if m > 2**63:
        borrow = (product < multiple).astype(jnp.uint64)
        over |= high_product(a.values, x) - high_product(quotient, modulus) != borrow
    return jnp.where(over, remainder - modulus, remainder)


def add(x: Array, y: Numeric, m: int) -> Array:
    if m == 2**64:
        return x + y
    room = np.uint64(m) - y
    return jnp.where(x >= room, x - room, x + y)


def dot(a: Multipliers, x: Array, m: int) -> Array:
    """The sum of a x over the first axis."""
    terms = multiply(a, x, m)
    while len(terms) > 1:
        half = len(terms) // 2
        summed = add(terms[:half], terms[half : 2 * half], m)
        terms = jnp.concatenate([summed, terms[2 * half :]]) if len(terms) % 2 else summed
    return terms[0]
