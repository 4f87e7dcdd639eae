"""A user's monotone map: calling it, probing it, and undoing it where it is flat."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...extend import Array
from ...inputs.functions import TracedFunction
from ...numerics.roots import least_reaching
from ...tracing.branches import where_needed
from ...tracing.derivatives import pointwise, straight_through
from ...tracing.types import FLOAT64

_LADDER = np.geomspace(1e-6, 1e6, 49)


def mapped(function: TracedFunction, x: Array, log_slope: bool = False) -> Array:
    """The function, or the log of its slope's size, in float64 and with safe derivatives."""
    leaves, structure = jax.tree.flatten(function)

    def call(args: list[Array], leaves: list[Array]) -> Array:
        at, x = jax.tree.unflatten(structure, leaves), args[0].astype(FLOAT64)
        return (jnp.log(abs(at.with_slope(x)[1])) if log_slope else at(x)).astype(args[0].dtype)

    return pointwise(call, [jnp.asarray(x)], list(map(jnp.asarray, leaves)))


def points_between(low: Array, high: Array) -> Array:
    """Points near each end and near 0, sorted on a new last axis. Spare places hold NaN."""
    low, high = (x[..., None] for x in jnp.broadcast_arrays(jnp.asarray(low), jnp.asarray(high)))
    near = low + _LADDER, high - _LADDER, low + (high - low) * np.linspace(0, 1, len(_LADDER))
    x = jnp.concatenate(jnp.broadcast_arrays(*near, _LADDER, -_LADDER), -1)
    return jnp.sort(jnp.where((x > low) & (x < high), x, jnp.nan))


def direction_of(x: Array, y: Array) -> Array:
    """1 if y rises along the last axis, -1 if it falls, and 0 if it does both."""
    change = jnp.where(x[..., :-1] == x[..., :-1], jnp.diff(y), jnp.nan)
    slack = 1e-9 * jnp.minimum(abs(y[..., 1:]), 1e300) + 1e-14 * abs(x[..., 1:])
    rises, falls = (change > slack).any(-1), (change < -slack).any(-1)
    return jnp.where(rises | falls, rises * 1 - falls * 1, jnp.where((change < 0).any(-1), -1, 1))


def limits_at(function: TracedFunction, low: Array, high: Array, direction: Array) -> Array:
    """A function's limits from inside at the two ends, stacked."""
    ends = jnp.stack(jnp.broadcast_arrays(low, high, direction)[:2]).astype(FLOAT64)
    outwards = np.array([-1.0, 1.0]).reshape(2, *[1] * (ends.ndim - 1))
    fixed, at = lax.stop_gradient((function, ends))
    step = outwards * jnp.maximum(abs(at) * 2.0**-50, 1e-150)
    inside = (jnp.where(jnp.isinf(at), outwards * 1e150 / k, at - k * step) for k in (1, 16))
    value, near, farther = fixed(jnp.stack([at, *inside])).astype(FLOAT64)
    # At the end itself it may be NaN, as x / (1 + x) is, or on the other side of a pole.
    settled = abs(near - farther) <= 1e-9 * abs(near) + 1e-100
    limit = jnp.where(jnp.isnan(value) & settled, near, outwards * direction * jnp.inf)
    usable = jnp.isfinite(at) & jnp.isfinite(value)
    with_slopes = mapped(function, jnp.where(usable, ends, 1))
    return jnp.where(usable, with_slopes, jnp.where(jnp.isfinite(value), value, limit))


def is_flat(function: TracedFunction, x: Array, y: Array, side: Array) -> Array:
    """Whether it stays at y on one side of x, and not merely by rounding."""
    beside = x + side * 1e-7 * (abs(x) + 1e-3)
    value, slope = lax.stop_gradient(function).with_slope(lax.stop_gradient(beside))
    return jnp.isfinite(x) & (value == y) & (slope == 0)


def end_of_flat(function: TracedFunction, x: Array, y: Array, side: Array, limit: Array) -> Array:
    """x, where the function is y; or the last such point on one side, up to `limit`."""
    flat = is_flat(function, x, y, side)

    def searched() -> Array:
        fixed, start, level, end = lax.stop_gradient((function, side * x, y, side * limit))
        moved = least_reaching(
            lambda t: fixed(side * t) != level, jnp.ones_like(flat), start, end, 1
        )
        return side * moved

    return straight_through(
        x, where_needed(flat, searched, lambda: x + jnp.zeros_like(flat, x.dtype))
    )


def has_jump(function: TracedFunction, points: Array) -> Array:
    """Halves each gap along the last axis, towards the rise that the slopes do not explain."""
    with_slope, points = lax.stop_gradient(function).with_slope, lax.stop_gradient(points)

    def unexplained(start: Array, end: Array) -> tuple[Array, Array]:
        (first, last), slopes = with_slope(jnp.stack([start, end]))
        excess = abs(last - first - (end - start) * slopes.mean(0))
        return jnp.nan_to_num(excess, posinf=0), jnp.minimum(abs(first), abs(last))

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        (start, end), middle = ends, (ends[0] + ends[1]) / 2
        left, right = unexplained(jnp.stack([start, middle]), jnp.stack([middle, end]))[0]
        return jnp.where(left < right, middle, start), jnp.where(left < right, end, middle)

    excess, size = unexplained(*lax.fori_loop(0, 40, halve, (points[..., :-1], points[..., 1:])))
    whole = abs(jnp.diff(with_slope(points)[0]))
    return (excess > 1e-5 * whole + 1e-6 * size + 1e-300).any(-1)
