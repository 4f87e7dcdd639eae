"""The inverse gamma law."""

import dataclasses
from typing import Self

import jax.numpy as jnp
from jax import lax

from ...engine.laws.edges import off_zero
from ...engine.sampling.latent import Latent
from ...extend import INVERSION, Array, Probability, non_negative, parameter
from ...numerics.elementary import log, log_quotient, scaled_exp
from ...numerics.float32.density import Density, just_inside
from ...numerics.float32.logs import log_over
from ...numerics.float32.saddle_point import gamma_term_at_offset, scaled_gamma_term
from ...numerics.incomplete import gamma_tails
from ...numerics.log_gamma import digamma, gamma_divergence, gamma_entropy, log_gamma_front
from ...numerics.quantiles import log_gamma_quantile
from ...tracing.types import FLOAT64
from ..bases.scaled import Scaled
from .gamma_family import LOG_OVER_CENTRE, scale_change
from .marsaglia_tsang import CONCENTRATION, centre


def _value_at_offset(law: "InverseGamma", offset: Array, *noise: Array) -> Array:
    return scaled_exp(law.scale / lax.stop_gradient(centre(law.concentration)), -offset)


def _reciprocal(law: "InverseGamma", offset: Array) -> Array:
    return _value_at_offset(law, LOG_OVER_CENTRE.transform(law, offset))


def _log_density_at_offset(law: "InverseGamma", drawing: "InverseGamma", offset: Array) -> Array:
    unit = lax.stop_gradient(centre(law.concentration))
    log_x = log(drawing.scale) - (offset + log(unit))
    offset += scale_change(law.scale, drawing.scale)
    z, a = unit * jnp.exp(offset), off_zero(law.concentration)
    return log_gamma_front(z, offset + log(unit), a) - log_x


def _float32_density_at_offset(law: "InverseGamma", offset: Array) -> Density:
    a = law.concentration
    value, in_a, excess = gamma_term_at_offset(a, offset)
    value += 2 * (offset + log_over(centre(a))) - log_over(law.scale)
    slopes = {"x": 1 - excess, "concentration": in_a, "scale": -1 / law.scale}
    return Density(
        jnp.where(law.scale == 0, jnp.inf, jnp.where(offset == -jnp.inf, offset, value)), slopes
    )


_OFFSET = Latent(
    LOG_OVER_CENTRE, _log_density_at_offset, _float32_density_at_offset, _value_at_offset
)


class InverseGamma(Scaled):
    r"""The law of `scale` over a standard gamma variable, with concentration a.

    .. math:: f(x) = \frac{\text{scale}^a \, e^{-\text{scale} / x}}{\Gamma(a) \, x^{a + 1}}

    - Support: x ≥ 0. Draws are floats.
    - SciPy: `invgamma(concentration, scale=scale)`.
    - Method "marsaglia_tsang": rejection from a cubed normal (Marsaglia and Tsang, 2000).
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        concentration: The shape a, from 0 to 1e15.
        scale: The scale, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.InverseGamma(5, scale=2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        0.5 0.5
    """

    concentration: Array = parameter(CONCENTRATION, degenerate=True)
    scale: Array = parameter(non_negative, default=1.0, kw_only=True, degenerate=True)

    _iterative = True
    _methods = {
        "marsaglia_tsang": _OFFSET.method(
            dataclasses.replace(LOG_OVER_CENTRE, transform=_reciprocal)
        ),
        "inversion": INVERSION,
    }
    _concentration = property(lambda self: self.concentration)

    def _quantile(self, u: Probability) -> Array:
        a = off_zero(self.concentration.astype(FLOAT64))
        t = log_gamma_quantile(u.astype(FLOAT64).flipped(), a)
        return scaled_exp(self.scale, -t).astype(u.p.dtype)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        a = off_zero(self.concentration)
        return gamma_tails(self.scale / x, log_quotient(self.scale, x), a)[1::-1]

    def _log_density(self, x: Array) -> Array:
        z, a = self.scale / x, off_zero(self.concentration)
        inside = log_gamma_front(z, log_quotient(self.scale, x), a) - log(x)
        return jnp.where(z == jnp.inf, -jnp.inf, inside)

    def _float32_density(self, x: Array) -> Density:
        a, inside = self.concentration, just_inside(x, x)
        value, in_a, excess = scaled_gamma_term(a, self.scale, inside)
        slopes = {"x": (excess - 1) / inside, "concentration": in_a, "scale": -excess / self.scale}
        return Density(value + log_over(self.scale, inside, inside), slopes, 1)

    def _mean(self) -> Array:
        a = self.concentration
        return jnp.where(a > 1, self.scale / (a - 1), self._support()[1])

    def _variance(self) -> Array:
        a = self.concentration
        return jnp.where(a > 2, self._mean() ** 2 / (a - 2), self._support()[1])

    def _entropy(self) -> Array:
        a = off_zero(self.concentration)
        return gamma_entropy(a) - 2 * digamma(a) + log(self.scale)

    def _divergence(self, other: Self) -> Array:
        a, b = self.concentration, other.concentration
        return gamma_divergence(a, b, a / self.scale, b / other.scale)
