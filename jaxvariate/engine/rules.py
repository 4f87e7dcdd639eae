"""Conditions on parameters, which raise on concrete values and mark traced ones."""

from typing import NamedTuple

import numpy as np

from ..core.types import Array


class Rule(NamedTuple):
    """A condition written with operators only, so it serves NumPy and JAX arrays alike."""

    name: str
    value: Array
    ok: Array
    allowed: str


def finite(name: str, x: Array) -> Rule:
    return Rule(name, x, abs(x) < np.inf, "finite")


def non_negative(name: str, x: Array) -> Rule:
    return Rule(name, x, (x >= 0) & (x < np.inf), "finite and non-negative")


def positive(name: str, x: Array) -> Rule:
    # XLA flushes subnormal numbers to zero.
    return Rule(name, x, (x >= np.finfo(x.dtype).tiny) & (x < np.inf), "finite and positive")


def within(name: str, x: Array, low: float, high: float) -> Rule:
    return Rule(name, x, (x >= low) & (x <= high), f"from {low:g} to {high:g}")


def whole(name: str, x: Array, low: float, high: float) -> Rule:
    ok = (x >= low) & (x <= high) & (x % 1 == 0)
    return Rule(name, x, ok, f"a whole number from {low:g} to {high:g}")
