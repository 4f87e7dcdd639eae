"""Reductions over a last axis that may hold only a few entries."""

import functools
from typing import Any

import numpy as np
from jax import Array, lax

from ..core.meshes import spec_of
from ..core.types import is_symbolic

# Up to here, elementwise code fuses with its neighbours and beats a reduction several times over.
SHORT = 16


def columns(x: Array) -> list[Array]:
    return [x[..., i] for i in range(x.shape[-1])]


def over_last_axis(name: str, x: Array) -> Array:
    """`x.sum(-1)`, or "max", "all" or "any" by name."""
    if (
        isinstance(x, np.ndarray)
        or is_symbolic(x.shape[-1])
        or x.shape[-1] > SHORT
        or spec_of(x)[-1]
    ):
        return getattr(x, name)(-1)
    combine: Any = {"sum": lax.add, "max": lax.max, "all": lax.bitwise_and, "any": lax.bitwise_or}
    return functools.reduce(combine[name], columns(x))
