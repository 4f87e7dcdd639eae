"""Densities that hold a modified Bessel function I, in float64 and at a fixed cost.

Up to an argument of 20 they use its power series, and past that Debye's uniform expansion (DLMF
10.41), which serves every order.
"""

import functools
import math

import jax.numpy as jnp
from jax import lax
from numpy.polynomial import Polynomial

from ..tracing.fences import computed_once
from ..tracing.types import Array, Numeric
from .elementary import LOG_SQRT_2PI, log, polynomial, ratio_divergence
from .log_gamma import log_gamma_density

# The square of half the greatest argument that the series serves.
_SERIES_REACH = 100.0


@functools.lru_cache(maxsize=1)
def _debye_coefficients() -> list[list[float]]:
    """Row k is Debye's polynomial u_k(p) over p^k, in powers of p^2."""
    p, u, rows = Polynomial([0, 1]), Polynomial([1]), [[1.0]]
    for k in range(1, 12):
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
        rows.append(u.coef[k::2].tolist())
    return rows


def _series(a: Numeric, product: Array) -> Array:
    """a times the sum over j of product^j / (j! a (a + 1) ... (a + j - 1))."""
    total: Numeric
    product, total = jnp.where(product > _SERIES_REACH, 0, product), 1.0
    for j in range(34, 1, -1):
        total = 1 + total * (product / (j * (a + (j - 1))))
    return computed_once(a + product * total)


def _log_expansion(a: Array, rate: Array, x: Array) -> Array:
    """`log_poisson_gamma` for a large rate x. No large terms cancel about the largest j."""
    small = rate * x <= _SERIES_REACH
    rate, x, order = jnp.where(small, 10, rate), jnp.where(small, 10, x), a - 1
    root = jnp.sqrt(rate) * jnp.sqrt(x)
    radius = computed_once(jnp.hypot(order, 2 * root))
    peak = computed_once(root * (2 * root / (radius + order)))
    share = (order / radius) ** 2
    rows = [polynomial(row, share) + 0 * share for row in _debye_coefficients()]
    total = computed_once(polynomial(rows, 1 / radius))
    fall = ratio_divergence(rate, peak) + ratio_divergence(x, peak + order)
    return log(total * lax.rsqrt(radius)) - LOG_SQRT_2PI - fall


def log_poisson_gamma(a: Array, rate: Array, x: Array, log_x: Array) -> Array:
    """The log density at x of a gamma law whose concentration is a plus a Poisson count."""
    # Next to a = 0, the first term's factor a and the series' 1 / a must cancel before any slope.
    tiny = a < 0.5
    first = log_gamma_density(x, log_x, jnp.where(tiny, a + 1, a)) - jnp.where(tiny, log_x, log(a))
    near = first - rate + log(_series(a, rate * x))
    return jnp.where(rate * x > _SERIES_REACH, _log_expansion(a, rate, x), near)


def log_tilted_mean(a: float, kappa: Array) -> Array:
    """log E[exp(kappa (c - 1))], for a coordinate c of a uniform unit vector in 2 a dimensions."""
    half = kappa / 2
    far = _log_expansion(jnp.asarray(a), half, half) - (a - 1) * log(half) + math.lgamma(a)
    near = log(_series(a, half * half) / a) - kappa
    return jnp.where(half * half > _SERIES_REACH, far, near)
