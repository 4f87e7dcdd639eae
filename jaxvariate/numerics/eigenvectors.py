"""The eigenvectors of symmetric matrices, also in a thread, which has no library to call."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.platforms import platform
from ..tracing.types import Array

_MOST_SWEEPS = 40


def eigh(matrix: Array) -> tuple[Array, Array]:
    """As `jnp.linalg.eigh`, up to each vector's sign. It takes no derivatives."""
    if platform().in_thread and matrix.shape[-1] > 1:
        return jnp.vectorize(_by_rotations, signature="(n,n)->(n),(n,n)")(matrix)
    if platform().in_thread:
        return matrix[..., 0], jnp.ones_like(matrix)
    values, vectors = jnp.linalg.eigh(matrix)
    return values, vectors


def _by_rotations(matrix: Array) -> tuple[Array, Array]:
    """Jacobi's cyclic method: each rotation makes one entry beside the diagonal 0."""
    size = len(matrix)
    above = np.triu(np.ones((size, size), bool), 1)
    negligible = jnp.finfo(matrix.dtype).eps * abs(matrix).max()

    def rotate(both: Any, pair: Any) -> Any:
        (a, vectors), (p, q) = both, pair
        gap = a[q, q] - a[p, p]
        angle = jnp.arctan2(2 * jnp.where(gap < 0, -a[p, q], a[p, q]), abs(gap)) / 2
        cos, sin = jnp.cos(angle), jnp.sin(angle)

        def turned(x: Array) -> Array:
            return x.at[p].set(cos * x[p] - sin * x[q]).at[q].set(sin * x[p] + cos * x[q])

        return (turned(turned(a).T), turned(vectors)), None

    def unfinished(carry: Any) -> Array:
        return (above & (abs(carry[0][0]) > negligible)).any() & (carry[1] < _MOST_SWEEPS)

    def sweep(carry: Any) -> Any:
        return lax.scan(rotate, carry[0], np.nonzero(above))[0], carry[1] + 1

    start = (matrix, jnp.eye(size, dtype=matrix.dtype)), 0
    a, vectors = lax.while_loop(unfinished, sweep, start)[0]
    values = jnp.where((matrix == matrix).all(), jnp.diagonal(a), np.nan)
    order = jnp.argsort(values)
    return values[order], vectors[order].T
