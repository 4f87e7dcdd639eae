"""From MRG32k3a's outputs less one, as uint32 or float64, to the uniforms that samplers see."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..arrays.words import as_word, joined_words
from ..numerics.probability import Probability
from ..tracing.types import Array, Numeric
from .mrg32k3a_arithmetic import M1


def _from_the_top(cell: Array) -> Array:
    return cell.dtype.type(M1 - 1) - cell


class Digits(NamedTuple):
    """u = (high + (low + 1/2) / m1) / m1, from which to work without float64."""

    high: Numeric
    low: Numeric

    def flipped(self) -> "Digits":
        return Digits(*map(_from_the_top, self))

    @classmethod
    def of_fixed(cls, fixed: Array) -> "Digits":
        """The digits of fixed / 2^64, to within one."""
        m, shift, low = np.uint64(M1), np.uint64(32), np.uint64(2**32 - 1)
        scaled = (fixed >> shift) * m + ((fixed & low) * m + (low >> 1) >> shift)
        return cls(scaled >> shift, (scaled & low) * m + (low >> 1) >> shift)

    def key(self) -> Array:
        """A uint64 that increases with u."""
        return joined_words(self.high, self.low)

    def fixed(self) -> Array:
        """u 2^64 as uint64, to within two."""
        count = self.high.astype(np.uint64) * np.uint64(M1) + self.low
        # 2^64 / m1^2 = 1 + (418 + 131043 / 2^32) / 2^32.
        upper, lower = count >> np.uint64(32), count & np.uint64(2**32 - 1)
        return count + upper * 418 + ((lower * 418 + upper * 131043) >> np.uint64(32))

    def double(self) -> Probability:
        """The uniform in float64, as it was first made."""
        return fine_uniform(self.high, self.low, np.False_)

    def single(self) -> Probability:
        """The uniform in float32, with both tails down to 2^-65."""
        lower = self.high < _from_the_top(self.high)
        high, low = (jnp.where(lower, x, _from_the_top(x)).astype(np.float32) for x in self)
        return Probability.from_tail(lower, high * (1 / M1) + (low + 0.5) * (1 / M1**2))


def roughly(high: Array) -> Array:
    """The float32 uniform with this first digit, to within 2^-22."""
    return high.astype(np.float32) * np.float32(1 / M1)


def coarse_uniform(cell: Array, antithetic: Array) -> Probability:
    """The float32 uniform at the middle of the output's cell, one of m1 equal cells."""

    below = cell < _from_the_top(cell)
    nearer = jnp.where(below, cell, _from_the_top(cell))
    # If this ended in a product, XLA would fold its constant into a user's tiny scale, and
    # underflow.
    tail = nearer.astype(np.int32).astype(np.float32) * (1 / M1) + 0.5 / M1
    return Probability.from_tail(below ^ antithetic, tail)._replace(shallow=True)


def fine_uniform(cell: Array, within: Array, antithetic: Numeric) -> Probability:
    """The float64 uniform, for which a second output chooses one of m1 places inside the cell."""
    below, offset = cell.astype(np.float64), within.astype(np.float64)
    p = (below * M1 + (offset + 0.5)) * (1 / M1**2)
    q = ((M1 - 1 - below) * M1 + (M1 - 0.5 - offset)) * (1 / M1**2)
    high, low = (as_word(jnp.where(antithetic, _from_the_top(x), x)) for x in (cell, within))
    u = Probability(p, q, shallow=True).flipped_where(antithetic)
    return u._replace(cells=Digits(high, low))
