"""Invert one law on the integers for many draws, through a table made on the device."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.marks import mark, overflowed
from ..engine.laws.declarations import parameter
from ..engine.laws.forms import TwoForms
from ..engine.sampling.elements import run
from ..engine.sampling.recipe import Recipe
from ..generators.base import Generator
from ..generators.threads import by_kernel, may_launch
from ..numerics.probability import Probability
from ..numerics.running_sum import running_sum
from ..tracing.branches import anywhere
from ..tracing.fences import in_own_fusion
from ..tracing.platforms import platform
from ..tracing.types import FLOAT64, Array, DType, Numeric, Shape
from . import count_inversion, search, totals
from .count_inversion import Countable
from .search import OCTAVE_BUCKETS, OCTAVE_FLOOR, OCTAVE_SHIFT

LEAST_DRAWS = 2048

# A light-tailed law that spans more than this is so wide that its expansion is exact.
_WIDEST = 2**16
_LOW_BITS = (1 << OCTAVE_SHIFT) - 1


class _Table(TwoForms):
    law: Any = parameter(ndim=None)
    first: Numeric = parameter(ndim=None)
    keys: Numeric = parameter(ndim=None)
    guide: Numeric = parameter(ndim=None)
    crowd: Numeric = parameter(ndim=None)
    # Where no bucket holds two steps: its count, over what a key must add to carry into it.
    packed: Numeric = parameter(ndim=None)
    covers: Numeric = parameter(ndim=None)

    def _valid(self) -> Array:
        return self.law._valid()


def _masses(law: Countable, size: int) -> tuple[Array, Array, Array]:
    """The first value that can be drawn, whether `size` values cover the rest, and their masses."""
    least, most = law._reach()
    first = jnp.floor(jnp.maximum(least, 0))
    covers = most - first < size
    masses = jnp.where(covers & law._valid(), jnp.exp(law._log_prob(first + jnp.arange(size))), 1)
    return first, covers, in_own_fusion(masses)


def _table_for(law: Countable, size: int) -> _Table:
    first, covers, masses = _masses(law, size)
    below, rest = jax.vmap(running_sum)(jnp.stack([masses, masses[::-1]]))
    keys = search.key_of(below / below[-1], jnp.append(rest[-2::-1], 0) / rest[-1]) + search.TIE
    bucket_starts = OCTAVE_FLOOR + (jnp.arange(OCTAVE_BUCKETS) << OCTAVE_SHIFT)
    guide, crowd = search.guide_for(search.octave_bucket(keys).astype(jnp.int32), OCTAVE_BUCKETS)
    into_bucket = search.take(keys, guide) - bucket_starts
    packed = (guide.astype(jnp.int64) << OCTAVE_SHIFT) + jnp.maximum(_LOW_BITS - into_bucket, 0)
    return _Table._unchecked(
        law=law, first=first, keys=keys, guide=guide, crowd=crowd, packed=packed, covers=covers
    )


def _by_one_read(table: _Table, u: Probability) -> Array:
    key = in_own_fusion(search.key_of(u.p, u.q) - OCTAVE_FLOOR)
    entry = search.take(table.packed, (key >> OCTAVE_SHIFT).astype(jnp.int32))
    return table.first + ((entry + (key & _LOW_BITS)) >> OCTAVE_SHIFT).astype(jnp.int32)


def _by_search(table: _Table, u: Probability) -> Array:
    key = in_own_fusion(search.key_of(u.p, u.q))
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


_ONE_READ = Recipe(_by_one_read, precise=True)
_EACH_ALONE = Recipe(lambda law, u: law._quantile(u), precise=True)

_EXPANSION = Recipe(lambda law, u: count_inversion.settled(law._shape(), u), precise=True)
_SEARCH = Recipe(_by_search, precise=True)
_SEARCH_IF_COVERED = Recipe(_by_search_if_covered, precise=True)


def _draw_by_totals(
    law: Countable, rng: Generator, shape: Shape, dtype: DType, covered: bool
) -> Array:
    """A plain search in integers, with no float64 for each value."""
    size, (least, most) = table_size(math.prod(shape)) if covered else _WIDEST, law._reach()
    first, _, masses = _masses(law, size)
    room = jnp.clip(float(np.iinfo(dtype).max) - first, -1, size) if dtype.kind != "f" else first
    recipe = _EXPANSION if law._light_tailed else _EACH_ALONE

    def drawn(rng: Generator, shape: Shape, shared: Any, indices: Callable[[], Array]) -> Array:
        law, first, room, too_wide = shared[:4]

        def by_table() -> Array:
            if dtype.kind == "f":
                return mark((first + indices()).astype(dtype), law._valid())
            index = indices()
            counts = first.astype(dtype) + index.astype(dtype)
            return mark(overflowed(counts, index <= room.astype(jnp.int32)), law._valid())

        if covered:
            return by_table()
        return lax.cond(too_wide, lambda: run(recipe, law, rng, shape, dtype)[0], by_table)

    def element(rng: Generator, _: Array, shared: Any, own: Any) -> tuple[Array, Generator]:
        return drawn(rng, (), shared, lambda: totals.Guided.of(shared[4]).drawn(rng)[0]), rng._skip(
            1
        )

    def by_xla(rng: Generator, shared: Any, own: Any) -> Array:
        def indices() -> Array:
            return totals.draw_indices(shared[4], rng, shape, whole=True)[0]

        return drawn(rng, shape, shared, indices).ravel()

    shared = law, first, room, most - least >= size - 1, masses
    if not may_launch(rng):
        return by_xla(rng, shared, ()).reshape(shape)
    return by_kernel(element, by_xla, math.prod(shape), rng, shared).reshape(shape)


def table_size(draws: int) -> int:
    return min(2**13, max(1024, 1 << (draws // 32).bit_length()))


def draw_by_table(
    law: Countable, rng: Generator, shape: Shape, dtype: DType, covered: bool
) -> tuple[Array, Any]:
    """Counts from a table, for scalar parameters and a generator with lanes, in 64-bit mode.

    Knowing that the table has the law `covered` leaves out most of the code to compile.
    """
    draws = math.prod(shape)
    if not platform().fences:
        return _draw_by_totals(law._cast(FLOAT64), rng, shape, dtype, covered), rng._skip(draws)
    table = _table_for(law._cast(FLOAT64), table_size(draws))
    values = lax.cond(
        anywhere(~table.covers | (table.crowd > 1)),
        lambda: run(_SEARCH if covered else _SEARCH_IF_COVERED, table, rng, shape, dtype)[0],
        lambda: run(_ONE_READ, table, rng, shape, dtype)[0],
    )
    return values, rng._skip(draws)
