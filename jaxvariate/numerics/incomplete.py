"""The logs of both tails of the gamma and beta laws, in float64, at a fixed cost.

JAX's versions underflow, lose accuracy for large parameters, and have few derivatives. Near
an end of the support these use a power series. Elsewhere the density of log x or logit x is
log-concave, and one Gauss-Legendre rule integrates it outwards from the point.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.branches import where_needed
from ..tracing.types import Array
from .elementary import expm1_minus_x, log, log1mexp, log1p
from .log_gamma import log_beta_factors, log_beta_front, log_factorial, log_gamma_front
from .probability import Probability
from .roots import Tails

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
# The integral stops where the density has fallen by exp(-_DEPTH).
_DEPTH = 34.0
_SERIES_REACH = 4.0


def _log_tail_integral(slope: Array, curvature: Array, bend: Callable[[Array], Array]) -> Array:
    """The log of the integral of exp(-slope s - bend(s)) over s > 0, for a convex `bend`."""

    def fall(s: Array) -> Array:
        return slope * s + bend(s)

    def towards_depth(_: int, end: Array) -> Array:
        depth, rate = jax.jvp(fall, (end,), (jnp.ones_like(end),))
        return end * jnp.exp(log(_DEPTH / depth) * depth / (rate * end))

    def add_node(i: Array, total: Array) -> Array:
        node, weight = jnp.asarray((_NODES + 1) / 2)[i], jnp.asarray(_WEIGHTS / 2)[i]
        return total + weight * jnp.exp(-fall(end * node))

    # Where a parabola would reach the depth, then Newton's method on logarithmic scales.
    end = 2 * _DEPTH / (slope + jnp.sqrt(jnp.minimum(slope, 1e150) ** 2 + 2 * _DEPTH * curvature))
    end = lax.stop_gradient(lax.fori_loop(0, 2, towards_depth, end))
    return log(end * lax.fori_loop(0, len(_NODES), add_node, jnp.zeros_like(end)))


def _log_series(a: Array, ratio: Callable[[Array], Array], terms: int, like: Array) -> Array:
    """log(1 + a sum over k of ratio(1) ... ratio(k) / (a + k))."""

    def add_term(i: Array, total: Array) -> Array:
        k = (terms - i).astype(total.dtype)
        return (total + 1 / (a + k)) * ratio(k)

    return log1p(a * lax.fori_loop(0, terms, add_term, jnp.zeros_like(like), unroll=4))


def both_tails(log_tail: Array, lower: Array) -> tuple[Array, Array]:
    log_tail = jnp.where(log_tail > 0, 0, log_tail)
    other = log1mexp(log_tail)
    return jnp.where(lower, log_tail, other), jnp.where(lower, other, log_tail)


@jax.jit
def gamma_tails(x: Array, log_x: Array, a: Array) -> Tails:
    """The tails and density of log X, where X is gamma with concentration a."""
    log_density = log_gamma_front(x, log_x, a)
    near_zero, side = x <= _SERIES_REACH, jnp.where(x < a, -1.0, 1.0)

    def series() -> Array:
        total = _log_series(a, lambda k: x * (-1 / k), 28, log_density)
        return a * log_x - log_factorial(a) + total

    def integral() -> Array:
        excess = side * (x - a)
        return log_density + _log_tail_integral(excess, x, lambda s: x * expm1_minus_x(side * s))

    log_tail = where_needed(near_zero, series, integral)
    log_tail = jnp.where(x == jnp.inf, -jnp.inf, log_tail)
    return Tails(*both_tails(log_tail, near_zero | (x < a)), log_density, a - x)


@jax.jit
def beta_tails(x: Array, y: Array, log_x: Array, log_y: Array, a: Array, b: Array) -> Tails:
    """The tails and density of logit X, where X is beta with parameters a and b, and y = 1 - x."""
    log_density, score = log_beta_front(x, y, log_x, log_y, a, b), y * a - x * b
    left = x <= y
    near, own, other = jnp.where(left, x, y), jnp.where(left, a, b), jnp.where(left, b, a)
    near_end, side = other * near <= _SERIES_REACH, jnp.where(score > 0, -1.0, 1.0)

    def series() -> Array:
        total = _log_series(own, lambda k: (k - other) * near * (1 / k), 44, log_density)
        constant = jnp.where(left, *log_beta_factors(a, b))
        return own * jnp.where(left, log_x, log_y) + constant + total

    def bend(s: Array) -> Array:
        return (a + b) * log1p(y * expm1_minus_x(-side * x * s) + x * expm1_minus_x(side * y * s))

    def integral() -> Array:
        return log_density + _log_tail_integral(-side * score, (a + b) * x * y, bend)

    log_tail = where_needed(near_end, series, integral)
    return Tails(*both_tails(log_tail, jnp.where(near_end, left, score > 0)), log_density, score)


def beta_tails_at(u: Probability, a: Array, b: Array) -> Tails:
    return beta_tails(u.p, u.q, u.log_p(), u.log_q(), a, b)


def from_smaller_tail(log_p: Array, log_q: Array) -> tuple[Array, Array]:
    """The two log tails, with the larger made from the smaller, which is the precise one."""
    return both_tails(jnp.where(log_p < log_q, log_p, log_q), log_p < log_q)
