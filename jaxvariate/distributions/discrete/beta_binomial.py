"""The beta-binomial law."""

import jax.numpy as jnp
from jax import lax

from ...engine.sampling.grids import converted
from ...engine.sampling.stages import Stages, in_stages
from ...extend import INVERSION, Array, Probability, parameter, whole
from ...numerics.elementary import LOG_2, log1p
from ...numerics.float32.compensated import Pair
from ...numerics.float32.density import Density, count_between
from ...numerics.float32.logs import log_over
from ...numerics.float32.saddle_point import beta_term, binomial_term, chance_excess, digamma_rise
from ...numerics.log_gamma import log_beta_front
from ...tracing.types import FLOAT64, DType, Shape
from ..continuous.beta import SIGNED_BETA, Beta, ends_of_beta, positive_pair
from ..continuous.marsaglia_tsang import CONCENTRATION
from .binomial import Binomial
from .summed import Summed


def _binomial_of_beta(law: "BetaBinomial", stages: Stages, shape: Shape, dtype: DType) -> Array:
    signed = stages.draw(SIGNED_BETA, law._chance(), shape, FLOAT64)
    count = stages.draw(INVERSION, Binomial._unchecked(n=law.n, p=abs(signed)), shape, FLOAT64)
    return converted(jnp.where(jnp.signbit(signed), law.n - count, count), dtype)


class BetaBinomial(Summed):
    r"""The number of successes in n trials, whose common chance follows `Beta`.

    .. math:: P(k) = \binom{n}{k} \frac{B(k + a, n - k + b)}{B(a, b)}

    - Support: 0 to n. Draws are integers.
    - SciPy: `betabinom(n, a, b)`.
    - Method "beta_binomial": draws the chance, and then the count.
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        n: The number of trials, whole and up to 1e15.
        a: The beta law's shape at 0, from 0 to 1e15.
        b: Its shape at 1, from 0 to 1e15.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.BetaBinomial(10, 2, 3)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        4.0 4.0
    """

    n: Array = parameter(whole(0, 1e15), integer=True, moves_support=True)
    a: Array = parameter(CONCENTRATION, degenerate=True)
    b: Array = parameter(CONCENTRATION, degenerate=True)

    _methods = {
        "beta_binomial": in_stages(_binomial_of_beta, recipe=INVERSION, precise=True),
        "inversion": INVERSION,
    }

    def _reach(self) -> tuple[Array, Array]:
        return 0, self.n

    def _support(self) -> tuple[Array, Array]:
        return ends_of_beta(self.a, self.b, self.n.astype(FLOAT64))

    def _chance(self) -> Beta:
        return Beta._unchecked(a=self.a, b=self.b)

    def _log_density(self, x: Array) -> Array:
        """The log mass, by Bayes' rule at the posterior mean: likelihood times prior over
        posterior."""
        x, n, a, b = jnp.broadcast_arrays(x, self.n.astype(FLOAT64), *positive_pair(self.a, self.b))
        first, second = a + x, b + (n - x)
        p, q = (lax.stop_gradient(side / (first + second)) for side in (first, second))
        u = Probability(p, q)
        fronts = log_beta_front(
            u.p,
            u.q,
            u.log_p(),
            u.log_q(),
            jnp.stack([x + 1, a, first]),
            jnp.stack([n - x + 1, b, second]),
        )
        return fronts[0] - u.log_p() - u.log_q() - log1p(n) + fronts[1] - fronts[2]

    def _float32_density(self, x: Array) -> Density:
        hits, misses = Pair.of(x), count_between(x, self.n)
        k, rest, a, b = hits.rounded, misses.rounded, self.a, self.b
        # Bayes' rule holds at any chance. Near the posterior mean, none of its terms is large.
        first, second = a + k + 1, b + rest + 1
        u = Probability.from_tail(first <= second, jnp.minimum(first, second) / (first + second))
        own, prior = chance_excess(u, hits, misses), chance_excess(u, Pair(a), Pair(b))
        value = binomial_term(k + 1, rest + 1, u, own + (u.p - u.q))[0]
        u = u._replace(logs=(log_over(u.p), log_over(u.q)))
        value += beta_term(a, b, u, prior)[0] - beta_term(a + k, b + rest, u, own + prior)[0]

        def slope(own: Array, count: Array, other: Array) -> Array:
            # The poles of the digamma functions at 0 are combined first, since they may cancel.
            pole = jnp.where(count > 0, other / (a + b) / own, -1 / (a + b))
            found = pole + digamma_rise(own, count) - digamma_rise(a + b, k + rest)
            return jnp.where((a + b > 0) & (k + rest > 0), found, 0)

        slopes = {"a": slope(a, k, b), "b": slope(b, rest, a)}
        # With a concentration of 0, all the mass is at the ends.
        ends = jnp.where(a + b == 0, -LOG_2, 0) * (k + rest > 0)
        sure = (a == 0) & (k == 0) | (b == 0) & (rest == 0)
        outside = (jnp.minimum(k, rest) < 0) | ((a == 0) != (b == 0)) & ~sure
        return Density(jnp.where(sure, ends, value), slopes, depth=jnp.where(outside, -1, 0))

    def _mean(self) -> Array:
        return self.n * self._chance()._mean()

    def _variance(self) -> Array:
        return self.n * self._chance()._variance() * (self.a + self.b + self.n)
