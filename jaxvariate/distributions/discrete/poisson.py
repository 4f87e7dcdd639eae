"""The Poisson law."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp

from ...engine.sampling.recipe import Accumulation, Recipe, step_limit
from ...extend import Array, Probability, parameter, within
from ...numerics.elementary import log, ratio_divergence
from ...numerics.float32.compensated import Pair
from ...numerics.float32.density import Density
from ...numerics.float32.logs import log_over
from ...numerics.float32.saddle_point import poisson_term
from ...numerics.incomplete import gamma_tails
from ...numerics.log_gamma import log_poisson
from ...numerics.normal import normal_quantile
from ...numerics.roots import Tails
from ...tables.count_inversion import CountShape
from .counting import Counting, bernstein_reach

_PRODUCT = Recipe(
    lambda law, steps: steps - 1,
    Accumulation(
        lambda law, total, steps, source: total - source(0).log_p(),
        lambda law, total, steps: total <= law.rate,
        count_steps=True,
    ),
    precise=True,
    limits=step_limit("rate", "product"),
)


def _rounded_normal(law: "Poisson", u: Probability) -> Array:
    return jnp.maximum(jnp.ceil(law.rate + jnp.sqrt(law.rate) * normal_quantile(u) - 0.5), 0)


class Poisson(Counting):
    r"""Poisson's law: the number of events at a rate λ.

    .. math:: P(k) = \frac{\lambda^k e^{-\lambda}}{k!}

    - Support: 0 and up. Draws are integers.
    - SciPy: `poisson(rate)`.
    - Method "inversion": a table where 2,048 or more values share their parameters, and otherwise a
      guess that is corrected exactly, after Giles (2016).
    - Method "product": multiplies uniforms, for rates up to 1e6.
    - Method "normal_approximation": **not exact**. From a rate of 15, its distribution function
      errs by under 0.07 / √λ.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        rate: λ, from 0 to 1e15. Int32 holds rates up to 2.1e9.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Poisson(4)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        4.0 4.0
    """

    rate: Array = parameter(within(0, 1e15), edges=(0,))

    _methods = {
        **Counting._methods,
        "product": _PRODUCT,
        "normal_approximation": Recipe(_rounded_normal, precise=True, fused=True),
    }

    def _reach(self) -> tuple[Array, Array]:
        return bernstein_reach(self.rate, self.rate, 1 / 3)

    def _openings(self) -> Iterator[tuple[Array, Array, Array]]:
        yield self.rate == 0, self.rate, 1

    def _support(self) -> tuple[Array, Array]:
        return 0.0, jnp.where(self.rate == 0, 0, jnp.inf)

    def _shape(self) -> CountShape:
        return CountShape(self.rate, self.rate, 1.0, -self.rate, self.rate, 0.0)

    def _tails(self, k: Array) -> Tails:
        at = gamma_tails(self.rate, log(self.rate), k + 1)
        return Tails(at.log_q, at.log_p, at.log_density - log(self.rate))

    def _log_density(self, x: Array) -> Array:
        return log_poisson(x, self.rate)

    def _float32_density(self, x: Array) -> Density:
        k, rate = Pair.of(x), self.rate
        b, excess = k.rounded + 1, (rate - k.rounded) - k.rest
        value, in_x = poisson_term(b, excess - 1, log_over(rate, b))
        slopes = {"x": in_x, "rate": jnp.where(x == 0, -1, -excess / rate)}
        return Density(
            jnp.where(x == 0, -rate, jnp.where(rate == 0, -jnp.inf, value)), slopes, depth=x
        )

    def _divergence(self, other: Self) -> Array:
        return ratio_divergence(other.rate, self.rate)
