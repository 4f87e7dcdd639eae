"""Invert one law on the integers for many draws, through a table made on the device."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ..core.arguments import FLOAT64
from ..core.control import anywhere
from ..core.types import Array, DType, Shape
from ..engine.draw import run
from ..engine.kernel import Kernel
from ..engine.parameters import Parameters
from ..numerics.probability import Probability
from ..numerics.running_sum import running_sum
from . import search
from .search import OCTAVE_BUCKETS, OCTAVE_FLOOR, OCTAVE_SHIFT

LEAST_DRAWS = 2048
_LOW_BITS = (1 << OCTAVE_SHIFT) - 1


class _Table(Parameters):
    _children = _shared = ("law", "first", "keys", "guide", "crowd", "packed", "covers")
    law: Any
    first: Array
    keys: Array
    guide: Array
    crowd: Array
    # Where no bucket holds two steps: its count, over what a key must add to carry into it.
    packed: Array
    covers: Array

    def _valid(self) -> Array:
        return self.law._valid()


def _table_for(law: Any, size: int) -> _Table:
    least, most = law._reach()
    first = jnp.floor(jnp.maximum(least, 0))
    covers = most - first < size
    masses = jnp.where(covers & law._valid(), jnp.exp(law._log_prob(first + jnp.arange(size))), 1)
    below, rest = jax.vmap(running_sum)(jnp.stack([masses, masses[::-1]]))
    keys = search.key_of(below / below[-1], jnp.append(rest[-2::-1], 0) / rest[-1]) + search.TIE
    bucket_starts = OCTAVE_FLOOR + (jnp.arange(OCTAVE_BUCKETS + 1) << OCTAVE_SHIFT)
    before = jnp.searchsorted(keys, bucket_starts).astype(jnp.int32)
    guide, crowd = before[:-1], jnp.diff(before).max()
    into_bucket = search.take(keys, guide) - bucket_starts[:-1]
    packed = (guide.astype(jnp.int64) << OCTAVE_SHIFT) + jnp.maximum(_LOW_BITS - into_bucket, 0)
    return _Table._unchecked(
        law=law, first=first, keys=keys, guide=guide, crowd=crowd, packed=packed, covers=covers
    )


def _by_one_read(table: _Table, u: Probability) -> Array:
    key = search.key_of(u.p, u.q) - OCTAVE_FLOOR
    entry = search.take(table.packed, (key >> OCTAVE_SHIFT).astype(jnp.int32))
    return table.first + ((entry + (key & _LOW_BITS)) >> OCTAVE_SHIFT).astype(jnp.int32)


def _by_search(table: _Table, u: Probability) -> Array:
    key = search.key_of(u.p, u.q)
    start, last = search.take(table.guide, search.octave_bucket(key)), len(table.keys) - 1
    return table.first + search.count_below(
        partial(search.take, table.keys), key, start, table.crowd, last
    )


def _by_search_if_covered(table: _Table, u: Probability) -> Array:
    def by(quantile: Callable[[Probability], Array]) -> Callable[[Array], Array]:
        return lambda signed: quantile(Probability.from_signed(signed, shallow=True))

    return lax.cond(
        anywhere(~table.covers), by(table.law._quantile), by(partial(_by_search, table)), u.signed
    )


_ONE_READ = Kernel(_by_one_read, precise=True, fused=True)
_SEARCH = Kernel(_by_search, precise=True)
_SEARCH_IF_COVERED = Kernel(_by_search_if_covered, precise=True)


def table_size(draws: int) -> int:
    return min(2**13, max(1024, 1 << (draws // 32).bit_length()))


def draw_by_table(
    law: Any, rng: Any, shape: Shape, dtype: DType, covered: bool
) -> tuple[Array, Any]:
    """For a law with scalar parameters and a generator with lanes, in 64-bit mode.

    Knowing that the table has the law `covered` leaves out most of the code to compile.
    """
    draws = math.prod(shape)
    table = _table_for(law._cast(FLOAT64), table_size(draws))
    values = lax.cond(
        anywhere(~table.covers | (table.crowd > 1)),
        lambda: run(_SEARCH if covered else _SEARCH_IF_COVERED, table, rng, shape, dtype)[0],
        lambda: run(_ONE_READ, table, rng, shape, dtype)[0],
    )
    return values, rng._skip(draws)
