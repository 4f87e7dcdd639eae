"""The exponential law."""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...engine.laws.edges import NEXT_TO
from ...extend import Array, Probability, Rule, log1mexp, non_negative, parameter
from ...inputs.parameters import as_real
from ...numerics.divergences import scale_divergence
from ...numerics.elementary import log
from ...numerics.float32.density import Density
from ...numerics.float32.logs import log_over, standardised
from ...tracing.concrete import namespace, on_host
from ...tracing.derivatives import straight_through
from ...tracing.types import ArrayLike
from ..bases.scaled import Scaled


def scale_from(rate: ArrayLike, scale: ArrayLike) -> ArrayLike:
    """The scale, from whichever of the two was given.

    At a rate of 0 it is infinite, with the slope that it has next to that.
    """
    if rate is None:
        return 1.0 if scale is None else scale
    if scale is not None:
        raise TypeError("give rate or scale, not both: scale is 1 / rate")
    rate = on_host(as_real("rate", rate))
    rule = non_negative("rate", rate)
    rule.enforce()
    xp = namespace(rate)
    rate = xp.where(rule.ok, rate, np.nan)
    zero = rate < np.finfo(rate.dtype).tiny
    if xp is np:
        return np.where(zero, np.inf, 1 / np.where(zero, 1, rate))
    return straight_through(1 / (rate + jnp.where(zero, 1 / NEXT_TO[np.inf], 0)), 1 / abs(rate))


def scale_rule(name: str, scale: Array) -> Rule:
    return Rule(name, scale, scale >= 0, "non-negative")


def tails_from_hazard(hazard: Array) -> tuple[Array, Array]:
    return log1mexp(-hazard), -hazard


def tails_from_log_hazard(log_hazard: Array) -> tuple[Array, Array]:
    log_p, log_q = tails_from_hazard(jnp.exp(log_hazard))
    return jnp.where(log_hazard < -40, log_hazard, log_p), log_q


def log_hazard_at(u: Probability) -> Array:
    """log(-log q). Far down the lower tail, the hazard is p and may have underflowed."""
    value = (jnp.log if u.shallow else log)(-u.log_q())
    return jnp.where(u.log_p() < -40, u.log_p(), value) if u.logs else value


class Exponential(Scaled):
    r"""The exponential law: the wait for an event that comes at a constant rate.

    .. math:: f(x) = \frac{e^{-x / \text{scale}}}{\text{scale}}

    - Support: x ≥ 0. Draws are floats.
    - SciPy: `expon(scale=scale)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        rate: 1 / scale, finite and at least 0. At 0 every draw is infinite.
        scale: At least 0. Give this or `rate`; neither means 1.

    Raises:
        ValueError: For a parameter outside these limits.
        TypeError: If both `rate` and `scale` are given.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Exponential(rate=2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        0.5 0.5
    """

    scale: Array = parameter(scale_rule, degenerate=True, edges=(np.inf,))

    def __init__(self, *, rate: ArrayLike = None, scale: ArrayLike = None) -> None:
        self._init(scale=scale_from(rate, scale))

    def _quantile(self, u: Probability) -> Array:
        return self.scale * -u.log_q()

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return tails_from_hazard(x / self.scale)

    def _log_density_at(self, u: Probability) -> Array:
        return u.log_q() - log(self.scale)

    def _log_density(self, x: Array) -> Array:
        return -x / self.scale - log(self.scale)

    def _float32_density(self, x: Array) -> Density:
        rate, value = 1 / self.scale, -standardised(x, None, self.scale) - log_over(self.scale)
        slopes = {"x": -rate, "scale": (x * rate - 1) * rate}
        return Density(
            jnp.where(self.scale == jnp.inf, -jnp.inf, value), slopes, None, x, self.scale == 0
        )

    def _mean(self) -> Array:
        return self.scale

    def _variance(self) -> Array:
        return self.scale**2

    def _entropy(self) -> Array:
        return 1 + log(self.scale)

    def _divergence(self, other: Self) -> Array:
        return scale_divergence(self.scale, other.scale)
