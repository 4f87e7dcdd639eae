"""The multivariate normal law."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from ...core.arguments import as_numbers, as_real, on_host, require
from ...core.pytree import is_traced
from ...core.types import Array, ArrayLike, DType, Shape
from ...engine.draw import draw, draw_in_chunks
from ...engine.kernel import Kernel, unchanged
from ...engine.parameters import NoParameters
from ...engine.rules import Rule, finite
from ...generators.base import Source
from ...numerics.covariance import factorise
from ...numerics.elementary import LOG_SQRT_2PI
from ...numerics.normal import normal_quantile
from ..base import Method
from ..vectors import Multivariate, as_vectors

_STANDARD = Kernel(lambda _, u: normal_quantile(u), fused=True)


def _from_standard(law: Any, z: Array) -> Array:
    mark = jnp.where(law._valid(), 1, jnp.nan)[..., None]
    # A GPU's default precision for products keeps only ten bits.
    x = jnp.einsum("...j,...ij->...i", z, law.factor.astype(z.dtype), precision="highest")
    return x + (law.loc * mark).astype(z.dtype)


def _affine(law: Any, rng: Any, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    rank = law.factor.shape[-1]

    def piece(law: Any, rng: Any, shape: Shape) -> tuple[Array, Any]:
        z, rng = draw(_STANDARD, NoParameters(), rng, (*shape, rank), dtype)
        return _from_standard(law, z), rng

    return draw_in_chunks(piece, law, rng, shape)


@functools.lru_cache(maxsize=64)
def _as_proposal(size: int, rank: int) -> Kernel:
    def point(law: Any, source: Source) -> Array:
        return _from_standard(law, jnp.moveaxis(normal_quantile(source(slice(0, rank))), 0, -1))

    return Kernel(unchanged, point, rank, (size,))


def _factor_of(given: ArrayLike) -> Array:
    given = as_numbers("cov", given)
    cov = as_real("cov", given)
    if cov.ndim < 2 or cov.shape[-1] != cov.shape[-2] or cov.shape[-1] == 0:
        raise ValueError(f"cov must be a square matrix or a batch of them, got shape {cov.shape}")
    require(*finite("cov", cov))
    # Entries that were once float32 still carry its rounding.
    epsilon = float(np.finfo(np.float32 if given.dtype == np.float32 else cov.dtype).eps)
    if is_traced(cov):
        return factorise(cov, epsilon)[0]
    with jax.core.eval_context():
        factor, symmetric, semidefinite = on_host(factorise(cov, epsilon))
    for ok, fault in ((symmetric, "symmetric"), (semidefinite, "positive semidefinite")):
        if not ok.all():
            index = np.unravel_index(np.argmin(ok), ok.shape)
            where = f" at index {[int(i) for i in index]}" if index else ""
            matrix = cov[index]
            evidence = (
                f"it differs from its transpose by up to {abs(matrix - matrix.T).max():.3g}"
                if ok is symmetric
                else f"its least eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g}"
            )
            raise ValueError(f"cov{where} must be {fault}, but {evidence}")
    return factor


class MultivariateNormal(Multivariate):
    """mean + A z, for standard normal z and A A^T = cov.

    Give `cov`, which may be singular, or `factor`, any A with a row for each component. Both
    broadcast with `mean` over leading axes. The mean is kept as `loc`. A singular law has no
    density, and its `log_prob` is NaN.
    """

    _children = _shared = ("loc", "factor")
    _methods: ClassVar[Mapping[str, Method]] = {"cholesky": _affine}
    loc: Array
    factor: Array

    def __init__(self, mean: ArrayLike, cov: ArrayLike = None, *, factor: ArrayLike = None) -> None:
        if (cov is None) == (factor is None):
            raise TypeError("give exactly one of cov and factor")
        name = "factor" if cov is None else "cov"
        factor = as_vectors(name, factor) if cov is None else _factor_of(cov)
        loc = as_real("mean", mean)
        loc = loc * np.ones(factor.shape[-2:-1], loc.dtype) if loc.ndim == 0 else loc
        try:
            np.broadcast_shapes(loc.shape[:-1], factor.shape[:-2])
            matched = factor.ndim > 1 and loc.shape[-1] == factor.shape[-2]
        except ValueError:
            matched = False
        if not matched:
            raise ValueError(
                f"mean of shape {loc.shape} does not match {name} of shape {factor.shape}"
            )
        self._init(loc=loc, factor=factor)

    @property
    def batch_shape(self) -> Shape:
        return np.broadcast_shapes(self.loc.shape[:-1], self.factor.shape[:-2])

    @property
    def event_shape(self) -> Shape:
        return self.loc.shape[-1:]

    @property
    def _positions(self) -> int:
        return int(self.factor.shape[-1])

    def _rules(self) -> Iterator[Rule]:
        yield finite("mean", self.loc)
        yield finite("factor", self.factor)

    def _valid(self) -> Array:
        return jnp.isfinite(self.loc).all(-1) & jnp.isfinite(self.factor).all((-2, -1))

    def _proposal(self) -> Kernel:
        return super()._proposal() if self.batch_shape else _as_proposal(*self.factor.shape)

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
