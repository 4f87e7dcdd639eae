"""Factors of small matrices, for one thread. XLA calls a library for them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.types import Array


def _for_each_matrix(function: Callable[..., Any], *matrices: Array) -> Any:
    if not (batch := matrices[0].shape[:-2]):
        return function(*matrices)
    found = lax.map(lambda x: function(*x), [x.reshape(-1, *x.shape[-2:]) for x in matrices])
    return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), found)


def _in_turn(count: int, step: Callable[[Array, Any], Any], start: Any) -> Any:
    return lax.scan(lambda x, j: (step(j, x), None), start, lax.iota(np.int32, count))[0]


def cholesky(a: Array) -> Array:
    """The lower factor, which is all NaN unless the matrix is positive definite."""
    places = np.arange(a.shape[-1])

    def factor(a: Array) -> Array:
        def column(j: Array, lower: Array) -> Array:
            rest = a[:, j] - lower @ lower[j]
            return lower.at[:, j].set(jnp.where(places >= j, rest / jnp.sqrt(rest[j]), 0))

        lower = _in_turn(len(a), column, jnp.zeros_like(a))
        return jnp.where((lower[places, places] > 0).all(), lower, jnp.nan)

    return _for_each_matrix(factor, a)


def triangular_solve(
    a: Array,
    b: Array,
    *,
    left_side: bool,
    lower: bool,
    transpose_a: bool,
    conjugate_a: bool,
    unit_diagonal: bool,
) -> Array:
    if transpose_a == left_side:
        a, lower = a.mT, not lower
    places = np.arange(a.shape[-1])

    def solve(a: Array, b: Array) -> Array:
        def row(turn: Array, x: Array) -> Array:
            i = turn if lower else len(a) - 1 - turn
            rest = b[i] - jnp.where(places < i if lower else places > i, a[i], 0) @ x
            return x.at[i].set(rest if unit_diagonal else rest / a[i, i])

        return _in_turn(len(a), row, jnp.zeros_like(b))

    return _for_each_matrix(solve, a, b) if left_side else _for_each_matrix(solve, a, b.mT).mT


def lu(a: Array) -> Any:
    """Both factors in one matrix, the pivots and their permutation, by partial pivoting."""
    rows, columns = (np.arange(n, dtype=np.int32) for n in a.shape[-2:])
    count = min(a.shape[-2:])

    def eliminate(j: Array, carry: Any) -> Any:
        a, pivots, order = carry
        pivot = jnp.where(rows >= j, abs(a[:, j]), -1).argmax().astype(np.int32)
        a, order = (x.at[j].set(x[pivot]).at[pivot].set(x[j]) for x in (a, order))
        factors, below = a[:, j] / jnp.where(a[j, j] == 0, 1, a[j, j]), (rows > j)[:, None]
        a = jnp.where(below & (columns > j), a - factors[:, None] * a[j], a)
        return (
            jnp.where(below & (columns == j), factors[:, None], a),
            pivots.at[j].set(pivot),
            order,
        )

    return _for_each_matrix(lambda a: _in_turn(count, eliminate, (a, rows[:count], rows)), a)
