"""The quantiles of `count_inversion`, for a device on which float64 is slow.

Float32 decides a count unless its uniform is within rounding of a step. Only those few elements
are worked out in float64. The bounds below are at least twice the largest errors in a dense test,
which leaves room for a GPU's less exact division, root and exponential.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..engine.retries.pending import finish_negative
from ..generators.mrg32k3a_uniforms import Digits, coarse_uniform
from ..numerics.normal import normal_quantile
from ..numerics.probability import Probability
from ..tracing.branches import unless_certain
from ..tracing.types import FLOAT32, FLOAT64, Array
from . import count_inversion
from .count_inversion import Countable, CountShape

# Stands in for a count that float32 could not decide, until float64 is tried.
_UNDECIDED = -0.5
_QUANTILE_ROUNDING, _SUM_ROUNDING = 1.2e-6, 6e-7
# In a thread: the mean from which the expansion is tried first, the least tail that one digit
# gives precisely enough for it, and how far masses are summed, from a first that is not subnormal.
_EXPANDED_FROM, _LEAST_TAIL, _MOST_TERMS, _LEAST_LOG_MASS = 10, 2.0**-14, 160, -80


def offset_with_bound(shape: CountShape, fraction: Array, u: Probability) -> tuple[Array, Array]:
    """`expansion`, from the mean's whole part, with rounding added to its error."""
    # XLA cuts a fusion of this length somewhere. Here it stores the least and repeats nothing.
    z = lax.optimization_barrier(normal_quantile(u._replace(shallow=True)))
    offset, error = count_inversion.expansion(shape, z)
    rounding = _QUANTILE_ROUNDING * (jnp.sqrt(shape.variance) + 2) * (0.5 + abs(z))
    return offset + (fraction + 0.5), error + rounding


def sum_bound(shape: CountShape) -> Array:
    """The relative rounding error of the first few cumulative probabilities."""
    return _SUM_ROUNDING * (6 - shape.log_first)


def _rounds_alike(x: Array, doubt: Array) -> Array:
    """Whether all within a relative `doubt` of a float64 round to one float32, by its last bits."""
    dropped = (x.view(np.int64) & (2**29 - 1)).astype(np.int32)
    return abs(dropped - 2**28).astype(FLOAT32) > doubt * 2.0**53


def guess(law: Countable, digits: Digits) -> tuple[Array, Array]:
    """A likely quantile in float64, and whether it is certain as a 32-bit value."""
    shape, (exact, flipped, most) = law._rarer()[0], law._cast(FLOAT64)._rarer()
    u, whole = digits.single().flipped_where(flipped), jnp.floor(exact.mean)
    offset, error = offset_with_bound(shape, (exact.mean - whole).astype(FLOAT32), u)
    count, small = count_inversion.summed(shape, u.p, sum_bound(shape) * u.p)
    k = jnp.where(small, 0, whole) + jnp.where(small, count, jnp.floor(offset))
    k = jnp.where(flipped, most - k, k)
    certain = small | (jnp.floor(offset - error) == jnp.floor(offset + error))
    # A count past 2^32 is returned as float32, so only its rounded value must be decided.
    certain |= (shape.mean > 2.0**33) & _rounds_alike(k, (error + 1) / shape.mean)
    return k, certain & (u.tail > 2.0**-33)


def _summed_in_turn(shape: CountShape, p: Array) -> Array:
    """The count by as many masses as it takes, or `_UNDECIDED`."""

    def add_next(carry: Any) -> Any:
        k, mass, left = carry
        mass *= (shape.alpha + shape.beta * k) * (1 / (k + 1))
        return k + 1, mass, left - mass

    first = jnp.exp(shape.log_first)
    left = jnp.where(shape.log_first > _LEAST_LOG_MASS, p - first, np.nan)
    start = jnp.zeros_like(left), jnp.broadcast_to(first, left.shape), left
    k, mass, left = lax.while_loop(
        lambda carry: ((carry[2] > 0) & (carry[0] < _MOST_TERMS)).reshape(()), add_next, start
    )
    margin = (sum_bound(shape) + _SUM_ROUNDING * k) * p + 2.0**-32
    return jnp.where((-left > margin) & ((left + mass > margin) | (k == 0)), k, _UNDECIDED)


def at_a_glance(law: Countable, high: Array) -> tuple[Array, Array]:
    """`guess` for one value in a thread, which takes only the steps that its own law needs."""
    shape, flipped, _ = law._rarer()
    u = coarse_uniform(high, flipped)

    def expanded() -> Array:
        mean = law._cast(FLOAT64)._rarer()[0].mean
        whole = jnp.floor(mean)
        offset, error = offset_with_bound(shape, (mean - whole).astype(FLOAT32), u)
        certain = (jnp.floor(offset - error) == jnp.floor(offset + error)) & (u.tail > _LEAST_TAIL)
        return jnp.where(certain, whole + jnp.floor(offset), _UNDECIDED)

    k = unless_certain(
        shape.mean < _EXPANDED_FROM, jnp.full(high.shape, _UNDECIDED, FLOAT64), expanded
    )
    k = unless_certain(k >= 0, k, lambda: _summed_in_turn(shape, u.p).astype(FLOAT64))
    return jnp.where(flipped, law._cast(FLOAT64)._rarer()[2] - k, k), k >= 0


def quantile(law: Countable, digits: Digits) -> Array:
    """The quantile of a light-tailed `Counting` law whose parameters have 32 bits."""

    def finish(values: Array, operands: Any) -> Array:
        law, u = operands[0]._cast(FLOAT64), operands[1].double()
        values = jnp.where(values == _UNDECIDED, count_inversion.first_values(law, u), values)
        return count_inversion.step_towards(law, u, values)

    k, certain = guess(law, digits)
    values = jnp.where(law._valid(), jnp.where(certain, k, _UNDECIDED), np.nan)
    # Without the barrier, XLA repeats the float64 steps to find the undecided elements.
    return finish_negative(finish, lax.optimization_barrier(values), (law, digits))
