"""The inverse Gaussian, or Wald, law."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.sampling.recipe import Recipe
from ...extend import INVERSION, Array, parameter, within
from ...generators.base import Source
from ...numerics.divergences import scale_divergence
from ...numerics.elementary import LOG_SQRT_2PI, log, softplus
from ...numerics.float32.density import Density, just_inside
from ...numerics.float32.logs import log_over
from ...numerics.float32.normal_interval import mills_ratio_in_float32
from ...numerics.incomplete import both_tails
from ...numerics.normal import mills_ratio, normal_quantile
from ...numerics.quadrature import NODES, WEIGHTS
from ...tracing.derivatives import straight_through
from ...tracing.given_slopes import moving_with
from ...tracing.types import FLOAT64
from ..bases.positive import Positive
from ..bases.scaled import from_zero


def _either_root(law: "InverseGaussian", source: Source) -> Array:
    """Michael, Schucany and Haas (1976). The roots are mu r and mu / r, so nothing cancels."""
    spread = jnp.sqrt(law.mu) * lax.rsqrt(law.concentration) / 2
    half = abs(normal_quantile(source(0))) * spread
    root = half + jnp.where(half > 1e10, half, jnp.sqrt(1 + half * half))
    larger = source(1).q * (1 + root * root) < 1
    x = jnp.where(larger, law.mu * root * root, law.mu / root / root)
    return jnp.where(law.concentration == 0, 0, x)


def _slopes(x: Array, mu: Array, concentration: Array) -> list[Array]:
    """The implicit ones. The two terms of the tails leave only Mills' ratio R at b."""
    b = jnp.minimum(jnp.sqrt(concentration) * lax.rsqrt(x) * (x + mu) / mu, 1e18)
    ratio, lack = mills_ratio(b) if x.dtype == FLOAT64 else mills_ratio_in_float32(b)
    share, inside = x / (x + mu), (x > 0) & (x < jnp.inf)
    in_concentration = x / concentration * ((mu - x) / (x + mu) + 2 * share * lack)
    # Next to a mu of 0, a draw is mu.
    in_mu = jnp.where(inside, x / mu * (2 * share * b * ratio), (mu == 0) & (concentration > 0))
    return [in_mu, jnp.where(inside, in_concentration, 0)]


def _implicitly(x: Array, mu: Array, concentration: Array) -> Array:
    law = InverseGaussian._unchecked(mu=mu, concentration=concentration)
    # Where one parameter is tiny beside the other, a draw is in proportion to it.
    least, most = jnp.minimum(mu, concentration), jnp.maximum(mu, concentration)
    slope = lax.stop_gradient(jnp.where(least > 0, x / least, concentration > 0))
    steady = straight_through(least * slope + x, x)
    return jnp.where(least <= 1e-20 * most, steady, law._moved_from(lax.stop_gradient(law), x))


def _with_slope(law: "InverseGaussian", x: Array) -> Array:
    return moving_with(_slopes, _implicitly, x, law.mu, law.concentration)


