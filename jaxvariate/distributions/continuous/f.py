"""Fisher and Snedecor's F law. log(df1 X / df2) is the logit of a beta variable."""

import jax.numpy as jnp
from jax import lax

from ...engine.laws.edges import off_zero
from ...engine.sampling.latent import Latent
from ...engine.sampling.recipe import Trial
from ...extend import INVERSION, Array, Probability, Univariate, parameter
from ...generators.base import Source
from ...numerics.elementary import log_quotient, scaled_exp
from ...numerics.float32.density import Density, just_inside
from ...numerics.float32.logs import log_over
from ...numerics.float32.saddle_point import beta_term, beta_term_at_offset
from ...numerics.incomplete import beta_tails_at
from ...numerics.log_gamma import digamma, dirichlet_entropy, log_beta_density
from ...numerics.quantiles import logit_beta_quantile
from ...tracing.types import FLOAT64
from .beta import ends_of_beta, positive_pair
from .gamma_family import scale_change
from .marsaglia_tsang import (
    DEGREES,
    centre,
    log_centres,
    moving_offset,
    offset_trial,
    pair_recipe,
)


def _attempt(law: "F", source: Source) -> Trial:
    return offset_trial(law.df1 / 2, law.df2 / 2, source)


def _offset(law: "F", offset: Array, log_larger: Array = None) -> Array:
    return moving_offset(off_zero(law.df1 / 2), off_zero(law.df2 / 2), offset, log_larger)


def _value_at_offset(law: "F", offset: Array, *noise: Array) -> Array:
    a, b = off_zero(law.df1 / 2), off_zero(law.df2 / 2)
    first, second = lax.stop_gradient((centre(a), centre(b)))
    return scaled_exp(first / a / (second / b), offset)


def _from_offset(law: "F", offset: Array, log_larger: Array = None) -> Array:
    return _value_at_offset(law, _offset(law, offset, log_larger))


def _log_density_at_offset(law: "F", drawing: "F", offset: Array) -> Array:
    (a, b), (first, second) = law._halves(), drawing._halves()
    u = Probability.from_logit(offset + log_centres(a, b) + scale_change(a / b, first / second))
    return log_beta_density(u, a, b) + (2 * u.log_q() + log_quotient(a, b))


def _float32_density_at_offset(law: "F", offset: Array) -> Density:
    a, b = law.df1 / 2, law.df2 / 2
    value, in_a, in_b, u, excess = beta_term_at_offset(a, b, offset)
    slopes = {"x": -excess - 1, "df1": (in_a + 1 / a) / 2, "df2": (in_b - 1 / b) / 2}
    value += 2 * u.log_q() + log_over(a, b)
    return Density(jnp.where(offset == jnp.inf, -offset, value), slopes)


_OFFSET = Latent(
    pair_recipe(_offset, _attempt),
    _log_density_at_offset,
    _float32_density_at_offset,
    _value_at_offset,
)


def f_moments(df1: Array, df2: Array, noncentrality: Array) -> tuple[Array, Array]:
    size, spread = 1 + noncentrality / df1, (1 + 2 * noncentrality / df1) / df1
    inverse = 1 + 2 / (df2 - 2)
    variance = 2 * inverse**2 * (size**2 + spread * (df2 - 2)) / (df2 - 4)
    return jnp.where(df2 > 2, size * inverse, jnp.inf), jnp.where(df2 > 4, variance, jnp.inf)


def beta_point(x: Array, df1: Array, df2: Array) -> Probability:
    """df1 x / (df1 x + df2), with logs that neither overflow nor underflow."""
    u, odds = Probability.from_logit(log_quotient(x, df2 / df1)), x * (df1 / df2)
    usable = odds < 1e100
    return u._replace(
        p=jnp.where(usable, odds / (1 + odds), u.p), q=jnp.where(usable, 1 / (1 + odds), u.q)
    )


class F(Univariate):
    r"""The F law: the ratio of two chi-square variables, each over its degrees of freedom.

    .. math::

        f(x) = \frac{(m / n)^{m / 2} \, x^{m / 2 - 1}}{B(m / 2, n / 2) \, (1 + m x / n)^{(m + n) /
        2}}

    - Support: x ≥ 0. Draws are floats.
    - SciPy: `f(df1, df2)`.
    - Method "gamma_ratio": two gamma variables (Marsaglia and Tsang, 2000).
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        df1: The numerator's degrees of freedom m, from 0 to 2e15.
        df2: The denominator's, n, from 0 to 2e15.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.F(5, 12)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.2 1.2
    """

    df1: Array = parameter(DEGREES, degenerate=True)
    df2: Array = parameter(DEGREES, degenerate=True)

    _iterative = True
    _methods = {
        "gamma_ratio": _OFFSET.method(pair_recipe(_from_offset, _attempt)),
        "inversion": INVERSION,
    }

    def _support(self) -> tuple[Array, Array]:
        return ends_of_beta(self.df1, self.df2, jnp.inf)

    def _halves(self) -> tuple[Array, ...]:
        return positive_pair(self.df1 / 2, self.df2 / 2)

    def _quantile(self, u: Probability) -> Array:
        a, b = self._cast(FLOAT64)._halves()
        t = logit_beta_quantile(u.astype(FLOAT64), a, b)
        return scaled_exp(jnp.minimum(b / a, 1e300), t).astype(u.p.dtype)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        a, b = self._halves()
        return beta_tails_at(beta_point(x, a, b), a, b)[:2]

    def _log_density(self, x: Array) -> Array:
        a, b = self._halves()
        u = beta_point(x, a, b)
        return log_beta_density(u, a, b) + (2 * u.log_q() + log_quotient(a, b))

    def _float32_density(self, x: Array) -> Density:
        inside, (a, b) = just_inside(x, x), (self.df1 / 2, self.df2 / 2)
        first, second = (jnp.where(a + b > 0, y, 1) for y in (a, b))
        u = Probability.from_logit(-log_over(second, first, inside))
        excess = jnp.where(u.lower, a * u.q * (x - 1), b * u.p * ((x - 1) / inside))
        value, in_a, in_b = beta_term(a, b, u, excess)
        slopes = {
            "x": jnp.where(a == 1, -(1 + 1 / b) * u.q, -(excess + 1) / inside),
            "df1": (in_a - excess / a) / 2,
            "df2": (in_b + excess / b) / 2,
        }
        return Density(value + 2 * u.log_q() + log_over(first, second), slopes, a - 1)

    def _mean(self) -> Array:
        return f_moments(off_zero(self.df1), self.df2, 0.0)[0]

    def _variance(self) -> Array:
        return f_moments(off_zero(self.df1), self.df2, 0.0)[1]

    def _entropy(self) -> Array:
        a, b = jnp.broadcast_arrays(*self._halves())
        stretch = 2 * (digamma(a + b) - digamma(b)) + log_quotient(b, a)
        return dirichlet_entropy(jnp.stack([a, b], -1)) + stretch
