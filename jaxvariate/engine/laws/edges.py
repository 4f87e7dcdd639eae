"""Parameters on the edge of their range, where values are limits and derivatives one-sided."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.concrete import is_traced
from ...tracing.derivatives import straight_through, without_slope
from ...tracing.types import FLOAT32, Array, DType
from .law import Law
from .parameters import Parameters

# The edges that a parameter may declare, and the points next to them. The last one's square fits in
# float32.
NEXT_TO = {0.0: 1e-100, 1.0: 1 - 2.0**-53, np.inf: 1e15}

_AT_POINTS = ("_log_prob", "_cdf", "_sf", "_log_cdf", "_log_sf")


def least_divisor(dtype: DType) -> float:
    """A tiny number by which the log of any probability can be divided without overflow."""
    return 1e-37 if dtype == FLOAT32 else 1e-280


def off_zero(x: Array) -> Array:
    """A non-negative parameter, raised just enough to divide by."""
    return straight_through(x, jnp.maximum(x, least_divisor(x.dtype)))


def _moved(x: Array, edges: tuple[float, ...]) -> Array:
    for edge in edges:
        x = straight_through(x, jnp.where(x == edge, NEXT_TO[edge], x))
    return x


def _law_inside(law: Parameters) -> Any:
    moved = {}
    for name, x in law._per_element().items():
        if isinstance(x, Parameters):
            moved[name] = _law_inside(x)
        elif name in law._parameters:
            moved[name] = _moved(x, law._parameters[name].edges)
    return law._replace(**moved)


def moved_inside(law: Law, formula: str, *points: Array) -> tuple[Any, ...]:
    """The float64 law and points for a slope, with any that is on an edge moved just inside."""
    if formula in ("_icdf", "_isf"):
        return _law_inside(law), _moved(points[0], (0, 1))
    if formula not in _AT_POINTS or law._discrete:
        return _law_inside(law), *points
    law, (x,) = _law_inside(law), points
    low, high = lax.stop_gradient(law)._support()
    step = jnp.where(jnp.isfinite(x), jnp.maximum(abs(x) * 2.0**-52, NEXT_TO[0]), 0)
    step = jnp.where(law._is_atom(x), 0, step) if law._may_have_atoms else step
    return law, straight_through(
        x, jnp.where(x == low, x + step, jnp.where(x == high, x - step, x))
    )


def refusing_score(law: Parameters, name: str, biased: Array, why: str) -> Any:
    """The law with a NaN slope in one parameter where that is `biased`; an error if concrete."""
    x = getattr(law, name)
    if not is_traced(x):
        return law
    if not is_traced(biased) and biased.any():
        raise ValueError(
            f"the score function is biased where {type(law).__name__}'s {name} {why}, or hold it "
            "fixed with jax.lax.stop_gradient"
        )
    return law._replace(**{name: without_slope(biased, x)})


ON_AN_EDGE = "is on the edge of its range; move it inside"
