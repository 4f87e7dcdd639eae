"""What the gamma, Erlang and chi-square laws share."""

import dataclasses
from abc import abstractmethod
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax import lax

from ...engine.laws.edges import off_zero
from ...engine.sampling.latent import Latent
from ...engine.sampling.method import Method, Methods
from ...engine.sampling.recipe import Recipe, Rejection, Trial
from ...extend import INVERSION, Array, Probability, Univariate
from ...generators.base import Source
from ...generators.keys import Rng
from ...numerics.draw_slopes import drift, drifting, gamma_slope
from ...numerics.elementary import log, log_quotient, scaled_exp
from ...numerics.float32.density import Density, just_inside
from ...numerics.float32.logs import log_over
from ...numerics.float32.saddle_point import gamma_term_at_offset, scaled_gamma_term
from ...numerics.incomplete import gamma_tails
from ...numerics.log_gamma import gamma_divergence, gamma_entropy, log_gamma_density
from ...numerics.quantiles import log_gamma_quantile
from ...tracing.derivatives import straight_through
from ...tracing.types import FLOAT64, DTypeLike, ShapeLike
from ..bases.scaled import from_zero
from . import marsaglia_tsang
from .marsaglia_tsang import gamma_trial


def _attempt(law: "GammaFamily", source: Source) -> Trial:
    trial = gamma_trial(law._concentration, source)
    # In two halves, with the scale between, so that only a value that is too small underflows.
    half = jnp.where(law._concentration < 1, jnp.exp(trial.log_boost / 2), 1)
    return Trial(half * _unit(law) * (half * trial.unboosted), trial.accepted)


def _unboosted_attempt(law: "GammaFamily", source: Source) -> Trial:
    trial = gamma_trial(law._concentration, source, boosted=False)
    return Trial(trial.unboosted, trial.accepted)


def _unit(law: "GammaFamily") -> Array:
    """The part of the scale that is applied early."""
    early = (law._concentration < 1) & (law._scale > 1) & (law._scale < jnp.inf)
    return lax.stop_gradient(jnp.where(early, law._scale, 1))


def _attempt_with_offset(law: "GammaFamily", source: Source) -> Trial:
    offset, trial = _log_attempt(law, source).candidate, _attempt(law, source)
    return trial._replace(candidate=lax.complex(offset, trial.candidate))


def _log_attempt(law: "GammaFamily", source: Source) -> Trial:
    trial = gamma_trial(law._concentration, source)
    return Trial(trial.log_over_d, trial.accepted)


def scaled_gamma(law: "GammaFamily", x: Array) -> Array:
    """A draw with its slope, from x, which is `_unit` times a standard variate."""
    unit = _unit(law)
    x = drifting(gamma_slope, x, law._concentration, unit)
    scaled = straight_through(law._scale / unit, jnp.where(unit > 1, 1, law._scale)) * x
    return law._unless_endless(scaled)


def _log_over_centre(law: "GammaFamily", offset: Array, x: Array = None) -> Array:
    a = law._concentration
    return offset + drift(gamma_slope, offset + log(marsaglia_tsang.centre(a)), a)


def _log_scaled(law: "GammaFamily", offset: Array) -> Array:
    centre = lax.stop_gradient(marsaglia_tsang.centre(law._concentration))
    logs = _log_over_centre(law, offset) + (log(centre) + log(law._scale))
    return law._unless_endless(logs, zero=-jnp.inf)


MARSAGLIA_TSANG = Recipe(
    scaled_gamma,
    Rejection(_attempt, shortcut=(lambda law: law._concentration < 1, _unboosted_attempt)),
    marsaglia_tsang.UNIFORMS,
    plain_slopes=True,
)
# log(x / centre), which keeps its precision at both extremes of the concentration.
LOG_OVER_CENTRE = Recipe(
    _log_over_centre, Rejection(_log_attempt), marsaglia_tsang.UNIFORMS, plain_slopes=True
)
_LOG = dataclasses.replace(LOG_OVER_CENTRE, transform=_log_scaled)


def scale_change(first: Array, second: Array) -> Array:
    """log(first / second) for equal scales: 0, with the slopes of both."""
    usable = (second > 0) & (second < jnp.inf)
    return log(jnp.where(usable, first / second, 1))


def _log_density_at_offset(law: "GammaFamily", drawing: "GammaFamily", offset: Array) -> Array:
    centre = lax.stop_gradient(marsaglia_tsang.centre(law._concentration))
    offset += scale_change(drawing._scale, law._scale)
    z, a = centre * jnp.exp(offset), off_zero(law._concentration)
    density = log_gamma_density(z, offset + log(centre), a) - log(law._scale)
    return jnp.where((law._scale == 0) | (law._concentration == 0), jnp.inf, density)


def _float32_density_at_offset(law: "GammaFamily", offset: Array) -> Density:
    a, scale = law._concentration, law._scale
    value, in_a, excess = gamma_term_at_offset(a, offset)
    value = jnp.where(scale == jnp.inf, -jnp.inf, value - log_over(scale))
    slopes = {"x": -excess - 1, **law._named_slopes(in_a, -1 / scale)}
    return Density(jnp.where((scale == 0) | (a == 0), jnp.inf, value), slopes)


