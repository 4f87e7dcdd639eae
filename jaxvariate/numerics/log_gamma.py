"""Float64 forms of log Gamma that do not cancel, as differences of `lgamma` would."""

import jax
import jax.numpy as jnp

from ..core.types import Array
from .elementary import LOG_SQRT_2PI, log, log1p, log1p_minus_x, polynomial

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
    product, gain = b, a
    for k in range(1, _SHIFT):
        product, gain = product * (b + k), gain * (b + k + a) + a * product
    excess, b = gain / product, b + _SHIFT
    near, far = 1 / b, 1 / (b + a)
    # The divided difference of Stirling's series between the two, by Horner's rule.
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


def log_gamma_kernel(x: Array, log_x: Array, a: Array) -> Array:
    """log(x^a exp(-x) / Gamma(a)), in the saddle-point form of Loader (2000)."""
    constant = 0.5 * log(a) - LOG_SQRT_2PI - stirling_error(a)
    return constant + _shortfall(a, x - a, _log_ratio(x, log_x, a))


def log_beta_kernel(x: Array, y: Array, log_x: Array, log_y: Array, a: Array, b: Array) -> Array:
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
