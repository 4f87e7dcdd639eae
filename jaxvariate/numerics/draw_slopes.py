"""How gamma and t variates move with their shape, at a fixed cost and in their own float width.

The slope of a draw is -(dF/da) / f, however it was made (Figurnov, Mohamed and Mnih, 2018). For
these laws it is a smooth function of two variables plus a logarithm times another, so a pair of
polynomials gives it everywhere. tools/fit_slopes.py makes their coefficients.
"""

import functools
import json
from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..tracing.derivatives import saturate, straight_through
from ..tracing.fences import computed_once
from ..tracing.types import Array
from .elementary import expm1, log, polynomial, softplus
from .log_gamma import digamma

# (the log of a draw's size, a parameter) -> the derivative of the one in the other.
Slope = Callable[[Array, Array], Array]


class Form(NamedTuple):
    """The function `factors[0] P(across, along) + factors[1] Q(across, along)`."""

    factors: tuple[Array, Array]
    # Both are in [-1, 1]: one runs across the shapes, and one along the support.
    across: Array
    along: Array


def gamma_form(log_x: Array, a: Array) -> Form:
    """The fitted form of a d(log x) / da for a gamma variate, which is finite at a = 0."""
    t = log_x - log(a + 1)
    weight = 1 / (1 + jnp.exp(t))
    return Form((t * weight, weight), 2 / (a + 1) - 1, 1 - 2 * weight)


def t_form(log_size: Array, df: Array) -> Form:
    """The fitted form of -df d(log |z|) / d(df) for a t variate.

    It vanishes at the normal limit.
    """
    depth, share = softplus(2 * log_size - log(df)), 2 / (df + 2)
    reach = -expm1(-depth / 2)
    return Form((depth, share + reach), 2 * share - 1, 1 - 2 * reach)


@functools.lru_cache(maxsize=1)
def _coefficients() -> Any:
    """The fitted coefficients by law and dtype, P then Q, with a row for each power of `along`."""
    return json.loads(resources.files(__package__).joinpath("draw_slopes.json").read_text("utf-8"))


def _fitted(law: str, form: Form) -> Array:
    # The inner polynomials are constants wherever draws share their parameter.
    across = lax.broadcast_to_rank(form.across, form.along.ndim)
    first, second = (
        polynomial([polynomial(row, across) for row in rows], form.along)
        for rows in _coefficients()[law][form.along.dtype.name]
    )
    return form.factors[0] * first + form.factors[1] * second


@jax.jit
def gamma_slope(log_x: Array, a: Array) -> Array:
    """The slope of a gamma draw's log in its concentration."""
    return _fitted("gamma", gamma_form(log_x, a)) / a


@jax.jit
def t_slope(log_size: Array, df: Array) -> Array:
    """The slope of log |z| in the degrees of freedom, for a draw z of Student's t."""
    return -_fitted("t", t_form(log_size, df)) / df


def gamma_power_slope(log_z: Array, a: Array) -> Array:
    """d(log z) / da for z = x^a. It is taken at a + 1, where the two large terms have cancelled."""
    log_x = log_z / a
    return digamma(a + 1) + jnp.exp(log_x) * gamma_slope(log_x, a + 1)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def drift(slope: Slope, log_draw: Array, parameter: Array) -> Array:
    """Zero, with the derivatives to any order of a draw's log, whose first is `slope`.

    `log_draw` says only where the draw is. One at 0 or infinity stays there.
    """
    return jnp.zeros(jnp.broadcast_shapes(log_draw.shape, parameter.shape), log_draw.dtype)


@drift.defjvp
def _drift_jvp(slope: Slope, primals: Any, tangents: Any) -> tuple[Array, Array]:
    log_draw, parameter = lax.stop_gradient(primals[0]), primals[1]
    moved = drift(slope, log_draw, parameter)
    rate = jnp.where(jnp.isinf(log_draw), 0, saturate(slope(log_draw + moved, parameter)))
    return moved, computed_once(rate) * tangents[1]


def drifting(slope: Slope, x: Array, parameter: Array, unit: Array) -> Array:
    """x, which is `unit` times a draw, with that draw's derivatives."""
    moved = x * jnp.exp(drift(slope, log(abs(x)) - log(unit), parameter))
    return straight_through(jnp.where(jnp.isinf(x), 0, moved), x)


def logit_drift(logit: Array, log_larger: Array, a: Array, b: Array) -> Array:
    """`drift` for log(x / y), through the two gamma variates x and y."""
    if log_larger is None:  # It is kept only for a draw that is differentiated.
        return 0.0
    log_x, log_y = log_larger + jnp.minimum(logit, 0), log_larger - jnp.maximum(logit, 0)
    return drift(gamma_slope, log_x, a) - drift(gamma_slope, log_y, b)
