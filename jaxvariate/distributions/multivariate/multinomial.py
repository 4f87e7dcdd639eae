"""The multinomial law."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...core.arguments import FLOAT64, as_whole, on_host
from ...core.extension.wide import wide
from ...core.types import Array, ArrayLike, DType, Shape
from ...engine.draw import SIGNED_UNIFORM, converted, draw_in_chunks, run
from ...engine.parameters import NoParameters
from ...engine.rules import Rule, whole
from ...numerics.elementary import log, xlogy
from ...numerics.probability import Probability
from ...tables.steps import as_weights, shares
from ..base import Method
from ..discrete.binomial import Binomial
from ..integers import check_fits, fixed
from ..vectors import Multivariate


def _conditional_binomials(law: Any, rng: Any, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    """Each count but the last is binomial, given those before it."""
    splits = law._positions

    def piece(law: Any, rng: Any, shape: Shape) -> tuple[Array, Any]:
        signed, later = run(SIGNED_UNIFORM, NoParameters(), rng, (*shape, splits), FLOAT64)
        probs = jnp.moveaxis(law.probs.astype(FLOAT64), -1, 0)
        rest = lax.cumsum(probs, reverse=True)
        chances = jnp.where(probs == 0, 0, jnp.minimum(probs / rest, 1))

        def split(left: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
            u = Probability.from_signed(given[1], rng._has_lanes)
            count = Binomial._unchecked(n=left, p=given[0])._quantile(u)
            return left - count, count

        total = jnp.broadcast_to(law.n.astype(FLOAT64), shape)
        left, counts = lax.scan(split, total, (chances[:-1], jnp.moveaxis(signed, -1, 0)))
        counts = jnp.concatenate([jnp.moveaxis(counts, 0, -1), left[..., None]], -1)
        good = law._valid() & ~jnp.isnan(left)
        return converted(jnp.where(good[..., None], counts, jnp.nan), dtype), later

    return draw_in_chunks(
        lambda law, rng, shape: wide(lambda law, rng: piece(law, rng, shape), law, rng),
        fixed(law),
        rng,
        shape,
    )


class Multinomial(Multivariate):
    """How n trials fall among categories. `probs`, on the last axis, is scaled to sum to 1."""

    _children = _shared = ("n", "probs")
    _support_parameters = ("n",)
    _methods: ClassVar[Mapping[str, Method]] = {"conditional_binomial": _conditional_binomials}
    n: Array
    probs: Array

    def __init__(self, n: ArrayLike, probs: ArrayLike) -> None:
        self._set(n=as_whole("n", n), probs=shares(as_weights("probs", probs)))
        self._init()

    @property
    def batch_shape(self) -> Shape:
        return np.broadcast_shapes(self.n.shape, self.probs.shape[:-1])

    @property
    def event_shape(self) -> Shape:
        return self.probs.shape[-1:]

    @property
    def _discrete(self) -> bool:
        return True

    @property
    def _positions(self) -> int:
        return self.event_shape[0] - 1

    def _rules(self) -> Iterator[Rule]:
        yield whole("n", self.n, 0, 1e15)

    def _valid(self) -> Array:
        return super()._valid() & (self.probs >= 0).all(-1)

    def _check_request(self, dtype: DType, method: str) -> None:
        check_fits(dtype, 0, on_host(self.n))

    def _log_prob(self, x: Array) -> Array:
        arrangements = lax.lgamma(self.n.astype(FLOAT64) + 1) - lax.lgamma(x + 1).sum(-1)
        value = arrangements + xlogy(x, log(jnp.where(x == 0, 1, self.probs))).sum(-1)
        possible = ((x >= 0) & (x % 1 == 0)).all(-1) & (x.sum(-1) == self.n)
        return jnp.where(possible, value, -jnp.inf)

    def _mean(self) -> Array:
        return self.n[..., None] * self.probs

    def _variance(self) -> Array:
        return self._mean() * (1 - self.probs)
