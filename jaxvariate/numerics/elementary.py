"""Elementary functions that vectorise on a CPU, each within a few ulp.

XLA calls the C library one element at a time for some of them: float64 `log` on JAX 0.10
costs five times the version here, and `tan` more on every version.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.derivatives import flat_where
from ..tracing.extension.fusion import REPLACEMENTS
from ..tracing.platforms import platform
from ..tracing.types import Array, Numeric

LOG_2 = math.log(2)
LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


def polynomial(coefficients: Sequence[Any], x: Array) -> Numeric:
    """Lowest power first. By Estrin's scheme, since Horner's long chain stalls the processor."""
    terms = [np.asarray(c, x.dtype) if isinstance(c, float) else c for c in coefficients]
    if not platform().fences:  # Other threads hide the chain, and it takes fewer instructions.
        return functools.reduce(lambda high, low: lax.add(lax.mul(high, x), low), terms[::-1])
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        unpaired = terms[-1:] if len(terms) % 2 else []
        terms, x = [lax.add(lax.mul(high, x), low) for low, high in pairs] + unpaired, lax.mul(x, x)
    return terms[0]


def moderate_quotient(x: Array, y: Array) -> Array:
    """x / y, for a y far from overflow. A thread's float32 division would check for that."""
    return x * (1 / y) if platform().in_thread and y.dtype == jnp.float32 else x / y


def by_width(x: Array, single: Any, double: Any) -> Any:
    return single if x.dtype == jnp.float32 else double


def _log_parts(x: Array, excess: Array) -> tuple[Array, Array, Array]:
    """Three terms that sum to log(x). Near 1 they are 0, `excess` and a second-order rest."""
    info = jnp.finfo(x.dtype)
    integer = by_width(x, np.uint32, np.uint64)
    # Write x = 2^e (1 + f) with 1 + f in [sqrt(1/2), sqrt(2)).
    bits = lax.bitcast_convert_type(x, integer)
    one, root, whole = np.array([1, math.sqrt(0.5), 2**info.nmant], x.dtype).view(integer)
    bits += one - root
    # As the last bits of a large float, the exponent needs no conversion, which AVX2 lacks.
    exponent = lax.bitcast_convert_type(bits >> info.nmant | whole, x.dtype)
    exponent -= x.dtype.type(2**info.nmant + info.maxexp - 1)
    mantissa = lax.bitcast_convert_type((bits & integer(2**info.nmant - 1)) + root, x.dtype)
    f = jnp.where(exponent == 0, excess, mantissa - 1)
    # log(1 + f) = 2 atanh(s).
    s = moderate_quotient(f, 2 + f)
    series = s * s * polynomial([2 / (2 * k + 3) for k in range(by_width(s, 4, 9))], s * s)
    return exponent * LOG_2, f, s * (series - f)


@jax.custom_jvp
@jax.jit(inline=True)
def log_unchecked(x: Array, excess: Array) -> Array:
    """log(x) for positive, finite, normal x. `excess` is x - 1, and may be more precise."""
    whole, f, rest = _log_parts(x, excess)
    return whole + (f + rest)


@log_unchecked.defjvp
def _log_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    change = jnp.where(abs(primals[1]) < 0.25, tangents[1], tangents[0])
    return log_unchecked(*primals), change / primals[0]


@jax.jit(inline=True)
def log(x: Array, excess: Array | None = None) -> Array:
    """log(x) for any x; a subnormal number counts as zero."""
    tiny = jnp.finfo(x.dtype).tiny
    ordinary = (x >= tiny) & (x < jnp.inf)
    special = jnp.where(x >= tiny, jnp.inf, jnp.where(x > -tiny, -jnp.inf, x.dtype.type(np.nan)))
    value = log_unchecked(jnp.where(ordinary, x, 1), x - 1 if excess is None else excess)
    return jnp.where(ordinary, value, special)


def log1p(x: Array) -> Array:
    return log(1 + x, x)


REPLACEMENTS.update({lax.log_p: log, lax.log1p_p: log1p, lax.rsqrt_p: lambda x: 1 / lax.sqrt(x)})


@jax.custom_jvp
@jax.jit(inline=True)
def log1p_minus_x(x: Array) -> Array:
    """log(1 + x) - x for finite x > -1, without cancellation near zero."""
    whole, f, rest = _log_parts(1 + x, x)
    return (whole + (f - x)) + rest


log1p_minus_x.defjvps(lambda tangent, _, x: tangent * (-x / (1 + x)))


@jax.jit(inline=True)
def expm1_minus_x(x: Array) -> Array:
    """exp(x) - 1 - x without cancellation near zero."""
    # Horner's rule: with Estrin's shared powers, XLA cuts the callers into many loops.
    series = jnp.zeros_like(x)
    for k in range(by_width(x, 8, 15), 1, -1):
        series = lax.add(lax.mul(series, x), np.asarray(1 / math.factorial(k), x.dtype))
    return jnp.where(abs(x) < 0.5, x * x * series, jnp.exp(x) - (1 + x))


