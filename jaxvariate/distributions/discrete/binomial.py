"""The binomial law."""

from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp

from ...engine.sampling.recipe import Accumulation, Recipe, step_limit, unchanged
from ...extend import Array, Probability, parameter, whole, within
from ...numerics.divergences import bernoulli_divergence
from ...numerics.elementary import log, log1p
from ...numerics.float32.compensated import Pair
from ...numerics.float32.density import Density, count_between
from ...numerics.float32.logs import times_log
from ...numerics.float32.saddle_point import binomial_term, chance_excess, logit_excess
from ...numerics.incomplete import beta_tails_at
from ...numerics.log_gamma import log_beta_density
from ...numerics.roots import Tails
from ...tables.count_inversion import CountShape
from ...tracing.concrete import namespace, on_host
from ...tracing.types import FLOAT64, ArrayLike
from .bernoulli import trial_openings, trial_support
from .counting import Counting, bernstein_reach
from .logits import by_logits, chance_of, exactly_one, log_odds


def _add_trial(law: "Binomial", total: Array, steps: Array, source: Any) -> Array:
    u = source(0)
    return total + jnp.where(u.lower, u.p > law._chance().q, u.q < law._chance().p)


def _sigmoid(logits: Array) -> Array:
    """The chance, in NumPy for concrete logits, so that `_reach` can refuse a dtype under `jit`."""
    xp = namespace(logits)
    return xp.exp(-xp.logaddexp(0, -on_host(logits)))


class Binomial(Counting):
    r"""The number of successes in n trials.

    .. math:: P(k) = \binom{n}{k} p^k (1 - p)^{n - k}

    - Support: 0 to n. Draws are integers.
    - SciPy: `binom(n, p)`.
    - Method "inversion": a table where 2,048 or more values share their parameters, and otherwise a
      guess that is corrected exactly, after Giles (2016).
    - Method "convolution": adds the trials, for n up to 1e6.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        n: The number of trials, whole and up to 1e15.
        p: The chance of each, from 0 to 1.
        logits: The log odds, in place of `p`. They stay accurate where p rounds to 1.

    Raises:
        ValueError: For a parameter outside these limits.
        TypeError: Unless exactly one of `p` and `logits` is given.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Binomial(10, 0.3)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        3.0 3.0
    """

    n: Array = parameter(whole(0, 1e15), integer=True, moves_support=True)
    p: Array = parameter(within(0, 1), edges=(0, 1))
    logits = log_odds(_sigmoid)

    _methods = {
        **Counting._methods,
        "convolution": Recipe(
            unchanged,
            Accumulation(_add_trial, lambda law, total, steps: steps < law.n),
            precise=True,
            limits=step_limit("n", "convolution"),
        ),
    }
    _divergence_needs_equal = ("n",)

    def __init__(self, n: ArrayLike, p: ArrayLike = None, *, logits: ArrayLike = None) -> None:
        self._init(n=n, **exactly_one("p", p, logits))

    _chance = chance_of

    def _reach(self) -> tuple[Array, Array]:
        least, most = bernstein_reach(self.n * self.p, self.n * self.p * (1 - self.p), 2 / 3)
        return least, namespace(most).minimum(most, self.n)

    def _openings(self) -> Iterator[tuple[Array, Array, Array]]:
        return trial_openings(self, self.n)

    def _support(self) -> tuple[Array, Array]:
        return trial_support(self._chance(), self.n.astype(FLOAT64))

    def _shape(self) -> CountShape:
        return _shape_of(self.n.astype(FLOAT64), self._chance())

    def _rarer(self) -> tuple[CountShape, Array, Array]:
        # Count whichever outcome is rarer, so that the short sum starts near the mean.
        chance = self._chance()
        n = self.n.astype(chance.p.dtype)
        return _shape_of(n, Probability(chance.tail, 1 - chance.tail)), ~chance.lower, n

    def _tails(self, k: Array) -> Tails:
        at = beta_tails_at(self._chance(), k + 1, self.n - k)
        return Tails(at.log_q, at.log_p, at.log_density - self._chance().log_p() - log(self.n - k))

    def _log_density(self, x: Array) -> Array:
        chance, n = self._chance(), self.n.astype(FLOAT64)
        between = log_beta_density(chance, x + 1, n - x + 1) - log1p(n)
        return jnp.where(x == 0, n * chance.log_q(), jnp.where(x == n, n * chance.log_p(), between))

    def _excess(self, hits: Pair, misses: Pair) -> Array:
        """n p - hits, with all its digits."""
        if by_logits(self):
            return logit_excess(self.logits, hits, misses)
        return chance_excess(self._chance(), hits, misses)

    def _float32_density(self, x: Array) -> Density:
        chance, hits, misses = self._chance(), Pair.of(x), count_between(x, self.n)
        # A sure count may have been rounded to a float below n.
        misses = Pair(0.0).where(
            (chance.log_q() == -jnp.inf) & (hits.rounded == self.n) & (x.dtype.kind == "f"), misses
        )
        k, rest, excess = hits.rounded, misses.rounded, self._excess(hits, misses)
        value = binomial_term(k + 1, rest + 1, chance, excess + (chance.p - chance.q))[0]
        at_end = times_log(k + rest, chance.flipped_where(k == 0).log_p())
        in_p = jnp.where(k == 0, -times_log(rest, 1 / chance.q), -excess / (chance.p * chance.q))
        slopes = {"p": jnp.where((rest == 0) & (k > 0), k / chance.p, in_p), "logits": -excess}
        depth = jnp.minimum(k, rest)
        return Density(jnp.where(depth == 0, at_end, value), slopes, depth=depth)

    def _divergence(self, other: Self) -> Array:
        return jnp.where(
            self.n == 0, 0, self.n * bernoulli_divergence(self._chance(), other._chance())
        )


def _shape_of(n: Array, chance: Probability) -> CountShape:
    p, q = chance.p, chance.q
    return CountShape(n * p, n * p * q, q - p, n * chance.log_q(), n * p / q, -p / q)
