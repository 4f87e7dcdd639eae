"""Scrambled point sets, as steerings. Each run holds its number among the points.

Every uniform is scrambled by the keys of its own address. So a run's uniforms are independent
whichever coordinates they are given, and the choice of those affects only the variance.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from ..arrays.chunks import IN_BOUNDS
from ..arrays.words import joined_words
from ..numerics.modular import high_product
from ..tracing.fences import stored_if_many
from ..tracing.types import Array, Numeric
from .seeding import mixed
from .sobol import BITS, directions
from .steered import Address

_U = np.uint32
# So many substreams share the model's own point set, with a few coordinates each.
_SHARING = 8
_WIDEST, _DIGIT = 7, 7


def _shuffled(index: Array, key: Array, count: int) -> Array:
    """A permutation of 0 to count - 1, from those of its largest power of two at either end."""
    bits = count.bit_length() - 1
    mask = _U(2**bits - 1)
    for turn in range(2 if count == 2**bits else 4):
        own = mixed(key + _U(turn))
        x = (index ^ own) * (own >> 8 | 1) & mask
        x = (x ^ x >> (bits + 1) // 2) * _U(0x9E3779B1) + (own >> 16) & mask
        x ^= x >> (bits + 1) // 2
        index = x if count == 2**bits else _U(count - 1) - jnp.where(index <= mask, x, index)
        if turn == 1 and count != 2**bits:  # The two ends may hardly overlap.
            index = _interleaved(index, count)
    return index


def _interleaved(index: Array, count: int) -> Array:
    """A fixed permutation that spreads any range evenly: a multiple near the golden section."""
    factor = next(k for k in itertools.count(round(0.618 * count)) if math.gcd(k, count) == 1)
    quotient = index.astype(np.uint64) * np.uint64((factor << 32) // count) >> np.uint64(32)
    rest = index * _U(factor) - quotient.astype(_U) * _U(count)
    return jnp.minimum(rest, rest - _U(count))


def _reversed(x: Array) -> Array:
    for shift in (16, 8, 4, 2, 1):
        mask = _U((2**32 - 1) // (2**shift + 1))
        x = (x >> shift & mask) | (x & mask) << shift
    return x


@dataclass(frozen=True)
class LatinPoints:
    """Each uniform has one run in each of `size` equal strata."""

    size: int
    deep_tails: bool = False

    def fixed(self, run: Array, address: Address) -> Array:
        shift, key = address.keys
        # A uniform turn makes the stratum uniform, however fair the shuffle is.
        turn = high_product(joined_words(shift, key), np.uint64(self.size)).astype(_U)
        stratum = _shuffled(run, key, self.size) + turn
        stratum = jnp.where(stratum >= self.size, stratum - _U(self.size), stratum)
        within = mixed(mixed(run + key) ^ shift)
        width = np.uint64((2**64 - 1) // self.size)
        return stratum.astype(np.uint64) * width + high_product(
            joined_words(within, mixed(within + key)), width
        )


@dataclass(frozen=True)
class SobolPoints:
    """Position k of a sequence is coordinate k of a Sobol point.

    Later coordinates are poorly spread in pairs unless there are many points. So past a width, and
    for other sequences, the first ones serve again with their points shuffled (Owen, 1998).
    """

    size: int
    deep_tails: bool = False

    def fixed(self, run: Array, address: Address) -> Array:
        origin, position, (shift, key) = address
        bits = max(self.size - 1, 1).bit_length()
        width = 2 ** min(bits // 2, _WIDEST)
        each, block = width // _SHARING, position // _U(width)
        shares = (origin - _U(1) < _SHARING) & (position < each)
        dimension = jnp.where(
            shares, _U(width) + (origin - _U(1)) * _U(each) + position, position % _U(width)
        )
        shuffle = jnp.where(shares, _U(0), mixed(origin) + mixed(block + _U(1)) - mixed(_U(1)))
        index = _shuffled(run, shuffle, self.size)

        table = _coordinates(2 * width, bits)
        x: Numeric = _U(0)
        for digit, part in enumerate(table):
            at = dimension << _DIGIT | index >> _DIGIT * digit & 2**_DIGIT - 1
            x ^= jnp.asarray(part).at[stored_if_many(at)].get(**IN_BOUNDS)
        # With the bits reversed, a sum or a product changes each by the more significant ones
        # alone, which is Owen's nested scrambling (Laine and Karras, 2011; Burley, 2020).
        x = stored_if_many(x) + key
        x ^= x * _U(0x2C1B3C6E)
        x *= mixed(key) | 1
        x ^= x * _U(0x297A2D3A)
        x ^= x * _U(0x85EBCA6C)
        x = _reversed(x) ^ shift
        return joined_words(x, mixed(mixed(run + key) ^ shift))


@functools.lru_cache(maxsize=8)
def _coordinates(dimensions: int, bits: int) -> Array:
    """[digits, dimensions * 2^_DIGIT]: what each digit of a point's number adds, bits reversed."""
    digits = -(-bits // _DIGIT)
    steps = np.zeros((digits * _DIGIT, dimensions), _U)
    steps[:bits] = _reversed(directions(dimensions)[:bits] << 32 - BITS)
    chosen = np.arange(2**_DIGIT) >> np.arange(_DIGIT)[:, None] & 1 == 1
    terms = np.where(chosen[:, None], steps.reshape(digits, _DIGIT, dimensions, 1), _U(0))
    return np.bitwise_xor.reduce(terms, 1).reshape(digits, -1)
