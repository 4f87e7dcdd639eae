"""Walker's alias method, with a table built from prefix sums and no sequential loop.

Each column holds one unit of probability. Light entries, in order, fill their columns from
the heavy entries, in order; a heavy entry that has given too much is filled by the next.
This sweep follows Hübschle-Schneider and Sanders (2019). Integer shares make it exact.
"""

import jax.numpy as jnp
import numpy as np

from ..arrays.words import to_words
from ..numerics.probability import Probability
from ..tracing.concrete import namespace
from ..tracing.fences import in_own_fusion
from ..tracing.types import Array
from .search import reader


def _split(size: int) -> tuple[int, int]:
    """The bits of an entry that hold the alias, and the size of a column's unit."""
    bits = size.bit_length()
    return bits, 1 << 62 - bits


def alias_table(weights: Array) -> Array:
    """The alias table of one float64 vector: each column's own share above its alias, as words."""
    xp, size = namespace(weights), len(weights)
    (bits, unit), own = _split(size), xp.arange(size)
    weights = weights / weights.max()
    share = xp.round(weights * (size * unit / weights.sum())).astype(np.int64)
    # The largest weight takes the rounding error, so that the total is exact.
    share = share + xp.where(own == weights.argmax(), size * unit - share.sum(), 0)
    lack, spare = xp.maximum(unit - share, 0), xp.maximum(share - unit, 0)
    lacked, spared = xp.cumsum(lack), xp.cumsum(spare)
    heavy = spare > 0
    # Two searches with sorted queries are much faster than one with mixed queries.
    next_heavy = xp.searchsorted(spared, spared, side="right")
    donor = xp.where(heavy, next_heavy, xp.searchsorted(spared, lacked - lack, side="right"))
    given = lacked[xp.minimum(xp.searchsorted(lacked, spared), size - 1)]
    kept = xp.where(heavy, unit - (given - spared), share)
    return to_words(kept << bits | xp.where(donor < size, donor, own))


def alias_index(table: Array, u: Probability, row: Array) -> Array:
    """One uniform picks the column, and its remaining bits choose within it."""
    size = table.shape[-2]
    bits, unit = _split(size)
    scaled = in_own_fusion(jnp.minimum(u.p * size, np.nextafter(size, 0)))
    column = scaled.astype(jnp.int32)
    entry = reader(table.reshape(-1, 2), np.int64, column.size)(row * size + column)
    # All ones if it stays in its column.
    stays = (((scaled - column) * unit).astype(np.int64) - (entry >> bits)) >> 63
    return ((column & stays) | (entry & (1 << bits) - 1 & ~stays)).astype(jnp.int32)