def expm1(x: Array) -> Array:
    return jnp.where(abs(x) < 0.5, x + expm1_minus_x(x), jnp.exp(x) - 1)


@jax.jit(inline=True)
def expm1_ratio(x: Array) -> Array:
    """(exp(x) - 1) / x, smooth through zero."""
    series = jnp.zeros_like(x)
    for k in range(by_width(x, 8, 15), 0, -1):
        series = lax.add(lax.mul(series, x), np.asarray(1 / math.factorial(k), x.dtype))
    return jnp.where(abs(x) < 0.5, series, (jnp.exp(x) - 1) / x)


def log1p_ratio(x: Array) -> Array:
    """log(1 + x) / x, smooth through zero."""
    series = polynomial([(-1) ** k / (k + 1) for k in range(9)], x)
    return jnp.where(abs(x) < 0.01, series, log1p(x) / x)


@jax.custom_jvp
def quotient(x: Array, y: Array) -> Array:
    """x / y. JAX's own rule for its slope squares y, which can leave the range of floats."""
    return x / y


@quotient.defjvp
def _quotient_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (x, y), (dx, dy) = primals, tangents
    return quotient(x, y), quotient(dx - x * quotient(dy, y), y)


def log_quotient(x: Array, y: Array) -> Array:
    """log(x / y), precise near 1 and where the quotient is out of range."""
    near = (x < 1e100 * y) & (x > 1e-100 * y)
    return jnp.where(near, log(x / y, (x - y) / y), log(x) - log(y))


def ratio_divergence(x: Array, y: Array) -> Array:
    """x - y - y log(x / y), which is about (x - y)^2 / 2y when they are near."""
    far = x - y - jnp.where(y == 0, 0, y * log_quotient(x, y))
    return jnp.where(abs(x - y) < 0.28 * y, -y * log1p_minus_x((x - y) / y), far)


@jax.jit(inline=True)
def log1mexp(x: Array) -> Array:
    """log(1 − exp(x)): the log of one tail from the log of the other.

    Args:
        x: Floats, at most 0.

    Returns:
        Floats of x's shape and dtype.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxvariate import extend
        >>> print(f"{extend.log1mexp(jnp.array(-1e-20)):.2f}")
        -46.05
    """
    return log(-expm1(x), -jnp.exp(x))


def softplus(x: Array) -> Array:
    """log(1 + exp(x))."""
    return jnp.where(x > 0, x, 0) + log1p(jnp.exp(jnp.where(x > 0, -x, x)))


def logaddexp(x: Array, y: Array) -> Array:
    high, low = jnp.where(x > y, x, y), jnp.where(x > y, y, x)
    return jnp.where(low == -jnp.inf, high, high + log1p(jnp.exp(low - high)))


def xlogy(x: Numeric, log_y: Array) -> Array:
    """x times a logarithm, taking 0 log 0 as 0."""
    return jnp.where((x == 0) & (log_y == -jnp.inf), 0, x * log_y)


def scaled_exp(scale: Array, x: Array) -> Array:
    """scale exp(x), which leaves the range of floats only if the product does."""
    half = jnp.exp(x / 2)
    product = jnp.where((scale == 0) & (half == jnp.inf), 0, scale * half * half)
    return flat_where((half == 0) | (half == jnp.inf), product)


@jax.jit(inline=True)
def sin_pi_ratio(x: Array) -> Array:
    """sin(pi x) / x for |x| <= 1/2."""
    orders = range(1, by_width(x, 14, 22), 2)
    return polynomial([(-1) ** (k // 2) * math.pi**k / math.factorial(k) for k in orders], x * x)


def sin_pi(x: Array) -> Array:
    """sin(pi x) for |x| <= 1/2."""
    return x * sin_pi_ratio(x)


@jax.jit(inline=True)
def angle(y: Array, x: Array) -> Array:
    """arctan(y / x) for y, x >= 0."""
    steep = y > x
    small, large = jnp.where(steep, x, y), jnp.where(steep, y, x)
    turned = small > math.tan(math.pi / 8) * large
    t = jnp.where(turned, small - large, small) / jnp.where(turned, small + large, large)
    series = t * polynomial([(-1) ** k / (2 * k + 1) for k in range(by_width(t, 9, 20))], t * t)
    flat = jnp.where(turned, series + math.pi / 4, series)
    return jnp.where(steep, math.pi / 2 - flat, flat)


def cos_turns(t: Array) -> Array:
    """cos(2 pi t) for |t| <= 1/2."""
    return sin_pi(0.5 - 2 * abs(t))


def sin_turns(t: Array) -> Array:
    """sin(2 pi t) for |t| <= 1/2."""
    return sin_pi(jnp.where(abs(t) <= 0.25, 2 * t, jnp.sign(t) - 2 * t))
