"""Rows of MRG32k3a's outputs, computed from their positions.

Output j after a state is r_j . state mod m in each component, for a fixed r_j. There are two
exact ways to that sum, with the same bits: in float64, which any CPU vectorises, and in
integers, for a GPU. Both give the output less one.
"""

import functools
from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.chunks import ROW, Grid
from ..arrays.words import high_word
from ..tracing.fences import hidden_zero, isolated
from ..tracing.platforms import platform
from ..tracing.types import Array, Numeric
from .mrg32k3a_arithmetic import (
    M1,
    M2,
    MODULI,
    apply,
    device_apply,
    jump_table,
    moduli_for,
)

_32, _LOW = np.uint64(32), np.uint64(2**32 - 1)
# So many rows start from one table of jumps.
_BLOCK = 4096


def rows_of_outputs(
    state: Array, grid: Grid, lanes: int, spacing: int
) -> Callable[[int | slice], Array]:
    """A function from lanes to their [..., rows, width] outputs, for a [2, 3] state."""
    inner = min(grid.rows, _BLOCK)
    outer = _block_starts(spacing, lanes, grid.width * inner, -(-grid.rows // inner))
    blocks = state[..., None, None]
    if outer.shape[3:] != (1, 1):
        blocks = isolated(lambda: device_apply(outer, blocks))
    if platform().cheap_float64:
        halves = isolated(lambda: _halves(blocks, grid.width, inner)[..., : grid.rows])
        return lambda lane: _in_doubles(halves[:, :, lane], grid.width)
    # Behind the barrier the weights stay one array of 32-bit words, which is the cheapest to read.
    fractions, weights = lax.optimization_barrier(
        (_fractions(blocks, grid.width, inner)[..., : grid.rows], weights_of_fractions())
    )
    return lambda lane: _in_integers(fractions, weights[..., : grid.width], lane)


@functools.lru_cache(maxsize=64)
def _block_starts(spacing: int, lanes: int, step: int, blocks: int) -> Array:
    """[2, 3, 3, lanes, blocks]: the jumps to the start of each block of rows in each lane."""
    by_lane, by_block = jump_table(spacing, lanes), jump_table(step, blocks)
    return apply(by_lane[:, :, :, None, :, None], by_block[:, :, :, None]).astype(np.uint32)


# In float64. With the words cut into 16-bit halves, and weights of at most m / 2 in size, the six
# products sum to a whole s below 2^50. So (s + 1/2) / m is below 2^18 and at least 2^-33 from any
# whole number, while rounding 1 / m, the product and the sum moves it by less: its floor is exact.


def _halves(blocks: Array, width: int, inner: int) -> Array:
    """[2, 6, lanes, rows]: the state at the start of each row."""
    words = device_apply(jump_table(width, inner)[:, :, :, None, None], blocks[..., None])
    shifts = np.array([0, 16], np.uint64).reshape(2, 1, 1, 1)
    halves = (words[:, :, None] >> shifts) & np.uint64(2**16 - 1)
    return halves.astype(np.int32).astype(np.float64).reshape(2, 6, blocks.shape[2], -1)


def for_halves(rows: Array) -> Numeric:
    """[2, 6, ...] from the [2, 3, ...] weights of whole words."""
    m = moduli_for(rows.ndim + 1).astype(np.int64)
    weights = np.stack([rows, rows], 2).astype(np.int64)
    weights[:, :, 1] <<= 16
    return ((weights + m // 2) % m - m // 2).astype(np.float64).reshape(2, 6, *rows.shape[2:])


@functools.lru_cache(maxsize=1)
def _weights_of_halves() -> Array:
    return for_halves(jump_table(1, ROW, 1)[:, 2])


@functools.partial(jax.jit, inline=True)
def from_words_in_doubles(weights: Array, words: tuple[Array, ...]) -> Array:
    """Outputs straight from the six words, which broadcast against the weights."""
    halves = [
        part.astype(np.int32).astype(np.float64) for x in words for part in (x & 0xFFFF, x >> 16)
    ]
    return _combined(*([weights[c, i] * halves[6 * c + i] for i in range(6)] for c in range(2)))


def _combined(first: list[Array], second: list[Array]) -> Array:
    # The first component needs no reduction of its own. The chain of steps that wait on each other
    # sets the pace, so all that can is added before the second's quotient is known.
    other = functools.reduce(lax.add, second)
    difference = functools.reduce(lax.add, first, cast(Array, np.float64(-1))) - other
    return remainder(difference + _quotient(other, M2) * float(M2), M1)


def _quotient(s: Array, m: int) -> Array:
    return lax.floor(s * (1 / m) + 0.5 / m)


def remainder(s: Array, m: int) -> Array:
    return s - _quotient(s, m) * float(m)


@functools.partial(jax.jit, static_argnums=1, inline=True)
def _in_doubles(halves: Array, width: int) -> Array:
    shape = (*halves.shape[2:], width)
    last, others = (len(shape) - 1,), tuple(range(len(shape) - 1))

    def product(c: int, i: int) -> Array:
        weights = lax.broadcast_in_dim(_weights_of_halves()[c, i, :width], shape, last)
        return lax.mul(weights, lax.broadcast_in_dim(halves[c, i], shape, others))

    return _combined(*([product(c, i) for i in range(6)] for c in range(2)))


# In integers. With the state held as 64-bit fractions of m, the wrap-around of uint64 reduces for
# free. Rounding the fractions up errs by less than sum(r_j) / 2^64, which is under one step of
# 1 / m provided that sum(r_j) <= 2^32. A fourth, redundant word v . state gives the freedom to
# bring every r_j under that bound, by subtracting a small multiple of v.
_REDUNDANT = np.array([3518319155, 2882110345, 2360945575], np.uint64)


@functools.lru_cache(maxsize=1)
def weights_of_fractions() -> Numeric:
    """The weights that turn a row's first state into its fractions, of shape [2, 4, ROW]."""
    rows, m = jump_table(1, ROW, 1)[:, 2].astype(np.uint64), moduli_for(3)
    table = np.zeros((2, 4, ROW), np.uint64)
    missing = np.ones((2, 1, ROW), bool)
    multiple = 0
    while missing.any():
        weights: Numeric = (rows + np.uint64(multiple) * (m - _REDUNDANT[:, None])) % m
        weights = np.concatenate([weights, np.full((2, 1, ROW), multiple, np.uint64)], 1)
        fits = missing & (weights.sum(1, keepdims=True) < 2**32 - 2**16)
        table, missing, multiple = np.where(fits, weights, table), missing & ~fits, multiple + 1
    return table.astype(np.uint32)


@functools.lru_cache(maxsize=64)
def _with_redundant_word(width: int, count: int) -> Numeric:
    """[2, 4, 3, count]: from a state to the four words at the start of each row."""
    table = jump_table(width, count)
    redundant = apply(np.broadcast_to(_REDUNDANT[:, None, None], (2, 1, 3, 1, 1)), table)
    return np.concatenate([table, redundant.astype(np.uint32)], 1)


def _fractions(blocks: Array, width: int, inner: int) -> Array:
    """[2, 4, lanes, rows]: ceil(x 2^64 / m) for the four words x at the start of each row."""
    words = device_apply(_with_redundant_word(width, inner)[:, :, :, None, None], blocks[..., None])
    # 2^64 = (2^32 + c) m + c^2.
    m = moduli_for(5)
    c = np.uint64(2**32) - m
    rest = words * (c * c)
    estimate = (rest + (rest >> _32) * c) >> _32
    estimate += (rest > estimate * m).astype(jnp.uint64) + (rest > estimate * m + m)
    return (words * (np.uint64(2**32) + c) + estimate).reshape(2, 4, blocks.shape[2], -1)


def _in_integers(fractions: Array, weights: Array, lane: int | slice) -> Array:
    # The zero keeps the steps that depend on the row alone or the column alone in one GPU launch.
    shape = (fractions.shape[-1], weights.shape[-1])
    row, column = (lax.broadcasted_iota(np.uint32, shape, len(shape) - k) for k in (2, 1))
    zero = hidden_zero(row + column)

    def component(c: int, low: Numeric, high: Numeric) -> Array:
        # Word by word, each of the eight products is one instruction.
        for i in range(4):
            x, weight = (fractions[c, i, ..., None] | zero)[lane], weights[c, i] | zero
            low += weight.astype(np.uint64) * (x & _LOW)
            high += weight * high_word(x)
        high += high_word(low)
        # floor(total m / 2^64), but taking m as 2^32 in the low word's share.
        return high_word(high.astype(np.uint64) * np.uint64(MODULI[c]) + (low & _LOW))

    # The first component starts from -(x2 + 1) / m1, as 2^64 / m1 is just over 2^33 - m1. That and
    # the floor err upwards by under 2^16 in all, which the bound on the weights leaves room for.
    x2 = component(1, np.uint64(0), np.uint32(0))
    return component(0, x2.astype(np.uint64) * np.uint64(M1), ~(x2 + x2))
