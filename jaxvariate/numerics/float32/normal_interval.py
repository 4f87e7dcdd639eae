"""The mass and the mean of a normal law on an interval, however far out or narrow that is."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from ...tracing.types import Array
from ..elementary import polynomial
from ..probability import Probability
from .density import Density
from .logs import log_over, standardised

# From tools/fit_float32.py.
# fmt: off
_NUMERATOR = (0.7978846252899494, 0.5957758773462585, 0.21986866900219082, 0.04505038458445874,
              0.004523116150945607)
_DENOMINATOR = (1.0, 1.2021278530295798, 0.6863989595265132, 0.22889832203250318,
                0.04505058246945248, 0.0045231157841307094)
# fmt: on
# An infinite end is taken to be so many standard deviations away.
_ENDLESS = 1e30


def mean_excess(z: Array) -> Array:
    """E[Z - z | Z > z] for z >= 0, to 1e-7 of itself. Adding z gives the hazard."""
    near = jnp.minimum(z, 1e6)
    return (
        polynomial(_NUMERATOR, near) / polynomial(_DENOMINATOR, near) * (1e6 / jnp.maximum(z, 1e6))
    )


def mills_ratio_in_float32(z: Array) -> tuple[Array, Array]:
    """R = Q(z) / phi(z), and 1 - z R, for z >= 0."""
    excess = mean_excess(z)
    return 1 / (z + excess), excess / (z + excess)


class Interval(NamedTuple):
    """An interval [a, b] in standard units, mirrored if need be so that |a| <= b.

    Distances are measured from its `top`, where the density is highest, which is a or 0. Far from
    the mean they keep the digits that a standardised point would lose.
    """

    mirrored: Array
    a: Array
    b: Array
    top: Array
    # b - top.
    reach: Array
    # Where the top lies, in the caller's units.
    origin: Array

    @classmethod
    def of(cls, loc: Array, scale: Array, low: Array, high: Array) -> "Interval":
        mirrored = high - loc < loc - low
        near, far = jnp.where(mirrored, high, low), jnp.where(mirrored, low, high)

        def distance(x: Array, origin: Array) -> Array:
            z = standardised(x, origin, scale)
            return jnp.clip(jnp.where(mirrored, -z, z), -_ENDLESS, _ENDLESS)

        a = distance(near, loc)
        origin, top = jnp.where(a > 0, near, loc), jnp.maximum(a, 0)
        reach = distance(far, origin)
        return cls(mirrored, a, top + reach, top, reach, origin)

    def turned(self, x: Array) -> Array:
        """A distance or a slope, carried between the caller's direction and the mirrored one."""
        return jnp.where(self.mirrored, -x, x)

    def fall(self, distance: Array) -> Array:
        """The drop in the log density at a distance from the top."""
        return distance * (self.top + distance / 2)

    def heights(self) -> tuple[Array, Array]:
        """The density at a and at b, over that at the top."""
        return jnp.exp(-self.fall(self.a - self.top)), jnp.exp(-self.fall(self.reach))

    def mass_and_mean(self) -> tuple[Array, Array]:
        """The mass over the density at the top, and the mean distance from the top."""
        (at_a, at_b), outside = self.heights(), self.a > 0
        excess_a, excess_b = mean_excess(abs(self.a)), mean_excess(self.b)
        tail_a, tail_b = at_a / (abs(self.a) + excess_a), at_b / (self.b + excess_b)
        mass = jnp.where(outside, tail_a, math.sqrt(2 * math.pi) - tail_a) - tail_b
        far_mean = tail_a / mass * excess_a - tail_b / mass * (self.reach + excess_b)
        mean = jnp.where(outside, far_mean, (at_a - at_b) / mass)

        # Where the tails would cancel, Hermite's series about the middle takes over.
        half = (self.reach - (self.a - self.top)) / 2
        middle = self.reach - half
        tilt = (self.top + middle) * half
        p, q = tilt * tilt, half * half
        even = 1 + (p - q) / 6 + (p * (p - 6 * q) + 3 * q * q) / 120
        even += (p * (p * (p - 15 * q) + 45 * q * q) - 15 * q * q * q) / 5040
        odd = 1 / 3 + (p - 3 * q) / 30 + (p * (p - 10 * q) + 15 * q * q) / 840
        short = (tilt < 0.25) & (half < 0.25)
        return (
            jnp.where(short, 2 * half * even * jnp.exp(-self.fall(middle)), mass),
            jnp.where(short, middle - tilt * half * odd / even, mean),
        )

    def log_density(self, distance: Array, scale: Array) -> Density:
        """The log density at a distance from the top, with slopes under `Truncated`'s names."""
        (mass, mean), (at_a, at_b) = self.mass_and_mean(), self.heights()
        at_a, at_b, fall = at_a / mass, at_b / mass, self.fall(distance)
        # E[Z^2] - top^2, by parts.
        square = 1 + self.top * mean + (self.a - self.top) * at_a - self.reach * at_b
        slopes = {
            "x": -self.turned(self.top + distance),
            "dist.loc": self.turned(distance - mean),
            "dist.scale": 2 * fall - square,
            "low": jnp.where(self.mirrored, at_b, at_a),
            "high": -jnp.where(self.mirrored, at_a, at_b),
        }
        slopes = {name: slope / scale for name, slope in slopes.items()}
        return Density(log_over(1, mass, scale) - fall, slopes)

    def quantile_slopes(self, u: Probability, distance: Array) -> dict[str, Array]:
        """The slopes of the quantile of u, which lies at this distance from the top."""
        u, fall, start = u.flipped_where(self.mirrored), self.fall(distance), self.a - self.top
        in_a, in_b = (
            u.q * jnp.exp(fall - self.fall(start)),
            u.p * jnp.exp(fall - self.fall(self.reach)),
        )
        z, ahead = self.top + distance, self.reach - distance
        # 1 - in_a - in_b, which far out is small, through the differences of the hazards.
        at_a, at_z, at_b = map(mean_excess, (self.top, abs(z), self.b))
        far = in_a * (distance + (at_z - at_a)) / (self.top + at_a)
        far -= in_b * (ahead + (at_b - at_z)) / (self.b + at_b)
        in_loc = jnp.where(self.a > 0, far, 1 - in_a - in_b)
        return {
            "dist.loc": in_loc,
            "dist.scale": self.turned(z * in_loc + in_a * (distance - start) - in_b * ahead),
            "low": jnp.where(self.mirrored, in_b, in_a),
            "high": jnp.where(self.mirrored, in_a, in_b),
        }
