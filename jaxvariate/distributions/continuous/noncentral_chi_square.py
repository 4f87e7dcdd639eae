"""The noncentral chi-square law: a chi-square with df + 2J degrees, for a Poisson J."""

import jax.numpy as jnp
from jax import lax

from ...engine.sampling.recipe import Recipe, Rejection, Trial, after
from ...extend import INVERSION, Array, log1mexp, parameter, within
from ...generators.base import Source
from ...numerics.bessel_ratio import bessel_ratio_over_argument
from ...numerics.bessel_terms import log_poisson_gamma
from ...numerics.draw_slopes import drift, gamma_slope
from ...numerics.elementary import LOG_2, log, sin_pi
from ...numerics.incomplete import from_smaller_tail, gamma_tails
from ...numerics.series import log_poisson_mixture
from ...tracing.derivatives import straight_through
from ...tracing.given_slopes import moving_with
from ...tracing.types import FLOAT64
from ..bases.positive import Positive
from . import marsaglia_tsang
from .marsaglia_tsang import DEGREES, gamma_trial

UNIFORMS = marsaglia_tsang.UNIFORMS + 3
NONCENTRALITY = within(0, 1e12)


def noncentral_part(noncentrality: Array, source: Source) -> Array:
    """What the noncentrality adds to a central chi-square variable, whatever its df.

    J counts arrivals. If there is a first, the rest make a noncentral variable with 2 degrees and
    what is left of the noncentrality: the squared distance of a normal pair from a point.
    """
    left = noncentrality + 2 * source(0).log_q()
    shift, radius = jnp.sqrt(jnp.maximum(left, 0)), jnp.sqrt(-2 * source(1).log_q())
    square = (shift - radius) ** 2 + 4 * shift * radius * sin_pi(source(2).p / 2) ** 2
    return jnp.where(left > 0, square, 0)


def with_first_term(noncentrality: Array) -> Array:
    """The noncentrality, raised off 0 so that the term for J = 1 keeps its slope."""
    return straight_through(noncentrality, jnp.maximum(noncentrality, 1e-280))


def _attempt(law: "NoncentralChiSquare", source: Source) -> Trial:
    trial = gamma_trial(law.df / 2, source)
    added = noncentral_part(law.noncentrality, after(source, marsaglia_tsang.UNIFORMS))
    x = 2 * trial.unboosted * jnp.exp(trial.log_boost) + added
    return Trial(lax.complex(x, trial.log_variate), trial.accepted)


def _slopes(t: Array, df: Array, noncentrality: Array, start: Array) -> list[Array]:
    """The implicit slope of log x in the noncentrality is a ratio of Bessel functions."""
    root = jnp.minimum(jnp.sqrt(noncentrality) * jnp.exp(jnp.minimum(t, 80) / 2), 1e18)
    return [0.0, bessel_ratio_over_argument(df, root), 0.0]


def _implicitly(t: Array, df: Array, noncentrality: Array, start: Array) -> Array:
    # At 0 the series has too few terms for a second derivative.
    noncentrality, start = (
        straight_through(x, jnp.maximum(x, 1e-9)) for x in (noncentrality, start)
    )
    law = NoncentralChiSquare._unchecked(df=df, noncentrality=noncentrality)
    x = jnp.exp(t.astype(FLOAT64))
    return log(law._moved_from(law._replace(noncentrality=start), x)).astype(t.dtype)


def log_drift(log_x: Array, log_gamma: Array, df: Array, noncentrality: Array) -> Array:
    """Zero, with the derivatives of the log of a draw, whose central part is twice a gamma variate.

    First that variate moves with df. Then the sum moves with the noncentrality, keeping its tails.
    Each step ends at the right law, so derivatives of any order are unbiased. The added part could
    not serve for the second, since it jumps from 0 at the first arrival.
    """
    finite = jnp.isfinite(log_x)
    log_x = lax.stop_gradient(jnp.where(finite, log_x, 0))
    share = jnp.exp(jnp.minimum(log_gamma + LOG_2 - log_x, 0))
    t = log_x + jnp.log1p(share * jnp.expm1(drift(gamma_slope, log_gamma, df / 2)))
    t = moving_with(_slopes, _implicitly, t, df, noncentrality, lax.stop_gradient(noncentrality))
    return jnp.where(finite, t - log_x, 0)


def _with_slope(law: "NoncentralChiSquare", x: Array, log_gamma: Array = None) -> Array:
    if log_gamma is None:  # It is kept only for a draw that is differentiated.
        return x
    return x * jnp.exp(log_drift(log(x), log_gamma, law.df, law.noncentrality))


class NoncentralChiSquare(Positive):
    r"""The sum of ν squared normal variables of variance 1, whose squared means sum to λ.

    .. math::

        f(x) = \sum_{j = 0}^\infty \frac{e^{-\lambda / 2} (\lambda / 2)^j}{j!} f_{\chi^2}(x; \nu + 2
        j)

    - Support: x ≥ 0. Draws are floats.
    - SciPy: `ncx2(df, noncentrality)`.
    - Method "first_arrival": a mixture of central laws, with no Poisson count drawn.
    - Method "inversion": thousands of times slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        df: ν, any real number from 0 to 2e15.
        noncentrality: λ, from 0 to 1e12.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.NoncentralChiSquare(3, 2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        5.0 5.0
    """

    df: Array = parameter(DEGREES, degenerate=True)
    noncentrality: Array = parameter(NONCENTRALITY)

    _methods = {
        "first_arrival": Recipe(
            _with_slope, Rejection(_attempt, paired=True), UNIFORMS, plain_slopes=True
        ),
        "inversion": INVERSION,
    }

    def _half_df(self) -> Array:
        return straight_through(self.df, jnp.maximum(self.df, 1e-100)) / 2

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        a, rate = self._half_df(), with_first_term(self.noncentrality) / 2
        root = jnp.sqrt(rate) * jnp.sqrt(x / 2)
        peak = root * (root / (a / 2 + jnp.hypot(a / 2, root)))

        def tails(j: Array) -> Array:
            return jnp.stack(gamma_tails(x / 2, log(x) - LOG_2, a + j)[:2])

        return from_smaller_tail(*log_poisson_mixture(tails, rate, peak))

    def _log_density(self, x: Array) -> Array:
        inside = log_poisson_gamma(self._half_df(), self.noncentrality / 2, x / 2, log(x) - LOG_2)
        density = jnp.where((x == 0) & (self.df < 2), jnp.inf, inside - LOG_2)
        return jnp.where(
            self._is_atom(x) & (self.noncentrality > 0), -self.noncentrality / 2, density
        )

    # With no degrees of freedom, the value is 0 whenever the Poisson count is.
    _may_have_atoms = True

    def _atom_at(self, x: Array) -> Array:
        return jnp.where((x == 0) & (self.df == 0), 0.0, jnp.nan)

    def _has_collapsed(self, flags: Array) -> Array:
        return flags & (self.noncentrality == 0)

    def _log_tails_anywhere(self, x: Array) -> tuple[Array, Array]:
        (log_p, log_q), mass = super()._log_tails_anywhere(x), -self.noncentrality / 2
        atom = self._is_atom(x)
        return jnp.where(atom, mass, log_p), jnp.where(atom, log1mexp(mass), log_q)

    def _log_frame(self) -> tuple[Array, Array]:
        return log(self._mean() + 2), jnp.sqrt(self._variance() + 4) / (self._mean() + 2)

    def _mean(self) -> Array:
        return self.df + self.noncentrality

    def _variance(self) -> Array:
        return 2 * (self.df + 2 * self.noncentrality)
