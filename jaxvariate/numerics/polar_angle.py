"""The angle between a von Mises-Fisher vector and its direction, in float64.

With w = sin^2(angle / 2) and m = (dimension - 1) / 2, the density of t = logit(w) is proportional
to (w (1 - w))^m exp(-2 kappa w). Its moments and tails come by quadrature.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.types import Array
from .bessel_terms import log_tilted_mean
from .incomplete import both_tails
from .quadrature import log_integral_outwards
from .roots import Tails

_STEPS = np.linspace(-5.5, 5.5, 265)


def _log_f(t: Array, kappa: Array, m: float) -> Array:
    return m * (jax.nn.log_sigmoid(t) + jax.nn.log_sigmoid(-t)) - 2 * kappa * jax.nn.sigmoid(t)


def frame(kappa: Array, m: float) -> tuple[Array, Array]:
    """The mode of t, and the spread there."""
    root = jnp.hypot(kappa, m)
    return jnp.log(m / (kappa + root)), jnp.sqrt((m + root) / (m * root))


def _rule(kappa: Array, m: float) -> tuple[Array, Array]:
    """Nodes on a last axis, and their weights, which sum to 1."""
    mode, spread = (x[..., None] for x in frame(lax.stop_gradient(kappa), m))
    t, top = mode + spread * np.sinh(_STEPS), lax.stop_gradient(_log_f(mode, kappa[..., None], m))
    weights = jnp.exp(_log_f(t, kappa[..., None], m) - top) * np.cosh(_STEPS)
    return t, weights / weights.sum(-1, keepdims=True)


def log_total(kappa: Array, m: float) -> Array:
    """The log of the integral of that density."""
    return 2 * math.lgamma(m) - math.lgamma(2 * m) + log_tilted_mean(m + 0.5, kappa)


def moments(kappa: Array, m: float) -> tuple[Array, Array, Array]:
    """The means of cos(angle) and of w, and the variance of w."""
    t, weights = _rule(kappa, m)
    w = jax.nn.sigmoid(t)
    mean = (weights * w).sum(-1)
    # By parts, since the cosine itself would cancel for a small kappa.
    cosine = 2 * kappa / m * (weights * w * jax.nn.sigmoid(-t)).sum(-1)
    return cosine, mean, (weights * (w - mean[..., None]) ** 2).sum(-1)


@functools.lru_cache(maxsize=64)
def tails_for(m: float) -> Callable[[Array, Array], Tails]:
    def tails(t: Array, kappa: Array) -> Tails:
        def log_f(t: Array) -> Array:
            return _log_f(t, kappa, m)

        (mode, spread), w = frame(kappa, m), jax.nn.sigmoid(t)
        step = 1 / (abs(m * (1 - 2 * w) - 2 * kappa * w * (1 - w)) + 1 / spread)
        total = log_total(kappa, m)
        log_tail = log_integral_outwards(log_f, t, jnp.where(t < mode, -step, step)) - total
        return Tails(*both_tails(log_tail, t < mode), log_f(t) - total)

    return tails
