"""Sums of masses on the integers, when the masses are all that is known of a law.

Every sum runs outwards, away from the mode. Its first terms are added, and if they do not die away,
the rest is integrated. A sum that cannot be trusted is NaN.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.branches import anywhere
from ..tracing.fences import computed_once
from ..tracing.types import Array, Numeric
from .incomplete import both_tails
from .quadrature import NODES, WEIGHTS

LogMass = Callable[[Array], Array]

# Terms are added a block at a time. There are always this many before an integral, and never more.
_BLOCK, _BEFORE_INTEGRAL, MOST_TERMS = 16, 256, 2**16
# Much further out, a mass that is written with log gammas has lost too many digits to rounding.
_INTEGRATED, _PANELS = 2.0**27, 32
# The most that the estimate of a sum's relative error may be.
_TOLERANCE = 3e-5


class _Sum(NamedTuple):
    """exp(top) * total, which cannot underflow."""

    top: Array
    total: Array

    def plus(self, logs: Array, weights: Numeric = 1) -> "_Sum":
        """The sum with more terms, whose logs lie along a first axis."""
        top = lax.stop_gradient(jnp.maximum(self.top, logs.max(0)))
        terms = jnp.where(logs == -jnp.inf, 0, weights * jnp.exp(logs - top))
        return _Sum(top, self.total * jnp.exp(self.top - top) + terms.sum(0))

    @property
    def log(self) -> Array:
        # An empty sum must have a slope of 0, and not NaN.
        empty = self.total == 0
        return jnp.where(empty, -jnp.inf, self.top + jnp.log(jnp.where(empty, 1, self.total)))


def _along_first_axis(x: Numeric, like: Array) -> Array:
    return x.reshape(x.shape + (1,) * like.ndim)


def _added(term: LogMass, length: Array, at_least: Array, most: Array, state: Any) -> Any:
    """Goes on adding `term(0)`, `term(1)`, ... until they end, die away or number `most`."""

    def add(state: Any) -> Any:
        count, found, done = state
        logs = term(count + _along_first_axis(np.arange(_BLOCK), done))
        found, count = found.plus(jnp.where(done, -jnp.inf, logs)), count + _BLOCK
        died = (count >= at_least) & ~(logs.max(0) > found.log - 45)
        return count, found, done | died | (count >= length)

    return lax.while_loop(lambda x: anywhere(~x[2] & (x[0] < most)), add, state)


def _integrated(
    term: LogMass, first: Array, length: Array, offset: Array, found: _Sum
) -> tuple[Array, Array]:
    """The log of `found` plus the terms from `first` on, and an estimate of its relative error.

    The terms exist only at the integers, so their logs are interpolated by cubics. Past the last
    panel they are taken to fall as a power of the distance from the mode, which is `offset` behind.
    """
    last = jnp.clip(length - 0.5, first, jnp.maximum(_INTEGRATED, 64 * offset))
    width = jnp.log(last / (first - 0.5)) / _PANELS

    def finite(distance: Array) -> Array:
        logs = term(distance)
        return jnp.where(logs > -1e300, logs, -1e300)

    def add_panel(panel: Array, sums: tuple[_Sum, _Sum]) -> tuple[_Sum, _Sum]:
        x = (first - 0.5) * jnp.exp(width * (panel + _along_first_axis(NODES, last)))
        base = jnp.minimum(jnp.floor(x) - 1, length - 4)
        (a, b, c, d), t = finite(base + _along_first_axis(np.arange(4), x)), x - base
        third = (d - a) - 3 * (c - b)
        cubic = a + t * (b - a + (t - 1) / 2 * (c - 2 * b + a + (t - 2) / 3 * third))
        roughness = lax.stop_gradient(jnp.minimum(abs(third), 1))
        logs = jnp.where(roughness < 1, cubic, jnp.stack([a, b, c, d]).max(0))
        weights = _along_first_axis(WEIGHTS, last) * width * x
        return sums[0].plus(logs, weights), sums[1].plus(logs, weights * roughness)

    nothing = found._replace(total=jnp.zeros_like(found.total))
    found, rough = lax.fori_loop(0, _PANELS, add_panel, (found, nothing))

    far = jnp.round(
        (last + offset) * _along_first_axis(np.array([1, 1 / 4, 1 / 16]), last) - offset
    )
    logs = finite(
        jnp.concatenate([far, first + _along_first_axis(np.array([0, -1]), last) + 0 * last])
    )
    # Euler and Maclaurin's correction, where the sum gave way to the integral.
    found = found.plus(logs[3:], _along_first_axis(np.array([1, -1]) / 24, last))
    log_distances = jnp.log(far + offset)
    # By how much the power exceeds 1, as two stretches tell it.
    excess = -jnp.diff(logs[:3], axis=0) / jnp.diff(log_distances, axis=0) - 1
    left = jnp.log((length - 0.5 + offset) / (last + offset))
    endless = (left == jnp.inf) & (excess < 1e-4)
    rest = jnp.where(left < jnp.inf, -jnp.expm1(-excess * left), 1) / excess
    rest *= jnp.exp(logs[0] + log_distances[0] - found.log)
    beyond = (left > 0) & (logs[0] + log_distances[0] > found.log - 45)
    rest = jnp.where(beyond, jnp.where(endless, jnp.inf, rest), 0)
    steady = jnp.where(abs(excess[0] - excess[1]) < 1e-3, 0, jnp.inf)
    error = jnp.where(rest[0] == jnp.inf, steady, abs(rest[0] - rest[1]) / (1 + rest[0]))
    return found.log + jnp.log1p(rest[0]), error + jnp.exp(rough.log - found.log)


def _log_sum_outwards(
    log_mass: LogMass, start: Array, side: Array, survey: "Survey"
) -> tuple[Array, Array]:
    """The log of the masses from `start` to the end on a `side`, and the share that was
    integrated."""
    mode, at_least = survey.mode, survey.at_least
    end = jnp.where(side < 0, survey.low, survey.high)
    start = jnp.broadcast_to(start, jax.eval_shape(log_mass, start + side + mode).shape)
    length = side * (end - start) + 1

    def term(distance: Array) -> Array:
        # Otherwise XLA compiles a copy of the masses for each use of them.
        return computed_once(log_mass(start + side * distance))

    # Float64 cannot count that far.
    unreachable = ~(abs(start) < 2.0**52) & (length > 0)
    nothing = _Sum(jnp.full_like(start, -1e308), jnp.zeros_like(start))
    hopeless = abs(start - mode) > _INTEGRATED

    def integrate(state: Any) -> tuple[Array, Array]:
        whole, error = _integrated(term, state[0], length, abs(start - mode), state[1])
        return whole, ~state[2] & (error < _TOLERANCE)

    def one_pass(carry: Any) -> Any:
        """The first adds some terms and integrates the rest. Where the masses are not smooth, as
        when every other one is 0, the second goes on adding. As a loop, they compile once."""
        first, state, whole, smooth = carry
        most = jnp.where(hopeless, 0, MOST_TERMS)
        most = jnp.where(first, jnp.maximum(at_least, _BEFORE_INTEGRAL), most)
        count, head, done = state = _added(term, length, at_least, most, state)
        whole, smooth = lax.cond(
            anywhere(~done) & (first == 1), integrate, lambda _: (whole, smooth), state
        )
        return first - 1, (count, head, done | smooth), whole, smooth

    carry: Any = 1, (0.0, nothing, ~(length > 0) | unreachable), nothing.total, nothing.total > 0
    _, (_, head, done), whole, smooth = lax.while_loop(
        lambda x: (x[0] >= 0) & anywhere(~x[1][2]), one_pass, carry
    )
    found = jnp.where(smooth, whole, jnp.where(done & ~unreachable, head.log, jnp.nan))
    return found, lax.stop_gradient(jnp.where(smooth, -jnp.expm1(head.log - whole), 0))


class Survey(NamedTuple):
    """What the sums need to know of a law."""

    low: Array
    high: Array
    # NaN if the masses that could be found do not add up to 1.
    mode: Array
    # How many terms a sum must add before it may trust that the masses are dying or smooth.
    at_least: Array
    # The mass below the mode.
    below: Array

    @classmethod
    def of(cls, log_mass: LogMass, low: Array, high: Array) -> "Survey":
        """A survey of a law's masses. `log_mass` must carry no derivative."""
        mode = _mode(log_mass, low, high)

        def look_further(state: Any) -> Any:
            terms, at_least, total, below, _ = state
            logs, shares = _on_both_sides(log_mass, cls(low, high, mode, terms, below))
            sides = jnp.exp(logs)
            slack = 1e-11 + 1e-7 * (sides * shares).sum(0)
            news = ~(abs(sides.sum(0) - total) < slack)
            at_least, below = jnp.where(news, terms, at_least), jnp.where(news, sides[0], below)
            total = jnp.where(news, sides.sum(0), total)
            return jnp.maximum(64 * terms, 1024), at_least, total, below, abs(total - 1) < slack

        zero = jnp.zeros_like(mode)
        _, at_least, total, below, _ = lax.while_loop(
            lambda x: anywhere(~x[4]) & (x[0] <= MOST_TERMS),
            look_further,
            (0.0, zero, zero, zero, zero > 0),
        )
        # A constant in the masses may have been rounded to float32.
        return cls(low, high, jnp.where(abs(total - 1) < 1e-6, mode, jnp.nan), at_least, below)


