"""The standard normal law's quantile and log tails.

JAX's `ndtri` is several times slower, and neither it nor `log_ndtr` keeps full precision
where the tail underflows.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax

from ..tracing.types import Array
from .elementary import LOG_2, LOG_SQRT_2PI, by_width, log, log1p, moderate_quotient, polynomial
from .probability import Probability

# quantile / (p - q) as a ratio of polynomials in w = -log(4pq), from
# tools/fit_normal_quantile.py: (largest w, numerator, denominator).
# fmt: off
_SINGLE = (
    22.5,
    (1.2533141244529775, 0.44754276212738664, 0.09107284095437926, 0.012541475137272653,
     0.0011410295919648038, 5.973027039354158e-05, 1.9400698017337066e-07),
    (1.0, 0.09528777475421699, 0.03468865817723467, 0.002315931448899624,
     0.00024956448739489216, 3.7768197917043933e-06),
)
_SINGLE_FAR = (
    70.0,
    (1.253314059184211, 0.4693127672732072, 0.10078464757852533, 0.014744060838799047,
     0.001469363378244001, 9.842998272986991e-05, 9.977692623908755e-07, 8.006891541575594e-10),
    (1.0, 0.11265631826264462, 0.037896439284798016, 0.0029978691250745395,
     0.00034406157280127196, 9.062276394266685e-06, 3.064582621536764e-08),
)
_DOUBLE = (
    44.5,
    (1.2533141373155003, 0.5713580086850136, 0.1685552557552644, 0.03637027733859674,
     0.005995488951999753, 0.0007866942230334523, 8.321054292764369e-05, 7.132197641740682e-06,
     5.00189203264738e-07, 2.9105307406002718e-08, 1.3961749726136e-09, 4.722315209927619e-11,
     1.7655861205550403e-12, 2.0060509507171063e-14, 3.918213499001218e-17),
    (1.0, 0.19407834602170615, 0.07064600708584755, 0.010629845225898393, 0.0017360142617639073,
     0.00019626426895943174, 1.8115177577866798e-05, 1.4849618832860721e-06,
     8.590907996597586e-08, 5.107925194958202e-09, 1.7780549374206678e-10,
     7.213684380528664e-12, 1.6187154334270685e-13, 8.175333292164567e-16,
     4.217887251907599e-19),
)
# fmt: on


def normal_quantile(u: Probability) -> Array:
    """One log and one ratio, with no branch, for every uniform that MRG32k3a gives."""
    return _quantile(u.centred, -u.log_4pq(), u.shallow)


def half_normal_quantile(u: Probability) -> Array:
    """The normal quantile at (1 + p) / 2, without forming that sum."""
    log_product = u.log_q() + log1p(u.p) if u.logs else u._log(u.q * (1 + u.p), -u.p * u.p)
    return _quantile(u.p, -log_product, u.shallow)


def central_quantile(centred: Array, w: Array) -> Array:
    """The float32 normal quantile from p - q and w = -log(4pq). It holds 24 bits up to w = 70."""
    _, numerator, denominator = _SINGLE_FAR
    return moderate_quotient(centred * polynomial(numerator, w), polynomial(denominator, w))


def _quantile(centred: Array, w: Array, shallow: bool) -> Array:
    reach, numerator, denominator = by_width(w, _SINGLE, _DOUBLE)
    near = w if shallow else jnp.where(w > reach, reach, w)
    x = moderate_quotient(centred * polynomial(numerator, near), polynomial(denominator, near))
    if shallow:
        return x
    far = _far_quantile(jnp.where(w > reach, w, reach) + 2 * LOG_2)
    return jnp.where(w > reach, jnp.where(centred < 0, -far, far), x)


def _scaled_mills(x: Array) -> Array:
    """x Q(x) / phi(x) from its asymptotic series: to rounding for x >= 6 (single), 9 (double)."""
    terms = [float((-1) ** k * math.prod(range(1, 2 * k, 2))) for k in range(by_width(x, 9, 22))]
    return polynomial(terms, 1 / (x * x))


@jax.jit(inline=True)
def _far_quantile(depth: Array) -> Array:
    """Solve log Q(x) = -depth: two terms of the expansion, then Newton's method."""
    spread = log(4 * math.pi * depth)
    x = jnp.sqrt(2 * depth - spread + (spread - 2) / (2 * depth))
    for _ in range(by_width(x, 1, 2)):
        mills = _scaled_mills(x) / x
        x = x + (depth - 0.5 * x * x - LOG_SQRT_2PI + log(mills)) * mills
    return jnp.where(depth == jnp.inf, depth, x)


@jax.jit(inline=True)
def normal_log_tails(x: Array) -> tuple[Array, Array]:
    """(log P(Z <= x), log P(Z > x))."""
    size, switch = jnp.where(x < 0, -x, x), by_width(x, 6, 12)
    tail = 0.5 * lax.erfc(size * math.sqrt(0.5))
    far, large = size > switch, jnp.maximum(size, switch)
    small = log(jnp.where(far, _scaled_mills(large) / large, tail))
    small = small - jnp.where(far, 0.5 * size * size + LOG_SQRT_2PI, 0)
    other = log1p(-tail)
    return jnp.where(x < 0, small, other), jnp.where(x < 0, other, small)


def mills_ratio(x: Array) -> tuple[Array, Array]:
    """R = Q(x) / phi(x) in float64, and minus its slope, 1 - x R. For x above about -30."""
    far, near = jnp.maximum(x, 12), jnp.where(x > 12, 12, x)
    terms = [float((-1) ** k * math.prod(range(1, 2 * k + 2, 2))) for k in range(22)]
    lack = polynomial(terms, 1 / (far * far)) / (far * far)
    ratio = lax.erfc(near * math.sqrt(0.5)) * jnp.exp(0.5 * near * near) * math.sqrt(math.pi / 2)
    return jnp.where(x > 12, (1 - lack) / far, ratio), jnp.where(x > 12, lack, 1 - near * ratio)
