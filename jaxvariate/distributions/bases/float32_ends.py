"""A univariate law's float32 density at any point, from its formula inside the support.

It follows the same rules as the float64 code in `on_the_line.py` and `rounded_draws.py`, but
evaluates the formula once and takes no branch.
"""

import jax.numpy as jnp

from ...numerics.elementary import LOG_2
from ...numerics.float32.density import Density, rounding_of
from ...numerics.float32.logs import LARGEST, TINY
from ...tracing.types import Array
from .on_the_line import OnTheLine


def density_anywhere(law: OnTheLine, given: Array, drawn: bool) -> Density:
    """If the points are known to be `drawn` from the law, a pole is made finite."""
    floats = given.dtype.kind == "f"
    endless = jnp.isinf(given) if floats else False
    x = jnp.where(endless, jnp.sign(given) * (LARGEST / 4), given) if floats else given
    value, slopes, power, depth, collapsed = law._float32_density(x)
    if law._discrete:
        outside, collapsed = (depth < 0) | (x > jnp.floor(x) if floats else False), False
    else:
        low, high = law._support()
        depth = jnp.minimum(x - low, high - x) if depth is None else depth
        outside, collapsed = depth < 0, low == high if collapsed is None else collapsed

    if floats:
        # Draws are taken to round onto an end if 2^-33 of the mass is that near, or if the mass
        # grows towards it. Each is judged for a step in the log of the distance.
        size, step, hidden = LARGEST / 4, x, endless
        if power is not None:
            on_end = (depth < TINY) & ~endless
            size = jnp.where(endless, size, rounding_of(x))
            step = jnp.where(endless, x, jnp.where(x - low <= high - x, size, -size))
            hidden |= on_end & (power > 0)
            value = value if drawn else jnp.where(on_end & (power < 0), jnp.inf, value)
        reached = (value + jnp.log(size) > -33 * LOG_2) | drawn | endless & law._is_endless()
        if "x" in slopes:
            growth = 1 + slopes["x"] * step
            reached |= jnp.where(endless, growth > -1e-6, growth < 1e-6)
        floor = jnp.where(value > -LARGEST, value, -LARGEST)
        value = jnp.where(hidden, jnp.where(reached, floor, -jnp.inf), value)

    value = jnp.where(outside, -jnp.inf, value)
    if not law._discrete:
        value = jnp.where(collapsed, jnp.where(given == low, jnp.inf, -jnp.inf), value)
    flat = outside | endless | collapsed
    return Density(value, {name: jnp.where(flat, 0, slope) for name, slope in slopes.items()})
