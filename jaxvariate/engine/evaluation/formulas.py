"""What happens between a call to a formula, such as `cdf`, and the law's own code."""

import functools
import operator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...tracing.compiling import always_compiled
from ...tracing.extension.x64 import in_x64
from ...tracing.subnormals import flushed
from ...tracing.types import FLOAT32, FLOAT64, Array, DType, Numeric, default_float, in_float64
from ..laws.edges import moved_inside
from ..laws.law import Law
from ..sampling.placement import evaluate_anywhere
from .float32 import suits_float32
from .pointwise import evaluate_pointwise

# In place of a formula's name: `_log_prob`, at points that the law itself has drawn.
OF_DRAWS = "_log_prob of draws"


@always_compiled(1)
def evaluate(law: Law, formula: str, *points: Array) -> Array:
    """Call the named formula, for a result of the default float."""
    dtype, rounded = default_float(), {"_log_prob": "values", OF_DRAWS: "draws"}.get(formula, "")
    formula = "_log_prob" if rounded else formula

    def plain(law: Law, *points: Array) -> Array:
        law = law._with_tables()._with_derivative_guards(formula)
        return formula_of(law, formula, *points, dtype=dtype, rounded=rounded)

    return evaluate_anywhere(plain, law, *points, event_ndim=len(law.event_shape))


def formula_of(
    law: Law, formula: str, *points: Array, dtype: DType = FLOAT64, rounded: str = ""
) -> Array:
    """A formula of a working law that has its tables. Bad elements are NaN; derivatives are safe.

    For `_log_prob`, `rounded` says that the points are any "values" of the user's, which may have
    been rounded onto an end of the support, or are known to be the law's "draws".
    """
    general, (law, points) = partial(_in_float64, formula, dtype, rounded), flushed((law, points))
    if formula == "_log_prob" and dtype == FLOAT32 and suits_float32(law, *points):
        return law._float32_log_prob(points[0], rounded == "draws", general)
    return general(law, *points)


def _in_float64(formula: str, dtype: DType, rounded: str, law: Law, *points: Array) -> Array:
    def of_numbers(law: Law, *points: Array, off_edges: bool = False) -> Array:
        valid = law._valid() & ~too_large_for_float64(law, *points)
        valid, given = functools.reduce(lambda ok, x: ok & (x == x), points, valid), points
        law, points = law._cast(FLOAT64), tuple(x.astype(FLOAT64) for x in points)
        shape = jnp.broadcast_shapes(*(x.shape for x in (*points, *law._arrays())))
        both: Any = moved_inside(law, formula, *points) if off_edges else (law, *points)
        law, *moved = both
        value = getattr(law, formula)(*moved)
        if rounded and not off_edges and jnp.issubdtype(given[0].dtype, jnp.floating):
            value = law._log_prob_at_ends(given[0], value, rounded == "draws")
        value *= jnp.where(valid, 1, jnp.nan)
        return jnp.broadcast_to(value, jnp.broadcast_shapes(value.shape, shape)).astype(dtype)

    def of_vectors(law: Law, *points: Array) -> Array:
        event = tuple(range(-len(law.event_shape), 0))
        valid = functools.reduce(lambda ok, x: ok & (x == x).all(event), points, law._valid())
        mark = jnp.where(valid, 1, jnp.nan)
        value = getattr(in_float64(law), formula)(*map(law._in_float64, points))
        if formula in ("_mean", "_variance"):
            value = jnp.broadcast_to(value, law.batch_shape + law.event_shape)
            mark = mark.reshape(mark.shape + (1,) * len(law.event_shape))
        return (value * mark).astype(dtype)

    if law.event_shape:
        return in_x64(of_vectors, law, *points)
    for_slopes = partial(of_numbers, off_edges=True)
    return evaluate_pointwise(of_numbers, law, *points, for_slopes=for_slopes)


def too_large_for_float64(law: Law, *points: Array) -> Numeric:
    """Where a point cannot be told from its neighbours among the law's own large integers."""
    held = [x for x in jax.tree.leaves(law) if x.dtype.kind in "iu" and x.dtype.itemsize == 8]
    if not held or not points:
        return np.False_
    large = (((x > 2**53) | (x.astype(FLOAT64) < -(2**53))).any() for x in held)
    size = abs(points[0].astype(FLOAT64))
    return functools.reduce(operator.or_, large) & (size >= 2**53) & (size <= 2.0**64)
