"""Float64 forms of log Gamma that do not cancel, as differences of `lgamma` would."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.types import Array, Numeric
from .elementary import (
    LOG_SQRT_2PI,
    log,
    log1p,
    log1p_minus_x,
    log_quotient,
    polynomial,
    ratio_divergence,
    xlogy,
)
from .probability import Probability

# Stirling's series in 1 / a: B(2k) / (2k (2k - 1)), good to rounding from _SHIFT on.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_SHIFT = 10


@jax.jit(inline=True)
def stirling_error(a: Array) -> Array:
    """log Gamma(a) less Stirling's (a - 1/2) log a - a + log sqrt(2 pi)."""
    small = a < _SHIFT
    shifted = jnp.where(small, a + _SHIFT, a)
    series = polynomial(_STIRLING, 1 / (shifted * shifted)) / shifted
    # a (a + 1) ... (a + 9), multiplied in pairs from both ends.
    ends = a * (a + 9)
    rising = ends * (ends + 8) * (ends + 14) * (ends + 18) * (ends + 20)
    back = (a - 0.5) * log(shifted / a) - _SHIFT + log(shifted**_SHIFT / rising)
    return series + jnp.where(small, back, 0)


@jax.jit(inline=True)
def log_rising(b: Array, a: Array) -> Array:
    """log Gamma(b + a) - log Gamma(b), with full relative precision however small a is."""
    # The product of b + k, and by how much the product of b + a + k exceeds it.
    # Past 1e25 they would overflow, and a larger a or b changes them by nothing that counts.
    small_b, small_a = (jnp.where(x > 1e25, 1e25, x) for x in (b, a))
    product, gain = small_b, small_a
    for k in range(1, _SHIFT):
        product, gain = product * (small_b + k), gain * (small_b + k + small_a) + small_a * product
    excess, b = gain / product, b + _SHIFT
    near, far = 1 / b, 1 / (b + a)
    # The divided difference of Stirling's series between the two, by Horner's rule.
    value: Numeric
    slope: Numeric
    value, slope = _STIRLING[-1], 0.0
    for coefficient in _STIRLING[-2::-1]:
        value, slope = value * near**2 + coefficient, slope * far**2 + value
    series = -a * near * far * (value + far * (near + far) * slope)
    return (b - 0.5) * log1p(a * near) + a * (log(b + a) - 1) + series - log1p(excess)


def log_factorial(a: Array) -> Array:
    return log_rising(jnp.ones_like(a), a)


def _shortfall(a: Array, excess: Array, log_ratio: Array) -> Array:
    """a log(x / a) - (x - a), given x - a and log(x / a)."""
    return jnp.where(abs(excess) < 0.28 * a, a * log1p_minus_x(excess / a), a * log_ratio - excess)


def _log_ratio(x: Array, log_x: Array, a: Array) -> Array:
    ordinary = (x > 1e-250) & (x < 1e250)
    return log(jnp.where(ordinary, x, 1) / a) + jnp.where(ordinary, 0, log_x)


def log_gamma_front(x: Array, log_x: Array, a: Array) -> Array:
    """log(x^a exp(-x) / Gamma(a)), in the saddle-point form of Loader (2000)."""
    constant = 0.5 * log(a) - LOG_SQRT_2PI - stirling_error(a)
    return constant + _shortfall(a, x - a, _log_ratio(x, log_x, a))


def log_gamma_density(x: Array, log_x: Array, a: Array) -> Array:
    """The standard gamma law's log density. The plain form has the right slopes near x = 0."""
    plain = (a < 10) | (log_x == -jnp.inf)
    power = jnp.where((a == 1) & (log_x == -jnp.inf), 0, log_x)
    safe = jnp.where(plain, 1, x), jnp.where(plain, 0, log_x)
    saddle = log_gamma_front(*safe, jnp.where(plain, 10, a)) - safe[1]
    return jnp.where(plain, (a - 1) * power - x - lax.lgamma(a), saddle)


def log_beta_front(x: Array, y: Array, log_x: Array, log_y: Array, a: Array, b: Array) -> Array:
    """log(x^a y^b / B(a, b)) for y = 1 - x, in the same form."""
    n, excess = a + b, x * b - y * a
    # One call on a stack compiles much faster than three.
    errors = stirling_error(jnp.stack(jnp.broadcast_arrays(n, a, b)))
    constant = 0.5 * log(a / n * b) - LOG_SQRT_2PI + (errors[0] - errors[1] - errors[2])
    first = _shortfall(a, excess, _log_ratio(x, log_x, a / n))
    return constant + first + _shortfall(b, -excess, _log_ratio(y, log_y, b / n))


