"""The noncentral F law: a Poisson mixture of beta laws, as `F` is of one."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax

from ...engine.sampling.recipe import Recipe, Rejection, Trial, after
from ...extend import INVERSION, Array, Probability, parameter, within
from ...generators.base import Source
from ...numerics.draw_slopes import drift, gamma_slope
from ...numerics.elementary import LOG_2, log, log_quotient, scaled_exp
from ...numerics.incomplete import beta_tails_at, from_smaller_tail
from ...numerics.log_gamma import log_beta_density
from ...numerics.series import log_poisson_mixture
from ...tracing.derivatives import straight_through
from ..bases.positive import Positive
from . import marsaglia_tsang
from .f import beta_point, f_moments
from .marsaglia_tsang import gamma_trial
from .noncentral_chi_square import (
    NONCENTRALITY,
    UNIFORMS,
    log_drift,
    noncentral_part,
    with_first_term,
)


def _attempt(law: "NoncentralF", source: Source) -> Trial:
    first = gamma_trial(law.df1 / 2, source)
    added = noncentral_part(law.noncentrality, after(source, marsaglia_tsang.UNIFORMS))
    second = gamma_trial(law.df2 / 2, after(source, UNIFORMS))
    unit = law.df2 / second.unboosted / law.df1
    central = scaled_exp(unit * first.unboosted, first.log_boost - second.log_boost)
    x = central + scaled_exp(unit * added / 2, -second.log_boost)
    accepted = first.accepted & second.accepted
    return Trial(lax.complex(x, first.log_variate), accepted, rider=second.log_variate)


def _with_slope(
    law: "NoncentralF", x: Array, log_above: Array = None, log_below: Array = None
) -> Array:
    """A draw with its slopes, by way of the noncentral variate above and the gamma below."""
    if log_above is None:  # They are kept only for a draw that is differentiated.
        return x
    log_unit = log(law.df2) - log(law.df1)
    fixed = lax.stop_gradient(log_unit)
    log_top = log(x) + log_below + LOG_2 - fixed
    moved = log_drift(log_top, log_above, law.df1, law.noncentrality) + (log_unit - fixed)
    moved -= drift(gamma_slope, log_below, law.df2 / 2)
    return straight_through(jnp.where(jnp.isinf(x), 0, x) * jnp.exp(moved), x)


class NoncentralF(Positive):
    r"""The `F` law with a `NoncentralChiSquare` variable on top.

    .. math::

        f(x) = \sum_{j = 0}^\infty \frac{e^{-\lambda / 2} (\lambda / 2)^j}{j!} \frac{m}{m + 2 j}
        f_F\left(\frac{m x}{m + 2 j}; m + 2 j, n\right)

    - Support: x ≥ 0. Draws are floats.
    - SciPy: `ncf(df1, df2, noncentrality)`.
    - Method "first_arrival": a mixture of central laws, with no Poisson count drawn.
    - Method "inversion": thousands of times slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        df1: The numerator's degrees of freedom m, from 1e-6 to 2e15.
        df2: The denominator's, n, from 1e-6 to 2e15.
        noncentrality: λ, from 0 to 1e12.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.NoncentralF(5, 12, 2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.7 1.7
    """

    df1: Array = parameter(within(1e-6, 2e15))
    df2: Array = parameter(within(1e-6, 2e15))
    noncentrality: Array = parameter(NONCENTRALITY)

    _methods = {
        "first_arrival": Recipe(
            _with_slope,
            Rejection(_attempt, paired=True, has_rider=True),
            UNIFORMS + marsaglia_tsang.UNIFORMS,
            plain_slopes=True,
        ),
        "inversion": INVERSION,
    }

    def _mixed(self, log_f: Callable[..., Array], u: Probability) -> Array:
        a, b, rate = self.df1 / 2, self.df2 / 2, with_first_term(self.noncentrality) / 2
        # Where successive terms are equal: j (a + j) = rate p (a + b + j).
        half, product = (rate * u.p - a) / 2, rate * u.p * (a + b)
        root = jnp.sqrt(half**2 + product)
        peak = jnp.where(half > 0, half + root, product / (root - half))
        return log_poisson_mixture(lambda j: log_f(u, a + j, b), rate, peak)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        u = beta_point(x, self.df1, self.df2)
        return from_smaller_tail(*self._mixed(lambda *at: jnp.stack(beta_tails_at(*at)[:2]), u))

    def _log_density(self, x: Array) -> Array:
        u = beta_point(x, self.df1, self.df2)
        inside = self._mixed(log_beta_density, u) + 2 * u.log_q() + log_quotient(self.df1, self.df2)
        return jnp.where((x == 0) & (self.df1 < 2), jnp.inf, inside)

    def _log_frame(self) -> tuple[Array, Array]:
        top, bottom = self.df1 + self.noncentrality + 2, self.df2 + 2
        spread = jnp.sqrt(2 * (top + self.noncentrality) / top**2 + 2 / bottom)
        return log(top / self.df1 * self.df2 / bottom), spread

    def _mean(self) -> Array:
        return f_moments(self.df1, self.df2, self.noncentrality)[0]

    def _variance(self) -> Array:
        return f_moments(self.df1, self.df2, self.noncentrality)[1]
