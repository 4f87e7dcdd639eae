"""Exact quantiles of the Poisson, binomial and negative binomial laws, element by element.

Two cheap guesses each say when they are certain: a short sum of probabilities from zero, and
an asymptotic expansion with an error bound, as Giles (2016) does for the Poisson law. The few
elements left over are settled by adding up the masses on both sides of the guess or, where that
could take long, searched for with the exact distribution function.
"""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..engine.laws.law import Law
from ..engine.retries.pending import finish_negative
from ..numerics.elementary import log1p
from ..numerics.normal import normal_quantile
from ..numerics.probability import Probability
from ..numerics.roots import Tails
from ..tracing.branches import anywhere, largest_anywhere
from ..tracing.fences import in_own_fusion
from ..tracing.types import Array, Numeric

_TERMS, _MAX_STEPS = 16, 300
# Past this variance, the expansion's error for a drawn uniform is below its rounding.
_SETTLED = 1e7


class CountShape(NamedTuple):
    """A law on 0, 1, 2, ... with P(k + 1) / P(k) = (alpha + beta k) / (k + 1)."""

    mean: Array
    variance: Array
    # The third cumulant over the second, which in this family fixes all the others.
    skew: Numeric
    log_first: Array
    alpha: Array
    beta: Numeric


def expansion(shape: CountShape, z: Array) -> tuple[Array, Array]:
    """The quantile less the mean, before rounding to the nearest integer, and a bound on its
    error. It is Cornish and Fisher's series with Sheppard's correction."""
    g, sigma, square = shape.skew, jnp.sqrt(shape.variance), z * z
    step, gg = 1 / sigma, g * g
    third = z * ((gg * (1 / 144) - 1 / 48) * square + (gg * (-7 / 144) + 1 / 48))
    fourth = ((1 / 240 - gg * (1 / 2160)) * square + (7 / 720 - gg * (7 / 6480))) * square
    fourth = g * (fourth + (gg * (1 / 405) - 1 / 45))
    size = jnp.maximum(gg, 1)
    applies = size * (3 + 0.7 * square) <= shape.variance
    later = jnp.where(applies, (third + fourth * step) * step, 0)
    # The bound is empirical, with a factor of at least two to spare in a dense test.
    error = (
        (0.05 + abs(z) * (0.04 + square * (0.015 + square * 0.0065))) * (size * step) ** 2 * step
    )
    return (
        sigma * z + g * (square - 1) * (1 / 6) + later,
        jnp.where(applies, error + 1e-11 * sigma, jnp.inf),
    )


@jax.jit(inline=True)
def summed(shape: CountShape, p: Array, margin: Array) -> tuple[Array, Array]:
    """The quantile by adding probabilities, and whether it is certain.

    p must be `margin` away from every step. A drawn float64 uniform needs none.
    """
    term = jnp.exp(shape.log_first)
    left, count, nearest = p - term, jnp.zeros((), p.dtype), jnp.ones((), p.dtype)
    for k in range(_TERMS):
        count = jnp.where(left > 0, k + 1.0, count)
        if margin is not None:
            nearest = jnp.minimum(abs(left), nearest)
        term = term * (shape.alpha * (1 / (k + 1)) + shape.beta * (k / (k + 1)))
        left = left - term
    return count, (count < _TERMS) & (p < 1 - 1e-6 if margin is None else nearest > margin)


class Countable(Law):
    """What inverting a count asks of its law."""

    # Whether a few standard deviations hold all of the mass.
    _light_tailed: ClassVar[bool] = True

    @abstractmethod
    def _support(self) -> tuple[Array, Array]:
        """The least and greatest counts."""

    @abstractmethod
    def _tails(self, k: Array) -> Tails:
        """The log tails at k, with the log of the mass at k as the density."""

    def _shape(self) -> CountShape:
        """For a law whose masses have that recurrence, which lets it be inverted by expansion."""
        raise NotImplementedError

    def _rarer(self) -> tuple[CountShape, Numeric, Numeric]:
        """The shape to invert, whether it counts downwards, and if so from where."""
        return self._shape(), False, 0


