"""Student's t law. With x = df / (df + t^2), the chance of a larger |t| is I(x; df / 2, 1/2)."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.laws.edges import off_zero
from ...engine.sampling.latent import Latent
from ...engine.sampling.method import Method, WithDensity
from ...engine.sampling.recipe import Recipe
from ...extend import INVERSION, Array, Probability, Rule, finite, log1mexp, non_negative, parameter
from ...generators.base import Source
from ...numerics.draw_slopes import drift, drifting, t_slope
from ...numerics.elementary import LOG_2, LOG_SQRT_2PI, expm1, log, log1p, sin_pi, softplus
from ...numerics.float32.density import Density
from ...numerics.float32.logs import (
    TINY,
    log1p_bend,
    log_off_zero,
    log_over,
    standardised,
    times_log,
)
from ...numerics.float32.saddle_point import half_step_term
from ...numerics.incomplete import both_tails
from ...numerics.log_gamma import digamma_excess, log_rising
from ...numerics.normal import normal_log_tails
from ...numerics.probability import by_side, magnitude
from ...numerics.quantiles import logit_beta_quantile, logit_beta_tails
from ...tracing.types import FLOAT64, DType
from ..bases.location_scale import Standardised
from .marsaglia_tsang import DEGREES, GREATEST_CONCENTRATION

# Within this of the centre the CDF is linear to rounding, and log |t| would spoil derivatives.
_LINEAR = 1e-9


def df_rule(name: str, df: Array) -> Rule:
    rule = DEGREES(name, df)
    return rule._replace(ok=rule.ok | (df == np.inf), allowed=rule.allowed + ", or infinite")


def finite_df(df: Array) -> Array:
    """Draws at the greatest finite df are normal to rounding, and at the least, infinite."""
    return jnp.where(df == np.inf, 2 * GREATEST_CONCENTRATION, 2 * off_zero(df / 2))


def _unit(law: "StudentT") -> Array:
    """The part of the scale that is applied early, so that only a value too large overflows."""
    return lax.stop_gradient(
        jnp.where((law.df < 1) & (law.scale > 0) & (law.scale < 1), law.scale, 1)
    )


def _polar(law: "StudentT", source: Source) -> Array:
    """One coordinate of a bivariate t, whose radius has a closed-form quantile (Bailey, 1994)."""
    df = finite_df(law.df)
    depth = -source(0).log_p() / df
    direction = sin_pi(source(1).centred / 2)
    half = jnp.where(direction == 0, 0, jnp.exp(depth / 2))
    return half * _unit(law) * (jnp.sqrt(-df * expm1(-2 * depth)) * direction) * half


def _from_polar(law: "StudentT", z: Array) -> Array:
    unit = _unit(law)
    x = drifting(t_slope, z, finite_df(law.df), unit)
    return law.loc + jnp.where((law.scale == 0) & jnp.isinf(z), 0, law.scale / unit * x)


def _log_polar(law: "StudentT", source: Source) -> Array:
    """The log of the size of that, which cannot overflow."""
    df = finite_df(law.df)
    depth, direction = -source(0).log_p() / df, abs(sin_pi(source(1).centred / 2))
    return depth + log(-df * expm1(-2 * depth)) / 2 + log(jnp.maximum(direction, 1e-30))


def _log_density_at_size(law: "StudentT", _: "StudentT", log_size: Array) -> Array:
    df = finite_df(law.df)
    return law._log_peak() - (df + 1) / 2 * softplus(2 * log_size - log(df)) - log(law.scale)


def _float32_at_share(df: Array, share: Array, fall: Array) -> tuple[Array, Array]:
    """The standard log density and its slope in df, where `share` is z^2 / (df + z^2).

    `fall` is -log(1 - share), and is read only where the share is large.
    """
    # fall - share, which cancels where df is large.
    lost = jnp.where(share < 0.4, -share * share * log1p_bend(-share), fall - share)
    peak, rise = half_step_term(df / 2)
    value = peak - LOG_SQRT_2PI - (df + 1) / 2 * (share + lost)
    return value, (rise + times_log(share, 1 / df) - lost) / 2


def _float32_density_at_size(law: "StudentT", log_size: Array) -> Density:
    df = finite_df(law.df)
    share = Probability.from_logit(2 * log_size - log_over(df))
    value, in_df = _float32_at_share(df, share.p, -share.log_q())
    slopes = {
        "x": -(df + 1) * share.p,
        "df": jnp.where(law.df == jnp.inf, 0, in_df),
        "loc": jnp.zeros_like(df),
        "scale": -1 / law.scale,
    }
    return Density(value - jnp.log(law.scale), slopes)


_POLAR = Recipe(_from_polar, _polar, uniforms=2, plain_slopes=True)
_LOG_SIZE = dataclasses.replace(
    _POLAR, transform=lambda law, t: t + drift(t_slope, t, finite_df(law.df)), noise=_log_polar
)
_SIZE = Latent(_LOG_SIZE, _log_density_at_size, _float32_density_at_size)


def _logit(z: Array, df: Array) -> Array:
    return log(df) - 2 * log(abs(z))


def _size(logit: Array, df: Array) -> Array:
    return jnp.exp((log(df) - logit) / 2)


def t_entropy(df: Array, half_dimension: float) -> Array:
    """The mean fall of the log density from its peak."""
    a, b = df / 2, df / 2 + half_dimension
    return b * (log1p(half_dimension / a) + digamma_excess(b) - digamma_excess(a))


class StudentT(Standardised):
    r"""Student's t law, with ν degrees of freedom.

    .. math::

        f(x) = \frac{(1 + z^2 / \nu)^{-(\nu + 1) / 2}}{\text{scale} \, \sqrt{\nu} \, B(1 / 2, \nu /
        2)}, \qquad z = \frac{x - \text{loc}}{\text{scale}}

    - Support: all real numbers. Draws are floats.
    - SciPy: `t(df, loc, scale)`.
    - Method "polar": two uniforms, with no rejection (Bailey, 1994).
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        df: ν, from 0 to 2e15, or infinite for the normal law.
        loc: The location, any finite number.
        scale: The scale, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.StudentT(5, 1, 2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.0 1.0
    """

    df: Array = parameter(df_rule, degenerate=True)
    loc: Array = parameter(finite, default=0.0)
    scale: Array = parameter(non_negative, default=1.0, degenerate=True, edges=(0,))

    _iterative = True
    _methods = {
        "polar": _POLAR,
        "inversion": INVERSION,
    }

    def _with_density(self, method: Method, dtype: DType) -> WithDensity | None:
        if method.recipe is _POLAR:
            return method.beside(_SIZE.log_densities)
        return super()._with_density(method, dtype)

    def _log_peak(self) -> Array:
        df = finite_df(self.df).astype(FLOAT64)
        return log_rising(df / 2, jnp.float64(0.5)) - 0.5 * log(math.pi * df)

    def _standard_quantile(self, u: Probability) -> Array:
        dtype, u, df = u.p.dtype, u.astype(FLOAT64), finite_df(self.df).astype(FLOAT64)
        beyond = Probability.from_logs(u.log_tail() + LOG_2, log(abs(u.centred), -2 * u.tail))
        size = _size(logit_beta_quantile(beyond, df / 2, jnp.float64(0.5)), df)
        line = u.centred / 2 / jnp.exp(self._log_peak())
        z = jnp.where(self._is_central(line), line, jnp.where(u.lower, -size, size))
        return z.astype(dtype)

    def _is_central(self, z: Array) -> Array:
        return z * z < _LINEAR**2 * jnp.minimum(self.df, 1)

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        df, size = finite_df(self.df), magnitude(z)
        far = logit_beta_tails(_logit(z, df), (df / 2, jnp.float64(0.5))).log_p - LOG_2
        line = -2 * size * jnp.exp(self._log_peak())
        far = jnp.where(self._is_central(z), log1p(line) - LOG_2, far)
        far = jnp.where(self.df == np.inf, normal_log_tails(size)[1], far)
        return by_side(z, log1mexp(far), far)

    def _standard_log_density(self, z: Array) -> Array:
        df = finite_df(self.df)
        spread = jnp.where(abs(z) < 1e100, log1p(z * z / df), softplus(-_logit(z, df)))
        return self._log_peak() - jnp.where(self.df == np.inf, z * z, (df + 1) * spread) / 2

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        z, excess = self._standard_within_range(x)
        log_p, log_q = self._standard_log_tails(z)
        far = both_tails(jnp.minimum(log_p, log_q) - finite_df(self.df) * excess, z < 0)
        return jnp.where(excess > 0, far[0], log_p), jnp.where(excess > 0, far[1], log_q)

    def _log_density(self, x: Array) -> Array:
        z, excess = self._standard_within_range(x)
        return self._standard_log_density(z) - (finite_df(self.df) + 1) * excess - log(self.scale)

    def _float32_density(self, x: Array) -> Density:
        normal, z = self.df == jnp.inf, standardised(x, self.loc, self.scale)
        df = jnp.minimum(self.df, 2 * GREATEST_CONCENTRATION)
        # The fall is log(1 + z^2 / df), where z or its square may overflow.
        half, least = x / 2 - self.loc / 2, jnp.maximum(df, TINY)
        square = z * z / least
        far = (square > 1e30) | (df == 0) & (z != 0)
        share = jnp.where(far, 1, square / (1 + square))
        log_square = 2 * log_over(abs(half), self.scale / 2) - log_off_zero(df)
        value, in_df = _float32_at_share(
            df, share, jnp.where(far, log_square, log_over(1 + square))
        )
        pull = (df + 1) * jnp.where(far, 0.5 / half, z / (least + z * z) / self.scale)
        pull = jnp.where(normal, z / self.scale, pull)
        slopes = {
            "x": -pull,
            "df": jnp.where(normal, 0, in_df),
            "loc": pull,
            "scale": (jnp.where(normal, z * z, (df + 1) * share) - 1) / self.scale,
        }
        value = jnp.where(normal, -0.5 * z * z - LOG_SQRT_2PI, value) - log_over(self.scale)
        return Density(value, slopes, depth=1, collapsed=self.scale == 0)

    def _implicit_slope(self, name: str, x: Array) -> Array:
        if name != "df":
            return super()._implicit_slope(name, x)
        log_size = log(jnp.maximum(abs(x - self.loc) / self.scale, 1e-30))
        return (x - self.loc) * t_slope(log_size, finite_df(self.df)) * (self.df < jnp.inf)

    def _standard_moments(self) -> tuple[Array, Array]:
        variance = jnp.where(self.df > 2, 1 + 2 / (self.df - 2), jnp.inf)
        return jnp.where(self.df > 1, 0.0, jnp.nan), jnp.where(self.df > 1, variance, jnp.nan)

    def _standard_entropy(self) -> Array:
        return t_entropy(finite_df(self.df), 0.5) - self._log_peak()