def _mode(log_mass: LogMass, low: Array, high: Array) -> Array:
    """The highest of some points at doubling distances, and then of ever closer ones around it."""
    origin = jnp.clip(0.0, low, high)
    origin = jnp.broadcast_to(origin, jax.eval_shape(log_mass, origin).shape)
    doubling, even = (
        _along_first_axis(np.r_[0, x, -x], origin) for x in (2.0 ** np.arange(37), np.arange(1, 38))
    )

    def closer(state: Any) -> Any:
        first, mode, step = state
        points = jnp.clip(mode + jnp.where(first, doubling, jnp.round(even * step)), low, high)
        logs = computed_once(log_mass(points))
        best = jnp.where(logs < 1e-6, logs, -jnp.inf).argmax(0)
        mode = jnp.take_along_axis(points, best[None], 0)[0]
        return False, mode, jnp.where(first, abs(mode - origin), step) / 32

    return lax.while_loop(
        lambda x: anywhere(x[2] > 1 / 32), closer, (True, origin, origin * 0 + 1)
    )[1]


def _on_both_sides(log_mass: LogMass, survey: Survey) -> tuple[Array, Array]:
    """The sums below the mode, and from it upwards, on a first axis."""
    mode, side = survey.mode, _along_first_axis(np.array([-1.0, 1.0]), survey.mode)
    return _log_sum_outwards(log_mass, mode - (side < 0), side, survey)


