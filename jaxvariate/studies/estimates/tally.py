"""A histogram of fixed size over all magnitudes and both signs, which merges exactly.

A result is counted at the nearest float with 11 significant bits. So bins are at most 2^-10 wide
relative to their centres, and whole numbers up to 2,048 are centres. A tally is uint32
[..., words, bins], with a second word only if a count could pass 2^32.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.concrete import fetched, namespace
from ...tracing.types import FLOAT32, FLOAT64, Array, DType, Numeric
from .moments import as_float

HALF_WIDTH = 2.0**-11
_MOST_COUNTERS = 2**28


def _binned_as(dtype: DType) -> DType:
    return FLOAT64 if dtype == FLOAT64 else FLOAT32


def _bins(dtype: DType) -> int:
    return 2 ** (np.finfo(dtype).nexp + 11)


def empty(result: Any, n: int) -> Any:
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(
            (*x.shape, words_for(n), _bins(_binned_as(x.dtype))), np.uint32
        ),
        result,
    )
    if (total := sum(x.size for x in jax.tree.leaves(shapes))) > _MOST_COUNTERS:
        raise ValueError(
            f"quantiles=True needs {4 * total / 2**30:.1f} GiB for this result, and 1 is allowed; "
            "return fewer numbers or float32 ones, or use keep=True"
        )
    return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)


def bins_of(values: Array, used: Array) -> Array:
    """The bin of each result along a first axis, or -1 if it is not `used`."""
    x = as_float(lax.stop_gradient(values), _binned_as(values.dtype))
    dropped, half, unsigned = np.finfo(x.dtype).nmant - 10, _bins(x.dtype) // 2, f"u{x.itemsize}"
    size = ((abs(x).view(unsigned) + np.dtype(unsigned).type(1 << dropped - 1)) >> dropped).astype(
        np.int32
    )
    size = jnp.where(jnp.isinf(x), size, jnp.minimum(size, half - 1025))
    index = jnp.where(jnp.isnan(x), 2 * half - 1, jnp.where(x < 0, half - 1 - size, half + size))
    return jnp.where(jnp.expand_dims(used, range(1, x.ndim)), index, -1)


def added(tally: Array, bins: Array) -> Array:
    flat, (words, width) = tally.ravel(), tally.shape[-2:]
    firsts = np.arange(0, len(flat), words * width, dtype=np.int32).reshape(bins.shape[1:])
    index = jnp.where(bins < 0, len(flat), firsts + bins).ravel()
    new = flat.at[index].add(1, mode="drop", wrap_negative_indices=False)
    if (
        words > 1
    ):  # All results in one bin write the same high word, so duplicate indices do no harm.
        carried = flat[index + width] + (new[index] < flat[index])
        new = new.at[index + width].set(carried, mode="drop")
    return new.reshape(tally.shape)


def with_words(tally: Numeric, words: int) -> Array:
    """The tally with room for larger counts, or without room that it does not use."""
    widths = [(0, 0)] * (tally.ndim - 2) + [(0, max(words - tally.shape[-2], 0)), (0, 0)]
    return namespace(tally).pad(tally, widths)[..., :words, :]


def words_for(n: int) -> int:
    return 1 + (n >= 2**32)


def summed(first: Array, second: Array, n: int) -> Array:
    """The tally of both, which hold n results in all."""
    if first.shape[-1] != second.shape[-1]:
        raise ValueError(
            "a histogram of float64 results cannot be merged with one of float32 results"
        )
    first, second = (with_words(x, words_for(n)) for x in (first, second))
    total = first + second
    if words_for(n) == 1:
        return total
    carried = (total < first)[..., :1, :].astype(np.uint32)
    return namespace(total).concatenate([total[..., :1, :], total[..., 1:, :] + carried], -2)


def of_values(values: Array) -> Array:
    """The tally of results along a first axis."""
    start = empty(jax.ShapeDtypeStruct(values.shape[1:], values.dtype), len(values))
    with jax.enable_x64(True):
        return fetched(
            added(jnp.asarray(start), bins_of(jnp.asarray(values), jnp.ones(len(values), bool)))
        )


def points_and_counts(tally: Array) -> tuple[Array, Array]:
    """The centres of one entry's bins in order, with NaN last, and their counts."""
    half, xp = tally.shape[-1] // 2, namespace(tally)
    dtype = FLOAT64 if 2 * half == _bins(FLOAT64) else FLOAT32
    if xp is np:
        index: Numeric = np.flatnonzero(tally.any(0))
        counts = (tally[:, index].astype(np.int64) << 32 * np.arange(len(tally))[:, None]).sum(0)
    elif len(tally) > 1:
        raise TypeError("the quantiles of 2**32 or more replications must be read outside tracing")
    else:
        index, counts = jnp.arange(2 * half), tally[0]
    size = xp.where(index < half, half - 1 - index, index - half).astype(f"u{dtype.itemsize}")
    centres = (size << size.dtype.type(np.finfo(dtype).nmant - 10)).view(dtype)
    return xp.where(index < half, -centres, centres), counts
