"""The gamma, beta, Poisson and binomial densities, in the saddle-point form of Loader (2000).

Their textbook terms are as large as the parameters, and cancel. Here the only large difference is
the point's distance from the mode, which the caller works out exactly and passes as `excess`.
"""

from typing import Any

import jax.numpy as jnp

from ...tracing.types import Array, Numeric
from ..elementary import LOG_2, LOG_SQRT_2PI, expm1, polynomial
from ..probability import Probability
from .compensated import Pair, pair_exp, pair_product_minus, product_minus
from .logs import is_near, log1p_bend, log_off_zero, log_one_plus, log_over, times_log, unit_for

# In 1 / b, for b >= 1, from tools/fit_float32.py.
# fmt: off
_STIRLING = (0.0833333367, -3.49734536e-07, -0.00277068811, -6.09097331e-05, 0.00106353309,
             -0.000645669863, 0.000142218941)
_DIGAMMA = (0.50000001, 0.0833320916, 2.40818527e-05, -0.00849219679, 0.000366257412,
            0.00427722149, -0.00300761516, 0.000715826357)
# fmt: on


def stirling_error(b: Array) -> Array:
    """log Gamma(b) less Stirling's (b - 1/2) log b - b + log sqrt(2 pi), for b >= 1."""
    return polynomial(_STIRLING, 1 / b) * (1 / b)


def digamma_lack(b: Array) -> Array:
    """log b - digamma(b), for b >= 1."""
    return polynomial(_DIGAMMA, 1 / b) * (1 / b)


def _log_peak(b: Array) -> Array:
    """The log of the gamma density of concentration b >= 1, at b."""
    return -0.5 * log_over(b) - LOG_SQRT_2PI - stirling_error(b)


def poisson_term(b: Array, excess: Array, log_ratio: Numeric) -> tuple[Array, Array]:
    """log(z^(b - 1) exp(-z) / Gamma(b)) for b >= 1, and its slope in b.

    That is the gamma density at z, and the Poisson mass of b - 1. `excess` is z - b, and
    `log_ratio` is log(z / b), which is read only where that is far from 0.
    """
    u = excess * (1 / b)
    near, bend = is_near(u), u * u * log1p_bend(u)
    fall = jnp.where(near, (b - 1) * bend - u, times_log(b - 1, log_ratio) - excess)
    return fall + _log_peak(b), jnp.where(near, u + bend, log_ratio) + digamma_lack(b)


def lifted(a: Array) -> Array:
    """A concentration raised by 1 if it is below 1, where Stirling's series does not serve."""
    return jnp.where(a < 1, a + 1, a)


def gamma_term(a: Array, excess: Array, log_ratio: Array) -> tuple[Array, Array]:
    """`poisson_term` for any a >= 0, where `excess` and `log_ratio` are taken from `lifted(a)`."""
    value, slope = poisson_term(lifted(a), excess, log_ratio)
    lift = log_off_zero(a / (a + 1)) - log_ratio
    return value + jnp.where(a < 1, lift, 0), slope + jnp.where(a < 1, 1 / a, 0)


def scaled_gamma_term(a: Array, x: Array, scale: Array) -> tuple[Array, ...]:
    """`gamma_term` at z = x / scale, followed by z - a."""
    unit, b = unit_for(scale), lifted(a)
    excess = product_minus(b, scale * unit, x * unit) / -(scale * unit)
    log_ratio = log_over(x, scale, b)
    return *gamma_term(a, excess, log_ratio), jnp.where(
        a < 1, x * unit / (scale * unit) - a, excess
    )


def gamma_term_at_offset(a: Array, offset: Array) -> tuple[Array, ...]:
    """`gamma_term` at z = (lifted(a) - 1/3) exp(offset), followed by z - a."""
    b = lifted(a)
    excess = (b - 1 / 3) * expm1(offset) - 1 / 3
    value, slope = gamma_term(a, excess, offset + log_one_plus(-1 / 3 / b))
    return value, slope, excess + jnp.where(a < 1, 1, 0)


def beta_term_at_offset(a: Array, b: Array, offset: Array) -> tuple[Any, ...]:
    """`beta_term` at the ratio of two such z, followed by that point and its `excess`."""
    extra_a, extra_b = (jnp.where(x < 1, 2 / 3, -1 / 3) for x in (a, b))
    first, second = a + extra_a, b + extra_b
    x = Probability.from_logit(offset + log_over(first, second))
    near = x.q * (first * (b / second) * expm1(offset) + (extra_a * b - extra_b * a) / second)
    excess = jnp.where(abs(offset) < 1, near, x.p * b - x.q * a)
    return *beta_term(a, b, x, excess), x, excess


