"""One attempt at a gamma variate, by the method of Marsaglia and Tsang (2000)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from ...engine.laws.edges import least_divisor
from ...engine.sampling.recipe import Recipe, Rejection, Trial, after
from ...extend import Array, within
from ...generators.base import Source
from ...numerics.draw_slopes import logit_drift
from ...numerics.elementary import log, log1p_minus_x
from ...numerics.normal import normal_quantile
from ...tracing.branches import unless_certain_in_a_thread
from ...tracing.derivatives import straight_through

UNIFORMS = 3
# Above this, x - a is mostly rounding, and the formulas lose their meaning.
GREATEST_CONCENTRATION = 1e15
CONCENTRATION = within(0, GREATEST_CONCENTRATION)
DEGREES = within(0, 2 * GREATEST_CONCENTRATION)


class GammaTrial(NamedTuple):
    """The variate d (1 + w)^3 exp(log_boost), in parts, since it may underflow."""

    d: Array
    w: Array
    log_boost: Array
    accepted: Array

    @property
    def unboosted(self) -> Array:
        d, w = self.d, self.w
        return jnp.where(w > -0.25, d + d * (w * (3 + w * (3 + w))), d * (1 + w) ** 3)

    @property
    def log_variate(self) -> Array:
        return log(self.unboosted) + self.log_boost

    @property
    def log_over_d(self) -> Array:
        return 3 * log(1 + self.w, self.w) + self.log_boost


def centre(a: Array) -> Array:
    """The paper's d. A concentration below 1 is raised by 1, which the boost undoes."""
    return a + jnp.where(a < 1, 2 / 3, a.dtype.type(-1 / 3))


def gamma_trial(a: Array, source: Source, boosted: bool = True) -> GammaTrial:
    """One attempt at a gamma variate. Leave out `boosted` if no concentration is below 1."""
    d = centre(a)
    w = normal_quantile(source(0)) * lax.rsqrt(9 * d)
    # The paper's z^2 / 2 + d - d v + d log v, rearranged so that nothing of size d cancels.
    # Past 1e37, where 3 d could overflow, every candidate rounds to d.
    log_chance = 3 * jnp.minimum(d, 1e37) * (log1p_minus_x(w) + w * w * (0.5 - w * (1 / 3)))
    accepted = (w > -1) & (source(1).p < jnp.exp(log_chance))
    return GammaTrial(d, w, _log_boost(a, source, w) if boosted else 0.0, accepted)


def _log_boost(a: Array, source: Source, like: Array) -> Array:
    def boost() -> Array:
        return jnp.where(a < 1, source(2).log_p() * (1 / abs(a)), 0)

    return unless_certain_in_a_thread(~(a < 1), jnp.zeros_like(like), boost)


def in_proportion(a: Array, largest: Array) -> Array:
    """One of several concentrations, scaled so that the largest gives a finite log variate.

    When all are so small, only their ratios matter to which variate wins. All zeros count as equal.
    """
    least = least_divisor(a.dtype)
    raised = jnp.where(largest > 0, a / largest, 1) * least
    return straight_through(a, jnp.where(largest < least, raised, a))


def pair_in_proportion(a: Array, b: Array) -> tuple[Array, Array]:
    return in_proportion(a, jnp.maximum(a, b)), in_proportion(b, jnp.maximum(a, b))


def two_gamma_trials(
    a: Array, b: Array, source: Source, boosted: bool = True
) -> tuple[GammaTrial, GammaTrial]:
    """One attempt at each of two gamma variates, for a law that depends on their ratio alone."""
    a, b = pair_in_proportion(a, b) if boosted else (a, b)
    return gamma_trial(a, source, boosted), gamma_trial(b, after(source, UNIFORMS), boosted)


def pair_trial(candidate: Array, first: GammaTrial, second: GammaTrial) -> Trial:
    """A trial for a function of two gammas' ratio.

    The log of the larger rides along, for slopes.
    """
    logs = first.log_variate, second.log_variate
    return Trial(lax.complex(candidate, jnp.maximum(*logs)), first.accepted & second.accepted)


def pair_recipe(transform: Callable[..., Array], attempt: Any, **options: Any) -> Recipe:
    """The recipe for an `attempt` that gives a `pair_trial`. The options are `Rejection`'s."""
    method = Rejection(attempt, paired=True, **options)
    return Recipe(transform, method, 2 * UNIFORMS, plain_slopes=True)


def offset_trial(a: Array, b: Array, source: Source) -> Trial:
    """The log of the ratio of two gamma variates, each over its centre."""
    first, second = two_gamma_trials(a, b, source)
    ratio = (1 + first.w) / (1 + second.w)
    offset = 3 * log(ratio, (first.w - second.w) / (1 + second.w))
    return pair_trial(offset + (first.log_boost - second.log_boost), first, second)


def moving_offset(a: Array, b: Array, offset: Array, log_larger: Array) -> Array:
    """The offset of two gamma variates' log ratio, with its derivatives in a and b."""
    return offset + logit_drift(offset + log_centres(a, b), log_larger, a, b)


def log_centres(a: Array, b: Array) -> Array:
    """What makes a logit of such an offset."""
    return lax.stop_gradient(log(centre(a)) - log(centre(b)))
