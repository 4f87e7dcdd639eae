"""Long sums of smooth terms at a fixed cost, in float64 and in logs."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.branches import largest_anywhere
from ..tracing.types import Array
from .elementary import log, log1p
from .log_gamma import log_poisson
from .quadrature import log_sum_over

_EXACT, _PANELS = 128, 64
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Euler and Maclaurin's correction where a sum gives way to an integral, by central differences.
_SEAM = np.array([*[1.0] * (_EXACT - 4), 1 + 17 / 5760, 1 - 291 / 5760, 291 / 5760, -17 / 5760])
# B(2k) / (2k)!
_BERNOULLI = (
    *(1 / 12, -1 / 720, 1 / 30240, -1 / 1209600, 1 / 47900160),
    *(-691 / 1307674368000, 1 / 74724249600),
)


def log_sum_between(log_f: Callable[[Array], Array], near: Array, far: Array) -> Array:
    """The log of a sum over the integers from `near` to `far`, both included, in either order.

    The terms at each end are added, and the rest integrated. So `log_f` must be smooth between the
    integers, and any narrow peak must be close to an end.
    """
    like = jax.eval_shape(log_f, near + far)
    near, far = lax.stop_gradient((near, far))
    length, side = jnp.nan_to_num(abs(far - near)), jnp.where(far < near, -1.0, 1.0)
    long = length >= 2 * _EXACT
    reach = jnp.log(jnp.maximum(length / (_EXACT - 2.5) - 1, 1))

    def node(i: Array) -> tuple[Array, Array, Array]:
        """Whether it is measured from the near end, its distance, and its weight."""
        first = (i < _EXACT) | ~long
        seam = jnp.where(long, jnp.asarray(_SEAM)[i % _EXACT], i <= length)
        panel, j = jnp.divmod(i - 2 * _EXACT, len(_NODES))
        y = reach * ((2 * panel + 1 + jnp.asarray(_NODES)[j]) / _PANELS - 1)
        share = 1 / (1 + jnp.exp(abs(y)))
        width = long * jnp.asarray(_WEIGHTS)[j] * reach / _PANELS * length * share * (1 - share)
        term = i < 2 * _EXACT
        distance = jnp.where(term, jnp.where(first, i, i - _EXACT), length * share)
        return jnp.where(term, first, y < 0), distance, jnp.where(term, seam, width)

    def log_term(i: Array) -> Array:
        first, distance, weight = node(i)
        k = jnp.where(first, near + side * distance, far - side * distance)
        return jnp.where(weight == 0, -jnp.inf, log_f(jnp.where(weight == 0, near, k)))

    count = jnp.where(long, 2 * _EXACT + _PANELS * len(_NODES), length + 1).astype(jnp.int64)
    return log_sum_over(log_term, largest_anywhere(count), like, lambda i: node(i)[2])


def log_poisson_mixture(log_f: Callable[[Array], Array], rate: Array, peak: Array) -> Array:
    """log E[f(J)] for a Poisson J, given the j near which the terms are largest.

    They vary on a scale of at least sqrt(j / 2), so a stride of half that loses nothing.
    """
    peak = jnp.floor(jnp.nan_to_num(lax.stop_gradient(peak)))
    stride = jnp.maximum(jnp.floor(jnp.sqrt(peak / 8)), 1)
    first = jnp.maximum(peak - 60 * stride, 0)

    def log_term(i: Array) -> Array:
        return log_poisson(first + i * stride, rate) + log_f(first + i * stride)

    return log_sum_over(log_term, 128, jax.eval_shape(log_term, 0)) + jnp.log(stride)


@jax.jit
def log_zeta(s: Array, q: Array) -> Array:
    """log of the sum of (q + k)^-s over k >= 0, for s > 1. JAX's has no derivative in s."""
    # One by one, since a sum over a short axis does not vectorise.
    terms = [jnp.exp(-s * log1p(k / q)) for k in range(1, 13)]
    end = q + 12
    series, rising = end / (s - 1) - 0.5, s / end
    for k, coefficient in enumerate(_BERNOULLI):
        series += coefficient * rising
        rising *= (s + 2 * k + 1) * (s + 2 * k + 2) / end / end
    return log1p(sum(terms) + terms[-1] * series) - s * log(q)
