"""What a law's float32 formula returns, and the pieces that several laws' formulas share."""

from typing import NamedTuple

import jax.numpy as jnp

from ...tracing.types import Array, Numeric
from .compensated import Pair
from .logs import EPSILON, TINY, log_one_plus, log_over, standardised


class Density(NamedTuple):
    """A log density with its first derivatives, at finite points.

    On an end of the support, both are those `just_inside` it. Outside they may be anything.
    """

    value: Array
    # By the name of the parameter, as in "scale" or "dist.scale", and "x" for the point. One that
    # is left out is worked out in float64.
    slopes: dict[str, Array]
    # Near the closer end, the density goes as the distance to this power. Only its sign is read.
    power: Numeric = None
    # The distance from that end, which is negative outside. By default, from the law's support.
    depth: Numeric = None
    # Where the law has shrunk to one point. By default, where the support has.
    collapsed: Numeric = None

    def outside_where(self, outside: Array) -> "Density":
        """The density of a law on vectors, made minus infinity and flat in these places."""
        slopes = {name: jnp.where(outside[..., None], 0, x) for name, x in self.slopes.items()}
        return Density(jnp.where(outside, -jnp.inf, self.value), slopes)


def rounding_of(x: Array) -> Array:
    """How far from x a number may lie that was rounded, or flushed, to it."""
    return jnp.maximum(abs(x) * (EPSILON / 2), TINY)


def just_inside(distance: Array, x: Array, power: Numeric = 1) -> Array:
    """The distance of x from an end, raised off 0 so that it has a log.

    Unless the power is 0, a point on the end stands for those that round to it.
    """
    return jnp.maximum(distance, jnp.where(power == 0, TINY, rounding_of(x)))


def count_between(start: Array, end: Array) -> Pair:
    """end - start for whole numbers. It is 0 if a float falls short by its own rounding alone."""
    first, last = Pair.of(start), Pair.of(end)
    count = last.minus(first)
    if start.dtype.kind == end.dtype.kind:
        return count
    rounded = (first.rounded == last.rounded) & (count.rounded < 0)
    return Pair(0.0).where(rounded & ("f" in (start.dtype.kind, end.dtype.kind)), count)


def shifted_and_scaled(value: Array, slope: Array, z: Array, scale: Array) -> Density:
    """The density of loc + scale Z, from the log density of Z at z and its slope there."""
    slopes = {"x": slope / scale, "loc": -slope / scale, "scale": -(1 + z * slope) / scale}
    return Density(value - log_over(scale), slopes, depth=1, collapsed=scale == 0)


def chi_density(x: Array, scale: Array, power: int, constant: float) -> Density:
    """The density exp(constant) z^power exp(-z^2 / 2) / scale, with z = x / scale."""
    inside, z = just_inside(x, x), standardised(x, None, scale)
    value = constant - 0.5 * z * z - log_over(scale)
    slopes = {"x": power / inside - z / scale, "scale": (z * z - (1 + power)) / scale}
    if not power:
        return Density(value, slopes, depth=x, collapsed=scale == 0)
    return Density(value + power * log_over(inside, scale), slopes, power, x, scale == 0)


def logistic_term(z: Array) -> tuple[Array, Array]:
    """The standard logistic law's log density plus |z|, and the slope of that log density."""
    odds = jnp.exp(-abs(z))
    return -2 * log_one_plus(odds), jnp.where(z < 0, 1 - odds, odds - 1) / (1 + odds)