def tails_by_adding(log_mass: LogMass, survey: Survey, x: Array) -> tuple[Array, Array]:
    """(log cdf, log sf) at whole numbers. The one that holds the mode is 1 less the other."""
    lower = x < survey.mode
    side, known = jnp.where(lower, -1.0, 1.0), (x == x) & (survey.mode == survey.mode)
    start = jnp.where(known, jnp.where(lower, x, x + 1), jnp.nan)
    found, _ = _log_sum_outwards(log_mass, start, side, survey)
    return both_tails(jnp.where(known, found, jnp.nan), lower)


def log_of_product(log_mass: LogMass, size: LogMass, k: Array) -> Array:
    logs, sizes = log_mass(k), size(k)
    some = (logs > -jnp.inf) & (sizes > 0)
    return jnp.where(some, logs + jnp.log(jnp.where(some, sizes, 1)), -jnp.inf)


def expectation_by_adding(log_mass: LogMass, survey: Survey, size: LogMass) -> Array:
    """The mean of a function that is never negative."""
    logs, _ = _on_both_sides(partial(log_of_product, log_mass, size), survey)
    return jnp.exp(logs).sum(0) + 0 * survey.mode


def moments_by_adding(log_mass: LogMass, survey: Survey) -> tuple[Array, Array]:
    """The mean and variance of one law. The variance is NaN only where the sums fail."""

    def about_the_mode(power: Numeric) -> Array:
        def weighted(k: Array) -> Array:
            return log_mass(k) + power * jnp.log(abs(k - survey.mode))

        return jnp.exp(_on_both_sides(weighted, survey)[0])

    (down, up), squares = jax.vmap(about_the_mode)(np.array([1.0, 2.0]))
    squares = squares.sum() + 0 * survey.mode
    variance = jnp.where(squares == jnp.inf, squares, squares - (up - down) ** 2)
    return survey.mode + (up - down), variance
