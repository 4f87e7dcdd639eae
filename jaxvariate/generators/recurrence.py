"""Jumps and parallel fills for any linear recurrence modulo m.

The value n steps on is a combination of k consecutive values, with the coefficients of x^n
modulo the characteristic polynomial. Those coefficients are tabulated in Python integers.
"""

import functools
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.chunks import ROW, Grid
from ..numerics import modular
from ..numerics.modular import Multipliers
from ..tracing.exporting import RECORDS
from ..tracing.types import Array, Numeric


@dataclass(frozen=True)
class Recurrence:
    """x[n + k] = weights . x[n : n + k] mod m. Windows are uint64 arrays [k, ...]."""

    weights: tuple[int, ...]
    m: int

    @property
    def order(self) -> int:
        return len(self.weights)

    def power(self, n: int) -> Any:
        """The coefficients that give x[n] from x[0 : k]."""
        return _power(self, n)

    def jump_by(self, window: Array, coefficients: Multipliers) -> Array:
        """The window n steps on, given `power(n)`."""
        k, trailing = self.order, (None,) * (window.ndim - 1)
        rows = _row_multipliers(self).pick((slice(None), slice(2 * k - 1), *trailing))
        extended = modular.dot(rows, window[:, None], self.m)
        shifted = extended[np.add.outer(np.arange(k), np.arange(k))]
        return modular.dot(coefficients.pick((slice(None), None, *trailing)), shifted, self.m)

    def jump(self, window: Array, n: Any, unit: int = 1, bits: int = 64) -> Array:
        """The window n units on, for a Python integer or a traced n below 2^bits."""
        if isinstance(n, int):
            return self.jump_by(window, Multipliers.of(self.power(n * unit), self.m))
        powers = _doublings(self, unit, bits)

        def by_bit(bit: Array, window: Array) -> Array:
            chosen = (n.astype(jnp.uint64) >> bit.astype(jnp.uint64)) & 1 == 1
            return jnp.where(chosen, self.jump_by(window, powers.pick(bit)), window)

        return lax.fori_loop(0, bits, by_bit, window)

    def row_starts(self, window: Array, grid: Grid) -> Array:
        starts = jnp.broadcast_to(window[:, None], (self.order, grid.rows))
        if grid.rows == 1:
            return starts
        return self.jump(starts, jnp.arange(grid.rows), grid.width, (grid.rows - 1).bit_length())

    def rows(self, starts: Array, first: int, width: int) -> Array:
        """[rows, width]: x[first : first + width] from each row's window."""
        table = _row_multipliers(self).pick((slice(None), None, slice(first, first + width)))
        return modular.dot(table, starts[:, :, None], self.m)


RECORDS["Recurrence"] = Recurrence


@functools.lru_cache(maxsize=64)
def _consecutive_powers(recurrence: Recurrence) -> Numeric:
    k, weights = recurrence.order, np.array(recurrence.weights, object)
    table = np.zeros((ROW + 2 * k, k), object)
    table[0, 0] = 1
    for n in range(1, len(table)):
        table[n, 1:] = table[n - 1, :-1]
        table[n] = (table[n] + table[n - 1, -1] * weights) % recurrence.m
    return table


@functools.lru_cache(maxsize=64)
def _row_multipliers(recurrence: Recurrence) -> Multipliers:
    return Multipliers.of(_consecutive_powers(recurrence).T, recurrence.m)


@functools.lru_cache(maxsize=4096)
def _power(recurrence: Recurrence, n: int) -> Array:
    table, k = _consecutive_powers(recurrence), recurrence.order
    shift = max(0, n.bit_length() - 10)
    result = table[n >> shift]
    for bit in reversed(range(shift)):
        result = _product(recurrence, result, result, table[(n >> bit) & 1 :][: 2 * k - 1])
    return result


def _product(recurrence: Recurrence, a: Array, b: Array, reduction: Array) -> Array:
    return (np.convolve(a, b) % recurrence.m) @ reduction % recurrence.m


@functools.lru_cache(maxsize=64)
def _doublings(recurrence: Recurrence, unit: int, bits: int) -> Multipliers:
    powers = [recurrence.power(unit)]
    reduction = _consecutive_powers(recurrence)[: 2 * recurrence.order - 1]
    while len(powers) < bits:
        powers.append(_product(recurrence, powers[-1], powers[-1], reduction))
    return Multipliers.of(np.stack(powers), recurrence.m)