def first_values(law: Countable, u: Probability) -> Array:
    """The quantile where it is certain, and elsewhere -1 - k for a likely one, k."""
    shape, flipped, most = law._rarer()
    u = u.flipped_where(flipped)
    offset, error = expansion(shape, normal_quantile(u))
    # Apart from the mean's whole part, which would round away the fraction.
    whole = jnp.floor(shape.mean)
    offset = offset + (shape.mean - whole) + 0.5
    certain = jnp.floor(offset - error) == jnp.floor(offset + error)
    if u.shallow:
        certain |= (shape.variance > _SETTLED) & (abs(shape.skew) <= 1)
    count, small = summed(shape, u.p, None if u.shallow else 1e-11)
    k = jnp.where(small, count, whole + jnp.floor(offset))
    k = jnp.where(flipped, most - k, k)
    if u.shallow and law._light_tailed:  # Beyond this, a step of one is lost in rounding.
        certain |= k >= 2.0**52
    return jnp.where(small | certain, k, -1 - jnp.where(k > 0, jnp.minimum(k, 2.0**52), 0))


def settled(shape: CountShape, u: Probability) -> Array:
    """The quantile of a drawn uniform, for a light-tailed law whose variance is past `_SETTLED`."""
    whole = jnp.floor(shape.mean)
    return whole + jnp.floor(expansion(shape, normal_quantile(u))[0] + (shape.mean - whole) + 0.5)


def quantile(law: Countable, u: Probability) -> Array:
    """The quantile of a `Counting` law."""
    law = lax.stop_gradient(law)
    deep, shallow = u.logs is not None, u.shallow
    given = lax.stop_gradient(u.logit() if deep else u.signed)
    given = in_own_fusion(given)

    def probability(given: Array) -> Probability:
        return Probability.from_logit(given) if deep else Probability.from_signed(given, shallow)

    def finish(values: Array, operands: Any) -> Array:
        law, given = operands
        if shallow and law._light_tailed:
            return step_towards(law, probability(given), values)
        found = searched(law, probability(given).logit(), -1 - values, values < 0)
        return jnp.where(values < 0, found, values)

    values = jnp.where(
        law._valid() & (given == given), first_values(law, probability(given)), jnp.nan
    )
    return finish_negative(finish, values, (law, given))


def step_towards(law: Countable, u: Probability, values: Array) -> Array:
    """Where a value is -1 - k: k if that is the quantile, or else the like for a neighbour.

    The masses on each side are summed relative to the one at k, so no special function is needed.
    """
    shape, most = law._shape(), law._support()[1]
    active, k = values < 0, jnp.minimum(-1 - values, most)
    reach = abs(k - shape.mean) + 8.5 * jnp.sqrt(shape.variance) + 16
    below, above = _masses_beside(shape, most, k, jnp.where(active, reach, 0).astype(jnp.int32))
    # The margin exceeds the rounding error, so the search cannot flip between two neighbours.
    too_high = below * u.q > (above + 1) * u.p * (1 + 1e-11)
    too_low = (below + 1) * u.q * (1 + 1e-11) < above * u.p
    return jnp.where(active, jnp.where(too_high, -k, jnp.where(too_low, -2 - k, k)), values)


def _masses_beside(shape: CountShape, most: Array, k: Array, terms: Array) -> Any:
    """The sums of at least so many masses below k and above it, over the mass at k."""

    def inwards(sums: Array, upwards: Numeric, far: Array) -> Array:
        j = jnp.where(upwards, k + (far - 1), k - far)
        rise, fall = shape.alpha + shape.beta * j, j + 1
        ratio = jnp.where(upwards, rise, fall) / jnp.where(upwards, fall, rise)
        return jnp.where((j >= 0) & (j < most), ratio * (1 + sums), 0)

    # A CPU fusion has one output, so the two sides are one array.
    sides = np.array([False, True]).reshape(2, *[1] * k.ndim)
    return lax.while_loop(
        lambda carry: carry[1] > 0,
        lambda carry: (inwards(carry[0], sides, carry[1]), carry[1] - 1),
        (jnp.zeros((2, *k.shape)), largest_anywhere(terms)),
    )[0]


def searched(law: Countable, level: Array, start: Array, active: Array) -> Array:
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
