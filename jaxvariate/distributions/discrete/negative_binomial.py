"""The negative binomial law."""

import dataclasses
from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp

from ...engine.sampling.stages import Stages, in_stages
from ...extend import INVERSION, Array, Probability, Rule, parameter, within
from ...numerics.divergences import geometric_divergence
from ...numerics.elementary import log
from ...numerics.float32.compensated import Pair
from ...numerics.float32.density import Density
from ...numerics.float32.logs import log_over
from ...numerics.float32.saddle_point import binomial_term, chance_excess
from ...numerics.incomplete import beta_tails_at
from ...numerics.log_gamma import log_beta_density
from ...numerics.roots import Tails
from ...tables.count_inversion import CountShape
from ...tracing.types import FLOAT64, DType, Shape
from ..continuous.gamma import Gamma
from ..continuous.gamma_family import MARSAGLIA_TSANG
from .counting import Counting, bernstein_reach
from .poisson import Poisson

_RATE = dataclasses.replace(MARSAGLIA_TSANG, precise=True)


def _gamma_poisson(law: "NegativeBinomial", stages: Stages, shape: Shape, dtype: DType) -> Array:
    law = law._cast(FLOAT64)
    scale = jnp.where(law._valid(), (1 - law.p) / law.p, jnp.nan)
    rate = stages.draw(_RATE, Gamma._unchecked(concentration=law.n, scale=scale), shape, FLOAT64)
    return stages.draw(INVERSION, Poisson._unchecked(rate=jnp.minimum(rate, 1e15)), shape, dtype)


class NegativeBinomial(Counting):
    r"""The number of failures before the n-th success.

    .. math:: P(k) = \frac{\Gamma(k + n)}{k! \, \Gamma(n)} p^n (1 - p)^k

    - Support: 0 and up. Draws are integers.
    - SciPy: `nbinom(n, p)`.
    - Method "gamma_poisson": a Poisson count whose rate is a gamma variable.
    - Method "inversion": monotone in the uniform, and slow when each element has its own
      parameters.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        n: Any real number from 0.
        p: The chance of success, at most 1, and such that (n + 100) / p is at most 1e15.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.NegativeBinomial(3, 0.5)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        3.0 3.0
    """

    n: Array = parameter(within(0, 1e15), degenerate=True, edges=(0,))
    p: Array = parameter(within(1e-13, 1), edges=(1,))

    _light_tailed = False
    _methods = {
        "gamma_poisson": in_stages(_gamma_poisson, recipe=INVERSION, precise=True),
        **Counting._methods,
    }
    _divergence_needs_equal = ("n",)

    def _rules(self) -> Iterator[Rule]:
        yield Rule(
            "p",
            self.p,
            self.n + 100 <= 1e15 * self.p,
            "at least (n + 100) / 1e15",
            lambda: jnp.minimum((self.n + 100) * 1.000001e-15, 1),
        )

    def _reach(self) -> tuple[Array, Array]:
        mean = self.n * (1 - self.p) / self.p
        return bernstein_reach(mean, mean / self.p, 1 / self.p)

    def _openings(self) -> Iterator[tuple[Array, Array, Array]]:
        yield self.p == 1, self.n * (1 - self.p), 1

    def _support(self) -> tuple[Array, Array]:
        return 0.0, jnp.where((self.p == 1) | (self.n == 0), 0, jnp.inf)

    def _shape(self) -> CountShape:
        n, p, q = self.n, self.p, 1 - self.p
        return CountShape(n * q / p, n * q / p**2, (1 + q) / p, n * log(p), n * q, q)

    def _tails(self, k: Array) -> Tails:
        at = beta_tails_at(Probability(self.p, 1 - self.p), self.n, k + 1)
        return Tails(at.log_p, at.log_q, at.log_density - log((1 - self.p) * (self.n + k)))

    def _log_density(self, x: Array) -> Array:
        chance = Probability(self.p, 1 - self.p)
        later = log_beta_density(chance, self.n, x + 1) + chance.log_p() - log(self.n + x)
        return jnp.where(x == 0, self.n * chance.log_p(), later)

    def _float32_density(self, x: Array) -> Density:
        n, chance, misses = self.n, Probability(self.p, 1 - self.p), Pair.of(x)
        k, excess = misses.rounded, chance_excess(chance, Pair(n), misses)
        value, in_n, _ = binomial_term(n + 1, k + 1, chance, excess + (chance.p - chance.q))
        slopes = {
            "n": jnp.where(k == 0, jnp.log(self.p), in_n + k / (n + k) / n),
            "p": jnp.where(k == 0, n / self.p, -excess / (chance.p * chance.q)),
        }
        value = jnp.where(k == 0, n * jnp.log(self.p), value + log_over(n, n + k))
        value = jnp.where((n == 0) & (k > 0), -jnp.inf, value)
        return Density(value, slopes, depth=x)

    def _divergence(self, other: Self) -> Array:
        return jnp.where(self.n == 0, 0, self.n * geometric_divergence(self.p, other.p))
