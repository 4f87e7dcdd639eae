"""Kullback-Leibler divergences that several laws share, in forms where nothing cancels."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ..tracing.derivatives import pointwise
from ..tracing.types import Array, Numeric
from .elementary import expm1, expm1_minus_x, log, log_quotient
from .log_gamma import gamma_divergence, log_factorial
from .probability import Probability


def scale_divergence(p: Array, q: Array, power: Numeric = 1) -> Array:
    """r - 1 - log r, for r = (p / q)^power."""
    return expm1_minus_x(power * log_quotient(p, q))


def bernoulli_divergence(p: Probability, q: Probability) -> Numeric:
    """The divergence between two Bernoulli laws."""
    return sum(
        jnp.where(a.log_p() == -jnp.inf, b.p, _log_space(a.log_p(), b.log_p()))
        for a, b in ((p, q), (p.flipped(), q.flipped()))
    )


def _log_space(log_p: Array, log_q: Array) -> Array:
    """p log(p / q) - p + q, which is never negative."""
    gap = log_q - log_p
    value = jnp.where(
        gap < 1, jnp.exp(log_p) * expm1_minus_x(gap), jnp.exp(log_q) - jnp.exp(log_p) * (1 + gap)
    )
    return jnp.where(log_q == -jnp.inf, jnp.inf, value)


def categorical_divergence(log_p: Array, log_q: Array) -> Array:
    def term(args: list[Array], _: Any) -> Array:
        return jnp.where(args[0] == -jnp.inf, jnp.exp(args[1]), _log_space(*args))

    return pointwise(term, [log_p, log_q], []).sum(-1)


def dirichlet_divergence(a: Array, b: Array) -> Array:
    first, second = a.sum(-1, keepdims=True), b.sum(-1, keepdims=True)
    parts = gamma_divergence(a, b, a / first, b / second).sum(-1)
    return parts - gamma_divergence(first, second, jnp.float64(1), jnp.float64(1))[..., 0]


def gumbel_divergence(ratio: Array, shift: Array) -> Array:
    """The divergence of a standard Gumbel law from one of scale 1 / ratio, at -shift / ratio."""
    return shift - log(ratio) + np.euler_gamma * (ratio - 1) + expm1(log_factorial(ratio) - shift)


def geometric_divergence(p: Array, q: Array) -> Array:
    """The divergence between two geometric laws."""
    return bernoulli_divergence(Probability(p, 1 - p), Probability(q, 1 - q)) / p
