"""Find where a uniform falls among cumulative probabilities, with a guide table.

Probabilities are compared as integer keys, which keep both tails precise. The builders take
NumPy arrays, or JAX arrays in 64-bit mode.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.chunks import IN_BOUNDS
from ..arrays.words import from_words
from ..numerics.probability import Probability
from ..numerics.running_sum import running_count
from ..tracing.concrete import is_traced, namespace
from ..tracing.fences import isolated
from ..tracing.platforms import platform
from ..tracing.types import Array, Numeric

HALF = int(np.float64(0.5).view(np.int64))
# A uniform within about 2^-40 of a step, relative to its tail, counts as on it.
TIE = 2**12
# Octave buckets: 64 for each factor of two in either tail, down to 2^-66.
OCTAVE_SHIFT, OCTAVE_BUCKETS = 46, 2 * 65 * 64
OCTAVE_FLOOR = HALF - (OCTAVE_BUCKETS // 2 << OCTAVE_SHIFT)


def key_of(p: Array, q: Array) -> Array:
    """An int64 that increases with p, where q = 1 - p."""
    return namespace((p, q)).where(p <= q, p.view(np.int64), 2 * HALF - q.view(np.int64))


def probability_of(key: Array) -> Probability:
    xp, lower = namespace(key), key <= HALF
    tail = xp.where(lower, key, 2 * HALF - key).view(np.float64)
    return Probability(xp.where(lower, tail, 1 - tail), xp.where(lower, 1 - tail, tail))


def octave_bucket(key: Array) -> Array:
    return namespace(key).clip((key - OCTAVE_FLOOR) >> OCTAVE_SHIFT, -1, OCTAVE_BUCKETS)


def even_bucket(key: Array, count: int) -> Array:
    """One of `count` equal buckets. Steps at 0 and 1, which no uniform meets, fall outside."""
    xp = namespace(key)
    bucket = xp.minimum(probability_of(xp.minimum(key, 2 * HALF)).p * count, count - 1).astype(
        np.int32
    )
    return xp.where(key <= TIE, -1, xp.where(key >= 2 * HALF, count, bucket))


def running_max(x: Array) -> Numeric:
    return lax.cummax(x, x.ndim - 1) if is_traced(x) else np.maximum.accumulate(x, -1)


def step_keys(weights: Array) -> Array:
    """The key of each cumulative probability along the last axis. A zero weight repeats the
    key before it exactly, so nothing can fall there."""
    xp = namespace(weights)
    weights = weights / weights.max(-1, keepdims=True)
    below, rest = xp.cumsum(weights, -1), xp.cumsum(weights[..., ::-1], -1)[..., ::-1]
    above = xp.concatenate([rest[..., 1:], xp.zeros_like(rest[..., :1])], -1)
    keys = key_of(below / below[..., -1:], above / rest[..., :1])
    return running_max(xp.where(weights > 0, keys, 0)) + TIE


def tally(places: Array, count: int) -> Array:
    """How often each place below `count` occurs. As floats where XLA sums those faster."""
    kind = np.float32 if len(places) < 2**24 and platform().fences else np.int32
    return jnp.zeros(count, kind).at[places].add(1, mode="drop", wrap_negative_indices=False)


def guide_for(buckets: Array, count: int) -> tuple[Array, Array]:
    """How many steps lie before each bucket, and the most that lie in one."""
    if not is_traced(buckets):
        sizes: Numeric = np.bincount(buckets + 1, minlength=count + 2)
        return sizes.cumsum()[:count].astype(np.int32), sizes[1:-1].max().astype(np.int32)
    sizes = tally(buckets + 1, count + 2)
    return running_count(sizes)[:count].astype(np.int32), sizes[1:-1].max().astype(np.int32)


def take(table: Array, index: Array) -> Array:
    return jnp.asarray(table).at[index].get(**IN_BOUNDS)


def take_natural(table: Array, index: Array) -> Array:
    """`take` for non-negative integers. The no-op lets a read that is used twice fuse."""
    return jnp.maximum(take(table, index), 0)


def reader(words: Array, dtype: Any, reads: int, wanted: Any = None) -> Any:
    """A function that reads entries of a 64-bit table stored as words, as `wanted` if given."""
    if len(words) > reads:
        return lambda index: from_words(take(words, index), dtype).astype(wanted or dtype)
    whole = isolated(lambda: from_words(jnp.asarray(words), dtype).astype(wanted or dtype))
    whole = whole if wanted in (None, dtype) else lax.optimization_barrier(whole)
    return functools.partial(take_natural if whole.dtype.kind == "i" else take, whole)


def count_below(
    read: Any, key: Array, start: Numeric, crowd: Any, last: Any, ties: bool = False
) -> Array:
    """The first index from `start` whose step is not below `key`, by binary search.

    It is known to be at most `start + crowd` and at most `last`. A Python integer `crowd`
    gives straight code; an array gives a loop. With `ties`, an equal step counts as below.
    """

    def halve(index: Array, step: Any) -> Array:
        found = read(jnp.minimum(index + (step - 1), last))
        if ties or not platform().fences:
            return jnp.where(found <= key if ties else found < key, index + step, index)
        # By the sign bit, since a comparison would become a branch that cannot be guessed.
        return index + (((found - key).view(np.int64) >> 63).astype(index.dtype) & step)

    index = jnp.broadcast_to(start, jnp.broadcast_shapes(jnp.shape(start), key.shape))
    if isinstance(crowd, int):
        for bit in reversed(range(crowd.bit_length())):
            index = halve(index, 1 << bit)
        return index
    # The last two halvings are outside the loop, where they fuse; most tables need no more.
    step = jnp.int32(1) << jnp.maximum(31 - lax.clz(crowd), 0)
    index, _ = lax.while_loop(lambda c: c[1] > 2, lambda c: (halve(*c), c[1] >> 1), (index, step))
    return halve(halve(index, 2), 1)
