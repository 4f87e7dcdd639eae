"""The multinomial law."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax import lax

from ...core.arguments import FLOAT64, as_whole
from ...core.extension.wide import wide
from ...core.types import Array, ArrayLike, DType, Shape
from ...engine.draw import SIGNED_UNIFORM, converted, draw_in_chunks, run
from ...engine.kernel import Kernel, unchanged
from ...engine.parameters import Axes, NoParameters
from ...engine.rules import Rule, whole
from ...generators.base import Source
from ...numerics.elementary import log, xlogy
from ...numerics.probability import Probability
from ...tables.steps import as_weights, shares
from ..base import Distribution
from ..discrete.binomial import Binomial
from ..method import Method, Methods


def _counts(law: Any, signed: Array, shallow: bool) -> Array:
    """From uniforms on a first axis: each count but the last is binomial, given those before."""
    probs = jnp.moveaxis(law.probs.astype(FLOAT64), -1, 0)
    rest = lax.cumsum(probs, reverse=True)
    chances = jnp.where(probs == 0, 0, jnp.minimum(probs / rest, 1))

    def split(left: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        u = Probability.from_signed(given[1], shallow)
        count = Binomial._unchecked(n=left, p=given[0])._quantile(u)
        return left - count, count

    total = jnp.broadcast_to(law.n.astype(FLOAT64), signed.shape[1:])
    left, counts = lax.scan(split, total, (chances[:-1], signed))
    counts = jnp.concatenate([jnp.moveaxis(counts, 0, -1), left[..., None]], -1)
    return jnp.where((law._valid() & ~jnp.isnan(left))[..., None], counts, jnp.nan)


def _splits(law: Any) -> int:
    return int(law.event_shape[0] - 1)


def _conditional_binomials(law: Any, rng: Any, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    def piece(law: Any, rng: Any, shape: Shape) -> tuple[Array, Any]:
        def counts(law: Any, rng: Any) -> tuple[Array, Any]:
            none = NoParameters._unchecked()
            signed, later = run(SIGNED_UNIFORM, none, rng, (*shape, _splits(law)), FLOAT64)
            return converted(
                _counts(law, jnp.moveaxis(signed, -1, 0), rng._has_lanes), dtype
            ), later

        return wide(counts, law, rng)

    return draw_in_chunks(piece, law, rng, shape, _splits(law))


@functools.lru_cache(maxsize=64)
def _as_proposal(size: int) -> Kernel:
    def point(law: Any, source: Source) -> Array:
        u = source(slice(0, size - 1))
        return _counts(law, u.signed, u.shallow)

    return Kernel(unchanged, point, size - 1, (size,), precise=True)


class Multinomial(Distribution):
    """How n trials fall among categories. `probs`, on the last axis, is scaled to sum to 1."""

    _children = ("n", "probs")
    _axes: ClassVar[Axes] = {"probs": 1}
    _support_parameters = _integers = ("n",)
    _methods: ClassVar[Methods] = {
        "conditional_binomial": Method(
            lambda law: _as_proposal(*law.event_shape), _conditional_binomials, _splits
        )
    }
    n: Array
    probs: Array

    def __init__(self, n: ArrayLike, probs: ArrayLike) -> None:
        self._set(n=as_whole("n", n), probs=as_weights("probs", probs))
        self._init()

    def _canonical(self) -> Self:
        return self._replace(probs=shares(as_weights("probs", self.probs)))

    @property
    def event_shape(self) -> Shape:
        return self.probs.shape[-1:]

    @property
    def _discrete(self) -> bool:
        return True

    def _rules(self) -> Iterator[Rule]:
        yield whole("n", self.n, 0, 1e15)

    def _valid(self) -> Array:
        return super()._valid() & (self.probs >= 0).all(-1)

    def _reach(self) -> tuple[Array, Array]:
        return 0, self.n

    def _log_prob(self, x: Array) -> Array:
        arrangements = lax.lgamma(self.n.astype(FLOAT64) + 1) - lax.lgamma(x + 1).sum(-1)
        value = arrangements + xlogy(x, log(jnp.where(x == 0, 1, self.probs))).sum(-1)
        possible = ((x >= 0) & (x % 1 == 0)).all(-1) & (x.sum(-1) == self.n)
        return jnp.where(possible, value, -jnp.inf)

    def _mean(self) -> Array:
        return self.n[..., None] * self.probs

    def _variance(self) -> Array:
        return self._mean() * (1 - self.probs)
