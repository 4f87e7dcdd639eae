"""Invert a distribution function numerically, and differentiate the result implicitly."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.branches import anywhere
from ..tracing.derivatives import jvp_of_some, moving
from ..tracing.types import Array, Numeric

# After so many steps it only bisects, and the rest are enough to close any bracket of ours.
_FREE_STEPS, _MAX_STEPS = 64, 200


class Tails(NamedTuple):
    """log P(T <= t), log P(T > t) and the log density of T at t."""

    log_p: Array
    log_q: Array
    log_density: Array
    # The derivative of `log_density` in t, where known. It makes the solver cubic.
    score: Array | None = None

    @property
    def level(self) -> Array:
        """The log odds, which resolve both tails and are close to linear in t."""
        return self.log_p - self.log_q

    @property
    def slope(self) -> Array:
        return jnp.exp(self.log_density - self.log_p - self.log_q)


# Anything with the `level`, `slope` and `score` of `Tails` will do.
TailsAt = Callable[[Array, Any], Any]


def solve(
    tails: Callable[[Array], Any], level: Array, guess: Numeric, low: Numeric, high: Numeric
) -> Array:
    """The t in [low, high] with the given log odds, by Halley's method kept in a bracket.

    An element stops when it has converged, so its neighbours never change it. Where the
    level jumps past its target, that is the place of the jump. The arguments must carry no
    derivatives.
    """

    def step(carry: Any) -> Any:
        t, low, high, active, count = carry
        at = tails(t)
        error = at.level - level
        low, high = jnp.where(error < 0, t, low), jnp.where(error > 0, t, high)
        move, tolerance = jnp.where(error == 0, 0, error / at.slope), 1e-8
        if at.score is not None:
            bend = (
                at.score - jnp.exp(at.log_density - at.log_p) + jnp.exp(at.log_density - at.log_q)
            )
            move, tolerance = move / jnp.clip(1 - move * bend / 2, 0.3, 3), 1e-5
        rounding = 2e-15 * abs(t) + 1e-17
        close = (abs(move) < tolerance) & (abs(error) < tolerance) | (abs(move) <= rounding) & (
            abs(error) < 1
        )
        is_free = (count % 8 != 7) & (count < _FREE_STEPS)
        inside = (t - move >= low) & (t - move <= high) & is_free
        moved = jnp.where(close | inside, t - move, (low + high) / 2)
        finished = close | ~(high - low > rounding) | jnp.isnan(error)
        return (
            jnp.where(active, jnp.where(jnp.isnan(error), error, moved), t),
            low,
            high,
            active & ~finished,
            count + 1,
        )

    level, guess, low, high = jnp.broadcast_arrays(level, guess, low, high)
    start = jnp.clip(guess, low, high), low, high, jnp.isfinite(level), 0
    t, _, _, active, _ = lax.while_loop(lambda c: anywhere(c[3]) & (c[4] < _MAX_STEPS), step, start)
    return jnp.where(active, jnp.nan, jnp.where(jnp.isfinite(level), t, level))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit(tails: TailsAt, t: Array, level: Array, parameters: Any) -> Array:
    """`t` itself, with the derivatives that keep `tails(t, parameters)` at `level`.

    Only the change in `level` matters, so a random draw passes any constant. This is the
    implicit reparameterisation of Figurnov, Mohamed and Mnih (2018), to any order.
    """
    return t


def _implicit_jvp(tails: TailsAt, primals: Any, tangents: Any) -> tuple[Array, Array]:
    t = implicit(tails, *primals)
    leaves, structure = jax.tree.flatten(primals[2])
    directions = jax.tree.leaves(tangents[2])

    def level_and_slope(leaves: list[Array]) -> tuple[Array, Array]:
        at = tails(t, jax.tree.unflatten(structure, leaves))
        return at.level, at.slope

    if chosen := moving(directions):
        (_, slope), (change, _) = jvp_of_some(level_and_slope, leaves, directions, chosen)
    else:
        slope, change = level_and_slope(leaves)[1], jnp.zeros_like(t)
    wanted = tangents[1] if moving(tangents[1:2]) else 0
    return t, (wanted - change) / slope


implicit.defjvp(_implicit_jvp, symbolic_zeros=True)


class Level(NamedTuple):
    """Any increasing function and its slope, for `solve` and `implicit`."""

    level: Array
    slope: Array
    score: None = None


def least_reaching(
    function: Callable[[Array], Array], level: Array, low: Array, high: Array, unroll: int = 4
) -> Array:
    """The least float64 in [low, high] at which a non-decreasing function reaches `level`.

    It bisects the floats themselves, so infinite ends, jumps and flat stretches need no care.
    """

    def ordered(bits: Array) -> Array:
        return jnp.where(bits < 0, np.int64(-(2**63)) - bits, bits)

    def halve(_: int, bracket: Any) -> Any:
        below, above = bracket
        middle = (below & above) + ((below ^ above) >> 1)
        reached = function(ordered(middle).view(jnp.float64)) >= level
        return jnp.where(reached, below, middle), jnp.where(reached, middle, above)

    bracket = [ordered(jnp.broadcast_to(x, level.shape).view(jnp.int64)) for x in (low, high)]
    least = ordered(lax.fori_loop(0, 64, halve, tuple(bracket), unroll=unroll)[1]).view(jnp.float64)
    # The function reads subnormal numbers as 0, so at a jump there it finds the least of those.
    return jnp.where(abs(least) < jnp.finfo(least.dtype).tiny, 0, least)
