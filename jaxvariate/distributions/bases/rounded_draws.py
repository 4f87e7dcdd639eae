"""The likelihood of draws as they were rounded, which stays finite at the ends of the support."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...numerics.elementary import LOG_2
from ...numerics.probability import log_between
from ...tracing.branches import anywhere, where_needed
from ...tracing.derivatives import straight_through
from ...tracing.platforms import platform
from ...tracing.subnormals import flushed
from ...tracing.types import FLOAT32, FLOAT64, Array
from .on_the_line import OnTheLine

# So many floats from an end of the support count as near it.
_CELLS = 1024


def log_mass_of_rounding(law: OnTheLine, draw: Array) -> Array:
    """The density; but near an end of the support, the mass of all that rounds to the draw."""
    law, draw = flushed((law, draw))
    info, law, x = np.finfo(draw.dtype), law._cast(FLOAT64), draw.astype(FLOAT64)
    tiny, largest = float(info.tiny), float(info.max)
    low, high = lax.stop_gradient(law)._support()
    reach = abs(x) * (_CELLS * float(info.eps))
    bottom, top = x - low <= reach, high - x <= reach
    if draw.dtype == FLOAT32:
        start, end = (
            (x + jnp.nextafter(draw, np.float32(side)).astype(FLOAT64)) / 2
            for side in (-np.inf, np.inf)
        )
    else:  # Float64 cannot name a cell's edges, so the last cells count as one.
        start = jnp.where(bottom, low, high - abs(high) * (_CELLS * info.eps))
        end = jnp.where(bottom, low + abs(low) * (_CELLS * info.eps), high)
    start, end = jnp.where(x == 0, -tiny, start), jnp.where(x == 0, tiny, end)
    start, end = jnp.where(x == np.inf, largest, start), jnp.where(x == np.inf, x, end)
    start, end = jnp.where(x == -np.inf, x, start), jnp.where(x == -np.inf, -largest, end)

    def log_mass() -> Array:
        log_p, log_q = law._log_tails_anywhere(jnp.stack(jnp.broadcast_arrays(start, end)))
        return log_between((log_p[0], log_q[0]), (log_p[1], log_q[1]))

    near = (bottom | top | jnp.isinf(x)) & (x == x)
    return where_needed(near, log_mass, lambda: law._log_prob(x)).astype(draw.dtype)


def log_prob_at_ends(law: OnTheLine, given: Array, log_prob: Array, drawn: bool) -> Array:
    """A log density, corrected at an end or infinity to that just inside if draws round to there.

    They are taken to if 2^-33 of the mass is that near, or if the mass grows towards the end. Where
    x is known to be `drawn`, that holds without a test, and a pole is made finite too.
    """
    info = jnp.finfo(given.dtype)
    suspect = ~(log_prob > -jnp.inf) | drawn & (log_prob == jnp.inf)

    def corrected() -> Array:
        x, (low, high) = given.astype(FLOAT64), law._support()
        # All that is subnormal counts as 0.
        reach = jnp.maximum(abs(x) * (float(info.eps) / 2), float(info.tiny))
        endless, steps = jnp.isinf(x), np.array([1.0, 4.0]).reshape(2, *[1] * suspect.ndim)
        at_low = jnp.where(endless, x < 0, abs(x - low) <= reach)
        at_high = jnp.where(endless, x > 0, abs(x - high) <= reach)
        distances = steps * jnp.minimum(jnp.maximum(reach, abs(x) * 2.0**-51), (high - low) / 2)
        points = jnp.where(at_low, low + distances, high - distances)
        if law._discrete:
            points, distances = jnp.where(at_low, low, high), 1.0
        points = jnp.where(endless, jnp.sign(x) * float(info.max) / 4 / steps, points)
        densities = law._log_prob(points)
        masses = densities + jnp.log(jnp.where(endless, abs(points), distances))
        growing = (masses[0] > masses[1] - 1e-9) & (masses[0] > -jnp.inf)
        reached = growing | (masses[0] > -33 * LOG_2) | drawn | endless & law._is_endless()
        floor, point = -float(jnp.finfo(FLOAT32).max), at_low & at_high
        density = jnp.where(densities[0] > floor, densities[0], floor)
        # The whole support may round to one float.
        density = jnp.where(point, 0 if law._discrete else jnp.inf, density)
        return jnp.where(suspect & (at_low | at_high) & (reached | point), density, log_prob)

    shape = jnp.broadcast_shapes(log_prob.shape, given.shape, *(x.shape for x in law._arrays()))
    suspect, log_prob = (jnp.broadcast_to(x, shape) for x in (suspect, log_prob))
    if not platform().cheap_control:
        return corrected()
    return lax.cond(anywhere(suspect), corrected, lambda: log_prob)


def onto_the_ends(law: OnTheLine, x: Array) -> Array:
    """x, back on an end of the support if it has passed that by no more than rounding could."""
    low, high = (jnp.asarray(end).astype(x.dtype) for end in law._cast(FLOAT64)._support())
    sizes = [jnp.where(jnp.isinf(end), 1, abs(end)) for end in (low, high)]
    slack = _CELLS * np.finfo(x.dtype).eps * jnp.maximum(*sizes)
    return jnp.where((x >= low - slack) & (x <= high + slack), jnp.clip(x, low, high), x)


def off_the_ends(x: Array, low: Array, high: Array) -> Array:
    """Components that are on an end of their range, to float32 rounding, moved just inside."""
    for end, side in lax.stop_gradient(((low, 1.0), (high, -1.0))):
        on_it = jnp.where(
            jnp.isinf(end),
            x == end,
            (side * (x - end) <= 0) & (abs(x - end) <= 2.0**-24 * abs(end)),
        )
        inside = jnp.where(
            jnp.isinf(end), -side * 1e38, end + side * jnp.maximum(2.0**-50 * abs(end), 1e-300)
        )
        x = straight_through(x, jnp.where(on_it & (low < high), inside, x))
    return x
