"""The von Mises-Fisher law."""

import functools
from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np

from ...engine.laws.forms import NO_PARAMETERS, TwoForms
from ...engine.sampling.recipe import Recipe, Rejection, Trial, after
from ...engine.sampling.stages import Stages, in_stages
from ...extend import Array, Multivariate, Rule, parameter, positive, within
from ...generators.base import Source
from ...inputs.arguments import as_index
from ...numerics import polar_angle
from ...numerics.angle_slope import angle_slope
from ...numerics.elementary import LOG_2, log, log1p_minus_x, sin_pi
from ...numerics.probability import Probability
from ...numerics.roots import implicit
from ...numerics.short_axis import over_last_axis, sums_of_others
from ...tracing.concrete import on_host
from ...tracing.given_slopes import moving_with
from ...tracing.types import FLOAT64, DType, Shape
from ..continuous.marsaglia_tsang import gamma_trial
from .uniform_sphere import log_sphere_area, on_the_sphere
from .vectors import normal_vectors, unit_length


class _Angle(TwoForms):
    kappa: Array = parameter(within(0, 1e15))


@functools.lru_cache(maxsize=64)
def _log_odds_recipe(dimension: int) -> Recipe:
    """Wood's (1994) method for log tan^2(angle / 2), in a form where nothing cancels."""
    m = (dimension - 1) / 2

    def beta_odds(source: Source) -> tuple[Array, Array]:
        u = source(1)
        if dimension <= 3:
            return (sin_pi(u.p / 2) / sin_pi(u.q / 2)) ** 2 if dimension == 2 else u.p / u.q, True
        a = jnp.asarray(m, u.p.dtype)
        first, second = (gamma_trial(a, after(source, k), boosted=False) for k in (1, 3))
        return first.unboosted / second.unboosted, first.accepted & second.accepted

    def attempt(law: _Angle, source: Source) -> Trial:
        kappa, root = law.kappa, jnp.hypot(law.kappa, m)
        odds, proposed = beta_odds(source)
        odds *= m / (kappa + root)
        excess = kappa / m * odds / (1 + odds) - kappa / (kappa + root + m)
        return Trial(log(odds), proposed & (source(0).p < jnp.exp(2 * m * log1p_minus_x(excess))))

    def slopes(t: Array, kappa: Array) -> list[Array]:
        # In many dimensions the terms of the log density are large, and cancel.
        work = FLOAT64 if dimension > 64 else t.dtype
        half = Probability.from_logit(jnp.clip(t.astype(work), -80, 80))
        sine, cosine = jnp.sqrt(half.p), jnp.sqrt(half.q)
        return [angle_slope(sine, cosine, kappa.astype(work), dimension) / (sine * cosine)]

    def implicitly(t: Array, kappa: Array) -> Array:
        tails = polar_angle.tails_for(m)
        return implicit(tails, t.astype(FLOAT64), 0.0, kappa.astype(FLOAT64)).astype(t.dtype)

    def with_slope(law: _Angle, t: Array) -> Array:
        return moving_with(slopes, implicitly, t, law.kappa)

    return Recipe(with_slope, Rejection(attempt, often_rejects=True), 2 if dimension <= 3 else 5)


def _by_angle(law: "VonMisesFisher", stages: Stages, shape: Shape, dtype: DType) -> Array:
    size, direction = law.event_shape[0], law.direction.astype(dtype)
    t = stages.draw(
        _log_odds_recipe(size), _Angle._unchecked(kappa=law.concentration), shape, dtype
    )
    across = unit_length(stages.draw(normal_vectors(size - 1), NO_PARAMETERS, shape, dtype))
    across = jnp.concatenate([jnp.zeros_like(across[..., :1]), across], -1)
    # A reflection that takes the first axis to the direction, up to a sign, turns the rest with it.
    normal = direction + jnp.where(direction[..., :1] < 0, -1, 1) * np.eye(1, size, dtype=dtype)[0]
    across -= normal * (over_last_axis("sum", across * normal) / abs(normal[..., 0]))[..., None]
    return -jnp.tanh(t / 2)[..., None] * direction + across / jnp.cosh(t / 2)[..., None]


class VonMisesFisher(Multivariate):
    r"""The von Mises-Fisher law of a direction in d dimensions, with concentration κ.

    .. math::

        f(x) = \frac{\kappa^{d / 2 - 1} \, e^{\kappa \, \mu \cdot x}}{(2 \pi)^{d / 2} I_{d / 2 -
        1}(\kappa)}

    - Support: unit vectors, with the density by area. Draws are floats, with event shape `(d,)`.
    - SciPy: `vonmises_fisher(direction, concentration)`.
    - Method "wood": rejection for the angle to μ (Wood, 1994).

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        direction: μ, with two or more components on the last axis. It is scaled to length 1.
        concentration: κ, from 0 to 1e15.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.VonMisesFisher([1, 0, 0], 5)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x[:, 0].mean():.1f} {law.mean()[0]:.1f}")
        0.8 0.8
    """

    direction: Array = parameter(ndim=1)
    concentration: Array = parameter(within(0, 1e15))

    _methods = {"wood": in_stages(_by_angle)}

    def _rules(self) -> Iterator[Rule]:
        as_index("the length of direction", self.direction.shape[-1], 2)
        yield positive("the largest component of direction", abs(self.direction).max(-1))

    def _canonical(self) -> Self:
        direction = on_host(self.direction)
        direction = direction / abs(direction).max(-1, keepdims=True)
        return self._replace(direction=direction / (direction**2).sum(-1, keepdims=True) ** 0.5)

    @property
    def _m(self) -> float:
        return (self.event_shape[0] - 1) / 2

    def _log_peak(self) -> Array:
        across = log_sphere_area(self.event_shape[0] - 1) + (2 * self._m - 1) * LOG_2
        return -across - polar_angle.log_total(self.concentration, self._m)

    def _log_density(self, x: Array) -> Array:
        unit, direction = (
            y / jnp.linalg.norm(y, axis=-1, keepdims=True) for y in (x, self.direction)
        )
        return on_the_sphere(
            x, self._log_peak() - self.concentration / 2 * ((unit - direction) ** 2).sum(-1)
        )

    def _mean(self) -> Array:
        return polar_angle.moments(self.concentration, self._m)[0][..., None] * self.direction

    def _variance(self) -> Array:
        _, mean, variance = (x[..., None] for x in polar_angle.moments(self.concentration, self._m))
        across = 2 * (mean * (1 - mean) - variance) / self._m
        return 4 * variance * self.direction**2 + across * sums_of_others(self.direction**2)

    def _entropy(self) -> Array:
        return (
            2 * self.concentration * polar_angle.moments(self.concentration, self._m)[1]
            - self._log_peak()
        )

    def _divergence(self, other: Self) -> Array:
        cosine, w, _ = polar_angle.moments(self.concentration, self._m)
        fall = w + cosine * ((self.direction - other.direction) ** 2).sum(-1) / 4
        return 2 * other.concentration * fall - other._log_peak() - self._entropy()
