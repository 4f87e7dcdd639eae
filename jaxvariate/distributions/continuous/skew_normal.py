"""The skew-normal law."""

import math
from functools import partial

import jax.numpy as jnp
from jax import lax

from ...extend import (
    INVERSION,
    Array,
    Probability,
    Univariate,
    finite,
    from_uniforms,
    log1mexp,
    non_negative,
    parameter,
    within,
)
from ...numerics.elementary import LOG_2, LOG_SQRT_2PI, log
from ...numerics.float32.density import Density, shifted_and_scaled
from ...numerics.float32.logs import log_over, standardised, times_log
from ...numerics.float32.normal_interval import mean_excess
from ...numerics.incomplete import from_smaller_tail
from ...numerics.normal import half_normal_quantile, normal_log_tails, normal_quantile
from ...numerics.probability import magnitude
from ...numerics.quadrature import log_integral_outwards


def _folded_plus_free(law: "SkewNormal", first: Probability, second: Probability) -> Array:
    """Henze (1986): a weighted sum of a half-normal variable and a normal one."""
    z = law.skew * half_normal_quantile(first) + normal_quantile(second)
    return law.loc + law.scale * (z / jnp.sqrt(1 + law.skew**2))


def _log_standard_density(z: Array, skew: Array) -> Array:
    return LOG_2 - z * z / 2 - LOG_SQRT_2PI + normal_log_tails(skew * z)[0]


class SkewNormal(Univariate):
    r"""The skew-normal law. φ and Φ are the standard normal density and distribution function.

    .. math::

        f(x) = \frac{2}{\text{scale}} \phi(z) \, \Phi(\text{skew} \, z), \qquad z = \frac{x -
        \text{loc}}{\text{scale}}

    - Support: all real numbers. Draws are floats.
    - SciPy: `skewnorm(skew, loc, scale)`.
    - Method "two_normals": a half-normal variable plus a normal one (Henze, 1986).
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        skew: From -1e15 to 1e15. A positive one leans to the right.
        loc: The location, any finite number.
        scale: The scale, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.SkewNormal(4, 1, 2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        2.5 2.5
    """

    skew: Array = parameter(within(-1e15, 1e15))
    loc: Array = parameter(finite, default=0.0)
    scale: Array = parameter(non_negative, default=1.0, degenerate=True, edges=(0,))
    _methods = {"two_normals": from_uniforms(_folded_plus_free, 2), "inversion": INVERSION}

    def _support(self) -> tuple[Array, Array]:
        reach = jnp.where(self.scale == 0, 0, jnp.inf)
        return self.loc - reach, self.loc + reach

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        """Mirrored to a positive skew, every tail follows from the thin one with no cancelling."""
        mirrored, skew = self.skew < 0, magnitude(self.skew)
        z = jnp.where(mirrored, self.loc - x, x - self.loc) / self.scale
        size, steepness = magnitude(z), jnp.sqrt(1 + skew**2)
        step = 1 / (steepness * (1 + size * steepness))
        thin = log_integral_outwards(partial(_log_standard_density, skew=skew), -size, -step)
        both = LOG_2 + normal_log_tails(size)[1]
        thick = both + log1mexp(thin - both)
        central = log(jnp.exp(thin) + lax.erf(size * math.sqrt(0.5)))
        log_p, log_q = from_smaller_tail(
            jnp.where(z < 0, thin, central), jnp.where(z < 0, 0, thick)
        )
        return jnp.where(mirrored, log_q, log_p), jnp.where(mirrored, log_p, log_q)

    def _log_density(self, x: Array) -> Array:
        return _log_standard_density((x - self.loc) / self.scale, self.skew) - log(self.scale)

    def _float32_density(self, x: Array) -> Density:
        z = standardised(x, self.loc, self.scale)
        w = jnp.clip(times_log(self.skew, z), -1e20, 1e20)
        hazard = abs(w) + mean_excess(abs(w))
        log_height = -0.5 * w * w - LOG_SQRT_2PI
        tail = jnp.exp(log_height) / hazard
        log_cdf = jnp.where(w < 0, log_height - log_over(hazard), jnp.log1p(-tail))
        pull = jnp.where(w < 0, hazard, hazard * tail / (1 - tail))
        value = LOG_2 - 0.5 * z * z - LOG_SQRT_2PI + log_cdf
        density = shifted_and_scaled(value, self.skew * pull - z, z, self.scale)
        return density._replace(slopes=density.slopes | {"skew": times_log(pull, z)})

    def _standard_mean(self) -> Array:
        return math.sqrt(2 / math.pi) * self.skew / jnp.sqrt(1 + self.skew**2)

    def _mean(self) -> Array:
        return self.loc + self.scale * self._standard_mean()

    def _variance(self) -> Array:
        return self.scale**2 * (1 - self._standard_mean() ** 2)
