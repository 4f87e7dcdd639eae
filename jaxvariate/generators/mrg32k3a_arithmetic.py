"""The linear algebra of MRG32k3a: jump matrices, and outputs computed from positions.

A state is an array [component, word, ...] of uint64, oldest word first. Functions on states
take NumPy arrays, or JAX arrays in 64-bit mode.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..core.chunks import ROW
from ..core.types import Array

M1, M2 = MODULI = (4294967087, 4294944443)
PERIOD = (M1**3 - 1) * (M2**3 - 1) // 2
# Each new word as a combination of the three before it, oldest first (L'Ecuyer, 1999).
RECURRENCES = ((-810728, 1403580, 0), (-1370589, 0, 527612))

_32 = np.uint64(32)
_DIGIT = 8


def _moduli(ndim: int) -> Array:
    return np.array(MODULI, np.uint64).reshape(2, *[1] * (ndim - 1))


def _fold(x: Array, m: Array) -> Array:
    """A number congruent to x and about 2^17 times smaller, since m is close to 2^32."""
    return x - (x >> _32) * m


def dot(row: Any, words: Any, m: Array) -> Array:
    """The sum of three products of residues, modulo m. No step overflows."""
    a, b, c = (row[i].astype(np.uint64) * words[i].astype(np.uint64) for i in range(3))
    x = _fold(_fold(_fold(a, m) + _fold(b, m) + c, m), m)
    return (np if isinstance(x, np.ndarray) else jnp).minimum(x, x - m)


def apply(matrix: Array, state: Array) -> Array:
    """[2, rows, 3, ...] times [2, 3, ...], broadcast over equally many trailing axes."""
    columns = [matrix[:, :, i] for i in range(3)]
    return dot(columns, [state[:, None, i] for i in range(3)], _moduli(state.ndim))


device_apply = jax.jit(apply, inline=True)


@functools.lru_cache(maxsize=1024)
def jump_matrix(n: int) -> Array:
    """[2, 3, 3]: the matrices that advance a state by n, which may be negative."""
    n %= PERIOD
    if n < 2:
        step = [
            [[0, 1, 0], [0, 0, 1], [a % m for a in row]]
            for row, m in zip(RECURRENCES, MODULI, strict=True)
        ]
        return np.array(step if n else [np.eye(3)] * 2, np.uint64)
    highest = 1 << (n - 1).bit_length() - 1
    return apply(jump_matrix(highest)[..., None], jump_matrix(n - highest)[:, :, :])


@functools.lru_cache(maxsize=128)
def jump_table(step: int, count: int, first: int = 0) -> Array:
    """[2, 3, 3, count]: the matrices for jumps of first, first + step, and so on."""
    table = jump_matrix(first)[..., None]
    while (known := table.shape[-1]) < count:
        later = apply(jump_matrix(step * known)[..., None, None], table)
        table = np.concatenate([table, later], -1)
    return table[..., :count].astype(np.uint32)


def jump(state: Array, n: Array, unit: int, bits: int) -> Array:
    """Advance by n units, for a traced n below 2^bits that has the state's trailing shape."""
    shifts = range(0, bits, _DIGIT)
    tables = jnp.asarray(np.stack([jump_table(unit << shift, 2**_DIGIT) for shift in shifts]))

    def by_digit(place: Array, state: Array) -> Array:
        digit = ((n >> (place * _DIGIT).astype(n.dtype)) & (2**_DIGIT - 1)).astype(jnp.int32)
        matrix = tables[place].at[..., digit].get(mode="promise_in_bounds")
        return device_apply(matrix, state).astype(jnp.uint32)

    return jax.lax.fori_loop(0, len(shifts), by_digit, state.astype(jnp.uint32))


def combine(x1: Array, x2: Array) -> Array:
    """The output z less one, in [0, m1)."""
    difference = x1 - x2 - np.uint64(1)
    return jnp.minimum(difference, difference + np.uint64(M1))


# Rows of outputs. Output j after a state is r_j . state mod m, for a fixed r_j. With the
# state held as 64-bit fractions of m, the wrap-around of uint64 does that reduction for
# free. Rounding the fractions up errs by less than sum(r_j) / 2^64, which is under one step
# of 1/m provided that sum(r_j) <= 2^32. A fourth, redundant word v . state gives the freedom
# to bring every r_j under that bound, by subtracting a small multiple of v.
_REDUNDANT = np.array([3518319155, 2882110345, 2360945575], np.uint64)


@functools.cache
def row_table() -> Array:
    """[2, 4, ROW]: weights of the four words for each output in a row."""
    rows = jump_table(1, ROW, 1)[:, 2].astype(np.uint64)
    table = np.zeros((2, 4, ROW), np.uint64)
    missing = np.ones((2, 1, ROW), bool)
    multiple = 0
    while missing.any():
        weights = (rows + np.uint64(multiple) * (_moduli(3) - _REDUNDANT[:, None])) % _moduli(3)
        weights = np.concatenate([weights, np.full((2, 1, ROW), multiple, np.uint64)], 1)
        fits = missing & (weights.sum(1, keepdims=True) < 2**32 - 2**16)
        table, missing, multiple = np.where(fits, weights, table), missing & ~fits, multiple + 1
    return table.astype(np.uint32)


@functools.lru_cache(maxsize=64)
def _row_starts(width: int, count: int) -> Array:
    """[2, 4, 3, count]: from a state to the four words at the start of each row."""
    table = jump_table(width, count)
    redundant = apply(np.broadcast_to(_REDUNDANT[:, None, None], (2, 1, 3, 1, 1)), table)
    return np.concatenate([table, redundant.astype(np.uint32)], 1)


def row_fractions(states: Array, rows: int, width: int) -> Array:
    """From [2, 3, lanes] states, the [2, 4, lanes, rows] words of each row, as fractions."""
    inner = min(rows, ROW)
    if rows > inner:
        outer = jump_table(width * inner, -(-rows // inner))
        states = device_apply(outer[:, :, :, None], states[..., None])
        states = jax.lax.optimization_barrier(states)
    else:
        states = states[..., None]
    words = device_apply(_row_starts(width, inner)[:, :, :, None, None], states[..., None])
    # ceil(x 2^64 / m), from 2^64 = (2^32 + c) m + c^2 where m = 2^32 - c.
    m = _moduli(5)
    c = np.uint64(2**32) - m
    rest = words * (c * c)
    estimate = (rest + (rest >> _32) * c) >> _32
    estimate += (rest > estimate * m).astype(jnp.uint64) + (rest > estimate * m + m)
    fractions = words * (np.uint64(2**32) + c) + estimate
    return fractions.reshape(*fractions.shape[:3], -1)[..., :rows]


@functools.partial(jax.jit, static_argnums=1, inline=True)
def row_outputs(fractions: Array, width: int) -> Array:
    """From [2, 4, ..., rows] fractions, the [..., rows, width] outputs less one."""
    components = []
    for index, m in enumerate(MODULI):
        weights = row_table()[index, :, :width]
        terms = [
            jnp.uint64(jnp.asarray(weights[i])) * fractions[index, i, ..., None] for i in range(4)
        ]
        total = (terms[0] + terms[1]) + (terms[2] + terms[3])
        # floor(total m / 2^64). Dropping the low word's share of the product errs upwards
        # by less than 2^15, which the bound on the weights leaves room for.
        components.append((total - (total >> _32) * np.uint64(2**32 - m)) >> _32)
    return combine(*components)