class InverseGaussian(Positive):
    r"""Wald's law: the time at which a Brownian motion with drift first reaches a level.

    .. math::

        f(x) = \frac{\sqrt{\lambda}}{\sqrt{2 \pi x^3}} \exp\left(-\frac{\lambda (x - \mu)^2}{2 \mu^2
        x}\right)

    - Support: x ≥ 0. Draws are floats.
    - SciPy: `invgauss(mu / concentration, scale=concentration)`.
    - Method "two_roots": picks a root of a chi-square equation (Michael, Schucany and Haas, 1976).
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        mu: The mean, from 0 to 1e18.
        concentration: λ, from 0 to 1e18. The variance is μ³ / λ.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.InverseGaussian(2, 4)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        2.0 2.0
    """

    mu: Array = parameter(within(0, 1e18), degenerate=True)
    concentration: Array = parameter(within(0, 1e18), degenerate=True)

    _methods = {
        "two_roots": Recipe(_with_slope, _either_root, 2, plain_slopes=True),
        "inversion": INVERSION,
    }

    def _support(self) -> tuple[Array, Array]:
        return from_zero(jnp.minimum(self.mu, self.concentration))

    def _standardised(self, x: Array) -> tuple[Array, Array]:
        root = jnp.sqrt(self.concentration) * lax.rsqrt(x)
        return root * ((x - self.mu) / self.mu), 2 * root

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        """The tails are phi(a) (R(-a) + R(b)) and phi(a) (R(a) - R(b)), for Mills' ratio R."""
        a, gap = jnp.broadcast_arrays(*self._standardised(x))
        lower, nodes = a < -0.5, NODES.reshape(-1, *[1] * a.ndim)
        ends = jnp.stack([jnp.where(lower, -a, a), a + gap])
        ratios, slopes = mills_ratio(jnp.concatenate([ends, jnp.maximum(a + gap * nodes, -1)]))
        close = gap * (WEIGHTS.reshape(nodes.shape) * slopes[2:]).sum(0)
        difference = jnp.where(gap < 0.25 * jnp.maximum(a, 1), close, ratios[0] - ratios[1])
        tail = jnp.where(lower, ratios[0] + ratios[1], difference)
        return both_tails(log(tail) - 0.5 * a * a - LOG_SQRT_2PI, lower)

    def _log_density(self, x: Array) -> Array:
        a, gap = self._standardised(x)
        return jnp.where(x == 0, -jnp.inf, log(gap / 2) - log(x) - 0.5 * a * a - LOG_SQRT_2PI)

    def _float32_density(self, x: Array) -> Density:
        mu, k, inside = self.mu, self.concentration, just_inside(x, x)
        root = jnp.sqrt(k) * lax.rsqrt(inside)
        a = root * (x - mu) / mu
        pull = a * (root * inside / mu)
        slopes = {
            "x": -(3 + pull + a * root) / 2 / inside,
            "mu": pull / mu,
            "concentration": (1 - a * a) / 2 / k,
        }
        value = 0.5 * log_over(k, inside, inside, inside) - 0.5 * a * a - LOG_SQRT_2PI
        return Density(value, slopes, 1)

    def _log_frame(self) -> tuple[Array, Array]:
        ratio = self.mu / self.concentration
        return log(self.mu / (1 + ratio)), jnp.sqrt(ratio / (1 + ratio))

    def _mean(self) -> Array:
        return self.mu

    def _variance(self) -> Array:
        return jnp.where(self.mu == 0, 0, self.mu / self.concentration * self.mu * self.mu)

    def _entropy(self) -> Array:
        # E[log X] is log mu - exp(r) E1(r), with r = 2 concentration / mu.
        r = 2 * self.concentration / self.mu
        peak = log(1 / (1 + r))

        def log_f(t: Array) -> Array:
            return -softplus(-t) - r * jnp.exp(t)

        nodes = np.linspace(-40, 50, 451).reshape(-1, *[1] * r.ndim)
        scaled_e1 = 0.2 * jnp.exp(log_f(lax.stop_gradient(peak) + nodes)).sum(0)
        # The nodes do not reach far enough for a tiny r, where two terms of the series do.
        scaled_e1 = jnp.where(r < 1e-13, -np.euler_gamma - log(r), scaled_e1)
        log_deviation = 1.5 * log(self.mu) - 0.5 * log(self.concentration)
        entropy = 0.5 + LOG_SQRT_2PI + log_deviation - 1.5 * scaled_e1
        return jnp.where(self._highest() == 0, -jnp.inf, entropy)

    def _divergence(self, other: Self) -> Array:
        gap = other.concentration * ((self.mu - other.mu) / other.mu) ** 2 / self.mu
        return (scale_divergence(other.concentration, self.concentration) + gap) / 2
