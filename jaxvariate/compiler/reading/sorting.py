"""Stable sorts for one thread."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.types import Array, Numeric
from ..arrays import IN_REGISTERS


def _comes_before(first: Sequence[Array], second: Sequence[Array]) -> Array:
    """XLA's order of several keys, in which NaN is last and the two zeros tie."""

    def less(a: Array, b: Array) -> Array:
        return (a < b) | (b != b) & (a == a) if a.dtype.kind == "f" else a < b

    before = less(first[-1], second[-1])
    for a, b in zip(first[-2::-1], second[-2::-1], strict=True):
        before = less(a, b) | ~less(b, a) & before
    return before


def _exchanges(n: int) -> Iterator[tuple[int, int]]:
    """The pairs of places that Batcher's (1968) odd-even merge sort compares."""
    for run in (2**k for k in range((n - 1).bit_length())):
        for gap in (run >> k for k in range(run.bit_length())):
            for start in range(gap % run, n - gap, 2 * gap):
                for i in range(start, min(start + gap, n - gap)):
                    if i // (2 * run) == (i + gap) // (2 * run):
                        yield i, i + gap


def _by_network(arrays: list[Array], keys: int) -> list[Array]:
    """Its places are fixed, so the entries stay in registers."""
    tied = len(arrays) > 1  # Otherwise the order of equal entries cannot be seen.
    rows = [[x[i] for x in arrays] for i in range(len(arrays[0]))]
    rows = [[*row[:keys], *[jnp.int32(i)] * tied, *row[keys:]] for i, row in enumerate(rows)]

    @jax.jit
    def ordered(low: list[Array], high: list[Array]) -> Any:
        swap = _comes_before(high[: keys + tied], low[: keys + tied])
        return jax.tree.map(functools.partial(lax.select, swap), (high, low), (low, high))

    for i, j in _exchanges(len(rows)):
        rows[i], rows[j] = ordered(rows[i], rows[j])
    columns = [jnp.stack(column) for column in zip(*rows, strict=True)]
    return columns[:keys] + columns[keys + tied :]


def _by_merging(arrays: list[Array], keys: int) -> list[Array]:
    n = len(arrays[0])

    def merge_runs(arrays: list[Array], width: Numeric) -> Any:
        def take(places: Any, k: Array) -> Any:
            start = k & -2 * width
            middle, end = jnp.minimum(start + width, n), jnp.minimum(start + 2 * width, n)
            i, j = jnp.where(k == start, start, places[0]), jnp.where(k == start, middle, places[1])
            left, right = (
                [
                    lax.dynamic_index_in_dim(x, at, 0, False, allow_negative_indices=False)
                    for x in arrays
                ]
                for at in (i, j)
            )
            later = (j < end) & ((i >= middle) | _comes_before(right[:keys], left[:keys]))
            return (i + ~later, j + later), jax.tree.map(
                functools.partial(lax.select, later), right, left
            )

        return lax.scan(take, (np.int32(0),) * 2, lax.iota(np.int32, n))[1], None

    return lax.scan(merge_runs, arrays, 2 ** np.arange((n - 1).bit_length(), dtype=np.int32))[0]


def sort(*arrays: Array, dimension: int, is_stable: bool, num_keys: int) -> list[Array]:
    lines = [jnp.moveaxis(x, dimension, -1) for x in arrays]
    *_, n = shape = lines[0].shape
    if n < 2 or 0 in shape:
        return list(arrays)
    one = functools.partial(_by_network if n <= IN_REGISTERS else _by_merging, keys=num_keys)
    lines = one(lines) if len(shape) == 1 else lax.map(one, [x.reshape(-1, n) for x in lines])
    return [jnp.moveaxis(x.reshape(shape), -1, dimension) for x in lines]


def top_k(x: Array, *, k: int, axis: int = -1, is_stable: bool = True) -> list[Array]:
    """XLA orders floats here by their bits, so a NaN is first or last by its sign."""
    axis, rank = axis % x.ndim, x
    if x.dtype.kind == "f":
        rank = x.view(f"i{x.dtype.itemsize}")
        rank = jnp.where(rank < 0, rank ^ jnp.iinfo(rank.dtype).max, rank)
    places = lax.broadcasted_iota(np.int32, x.shape, axis)
    _, *found = sort(~rank, x, places, dimension=axis, is_stable=True, num_keys=1)
    return [lax.slice_in_dim(y, 0, k, axis=axis) for y in found]