def chance_excess(chance: Probability, hits: Pair, misses: Pair) -> Array:
    """p (hits + misses) - hits, exactly for the smaller of p and q."""
    rarer = hits.where(chance.lower, misses)
    excess = pair_product_minus(Pair(chance.tail), hits.plus(misses), rarer)
    return jnp.where(chance.lower, excess, -excess)


def logit_excess(logit: Array, hits: Pair, misses: Pair) -> Array:
    """`chance_excess` from log odds."""
    lower, odds = logit < 0, pair_exp(Pair(-abs(logit)))
    rarer, other = hits.where(lower, misses), misses.where(lower, hits)
    excess = pair_product_minus(odds, other, rarer) / (1 + odds.rounded)
    return jnp.where(lower, excess, -excess)


def binomial_term(a: Array, b: Array, chance: Probability, excess: Array) -> tuple[Array, ...]:
    """The log of the binomial mass of a - 1 hits and b - 1 misses, and its slopes in a and b.

    Both are at least 1, and `excess` is p (a + b) - a.
    """
    total = a + b - 1

    def side(own: Array, u: Probability, excess: Array) -> tuple[Array, Array]:
        # The chance may have underflowed, and `log_over` would take it as half the least float.
        lost = (u.log_p() if u.logs else -jnp.inf) + 127 * LOG_2
        log_ratio = log_over(u.p, own / total) + jnp.where(u.p == 0, lost, 0)
        return poisson_term(own, excess - u.p, log_ratio)

    (first, in_a), (second, in_b) = side(a, chance, excess), side(b, chance.flipped(), -excess)
    return first + second - _log_peak(total), in_a - digamma_lack(total), in_b - digamma_lack(total)


def beta_term(a: Array, b: Array, x: Probability, excess: Array) -> tuple[Array, ...]:
    """The log of the beta density for any a, b >= 0, and its slopes in a and b.

    `x` must hold its logs, and `excess` is p (a + b) - a.
    """
    small_a, small_b, n = a < 1, b < 1, a + b
    excess += jnp.where(small_b, x.p, 0) - jnp.where(small_a, x.q, 0)
    value, in_a, in_b = binomial_term(lifted(a), lifted(b), x, excess)
    total = lifted(a) + lifted(b) - 1
    # Lifting a multiplied the density by p (a + b) / a, and lifting b did likewise.
    share_a, share_b = (
        jnp.where(small_a & small_b, jnp.where(n > 0, y / n, 0.5), 1) for y in (a, b)
    )
    least, factor = jnp.minimum(a, b), jnp.maximum(share_a, share_b)
    value += log_off_zero(jnp.where(least < 1, least * factor, total))
    value -= jnp.where(n == 0, LOG_2, 0)  # That factor, which a product with 0 has lost.
    value -= jnp.where(small_a, x.log_p(), 0) + jnp.where(small_b, x.log_q(), 0)
    # With one lifted, 1 / total cancels 1 / n. With both, it cancels 1 / (n + 1).
    shared = jnp.where(least < 1, 0, 1 / total)
    in_a += shared + jnp.where(small_a, share_b / a, 0)
    in_b += shared + jnp.where(small_b, share_a / b, 0)
    return value, in_a, in_b


def digamma_rise(a: Array, steps: Array) -> Array:
    """digamma(a + steps + 1) - digamma(a + 1), less 1 / (a + steps) if there are any steps."""
    b, end = a + 1, a + steps
    rise = jnp.where(steps < b, log_one_plus(steps / b), log_over(end + 1, b))
    return jnp.where(steps > 0, rise + digamma_lack(b) - digamma_lack(end + 1) - 1 / end, 0)


def half_step_term(a: Array) -> tuple[Array, Array]:
    """log(Gamma(a + 1/2) / (Gamma(a) sqrt(a))) for a >= 0, and its slope."""
    b = a + 1
    u = 0.5 / b
    bend = u * u * log1p_bend(u)
    value = b * bend + stirling_error(b + 0.5) - stirling_error(b)
    value += 0.5 * log_off_zero(a / (a + 0.5) * (b / (a + 0.5)))
    slope = bend + digamma_lack(b) - digamma_lack(b + 0.5) + 0.25 / (a * b) / (a + 0.5)
    return value, slope


def log_factorial(a: Array) -> tuple[Array, Array]:
    """log Gamma(a + 1) for a >= 0, and its slope."""
    b = a + 1
    return a * log_over(b) - b - _log_peak(b), log_over(b) - digamma_lack(b)
