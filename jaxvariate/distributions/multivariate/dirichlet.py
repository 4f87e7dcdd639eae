"""The Dirichlet law."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import lax

from ...core.types import Array, ArrayLike, DType, Shape
from ...engine.draw import draw, draw_in_chunks
from ...engine.independent import independent
from ...engine.kernel import Kernel, Rejection, Trial, unchanged
from ...engine.parameters import Axes
from ...engine.rules import Rule
from ...generators.base import Source
from ...numerics.elementary import log, xlogy
from ..base import Distribution
from ..continuous.gamma import Gamma
from ..continuous.gamma_family import LOG_OVER_CENTRE, concentration_rule
from ..continuous.marsaglia_tsang import centre
from ..method import Method, Methods
from .vectors import as_vectors


def _normalised(concentration: Array, offsets: Array) -> Array:
    """Gamma variates over their sum, from log(variate / centre), which never underflows."""
    weights = lax.stop_gradient(centre(concentration.astype(offsets.dtype)))
    parts = weights * jnp.exp(offsets - lax.stop_gradient(offsets.max(-1, keepdims=True)))
    return parts / parts.sum(-1, keepdims=True)


def _normalised_gammas(law: Any, rng: Any, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    def piece(law: Any, rng: Any, shape: Shape) -> tuple[Array, Any]:
        offsets, rng = draw(LOG_OVER_CENTRE, law._gammas(), rng, shape + law.event_shape, dtype)
        return _normalised(law.concentration, offsets), rng

    return draw_in_chunks(piece, law, rng, shape, law.event_shape[0])


@functools.lru_cache(maxsize=64)
def _as_proposal(size: int) -> Kernel:
    gammas = independent(LOG_OVER_CENTRE, (size,))

    def attempt(law: Any, source: Source) -> Trial:
        trial = gammas.attempt(law._gammas()._cast(source(0).p.dtype), source)
        return trial._replace(candidate=_normalised(law.concentration, trial.candidate))

    return Kernel(unchanged, Rejection(attempt), gammas.uniforms, (size,))


class Dirichlet(Distribution):
    """Vectors that sum to 1, with density proportional to the product of x^(concentration - 1).

    The last axis of `concentration` is the event; each entry is from 1e-37 to 1e15.
    """

    _children = ("concentration",)
    _axes: ClassVar[Axes] = {"concentration": 1}
    _methods: ClassVar[Methods] = {
        "gamma_ratio": Method(
            lambda law: _as_proposal(*law.event_shape),
            _normalised_gammas,
            lambda law: law.event_shape[0],
        )
    }
    concentration: Array

    def __init__(self, concentration: ArrayLike) -> None:
        self._init(concentration=as_vectors("concentration", concentration))

    @property
    def event_shape(self) -> Shape:
        return self.concentration.shape[-1:]

    def _rules(self) -> Iterator[Rule]:
        yield concentration_rule("concentration", self.concentration)

    def _valid(self) -> Array:
        return super()._valid().all(-1)

    def _gammas(self) -> Gamma:
        return Gamma._unchecked(concentration=self.concentration, scale=jnp.float32(1))

    def _log_prob(self, x: Array) -> Array:
        a = self.concentration
        value = xlogy(a - 1, log(x)).sum(-1) + lax.lgamma(a.sum(-1)) - lax.lgamma(a).sum(-1)
        # Float32 rounding is allowed for in the sum.
        outside = (x < 0).any(-1) | (abs(x.sum(-1) - 1) > 1e-6 * a.shape[-1])
        return jnp.where(outside, -jnp.inf, value)

    def _mean(self) -> Array:
        return self.concentration / self.concentration.sum(-1, keepdims=True)

    def _variance(self) -> Array:
        return self._mean() * (1 - self._mean()) / (self.concentration.sum(-1, keepdims=True) + 1)