def log_beta_factors(a: Array, b: Array) -> tuple[Array, Array]:
    """-log(a B(a, b)) and -log(b B(a, b)), precise where a, or b, is the smaller."""
    a, b = jnp.broadcast_arrays(a, b)
    one = jnp.ones_like(a)
    rising = log_rising(jnp.stack([b, one, a, one]), jnp.stack([a, a, b, b]))
    return rising[0] - rising[1], rising[2] - rising[3]


def log_beta_density(u: Probability, a: Array, b: Array) -> Array:
    """The plain form serves a small parameter, and has the right slopes at the ends."""
    log_x, log_y = u.log_p(), u.log_q()
    small, large = jnp.where(a < b, a, b), jnp.where(a < b, b, a)
    plain = xlogy(a - 1, log_x) + xlogy(b - 1, log_y) + log_rising(large, small) - lax.lgamma(small)
    saddle = log_beta_front(u.p, u.q, log_x, log_y, a, b) - log_x - log_y
    return jnp.where((small < 10) | (log_x + log_y == -jnp.inf), plain, saddle)


def log_poisson(k: Array, rate: Array) -> Array:
    """log(rate^k exp(-rate) / k!), for any k >= 0."""
    some = jnp.where(k == 0, 1, k)
    mass = -ratio_divergence(rate, some) - 0.5 * log(some) - LOG_SQRT_2PI - stirling_error(some)
    return jnp.where(k == 0, -rate, mass)


def whole_stirling_error(n: Array) -> Array:
    """`stirling_error` at whole numbers from 1, with no logarithm."""
    step = 1 / n
    error = polynomial(_STIRLING, step * step) * step
    for k in range(1, _SHIFT):
        error = jnp.where(
            n == k, math.lgamma(k) - (k - 0.5) * math.log(k) + k - LOG_SQRT_2PI, error
        )
    return error


def _with_slope(function: Callable[[Array], Array], a: Array) -> tuple[Array, Array]:
    return jax.jvp(function, (a,), (jnp.ones_like(a),))


@jax.jit(inline=True)
def digamma_excess(a: Array) -> Array:
    """digamma(a) - log(a)."""
    return jnp.where(a < 1e-100, -1 / a, _with_slope(stirling_error, a)[1] - 0.5 / a)


def digamma(a: Array) -> Array:
    return log(a) + digamma_excess(a)


@jax.jit(inline=True)
def log_gamma_differences(c: Array, s: Array) -> tuple[Array, Array]:
    """The first and second differences of log Gamma from c in steps of s, over s and s^2."""
    c, s = jnp.broadcast_arrays(c, s)
    short = abs(s) < c / 8
    nodes, weights = np.polynomial.legendre.leggauss(7)
    nodes, weights = (nodes + 1) / 2, weights / 2
    points = c[..., None] + jnp.where(short, s, 0)[..., None] * np.append(nodes, 2 - nodes)
    slopes, bends = _with_slope(digamma, points)
    rises = log_rising(jnp.stack([c, c + s]), s)
    return (
        jnp.where(short, (slopes[..., :7] * weights).sum(-1), rises[0] / s),
        jnp.where(
            short, (bends * np.tile(nodes * weights, 2)).sum(-1), (rises[1] - rises[0]) / s**2
        ),
    )


def gamma_entropy(a: Array) -> Array:
    entropy = 0.5 * log(a) + LOG_SQRT_2PI + stirling_error(a) + (1 - a) * digamma_excess(a)
    return jnp.where(a < 1e-100, -1 / abs(a), entropy)


def dirichlet_entropy(a: Array) -> Array:
    """The entropy of a Dirichlet law whose concentrations are on the last axis."""
    total = a.sum(-1)
    entropy = gamma_entropy(a).sum(-1) - gamma_entropy(total) - (a.shape[-1] - 1) * digamma(total)
    return jnp.where((a < 1e-300).any(-1), -jnp.inf, entropy)


def gamma_divergence(a: Array, b: Array, mean_a: Array, mean_b: Array) -> Array:
    """KL between gamma laws with these concentrations and means."""
    shapes = stirling_error(b) - stirling_error(a) + (a - b) * digamma_excess(a)
    return b / mean_b * ratio_divergence(mean_a, mean_b) + shapes + 0.5 * log_quotient(a, b)
