"""The negative binomial law."""

from collections.abc import Iterator

import jax.numpy as jnp

from ...core.types import Array, ArrayLike
from ...engine.rules import Rule, within
from ...numerics.elementary import log
from ...numerics.incomplete import beta_tails_at
from ...numerics.probability import Probability
from ...numerics.roots import Tails
from ...tables.count_inversion import CountShape
from .counting import Counting, bernstein_reach, log_trials_kernel


class NegativeBinomial(Counting):
    """The number of failures before the n-th success, as in NumPy and SciPy.

    n is any positive real number, and (n + 100) / p is at most 1e15.
    """

    _children = ("n", "p")
    _light_tailed = False
    n: Array
    p: Array

    def __init__(self, n: ArrayLike, p: ArrayLike) -> None:
        self._init(n=n, p=p)

    def _rules(self) -> Iterator[Rule]:
        yield within("n", self.n, 1e-37, 1e15)
        yield within("p", self.p, 1e-13, 1)
        yield Rule("p", self.p, self.n + 100 <= 1e15 * self.p, "at least (n + 100) / 1e15")

    def _reach(self) -> tuple[Array, Array]:
        mean = self.n * (1 - self.p) / self.p
        return bernstein_reach(mean, mean / self.p, 1 / self.p)

    def _support(self) -> tuple[Array, Array]:
        return 0.0, jnp.where(self.p == 1, 0, jnp.inf)

    def _shape(self) -> CountShape:
        n, p, q = self.n, self.p, 1 - self.p
        return CountShape(n * q / p, n * q / p**2, (1 + q) / p, n * log(p), n * q, q)

    def _tails(self, k: Array) -> Tails:
        at = beta_tails_at(Probability(self.p, 1 - self.p), self.n, k + 1)
        return Tails(at.log_p, at.log_q, at.log_density - log((1 - self.p) * (self.n + k)))

    def _log_density(self, x: Array) -> Array:
        return log_trials_kernel(self.p, self.n, x + 1) - log((1 - self.p) * (self.n + x))
