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
from ..generators.mrg32k3a_uniforms import Digits
from ..numerics.normal import normal_quantile
from ..numerics.probability import Probability
from ..tracing.types import FLOAT32, FLOAT64, Array
from . import count_inversion
from .count_inversion import Countable, CountShape

# Stands in for a count that float32 could not decide, until float64 is tried.
_UNDECIDED = -0.5
_QUANTILE_ROUNDING, _SUM_ROUNDING = 1.2e-6, 6e-7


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
