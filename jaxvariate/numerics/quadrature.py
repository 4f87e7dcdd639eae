"""Adaptive Gauss-Legendre quadrature of an unnormalised density, with static shapes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.types import Array, Numeric
from .roots import Tails

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
NODES, WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_ROUNDS, _SPLITS = 32, 32

Density = Callable[[Array], Array]


def integral(function: Density, start: Array, end: Array) -> Array:
    """The integral over each interval, by one application of the rule."""
    start, end = jnp.broadcast_arrays(start, end)
    width = end - start
    values = function(start + width * NODES.reshape(-1, *[1] * start.ndim))
    return width * sum(weight * value for weight, value in zip(WEIGHTS, values, strict=True))


def refined(density: Density, edges: Array) -> Array:
    """More edges, found by halving the worst cells over and over. Takes no derivatives."""

    def error(start: Array, end: Array) -> Array:
        # Simpson's rule sees the ends, and so a jump that all the Gauss nodes miss.
        ends = density(jnp.stack([start, (start + end) / 2, end]))
        simpson = (end - start) * (ends[0] + 4 * ends[1] + ends[2]) / 6
        return jnp.nan_to_num(abs(simpson - integral(density, start, end)), posinf=0)

    def split(done: Array, cells: Any) -> Any:
        worst = lax.top_k(cells[2], _SPLITS)[1]
        start, end = cells[0, worst], cells[1, worst]
        middle = (start + end) / 2
        start, end = jnp.concatenate([start, middle]), jnp.concatenate([middle, end])
        places = jnp.concatenate([worst, len(edges) - 1 + done * _SPLITS + jnp.arange(_SPLITS)])
        return cells.at[:, places].set(jnp.stack([start, end, error(start, end)]))

    first = jnp.stack([edges[:-1], edges[1:], error(edges[:-1], edges[1:])])
    cells = jnp.pad(first, ((0, 0), (0, _ROUNDS * _SPLITS)), constant_values=-1)
    return jnp.append(jnp.sort(lax.fori_loop(0, _ROUNDS, split, cells)[0]), edges[-1])


def tails(density: Density, edges: Array, x: Array) -> Tails:
    """The normalised law's tails and density at x, each tail summed from its own end."""
    masses = integral(density, edges[:-1], edges[1:])
    below, above = jnp.cumsum(masses) - masses, jnp.cumsum(masses[::-1])[::-1] - masses
    inside = jnp.where(x < edges[0], edges[0], jnp.where(x > edges[-1], edges[-1], x))
    cell = jnp.clip(jnp.searchsorted(edges, inside) - 1, 0, len(masses) - 1)
    lower = below[cell] <= above[cell]
    part = integral(density, jnp.where(lower, edges[cell], edges[cell + 1]), inside)
    tail = jnp.where(lower, below[cell] + part, above[cell] - part) / masses.sum()
    # The floor keeps derivatives finite where a tail is empty.
    small, large = jnp.log(jnp.maximum(tail, 1e-300)), jnp.log1p(-tail)
    log_density = jnp.log(jnp.maximum(density(x) / masses.sum(), 1e-300))
    return Tails(jnp.where(lower, small, large), jnp.where(lower, large, small), log_density)


def log_sum_over(
    log_term: Density, count: Any, like: Array, weight: Callable[[Array], Numeric] = lambda i: 1
) -> Numeric:
    """log of the sum of weight(i) exp(log_term(i)) for i from 0 to count - 1, compiled once."""

    def add(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        term = jnp.broadcast_to(log_term(i), like.shape)
        top = lax.stop_gradient(jnp.maximum(carry[0], term))
        part = jnp.where(term == -jnp.inf, 0, weight(i) * jnp.exp(term - top))
        return top, carry[1] * jnp.exp(carry[0] - top) + part

    top, total = lax.fori_loop(0, count, add, (jnp.full(like.shape, -1e308), jnp.zeros(like.shape)))
    return top + jnp.log(total)


def log_integral_outwards(log_f: Density, start: Array, step: Array) -> Array:
    """The log integral from `start` outwards, of an f that falls exponentially within a `step`.

    The step's sign is the direction. This is the double exponential rule of Takahasi and Mori.
    """
    start, step = jnp.broadcast_arrays(start, lax.stop_gradient(step))

    def term(i: Array) -> Array:
        t = i / 12 - 3.6
        log_distance = t - jnp.exp(-t)
        return log_f(start + step * jnp.exp(log_distance)) + log_distance + jnp.log1p(jnp.exp(-t))

    return log_sum_over(term, 112, jax.eval_shape(log_f, start)) + jnp.log(abs(step) / 12)
