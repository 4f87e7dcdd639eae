"""The Bernoulli law."""

from collections.abc import Iterator

import jax.numpy as jnp

from ...core.types import Array, ArrayLike
from ...engine.rules import Rule, within
from ...numerics.elementary import log, log1p
from ...numerics.probability import Probability
from ..integers import Integers


class Bernoulli(Integers):
    """1 with probability p, and otherwise 0."""

    _children = ("p",)
    p: Array

    def __init__(self, p: ArrayLike) -> None:
        self._init(p=p)

    def _rules(self) -> Iterator[Rule]:
        yield within("p", self.p, 0, 1)

    def _reach(self) -> tuple[Array, Array]:
        return 0, 1

    def _support(self) -> tuple[Array, Array]:
        return jnp.where(self.p == 1, 1.0, 0.0), jnp.where(self.p == 0, 0.0, 1.0)

    def _quantile(self, u: Probability) -> Array:
        tie = 1 + 2.0**-40
        one = jnp.where(u.lower, u.p > (1 - self.p) * tie, u.q * tie < self.p)
        return jnp.where(one, 1.0, 0.0)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return log1p(-self.p) + 0 * x, log(self.p) + 0 * x

    def _log_density(self, x: Array) -> Array:
        return jnp.where(x == 1, log(self.p), log1p(-self.p) + 0 * x)

    def _mean(self) -> Array:
        return self.p

    def _variance(self) -> Array:
        return self.p * (1 - self.p)
