"""The linear algebra of MRG32k3a: jump matrices, and outputs computed from positions.

A state is an array [component, word, ...] of uint64, oldest word first. Functions on states
take NumPy arrays, or JAX arrays in 64-bit mode.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.words import high_word
from ..tracing.fences import in_one_launch, on_one_thread, unless_mapped
from ..tracing.platforms import platform
from ..tracing.types import Array, Numeric

M1, M2 = MODULI = (4294967087, 4294944443)
PERIOD = (M1**3 - 1) * (M2**3 - 1) // 2
# Each new word as a combination of the three before it, oldest first (L'Ecuyer, 1999).
RECURRENCES = ((-810728, 1403580, 0), (-1370589, 0, 527612))

_32 = np.uint64(32)
_DIGIT = 8
# Up to this many steps of the recurrence cost less than one product with a matrix.
_MOST_STEPS = 2

# A state as six uint32 arrays.
Words = tuple[Array, ...]


def moduli_for(ndim: int) -> Numeric:
    return np.array(MODULI, np.uint64).reshape(2, *[1] * (ndim - 1))


def _fold(x: Array, m: Numeric) -> Array:
    """A number congruent to x and about 2^17 times smaller, since m is close to 2^32."""
    return x - (x >> _32) * m


def _reduced(x: Array, m: Numeric) -> Array:
    """x mod m as uint32, for an x that one more `_fold` would bring below 2m."""
    gap = (np.uint64(2**32) - m).astype(np.uint32)
    low, high = x.astype(np.uint32), high_word(x)
    if not isinstance(x, np.ndarray) and platform().in_thread:
        return _less_its_multiple(x, high, gap)
    # The folded x less m. It wraps around exactly when that is not negative.
    less = low + (high + np.uint32(1)) * gap
    return (np if isinstance(x, np.ndarray) else jnp).where(less < low, less, less - gap)


def _less_its_multiple(x: Array, estimate: Array, gap: Numeric) -> Array:
    """x mod (2^32 - gap), given its quotient or one less. It needs no comparison."""
    quotient = high_word(x + (estimate + np.uint32(1)).astype(np.uint64) * gap.astype(np.uint64))
    return x.astype(np.uint32) + quotient * gap


def dot(row: Any, words: Any, m: Numeric) -> Array:
    """The sum of three products of residues modulo m, as uint32. No step overflows."""
    a, b, c = (row[i].astype(np.uint64) * words[i].astype(np.uint64) for i in range(3))
    return _reduced(_fold(_fold(_fold(a, m) + b, m) + c, m), m)


def apply(matrix: Numeric, state: Numeric) -> Array:
    """[2, rows, 3, ...] times [2, 3, ...], broadcast over equally many trailing axes."""
    columns = [matrix[:, :, i] for i in range(3)]
    words = [state[:, None, i] for i in range(3)]
    return dot(columns, words, moduli_for(state.ndim)).astype(np.uint64)


device_apply = jax.jit(apply, inline=True)


@functools.lru_cache(maxsize=1024)
def jump_matrix(n: int) -> Numeric:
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
    """The output z less one, in [0, m1), as uint32."""
    x1, x2 = x1.astype(np.uint32), x2.astype(np.uint32)
    return x1 - x2 + jnp.where(x1 > x2, np.uint32(2**32 - 1), np.uint32(M1 - 1))


@functools.partial(jax.jit, inline=True)
def stepped(words: Words) -> Words:
    """The six uint32 words after one step. Its small multipliers leave little to reduce."""
    new = []
    for c, (weights, m) in enumerate(zip(RECURRENCES, MODULI, strict=True)):
        x, y = (
            lax.mul(np.uint64(abs(a)), (w if a > 0 else np.uint32(m) - w).astype(np.uint64))
            for a, w in zip(weights, words[3 * c :], strict=False)
            if a
        )
        total = lax.add(x, y)
        if not c:  # The first modulus is so near 2^32 that it needs no fold.
            new.append(_reduced(total, np.uint64(m)))
        elif platform().in_thread:
            estimate = high_word(total + high_word(total).astype(np.uint64) * np.uint64(2**32 - m))
            new.append(_less_its_multiple(total, estimate, np.uint32(2**32 - m)))
        else:
            new.append(_reduced(_fold(total, np.uint64(m)), np.uint64(m)))
    first, second = on_one_thread(new, words)
    return (*words[1:3], first, *words[4:], second)


def outputs_in_turn(words: Words, count: int) -> Array:
    """The next outputs less one, by a step for each, which is how one thread gets them fastest."""

    def step(words: Words, _: None) -> tuple[Words, Array]:
        words = stepped(words)
        return words, combine(words[2], words[5])

    return lax.scan(step, words, length=count)[1]


@functools.partial(jax.jit, static_argnums=1, inline=True)
def skipped(words: Words, n: int) -> Words:
    """The six words after n steps."""
    if platform().cheap_control:
        return _word_by_word(words, n)
    return unless_mapped(
        lambda words: _as_one_reduction(words, n),
        lambda words: in_one_launch(_word_by_word(words, n)),
    )(words)


def _word_by_word(words: Words, n: int) -> Words:
    if n > _MOST_STEPS:
        return tuple(dot(row, own, np.uint64(m)) for row, own, m in _rows(words, n))
    for _ in range(n):
        words = stepped(words)
    return words


def _rows(words: Words, n: int) -> list[tuple[Array, Words, int]]:
    """Each word n steps on, as its weights, the three words that they weigh, and its modulus."""
    matrix = jump_matrix(n)
    return [
        (matrix[c, i], words[3 * c : 3 * c + 3], m) for c, m in enumerate(MODULI) for i in range(3)
    ]


def _as_one_reduction(words: Words, n: int) -> Words:
    """A GPU launches a fusion for each scalar, unless they are the results of one reduction."""

    def add(left: Words, right: Words) -> Words:
        sums = zip(left, right, np.repeat(MODULI, 3).astype(np.uint32), strict=True)
        return tuple(lax.select(x >= m - y, x - (m - y), x + y) for x, y, m in sums)

    terms = tuple(
        _reduced(_fold(row * jnp.stack(own, -1).astype(np.uint64), np.uint64(m)), np.uint64(m))
        for row, own, m in _rows(words, n)
    )
    return lax.reduce(terms, (np.uint32(0),) * 6, add, (words[0].ndim,))
