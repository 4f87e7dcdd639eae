"""The quantile of a truncated normal law in float32 alone, however far out or narrow the interval.

Where the interval holds the mean, the tails at its ends are mixed as usual. Otherwise the result is
a distance d from the nearer end a, where the hazard h integrates over [a, a + d] to a given depth.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.branches import unless_certain_in_a_thread
from ..tracing.types import Array
from .elementary import log_unchecked, polynomial
from .normal import central_quantile
from .probability import Probability

# h(z) - z for z >= 0, to 7e-8 of h, from tools/fit_normal_hazard.py.
_NUMERATOR = (0.7978845096529475, 0.4088128469192794, 0.10669268076452272, 0.012252364412507488)
_DENOMINATOR = (
    1.0,
    0.9677966620203757,
    0.4378970762267013,
    0.1064304541253456,
    0.012258207074939135,
)
# The two-point Gauss rule on [0, 1].
_NODE = 0.5 - 12**-0.5
# From here on the hazard is all but linear over any distance that can be drawn.
_FAR = 6.0


def _hazard(z: Array) -> Array:
    near = jnp.minimum(z, 1e6)
    return z + polynomial(_NUMERATOR, near) / polynomial(_DENOMINATOR, near)


def _hazards(start: Array, distance: Array) -> tuple[Array, Array]:
    return _hazard(start + _NODE * distance), _hazard(start + (1 - _NODE) * distance)


def _is_short(start: Array, distance: Array) -> Array:
    return (distance < 0.25 + 0.25 * start) | (start >= _FAR)


def _from_the_end(u: Probability, start: Array, width: Array, rough: Array) -> Array:
    """The distance where the interval lies to one side of the mean. `rough` is poor if short."""
    h, span = _hazard(start), jnp.minimum(width, 1e3)
    whole = jnp.where(
        _is_short(start, span),
        span * sum(_hazards(start, span)) / 2,
        span * (start + span / 2) + jnp.log(_hazard(start + span) / h),
    )
    depth = -log_unchecked(u.q + u.p * jnp.exp(-whole), u.p * jnp.expm1(-whole))
    # Taking the hazard as linear. Its slope is h (h - a), which rounding spoils where it is 1.
    slope = jnp.where(start < 30, h * (h - start), 1)
    line = depth * (2 / h) / (1 + jnp.sqrt(1 + depth * (2 * slope / h / h)))
    guess = jnp.where((line < 0.01) | (start >= _FAR), line, rough)
    first, second = _hazards(start, guess)
    newton = guess + (depth - guess * (first + second) * 0.5) / (second + _NODE * slope * guess)
    return jnp.where(_is_short(start, guess), newton, guess)


def quantile_and_distance(
    u: Probability, loc: Array, scale: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """The quantile, and before rounding, its distance from the top of the `Interval`.

    It is NaN if the interval has no probability. Only differences use the arguments' width.
    """
    point = scale == 0  # Served as the interval [loc, loc], so that no draw needs a test for it.
    holds_mass = jnp.where(point, (low <= loc) & (loc <= high), high > low)
    low, high, scale = jnp.where(point, loc, low), jnp.where(point, loc, high), scale + point
    mirrored = high - loc < loc - low
    end, other = jnp.where(mirrored, high, low), jnp.where(mirrored, low, high)
    step = jnp.where(mirrored, -scale, scale)
    a, b, width = (
        x.astype(np.float32)
        for x in ((end - loc) / step, (other - loc) / step, (high - low) / scale)
    )
    u = Probability.from_tail(u.lower ^ mirrored, u.tail)
    outside = a >= 0

    def mixed(function: Callable[[Array], Array], sign: float) -> Array:
        return u.q * function(a * (sign * 0.5**0.5)) + u.p * function(b * (sign * 0.5**0.5))

    # With twice the smaller tail as t, 4 P Q = t (2 - t).
    tail = jnp.minimum(mixed(lax.erfc, 1), mixed(lax.erfc, -1))
    product = tail * (2 - tail)
    z = central_quantile(mixed(lax.erf, 1), -log_unchecked(product, product - 1))

    def distance_to_top() -> Array:
        return jnp.where(outside, _from_the_end(u, jnp.maximum(a, 0), width, z - a), z)

    distance = unless_certain_in_a_thread(~outside, z, distance_to_top)
    origin = jnp.where(outside, end, loc).astype(np.float32)
    x = origin + step.astype(np.float32) * distance
    least = jnp.where(holds_mass, low.astype(np.float32), np.nan)
    return jnp.clip(x, least, high.astype(np.float32)), distance
