"""Exact quantiles of the Poisson, binomial and negative binomial laws, element by element.

Two cheap guesses each say when they are certain: a short sum of probabilities from zero, and
an asymptotic expansion with an error bound, as Giles (2016) does for the Poisson law. The few
elements left over are searched for with the exact distribution function.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..core.control import anywhere, isolated
from ..core.types import Array
from ..engine.pending import finish_negative
from ..numerics.elementary import log1p
from ..numerics.normal import normal_quantile
from ..numerics.probability import Probability

_TERMS, _MAX_STEPS = 24, 300


class Shape(NamedTuple):
    """A law on 0, 1, 2, ... with P(k + 1) / P(k) = (alpha + beta k) / (k + 1)."""

    mean: Array
    variance: Array
    # The third cumulant over the second, which in this family fixes all the others.
    skew: Array
    log_first: Array
    alpha: Array
    beta: Array


def expansion(shape: Shape, z: Array) -> tuple[Array, Array]:
    """The quantile less the mean, before rounding to the nearest integer, and a bound on its
    error. It is Cornish and Fisher's series with Sheppard's correction."""
    g, sigma, square = shape.skew, jnp.sqrt(shape.variance), z * z
    third = z * ((g * g * (1 / 144) - 1 / 48) * square + (g * g * (-7 / 144) + 1 / 48))
    offset = sigma * z + g * (square - 1) * (1 / 6) + third * (1 / sigma)
    # The bound is empirical, with a factor of at least two to spare in a dense test.
    size = jnp.maximum(abs(g), 1)
    error = size**3 / shape.variance * (0.05 + square * (0.025 + square * 0.0125))
    applies = size * size * (4 + square) <= shape.variance
    return offset, jnp.where(applies, error + 1e-11 * sigma, jnp.inf)


@jax.jit(inline=True)
def _summed(shape: Shape, p: Array) -> tuple[Array, Array]:
    """The quantile by adding probabilities, and whether it is certain."""
    term = jnp.exp(shape.log_first)
    left, count, nearest = p - term, jnp.zeros(()), jnp.ones(())
    for k in range(_TERMS):
        count = jnp.where(left > 0, k + 1.0, count)
        nearest = jnp.where(abs(left) < nearest, abs(left), nearest)
        term = term * (shape.alpha * (1 / (k + 1)) + shape.beta * (k / (k + 1)))
        left = left - term
    return count, (count < _TERMS) & (nearest > 1e-11)


def guess(shape: Shape, u: Probability) -> tuple[Array, Array]:
    """A likely quantile, and whether it is certain."""
    offset, error = expansion(shape, normal_quantile(u))
    # Apart from the mean's whole part, which would round away the fraction.
    whole = jnp.floor(shape.mean)
    offset = offset + (shape.mean - whole) + 0.5
    certain = jnp.floor(offset - error) == jnp.floor(offset + error)
    count, small = _summed(shape, u.p)
    return jnp.where(small, count, whole + jnp.floor(offset)), small | certain


def quantile(law: Any, u: Probability) -> Array:
    """For a law with `_guess`, `_support` and `_tails`."""
    law = lax.stop_gradient(law)
    deep, shallow = u.logs is not None, u.shallow
    given = lax.stop_gradient(u.logit() if deep else u.signed)
    given = isolated(lambda: given) if given.size > 32 else given

    def probability(given: Array) -> Probability:
        return Probability.from_logit(given) if deep else Probability.from_signed(given, shallow)

    def finish(values: Array, operands: Any) -> Array:
        law, given = operands
        found = _search(law, probability(given).logit(), -1 - values, values < 0)
        return jnp.where(values < 0, found, values)

    k, certain = law._guess(probability(given))
    start = jnp.where(k > 0, jnp.minimum(k, 2.0**52), 0)
    values = jnp.where(law._valid() & (given == given), jnp.where(certain, k, -1 - start), jnp.nan)
    return finish_negative(finish, values, (law, given))


def _search(law: Any, level: Array, start: Array, active: Array) -> Array:
    """The least k whose log odds reach `level`: Newton's method inside an integer bracket."""
    least, most = law._support()
    level = level - 2.0**-40

    def unfinished(low: Array, high: Array) -> Array:
        return active & (high - low > 1)

    def step(carry: Any) -> Any:
        k, low, high, count = carry
        k = jnp.clip(k, low + 1, high - 1)
        at = law._tails(jnp.where(unfinished(low, high), k, least))
        reached = at.level >= level
        low, high = (
            jnp.where(unfinished(low, high) & ~reached, k, low),
            jnp.where(unfinished(low, high) & reached, k, high),
        )
        slope = log1p(jnp.exp(at.log_density - at.log_q)) + jnp.exp(at.log_density - at.log_p)
        newton = jnp.ceil(k + (level - at.level) / slope)
        halved = jnp.minimum(jnp.floor((low + high) / 2), 2 * low + 3)
        trusted = jnp.isfinite(newton) & ((count < 6) | (count % 2 == 0))
        return jnp.where(trusted, newton, halved), low, high, count + 1

    def go_on(carry: Any) -> Array:
        return anywhere(unfinished(carry[1], carry[2])) & (carry[3] < _MAX_STEPS)

    bracket = jnp.broadcast_arrays(start, least - 1.0, jnp.minimum(most, 2.0**53))
    first: Any = (*bracket, 0)
    _, low, high, _ = lax.while_loop(go_on, step, first)
    return jnp.where((high - low > 1) | (high == 2.0**53), jnp.nan, high)
