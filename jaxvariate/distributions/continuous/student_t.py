"""Student's t law. With x = df / (df + t^2), the chance of a larger |t| is I(x; df / 2, 1/2)."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import lax

from ...core.arguments import FLOAT64
from ...core.derivatives import nudged
from ...core.types import Array, ArrayLike
from ...engine.kernel import Kernel
from ...engine.rules import Rule
from ...generators.base import Source
from ...numerics.elementary import LOG_2, expm1, log, log1mexp, log1p, sin_pi, softplus
from ...numerics.log_gamma import log_rising
from ...numerics.probability import Probability
from ...numerics.quantiles import logit_beta_quantile, logit_beta_tails
from ...numerics.roots import implicit
from ..location_scale import LocationScale, by_side
from ..method import Methods
from ..univariate import PRECISE_INVERSION
from .gamma_family import concentration_rule

# Within this of the centre the CDF is linear to rounding, and log |t| would spoil derivatives.
_LINEAR = 1e-9


def _polar(law: Any, source: Source) -> Array:
    """One coordinate of a bivariate t, whose radius has a closed-form quantile (Bailey, 1994)."""
    depth = -source(0).log_p() / law.df
    direction = sin_pi(source(1).centred / 2)
    return jnp.exp(depth) * (jnp.sqrt(-law.df * expm1(-2 * depth)) * direction)


def _from_polar(law: Any, z: Array) -> Array:
    df = law.df.astype(FLOAT64)
    t = lax.stop_gradient(_logit(z.astype(FLOAT64), df))
    moved = implicit(logit_beta_tails, t, 0.0, (df / 2, jnp.float64(0.5)))
    smooth = jnp.where((z == 0) | jnp.isinf(z), 0, jnp.sign(z) * _size(moved, df))
    return law._from_standard(nudged(smooth.astype(z.dtype), z))


def _logit(z: Array, df: Array) -> Array:
    return log(df) - 2 * log(abs(z))


def _size(logit: Array, df: Array) -> Array:
    return jnp.exp((log(df) - logit) / 2)


class StudentT(LocationScale):
    """loc + scale T, where T has `df` degrees of freedom, from 2e-37 to 2e15.

    Methods: "polar", which takes two uniforms and never rejects, and "inversion".
    """

    _children = ("df", "loc", "scale")
    _iterative = True
    _methods: ClassVar[Methods] = {
        "polar": Kernel(_from_polar, _polar, uniforms=2),
        "inversion": PRECISE_INVERSION,
    }
    df: Array

    def __init__(self, df: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> None:
        self._init(df=df, loc=loc, scale=scale)

    def _rules(self) -> Iterator[Rule]:
        yield concentration_rule("df", self.df, 2)
        yield from super()._rules()

    def _log_peak(self) -> Array:
        df = self.df.astype(FLOAT64)
        return log_rising(df / 2, jnp.float64(0.5)) - 0.5 * log(math.pi * df)

    def _standard_quantile(self, u: Probability) -> Array:
        dtype, u, df = u.p.dtype, u.astype(FLOAT64), self.df.astype(FLOAT64)
        beyond = Probability.from_logs(u.log_tail() + LOG_2, log(abs(u.centred), -2 * u.tail))
        size = _size(logit_beta_quantile(beyond, df / 2, jnp.float64(0.5)), df)
        line = u.centred / 2 / jnp.exp(self._log_peak())
        z = jnp.where(self._is_central(line), line, jnp.where(u.lower, -size, size))
        return z.astype(dtype)

    def _is_central(self, z: Array) -> Array:
        return z * z < _LINEAR**2 * jnp.minimum(self.df, 1)

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        far = logit_beta_tails(_logit(z, self.df), (self.df / 2, jnp.float64(0.5))).log_p - LOG_2
        line = -2 * jnp.where(z < 0, -z, z) * jnp.exp(self._log_peak())
        far = jnp.where(self._is_central(z), log1p(line) - LOG_2, far)
        return by_side(z, log1mexp(far), far)

    def _standard_log_density(self, z: Array) -> Array:
        spread = jnp.where(abs(z) < 1e100, log1p(z * z / self.df), softplus(-_logit(z, self.df)))
        return self._log_peak() - (self.df + 1) / 2 * spread

    def _standard_moments(self) -> tuple[Array, Array]:
        variance = jnp.where(self.df > 2, self.df / (self.df - 2), jnp.inf)
        return jnp.where(self.df > 1, 0.0, jnp.nan), jnp.where(self.df > 1, variance, jnp.nan)
