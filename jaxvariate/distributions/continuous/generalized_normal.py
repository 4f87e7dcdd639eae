"""The generalised normal law. |Z|^power is gamma, with concentration 1 / power."""

from typing import Self

import jax.numpy as jnp
from jax import lax

from ...engine.sampling.recipe import Recipe, Rejection, Trial
from ...extend import (
    INVERSION,
    Array,
    Probability,
    finite,
    log1mexp,
    non_negative,
    parameter,
    within,
)
from ...generators.base import Source
from ...numerics.draw_slopes import drifting, gamma_power_slope
from ...numerics.elementary import LOG_2, log, log_quotient, scaled_exp
from ...numerics.float32 import saddle_point
from ...numerics.float32.compensated import exact_sum
from ...numerics.float32.density import Density
from ...numerics.float32.logs import log_over, times_log
from ...numerics.log_gamma import log_factorial, log_rising
from ...numerics.probability import by_side
from ...numerics.quantiles import log_gamma_quantile, log_gamma_tails
from ...tracing.types import FLOAT32, FLOAT64
from ..bases.location_scale import Standardised
from .marsaglia_tsang import gamma_trial


def _attempt(law: "GeneralizedNormal", source: Source) -> Trial:
    """U G^(1 / power), for U uniform on (-1, 1) and G gamma with concentration 1 + 1 / power."""
    step = 1 / law.power
    trial = gamma_trial(1 + step, source, boosted=False)
    size = scaled_exp(_unit(law), log(trial.unboosted) * step)
    return Trial(source(2).centred * size, trial.accepted)


def _unit(law: "GeneralizedNormal") -> Array:
    """The part of the scale that is applied early, so that only a value too large overflows."""
    return lax.stop_gradient(
        jnp.where((law.power < 1) & (law.scale > 0), jnp.minimum(law.scale, 1), 1)
    )


def _scaled(law: "GeneralizedNormal", z: Array) -> Array:
    unit = _unit(law)
    x = drifting(gamma_power_slope, z, 1 / law.power, unit)
    return law.loc + jnp.where(jnp.isinf(z) & (law.scale == 0), 0, law.scale / unit * x)


class GeneralizedNormal(Standardised):
    r"""The exponential power law, with power p.

    .. math::

        f(x) = \frac{e^{-|z|^p}}{2 \, \text{scale} \, \Gamma(1 + 1 / p)}, \qquad z = \frac{x -
        \text{loc}}{\text{scale}}

    - Support: all real numbers. Draws are floats.
    - SciPy: `gennorm(power, loc, scale)`.
    - Method "uniform_gamma": a uniform times a power of a gamma variable.
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        power: From 0.01 to 1e6. It is `Laplace` at 1 and normal at 2.
        loc: The location, any finite number.
        scale: The scale, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.GeneralizedNormal(3, 1, 2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.0 1.0
    """

    power: Array = parameter(within(0.01, 1e6))
    loc: Array = parameter(finite, default=0.0)
    scale: Array = parameter(non_negative, default=1.0, degenerate=True, edges=(0,))

    _iterative = True
    _methods = {
        "uniform_gamma": Recipe(_scaled, Rejection(_attempt), 3, plain_slopes=True),
        "inversion": INVERSION,
    }
    _divergence_needs_equal = ("loc",)

    def _log_peak(self) -> Array:
        return -LOG_2 - log_factorial(1 / self.power.astype(FLOAT64))

    def _standard_quantile(self, u: Probability) -> Array:
        dtype, u, step = u.p.dtype, u.astype(FLOAT64), 1 / self.power.astype(FLOAT64)
        within = Probability.from_logs(log(abs(u.centred), -2 * u.tail), u.log_tail() + LOG_2)
        size = jnp.exp(log_gamma_quantile(within, step) * step)
        line = u.centred / 2 / jnp.exp(self._log_peak())
        return jnp.where(u.centred == 0, line, jnp.where(u.lower, -size, size)).astype(dtype)

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        far = log_gamma_tails(self.power * log(abs(z)), 1 / self.power).log_q
        far = jnp.where(z == 0, -2 * z * jnp.exp(self._log_peak()), far) - LOG_2
        return by_side(z, log1mexp(far), far)

    def _standard_log_density(self, z: Array) -> Array:
        return self._log_peak() - jnp.where(z == 0, 0, jnp.exp(self.power * log(abs(z))))

    def _log_prob_at_ends(self, x: Array, log_prob: Array, drawn: bool) -> Array:
        return super()._log_prob_at_ends(x, self._above_the_cliff(x, log_prob), drawn)

    def _above_the_cliff(self, x: Array, log_prob: Array) -> Array:
        """A large power makes a cliff at |z| = 1, over which rounding may carry a draw."""
        reach = self.scale + abs(x.astype(self.scale.dtype)) * float(jnp.finfo(x.dtype).eps)
        floored = jnp.maximum(log_prob, -float(jnp.finfo(FLOAT32).max))
        near = jnp.isfinite(x) & (abs(x - self.loc) <= reach * (1 + 1e-6)) & (self.scale > 0)
        return jnp.where(near, floored, log_prob)

    def _float32_density(self, x: Array) -> Density:
        p, scale, gap = self.power, self.scale, exact_sum(x / 2, -self.loc / 2)
        half, rest = abs(gap.rounded), jnp.sign(gap.rounded) * gap.rest
        log_z = jnp.where(half == 0, -jnp.inf, log_over(half, scale / 2, rest=rest))
        fall, (total, rise) = jnp.exp(p * log_z), saddle_point.log_factorial(1 / p)
        pull = jnp.where(fall == 0, 0, fall * (p / 2) / gap.rounded)
        slopes = {
            "x": -pull,
            "power": rise / (p * p) - times_log(fall, log_z),
            "loc": pull,
            "scale": (p * fall - 1) / scale,
        }
        value = -LOG_2 - total - fall - log_over(scale)
        return Density(self._above_the_cliff(x, value), slopes)

    def _standard_moments(self) -> tuple[Array, Array]:
        return 0.0, jnp.exp(log_rising(1 / self.power, 2 / self.power))

    def _standard_entropy(self) -> Array:
        return 1 / self.power - self._log_peak()

    def _divergence(self, other: Self) -> Array:
        moment = other.power * log_quotient(self.scale, other.scale) + log_rising(
            1 / self.power, other.power / self.power
        )
        return jnp.exp(moment) - other._log_peak() + log(other.scale) - self._entropy()
