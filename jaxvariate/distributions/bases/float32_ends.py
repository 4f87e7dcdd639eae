"""A univariate law's float32 density at any point, from its formula inside the support.

It follows the same rules as the float64 code in `on_the_line.py` and `rounded_draws.py`, but
evaluates the formula once and takes no branch.
"""

import jax.numpy as jnp
import numpy as np

from ...numerics.elementary import LOG_2
from ...numerics.float32.density import Density, rounding_of
from ...numerics.float32.logs import LARGEST, binary_parts
from ...tracing.types import Array, Numeric
from .on_the_line import OnTheLine

# An infinite point stands for all that overflow, and has the density at this one.
_FAR: Numeric = np.float32(LARGEST / 4)


def density_anywhere(law: OnTheLine, given: Array, drawn: bool) -> Density:
    """A float32 log density at any point. If the points were `drawn`, a pole is made finite."""
    floats = given.dtype.kind == "f"
    endless = abs(given) == jnp.inf if floats else False
    x = jnp.where(endless, jnp.where(given < 0, -_FAR, _FAR), given) if floats else given
    value, slopes, power, depth, collapsed = law._float32_density(x)
    if law._discrete:
        outside, collapsed = (depth < 0) | (x > jnp.floor(x) if floats else False), False
    else:
        low, high = law._support()
        outside = (x < low) | (x > high) if depth is None else depth < 0
        collapsed = low == high if collapsed is None else collapsed

    if floats:
        # Draws are taken to round onto an end if 2^-33 of the mass is that near, or if the mass
        # grows towards it. Each is judged for a step in the log of the distance.
        size, step, hidden = _FAR, x, endless
        if power is not None:
            on_end = ((x == low) | (x == high) if depth is None else depth == 0) & ~endless
            size = jnp.where(endless, size, rounding_of(x))
            step = jnp.where(endless, x, jnp.where(x - low <= high - x, size, -size))
            hidden |= on_end & (power > 0)
            value = value if drawn else jnp.where(on_end & (power < 0), jnp.inf, value)
        reached = (
            (value + binary_parts(size)[1] * LOG_2 > -33 * LOG_2)
            | drawn
            | endless & law._is_endless()
        )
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
