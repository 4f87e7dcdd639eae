"""The binomial law."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp

from ...core.arguments import FLOAT64, as_whole, namespace
from ...core.types import Array, ArrayLike
from ...engine.kernel import Accumulation, Kernel, step_limit, unchanged
from ...engine.rules import Rule, whole, within
from ...numerics.elementary import log, log1p
from ...numerics.incomplete import beta_tails_at
from ...numerics.probability import Probability
from ...numerics.roots import Tails
from ...tables import count_inversion
from ...tables.count_inversion import CountShape
from ..method import Methods
from .counting import Counting, bernstein_reach


def _add_trial(law: Any, total: Array, steps: Array, source: Any) -> Array:
    u = source(0)
    return total + jnp.where(u.lower, u.p > 1 - law.p, u.q < law.p)


class Binomial(Counting):
    """The number of successes in n trials, for n up to 1e15.

    Methods: "inversion", and "convolution", which adds up to a million Bernoulli draws.
    """

    _children = ("n", "p")
    _support_parameters = _integers = ("n",)
    _methods: ClassVar[Methods] = {
        **Counting._methods,
        "convolution": Kernel(
            unchanged,
            Accumulation(_add_trial, lambda law, total, steps: steps < law.n),
            precise=True,
            limits=step_limit("n", "convolution"),
        ),
    }
    n: Array
    p: Array

    def __init__(self, n: ArrayLike, p: ArrayLike) -> None:
        self._set(n=as_whole("n", n))
        self._init(p=p)

    def _rules(self) -> Iterator[Rule]:
        yield whole("n", self.n, 0, 1e15)
        yield within("p", self.p, 0, 1)

    def _reach(self) -> tuple[Array, Array]:
        least, most = bernstein_reach(self.n * self.p, self.n * self.p * (1 - self.p), 2 / 3)
        return least, namespace(most).minimum(most, self.n)

    def _support(self) -> tuple[Array, Array]:
        n = self.n.astype(FLOAT64)
        return jnp.where(self.p == 1, n, 0), jnp.where(self.p == 0, 0, n)

    def _shape(self) -> CountShape:
        n, p, q = self.n.astype(FLOAT64), self.p, 1 - self.p
        return CountShape(n * p, n * p * q, q - p, n * log1p(-p), n * p / q, -p / q)

    def _guess(self, u: Probability) -> tuple[Array, Array]:
        # Count whichever outcome is rarer, so that the short sum starts near the mean.
        flip = self.p > 0.5
        rarer = self._replace(p=jnp.where(flip, 1 - self.p, self.p))
        k, certain = count_inversion.guess(rarer._shape(), u.flipped_where(flip))
        return jnp.where(flip, self.n - k, k), certain

    def _tails(self, k: Array) -> Tails:
        at = beta_tails_at(Probability(self.p, 1 - self.p), k + 1, self.n - k)
        return Tails(at.log_q, at.log_p, at.log_density - log(self.p * (self.n - k)))

    def _log_density(self, x: Array) -> Array:
        scale = (self.n + 1.0) * self.p * (1 - self.p)
        return log_trials_kernel(self.p, x + 1, self.n - x + 1) - log(scale)
