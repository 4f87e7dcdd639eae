"""The multivariate normal law."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from ...core.arguments import as_real, fetched, on_host, require
from ...core.batches import Split
from ...core.intake import as_numbers
from ...core.meshes import is_sharded
from ...core.pytree import is_traced
from ...core.types import Array, ArrayLike, DType, Shape
from ...engine.draw import draw_in_chunks, draw_noise
from ...engine.kernel import Kernel, unchanged
from ...engine.parameters import Axes
from ...engine.rules import Rule, finite
from ...generators.base import Source
from ...numerics.covariance import factorise
from ...numerics.elementary import LOG_SQRT_2PI
from ...numerics.normal import normal_quantile
from ..base import Distribution
from ..method import Method, Methods
from .vectors import as_vectors

_STANDARD = Kernel(lambda _, u: normal_quantile(u), fused=True)


def _from_standard(law: Any, z: Array) -> Array:
    mark = jnp.where(law._valid(), 1, jnp.nan)[..., None]
    # A GPU's default precision for products keeps only ten bits.
    x = jnp.einsum("...j,...ij->...i", z, law.factor.astype(z.dtype), precision="highest")
    return x + (law.loc * mark).astype(z.dtype)


def _affine(law: Any, rng: Any, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    rank = law.factor.shape[-1]

    def piece(law: Any, rng: Any, shape: Shape) -> tuple[Array, Any]:
        z, rng = draw_noise(_STANDARD, rng, (*shape, rank), dtype)
        return _from_standard(law, z), rng

    return draw_in_chunks(piece, law, rng, shape, rank)


@functools.lru_cache(maxsize=64)
def _as_proposal(size: int, rank: int) -> Kernel:
    def point(law: Any, source: Source) -> Array:
        return _from_standard(law, jnp.moveaxis(normal_quantile(source(slice(0, rank))), 0, -1))

    return Kernel(unchanged, point, rank, (size,))


@jax.jit(static_argnums=1)
def _factor_each(cov: Array, epsilon: float) -> Array:
    def local(cov: Array) -> Array:
        return factorise(cov, epsilon)[0]

    split = Split.of(cov, cov.ndim - 2, cov.ndim - 2)
    return split.run(local, cov, cov.ndim - 2) if split else local(cov)


def _factor_of(given: ArrayLike) -> Array:
    given = as_numbers("cov", given, matrix=True)
    cov = as_real("cov", given)
    if cov.ndim < 2 or cov.shape[-1] != cov.shape[-2] or cov.shape[-1] == 0:
        raise ValueError(f"cov must be a square matrix or a batch of them, got shape {cov.shape}")
    require(*finite("cov", fetched(cov)))
    # Entries that were once float32 still carry its rounding.
    epsilon = float(np.finfo(np.float32 if given.dtype == np.float32 else cov.dtype).eps)
    if is_traced(cov):
        return _factor_each(cov, epsilon)
    with jax.core.eval_context():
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
            raise ValueError(f"cov{where} must be {fault}, but {evidence}")
    return _factor_each(cov, epsilon) if is_sharded(cov) else factor


class MultivariateNormal(Distribution):
    """mean + A z, for standard normal z and A A^T = cov.

    Give `cov`, which may be singular, or `factor`, any A with a row for each component. Both
    broadcast with `mean` over leading axes. The mean is kept as `loc`. A singular law has no
    density, and its `log_prob` is NaN.
    """

    _children = ("loc", "factor")
    _axes: ClassVar[Axes] = {"loc": 1, "factor": 2}
    _methods: ClassVar[Methods] = {
        "cholesky": Method(
            lambda law: _as_proposal(*law.factor.shape[-2:]),
            _affine,
            lambda law: law.factor.shape[-1],
        )
    }
    loc: Array
    factor: Array

    def __init__(self, mean: ArrayLike, cov: ArrayLike = None, *, factor: ArrayLike = None) -> None:
        if (cov is None) == (factor is None):
            raise TypeError("give exactly one of cov and factor")
        name = "factor" if cov is None else "cov"
        factor = (
            as_vectors(name, as_numbers(name, factor, matrix=True))
            if cov is None
            else _factor_of(cov)
        )
        loc = as_real("mean", mean)
        loc = loc * np.ones(factor.shape[-2:-1], loc.dtype) if loc.ndim == 0 else loc
        try:
            jnp.broadcast_shapes(loc.shape[:-1], factor.shape[:-2])
            matched = factor.ndim > 1 and loc.shape[-1] == factor.shape[-2]
        except (ValueError, TypeError):
            matched = False
        if not matched:
            raise ValueError(
                f"mean of shape {loc.shape} does not match {name} of shape {factor.shape}"
            )
        self._init(loc=loc, factor=factor)

    @property
    def event_shape(self) -> Shape:
        return self.loc.shape[-1:]

    def _rules(self) -> Iterator[Rule]:
        yield finite("mean", self.loc)
        yield finite("factor", self.factor)

    def _valid(self) -> Array:
        return jnp.isfinite(self.loc).all(-1) & jnp.isfinite(self.factor).all((-2, -1))

    def _log_prob(self, x: Array) -> Array:
        size, rank = self.factor.shape[-2:]
        factor = jnp.pad(
            self.factor, [(0, 0)] * (self.factor.ndim - 1) + [(0, max(size - rank, 0))]
        )
        lower = jnp.linalg.qr(factor.mT)[1].mT
        pivots = abs(jnp.diagonal(lower, axis1=-2, axis2=-1))
        inverse = solve_triangular(lower, jnp.broadcast_to(jnp.eye(size), lower.shape), lower=True)
        z = jnp.einsum("...j,...ij->...i", x - self.loc, inverse)
        value = -0.5 * (z * z).sum(-1) - jnp.log(pivots).sum(-1) - size * LOG_SQRT_2PI
        regular = (pivots > 1e-7 * jnp.linalg.norm(factor, axis=-1)).all(-1)
        return jnp.where(regular, value, jnp.nan)

    def _mean(self) -> Array:
        return self.loc

    def _variance(self) -> Array:
        return (self.factor**2).sum(-1)
