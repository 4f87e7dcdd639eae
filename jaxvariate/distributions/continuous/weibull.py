"""The Weibull law."""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...engine.laws.edges import off_zero
from ...extend import Array, Probability, Univariate, finite, non_negative, parameter
from ...numerics.divergences import gumbel_divergence
from ...numerics.elementary import log, log_quotient, scaled_exp, xlogy
from ...numerics.float32.compensated import exact_sum
from ...numerics.float32.density import Density, just_inside
from ...numerics.float32.logs import LARGEST, log_off_zero, log_over
from ...numerics.log_gamma import log_factorial, log_gamma_differences
from ...numerics.moments import variance_from_logs
from ..bases.scaled import from_zero
from .exponential import log_hazard_at, tails_from_log_hazard


class Weibull(Univariate):
    r"""Weibull's law of lifetimes, with concentration k.

    .. math::

        f(x) = \frac{k}{\text{scale}} z^{k - 1} e^{-z^k}, \qquad z = \frac{x -
        \text{loc}}{\text{scale}}

    - Support: x ≥ `loc`. Draws are floats.
    - SciPy: `weibull_min(concentration, loc, scale)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        concentration: The shape k, finite and at least 0.
        scale: The scale, finite and at least 0.
        loc: The least value, finite.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Weibull(1.5, scale=2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.8 1.8
    """

    concentration: Array = parameter(non_negative, degenerate=True)
    scale: Array = parameter(non_negative, default=1.0, kw_only=True, degenerate=True)
    loc: Array = parameter(finite, default=0.0, kw_only=True, moves_support=True)
    _divergence_needs_equal = ("loc",)

    def _support(self) -> tuple[Array, Array]:
        return self.loc, self.loc + from_zero(self.scale)[1]

    def _extent(self, given: dict[str, Array]) -> tuple[Array, Array]:
        scale = given["scale"]
        return np.maximum(abs(given["loc"]), scale), scale / np.maximum(given["concentration"], 1)

    def _quantile(self, u: Probability) -> Array:
        return self.loc + scaled_exp(self.scale, log_hazard_at(u) / off_zero(self.concentration))

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return tails_from_log_hazard(self.concentration * log_quotient(x - self.loc, self.scale))

    def _log_density_at(self, u: Probability) -> Array:
        k = off_zero(self.concentration)
        return log(k) - log(self.scale) + (1 - 1 / k) * log_hazard_at(u) + u.log_q()

    def _log_density(self, x: Array) -> Array:
        k, log_z = off_zero(self.concentration), log_quotient(x - self.loc, self.scale)
        return log_quotient(k, self.scale) + xlogy(k - 1, log_z) - jnp.exp(k * log_z)

    def _float32_density(self, x: Array) -> Density:
        k, scale, gap = self.concentration, self.scale, exact_sum(x, -self.loc)
        distance = just_inside(gap.rounded, x, k - 1)
        log_z = log_over(distance, scale, rest=gap.rest)
        hazard = jnp.exp(k * log_z)
        # Whichever of k and the hazard may be near 1 is the one that 1 is taken from.
        in_x = jnp.where(k < 2, k - 1 - k * hazard, k * (1 - hazard) - 1) / distance
        in_x = jnp.where(k == 1, -1 / scale, in_x)
        slopes = {
            "x": in_x,
            "concentration": 1 / k + log_z * (1 - hazard),
            "scale": k * (hazard - 1) / scale,
            "loc": -in_x,
        }
        value = log_off_zero(k) - log_over(scale) + jnp.minimum((k - 1) * log_z, LARGEST) - hazard
        return Density(value, slopes, k - 1)

    def _mean(self) -> Array:
        return self.loc + scaled_exp(self.scale, log_factorial(1 / off_zero(self.concentration)))

    def _variance(self) -> Array:
        step = 1 / jnp.maximum(self.concentration, 1e-100)
        slope, bend = log_gamma_differences(jnp.ones_like(step), step)
        return variance_from_logs(self.scale, slope * step, bend * step**2)

    def _entropy(self) -> Array:
        k = off_zero(self.concentration)
        return np.euler_gamma * (1 - 1 / k) + log(self.scale) - log(k) + 1

    def _divergence(self, other: Self) -> Array:
        return gumbel_divergence(
            other.concentration / self.concentration,
            other.concentration * log_quotient(other.scale, self.scale),
        )
