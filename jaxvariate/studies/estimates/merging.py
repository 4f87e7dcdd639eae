"""Two studies' sums, values and histograms, as if they had been one study."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ...tracing.concrete import is_traced, namespace
from ...tracing.extension.x64 import in_x64
from ...tracing.types import FLOAT64, Array, default_float
from . import moments, tally
from .moments import NO_INDEX, Moments, as_float, from_parts, to_parts


class Record(NamedTuple):
    """All that is kept of a study. The moments are in parts."""

    moments: Moments
    values: Any
    tally: Any


def in_double(function: Any, *operands: Any) -> Moments:
    """The parts of the moments that `function` gives, in NumPy unless something is traced."""
    if not is_traced(operands):
        return to_parts(function(*operands), FLOAT64)
    dtype = default_float()
    return in_x64(lambda *operands: to_parts(function(*operands), dtype), *operands)


def moments_of(values: Any, omit: bool, covariance: bool) -> Moments:
    def of_all(values: Any) -> Moments:
        index = namespace(values).arange(len(jax.tree.leaves(values)[0]), dtype=FLOAT64)
        return moments.of_batch(values, index, index >= 0, omit, covariance)

    return in_double(of_all, values)


def merged(first: Record, second: Record, n: int) -> Record:
    """What only one of them can supply is dropped. Kept values can supply anything."""
    both = first, second
    sums = [x.moments._replace(products=None) for x in both]
    if _wanted(both, [x.moments.products for x in both]):
        omit = first.moments.omitted is not None
        sums = [
            x.moments if x.moments.products is not None else moments_of(x.values, omit, True)
            for x in both
        ]
    values = counts = None
    if all(x.values is not None for x in both):
        values = jax.tree.map(_joined, first.values, second.values)
    if _wanted(both, [x.tally for x in both]):
        tallies = [
            jax.tree.map(tally.of_values, x.values) if x.tally is None else x.tally for x in both
        ]
        counts = jax.tree.map(lambda x, y: tally.summed(x, y, n), *tallies)
    return Record(in_double(in_turn, *sums), values, counts)


def _wanted(both: tuple[Record, Record], kept: list[Any]) -> bool:
    """Whether one has kept it, and the other has too or has its values."""
    able = (x is not None or own.values is not None for x, own in zip(kept, both, strict=True))
    return any(x is not None for x in kept) and all(able)


def _joined(first: Array, second: Array) -> Array:
    xp = namespace((first, second))
    if first.dtype != second.dtype:  # An integer's mark would not survive a promotion.
        first, second = (
            as_float(x, FLOAT64 if xp is np else default_float()) for x in (first, second)
        )
    return xp.concatenate([first, second])


def in_turn(*studies: Moments) -> Moments:
    """The moments of studies, given in parts, whose replications follow one another."""
    xp = namespace(studies)
    each = jax.tree.map(lambda *x: xp.stack(x), *from_parts(studies))
    before = xp.cumsum(each.count) - each.count
    before = before.reshape(before.shape + (1,) * (each.first_nonfinite.ndim - 1))
    later = xp.minimum(each.first_nonfinite + before, NO_INDEX)
    return moments.merged(each._replace(first_nonfinite=later))