def _value_at_offset(law: "GammaFamily", offset: Array, _: Array, x: Array) -> Array:
    centre = lax.stop_gradient(marsaglia_tsang.centre(law._concentration))
    moving = law._unless_endless(scaled_exp(law._scale * centre, offset))
    return straight_through(moving, scaled_gamma(lax.stop_gradient(law), x))


_OFFSET = Latent(
    dataclasses.replace(LOG_OVER_CENTRE, noise=Rejection(_attempt_with_offset, paired=True)),
    _log_density_at_offset,
    _float32_density_at_offset,
    _value_at_offset,
)


class GammaFamily(Univariate):
    _iterative = True
    _methods: ClassVar[Methods] = {
        "marsaglia_tsang": _OFFSET.method(MARSAGLIA_TSANG),
        "inversion": INVERSION,
    }

    @property
    @abstractmethod
    def _concentration(self) -> Array:
        """The shape parameter of the gamma law that it is."""

    @property
    @abstractmethod
    def _scale(self) -> Array:
        """The scale of that gamma law."""

    def sample_log(
        self, rng: Rng, shape: ShapeLike = (), *, dtype: DTypeLike = None
    ) -> tuple[jax.Array, Rng]:
        """The logs of what `sample` gives, finite even where those underflow to 0.

        Args:
            rng: A generator or a JAX key.
            shape: How many values to draw for each member of the batch: an integer, a tuple or a
                list.
            dtype: A float type; by default, JAX's.

        Returns:
            `(logs, rng)`, shaped as by `Distribution.sample`, whose errors it shares.

        Example:
            >>> import numpy as np, jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> logs, rng = jv.Gamma(0.001).sample_log(rng, 100)
            >>> print(-np.inf < logs.min() < -1000)
            True
        """
        return self._sample_by(Method.of(_LOG), rng, shape, dtype)

    def _support(self) -> tuple[Array, Array]:
        return from_zero(jnp.where(self._concentration == 0, 0, self._scale))

    def _is_endless(self) -> Array:
        return self._scale == jnp.inf

    def _unless_endless(self, x: Array, zero: float = 0.0) -> Array:
        """x, or infinity at a rate of 0, even if x underflowed. A true 0 stays 0."""
        limit = jnp.where(self._concentration == 0, x.dtype.type(zero), jnp.inf)
        return jnp.where(self._scale == jnp.inf, limit, x)

    def _quantile(self, u: Probability) -> Array:
        t = log_gamma_quantile(u.astype(FLOAT64), off_zero(self._concentration.astype(FLOAT64)))
        return self._unless_endless(scaled_exp(self._scale.astype(FLOAT64), t).astype(u.p.dtype))

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        a = off_zero(self._concentration)
        return gamma_tails(x / self._scale, log_quotient(x, self._scale), a)[:2]

    def _log_density_at(self, u: Probability) -> Array:
        a = off_zero(self._concentration)
        t = log_gamma_quantile(u, a)
        return log_gamma_density(jnp.exp(t), t, a) - log(self._scale)

    def _log_density(self, x: Array) -> Array:
        z, log_z = x / self._scale, log_quotient(x, self._scale)
        density = log_gamma_density(z, log_z, self._concentration) - log(self._scale)
        return jnp.where((self._scale == jnp.inf) & (x == x), -jnp.inf, density)

    def _float32_density(self, x: Array) -> Density:
        a, scale, inside = self._concentration, self._scale, just_inside(x, x)
        value, in_a, excess = scaled_gamma_term(a, inside, scale)
        endless = scale == jnp.inf
        in_x = jnp.where(a < 4, (a - 1) / inside - 1 / scale, -(excess + 1) / inside)
        slopes = {"x": in_x, **self._named_slopes(in_a, excess / scale)}
        slopes = {name: jnp.where(endless, 0, slope) for name, slope in slopes.items()}
        value = jnp.where(endless, -jnp.inf, value - log_over(scale))
        return Density(value, slopes, jnp.where(endless, 0, a - 1))

    def _implicit_slope(self, name: str, x: Array) -> Array:
        in_a = x * gamma_slope(log(x) - log(self._scale), self._concentration)
        return self._named_slopes(jnp.where(x > 0, in_a, 0), x / self._scale)[name]

    def _named_slopes(self, in_concentration: Array, in_scale: Array) -> dict[str, Array]:
        """The slopes in the parameters that a law of this family is declared by."""
        a = in_concentration
        return {"concentration": a, "k": a, "df": a / 2, "scale": in_scale}

    def _mean(self) -> Array:
        return self._unless_endless(self._concentration * self._scale)

    def _variance(self) -> Array:
        return self._unless_endless(self._concentration * self._scale**2)

    def _entropy(self) -> Array:
        return gamma_entropy(self._concentration) + log(self._scale)

    def _divergence(self, other: Self) -> Array:
        return gamma_divergence(
            self._concentration, other._concentration, self._mean(), other._mean()
        )
