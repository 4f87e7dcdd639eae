"""The Bernoulli law."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from ...core.marks import mark
from ...core.types import Array, ArrayLike
from ...engine.kernel import Kernel
from ...engine.rules import Rule, within
from ...generators.mrg32k3a_uniforms import Digits
from ...numerics.elementary import log, log1p
from ...numerics.probability import Probability
from ..integers import Integers
from ..method import Methods
from ..univariate import invert


def _by_integers(law: Any, digits: Digits) -> Array:
    chance, one = law._chance(), np.uint64(1)
    # The rarer outcome is measured from its own end.
    rare = Digits.of_fixed((chance.tail * 2.0**64).astype(np.uint64)).key()
    least = jnp.where(chance.lower, Digits(*np.uint32([0, 0])).flipped().key() - rare + one, rare)
    return mark((digits.key() >= least).astype(np.int32), law._valid())


_INVERSION = Kernel(invert, precise=True, fused=True, without_doubles=lambda law: _by_integers)


class Bernoulli(Integers):
    """1 with probability p, and otherwise 0."""

    _children = ("p",)
    _methods: ClassVar[Methods] = {"inversion": _INVERSION}
    p: Array

    def __init__(self, p: ArrayLike) -> None:
        self._init(p=p)

    def _rules(self) -> Iterator[Rule]:
        yield within("p", self.p, 0, 1)

    def _chance(self) -> Probability:
        return Probability(self.p, 1 - self.p)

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
