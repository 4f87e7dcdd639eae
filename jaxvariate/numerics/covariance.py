"""A factor A of a covariance, with A A^T equal to it, even where it is singular."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.branches import anywhere
from ..tracing.compiling import always_compiled
from ..tracing.extension.x64 import in_x64
from ..tracing.platforms import platform
from ..tracing.types import Array
from .eigenvectors import eigh

_EPSILON = 2.0**-52


def _spectrum(correlation: Array) -> tuple[Array, Array, Array]:
    """The eigenvectors, the roots of the eigenvalues above rounding, and the least eigenvalue
    over the greatest."""
    values, vectors = eigh(correlation)
    greatest = jnp.maximum(values[..., -1:], 1)
    kept = values > 4 * _EPSILON * jnp.asarray(values.shape[-1]) * greatest
    roots = jnp.where(kept, jnp.sqrt(jnp.where(kept, values, 1)), 0)
    return vectors, roots, values[..., :1] / greatest


@jax.custom_jvp
def _symmetric_root(correlation: Array) -> tuple[Array, Array]:
    """The root, and `_spectrum`'s least eigenvalue, which has no derivative.

    Unlike the eigenvectors themselves, this root is unique, and so the same everywhere.
    """
    vectors, roots, least = _spectrum(correlation)
    return vectors * roots[..., None, :] @ vectors.mT, least


@_symmetric_root.defjvp
def _symmetric_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    # Solve S dS + dS S = dC. That is right for any change that keeps the rank.
    vectors, roots, least = _spectrum(*primals)
    sums = roots[..., None, :] + roots[..., None]
    weights = jnp.where(sums > 0, 1 / jnp.where(sums > 0, sums, 1), 0)
    change = vectors @ (weights * (vectors.mT @ tangents[0] @ vectors)) @ vectors.mT
    return _symmetric_root(*primals), (change, jnp.zeros_like(least))


@jax.custom_jvp
def _as_cholesky(matrix: Array, lower: Array) -> Array:
    """`lower`, which is the matrix's Cholesky factor already, with the derivative of one."""
    return lower


@_as_cholesky.defjvp
def _as_cholesky_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # dL = L F(L^-1 dC L^-T), where F keeps the lower triangle and halves the diagonal.
    lower, change = _as_cholesky(*primals), (tangents[0] + tangents[0].mT) / 2
    solve = partial(lax.linalg.triangular_solve, lower, lower=True)
    whitened = solve(solve(change, left_side=True), transpose_a=True)
    halved = jnp.tril(whitened) - whitened * jnp.eye(lower.shape[-1], dtype=lower.dtype) / 2
    return lower, jnp.matmul(lower, halved, precision="highest")


def diagonal_of(x: Array) -> Array:
    return jnp.diagonal(x, axis1=-2, axis2=-1)


def quick_factor(cov: Array, epsilon: float) -> Array:
    """`factorise`'s factor to rounding. If `cov` is far from singular, it is plain Cholesky's."""
    if not platform().cheap_control:
        return factorise(cov, epsilon)[0]
    fixed = lax.stop_gradient(cov)
    lower, variances = jnp.linalg.cholesky(fixed), diagonal_of(fixed)
    kept = diagonal_of(lower) ** 2 / variances
    clear = (kept > jnp.finfo(cov.dtype).eps ** 0.5) & (kept < 2)
    symmetric = (fixed - fixed.mT) ** 2 <= epsilon**2 * variances[..., None] * variances[
        ..., None, :
    ]
    return lax.cond(
        anywhere(~(clear[..., None] & symmetric)),
        lambda: factorise(cov, epsilon)[0],
        lambda: _as_cholesky(cov, lower),
    )


@always_compiled(1)
def factorise(cov: Array, epsilon: float) -> tuple[Array, Array, Array]:
    """The factor, whether `cov` is symmetric, and whether it is positive semidefinite.

    The factor is Cholesky's where that is safe. It is NaN where a flag is false. `epsilon`
    is the rounding that the entries may carry; scaling to correlations makes units irrelevant.
    """
    dtype, size = cov.dtype, cov.shape[-1]

    def compute(cov: Array) -> tuple[Array, Array, Array]:
        cov, identity = cov.astype(jnp.float64), jnp.eye(size)
        variances = diagonal_of(cov)
        # A zero variance borrows a scale, against which its covariances must vanish.
        borrowed = lax.stop_gradient(jnp.maximum(abs(variances).max(-1, keepdims=True), 1e-300))
        scales = jnp.sqrt(jnp.where(variances > 0, variances, borrowed))
        scaled = cov / scales[..., None] / scales[..., None, :]
        slack = 8 * epsilon * jnp.sqrt(size)
        symmetric = (abs(scaled - scaled.mT) <= jnp.maximum(slack, 0.01 * epsilon**0.5)).all(
            (-2, -1)
        )
        correlation = jnp.where(symmetric[..., None, None], (scaled + scaled.mT) / 2, identity)
        fixed = lax.stop_gradient(correlation)
        lower = jnp.linalg.cholesky(fixed)
        regular = (diagonal_of(lower) ** 2 > 64 * _EPSILON * jnp.asarray(size)).all(-1)[
            ..., None, None
        ]
        root = _as_cholesky(correlation, jnp.where(regular, lower, identity))

        def with_singular() -> tuple[Array, Array]:
            other, least = _symmetric_root(correlation)
            return jnp.where(regular, root, other), regular[..., 0, 0] | (least[..., 0] >= -slack)

        if platform().cheap_control:
            root, semidefinite = lax.cond(
                anywhere(~regular), with_singular, lambda: (root, regular[..., 0, 0])
            )
        else:
            root, semidefinite = with_singular()
        mark = jnp.where(symmetric & semidefinite, 1, jnp.nan)[..., None, None]
        factor = jnp.where(variances > 0, scales, 0)[..., None] * root * mark
        return factor.astype(dtype), symmetric, semidefinite

    return in_x64(compute, cov)


@jax.custom_jvp
def _principal_axes(gram: Array) -> tuple[Array, Array]:
    values, vectors = eigh(gram)
    return values[::-1], vectors[:, ::-1]


@_principal_axes.defjvp
def _principal_axes_jvp(primals: Any, tangents: Any) -> Any:
    # Axes of equal length are held still, which is as good a choice as any.
    values, vectors = _principal_axes(*primals)
    change, gaps = vectors.T @ tangents[0] @ vectors, values - values[:, None]
    distinct = abs(gaps) > 1e-12 * values[0]
    turn = jnp.where(distinct, 1 / jnp.where(distinct, gaps, 1), 0) * change
    return (values, vectors), (jnp.diagonal(change), vectors @ turn)


def principal_factor(factor: Array) -> tuple[Array, Array]:
    """The variances along the principal axes, largest first, and the factor rotated onto them."""
    variances, rotation = _principal_axes(factor.T @ factor)
    turned = factor @ rotation
    # Each column's sign is fixed by its last entry that is not rounding.
    clear = abs(turned) > 1e-6 * abs(turned).max(0)
    last = turned[len(turned) - 1 - jnp.argmax(clear[::-1], 0), np.arange(turned.shape[1])]
    return variances, jnp.where(last < 0, -turned, turned)
