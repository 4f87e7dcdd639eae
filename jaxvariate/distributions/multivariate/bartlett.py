"""Bartlett's (1933) triangle: normals below the diagonal, and roots of chi-squares on it."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.laws.forms import NO_PARAMETERS
from ...engine.laws.law import Law
from ...engine.sampling.method import Unrounded
from ...engine.sampling.stages import Stages
from ...extend import Array
from ...generators.base import Generator
from ...numerics.elementary import log
from ...tracing.extension.x64 import in_x64
from ...tracing.types import DType, Shape, in_float64
from ..continuous.marsaglia_tsang import centre
from .vectors import gamma_offsets, gamma_roots, marks, normal_vectors


def _below_diagonal(stages: Stages, diagonal: Array, shape: Shape, dtype: DType) -> Array:
    """A triangle with this diagonal, and normals below it."""
    size = diagonal.shape[-1]
    if size == 1:
        return diagonal[..., None]
    normals = stages.draw(normal_vectors(size // 2), NO_PARAMETERS, (*shape, size), dtype)
    places = np.zeros((size, size), int)
    places[np.tril_indices(size, -1)] = np.arange(size * (size - 1) // 2)
    below = jnp.tril(normals.reshape(*shape, size * (size // 2))[..., places], -1)
    # The diagonal stays out of the gather, whose slope in reverse mode would be a slow scatter.
    return jnp.where(np.eye(size, dtype=bool), diagonal[..., None], below)


def bartlett_triangle(stages: Stages, a: Array, shape: Shape, dtype: DType) -> Array:
    """`a` has half the degrees of each row on its last axis. Each row takes one position."""
    roots = math.sqrt(2) * gamma_roots(stages, a, (*shape, a.shape[-1]), dtype)
    return _below_diagonal(stages, roots, shape, dtype)


class OfTriangle(Protocol):
    """A law that is drawn from such a triangle."""

    def _halves(self) -> Array:
        """The concentrations of the gamma variates on the diagonal."""


def from_triangle(log_density: Callable[..., Array]) -> Unrounded:
    """A method's `log_density`, from the float64 function `(law, the law that draws, logs, below)`.

    Those are the logs of the gamma variates, which are half the squares on the diagonal, and the
    triangle without its diagonal.
    """

    def unrounded(
        law: OfTriangle, drawing: OfTriangle, rng: Generator, shape: Shape, dtype: DType
    ) -> Any:
        def at(law: OfTriangle, drawing: OfTriangle, offsets: Array, below: Array) -> Array:
            law, drawing, offsets, below = in_float64((law, drawing, offsets, below))
            logs = offsets + log(lax.stop_gradient(centre(law._halves())))
            return (log_density(law, drawing, logs, below) * marks(law)).astype(dtype)

        stages, a = Stages(rng), drawing._halves()
        offsets = gamma_offsets(stages, a, (*shape, a.shape[-1]), dtype)
        below = _below_diagonal(stages, jnp.zeros_like(offsets), shape, dtype)
        return in_x64(at, law, drawing, offsets, below), stages.later

    return unrounded


def rows_of(law: Law) -> int:
    return law.event_shape[0]
