"""Factors of the matrices that users give."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from ...arrays.batches import in_x64_on_own_parts
from ...extend import Array, finite
from ...inputs.intake import as_numbers
from ...inputs.labels import check_square
from ...inputs.parameters import as_real
from ...numerics.covariance import factorise, quick_factor
from ...tracing.compiling import always_compiled
from ...tracing.concrete import fetched, is_traced, on_host
from ...tracing.derivatives import flat_where, held
from ...tracing.extension.ledger import recording
from ...tracing.extension.scope import eagerly
from ...tracing.meshes import is_sharded
from ...tracing.types import ArrayLike


@always_compiled(1)
def _factor_each(cov: Array, epsilon: float) -> Array:
    return in_x64_on_own_parts(partial(quick_factor, epsilon=epsilon), cov, cov.ndim - 2)


def factor_of(name: str, given: ArrayLike, epsilon: float | None = None) -> Array:
    """`epsilon` is the rounding that the entries may carry; by default, that of their dtype."""
    check_square(name, given)
    given = as_numbers(name, given, matrix=True)
    cov = as_real(name, given)
    if cov.ndim < 2 or cov.shape[-1] != cov.shape[-2] or cov.shape[-1] == 0:
        raise ValueError(
            f"{name} must be a square matrix or a batch of them, got shape {cov.shape}"
        )
    finite(name, fetched(cov)).enforce()
    # Entries that were once float32 still carry its rounding.
    epsilon = epsilon or float(np.finfo(np.float32 if given.dtype == np.float32 else cov.dtype).eps)
    if is_traced(cov):
        if recording.value:  # A bad matrix has NaN slopes, which would leak though it is not used.
            bad = jnp.isnan(_factor_each(held(cov), epsilon)).any((-2, -1), keepdims=True)
            cov = flat_where(bad, cov)
        return _factor_each(cov, epsilon)
    with eagerly():
        factor, symmetric, semidefinite = on_host(factorise(np.asarray(cov), epsilon))
    for ok, fault in ((symmetric, "symmetric"), (semidefinite, "positive semidefinite")):
        if not ok.all():
            index = np.unravel_index(np.argmin(ok), ok.shape)
            where = f" at index {[int(i) for i in index]}" if index else ""
            matrix = np.asarray(cov)[index]
            evidence = (
                f"it differs from its transpose by up to {abs(matrix - matrix.T).max():.3g}"
                if ok is symmetric
                else f"its least eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g}"
            )
            raise ValueError(f"{name}{where} must be {fault}, but {evidence}")
    return _factor_each(cov, epsilon) if is_sharded(cov) else factor


def located(name: str, loc: ArrayLike, matrix: str, factor: Array) -> Array:
    """A vector to go with the factor. One number stands for every component."""
    loc = as_real(name, loc)
    loc = loc * np.ones(factor.shape[-2:-1], loc.dtype) if loc.ndim == 0 else loc
    try:
        jnp.broadcast_shapes(loc.shape[:-1], factor.shape[:-2])
        matched = factor.ndim > 1 and loc.shape[-1] == factor.shape[-2]
    except (ValueError, TypeError):
        matched = False
    if not matched:
        raise ValueError(
            f"{name} of shape {loc.shape} does not match {matrix} of shape {factor.shape}"
        )
    return loc


def applied(matrix: Array, z: Array) -> Array:
    # A GPU's default precision for products keeps only ten bits.
    return jnp.einsum("...j,...ij->...i", z, matrix.astype(z.dtype), precision="highest")


def whitening(factor: Array) -> tuple[Array, Array]:
    """A lower triangular inverse of the factor, and log |det factor|, which is NaN if singular."""
    size, rank = factor.shape[-2:]
    factor = jnp.pad(factor, [(0, 0)] * (factor.ndim - 1) + [(0, max(size - rank, 0))])
    lower = jnp.linalg.qr(factor.mT)[1].mT
    pivots = abs(jnp.diagonal(lower, axis1=-2, axis2=-1))
    inverse = solve_triangular(lower, jnp.broadcast_to(jnp.eye(size), lower.shape), lower=True)
    regular = (pivots > 1e-7 * jnp.linalg.norm(factor, axis=-1)).all(-1)
    return inverse, jnp.where(regular, jnp.log(pivots).sum(-1), jnp.nan)


def covariance_ratio(p: Array, q: Array) -> tuple[Array, Array]:
    """The trace and log determinant of one covariance over another, from their factors."""
    inverse, log_volume = whitening(q)
    return ((inverse @ p) ** 2).sum((-2, -1)), 2 * (whitening(p)[1] - log_volume)
