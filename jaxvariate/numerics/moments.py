"""The mean and variance of a law from its quantile function, by adaptive quadrature.

In the log odds t a pole of the density is a flat stretch and a heavy tail is an exponential, so
neither can be missed. The quantile function is called at one place only, since it may be dear
to compile.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.concrete import namespace
from ..tracing.types import Array, Numeric
from .elementary import expm1, scaled_exp
from .probability import Probability

_ORDER, _CELLS, _ROUNDS = 16, 32, 24
# Chebyshev's extreme points, which see a jump however near an end it is.
_NODES = (1 - np.cos(np.linspace(0, np.pi, _ORDER + 1))) / 2


@functools.lru_cache(maxsize=1)
def _rule() -> tuple[Numeric, Numeric]:
    """Clenshaw and Curtis's weights, and the rows that give the last Chebyshev coefficients."""
    coefficients = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _NODES - 1, _ORDER))
    integrals = [0 if k % 2 else 1 / (1 - k * k) for k in range(_ORDER + 1)]
    return np.array(integrals) @ coefficients, coefficients[-2:]


def _levels(cells: Array) -> Array:
    return cells[:, :1] + (cells[:, 1:] - cells[:, :1]) * _NODES


def _root_weight(t: Array) -> Array:
    """sqrt(du / dt), which goes inside a square so that the square cannot overflow."""
    return 0.5 / jnp.cosh(t / 2)


def moments_by_quantiles(
    quantile: Callable[[Probability], Array], reach: Numeric = (600.0, 600.0)
) -> tuple[Array, Array]:
    """Integrates over log odds from -reach[0] to reach[1], and extrapolates from there."""
    weights, last_coefficients = _rule()
    xp = namespace(reach)
    sides = [xp.sinh(xp.linspace(0, xp.arcsinh(end), _CELLS // 2 + 1)) for end in reach]
    edges = xp.concatenate([-sides[0][:0:-1], sides[1]])
    first = xp.stack([edges[:-1], edges[1:]], 1)

    def one_round(done: Array, state: Any) -> Any:
        cells, values, errors = state
        worst = lax.top_k(errors, _CELLS // 2)[1]
        start, end = cells[worst].T
        middle = (start + end) / 2
        halves = jnp.stack([jnp.append(start, middle), jnp.append(middle, end)], 1)
        later = jnp.append(worst, (done + 1) * (_CELLS // 2) + np.arange(_CELLS // 2))
        new, places = (
            jnp.where(done == 0, first, halves),
            jnp.where(done == 0, np.arange(_CELLS), later),
        )
        t = _levels(new)
        x = quantile(Probability.from_logit(t))
        cells, values = cells.at[places].set(new), values.at[places].set(x)
        # The cell that starts at the median keeps its place when it is halved.
        part = lax.stop_gradient(x - values[_CELLS // 2, 0]) * _root_weight(t)
        error = abs((part * _root_weight(t)) @ last_coefficients.T).sum(1)
        error += jnp.sqrt(abs(part**2 @ last_coefficients.T).sum(1)) * 1e-4
        return (
            cells,
            values,
            errors.at[places].set(jnp.nan_to_num(error * (new[:, 1] - new[:, 0]), posinf=0)),
        )

    size = (_ROUNDS + 1) * _CELLS // 2
    state: Any = jnp.zeros((size, 2)), jnp.zeros((size, _ORDER + 1)), jnp.full(size, -1.0)
    cells, values, _ = lax.fori_loop(0, _ROUNDS, one_round, state)
    t, median = _levels(cells), lax.stop_gradient(values[_CELLS // 2, 0])
    part = (values - median) * _root_weight(t)

    def integral(integrand: Array) -> Array:
        total = (cells[:, 1] - cells[:, 0]) @ (integrand @ weights)
        for outermost, order in ((jnp.argmin(cells[:, 0]), -1), (jnp.argmax(cells[:, 1]), 1)):
            inner, outer = integrand[outermost][::order][np.array([0, -1])]
            total += _remainder(inner, outer, cells[outermost, 1] - cells[outermost, 0])
        return total

    shift, square = integral(part * _root_weight(t)), integral(part**2)
    return median + shift, jnp.where(square < jnp.inf, square - shift**2, square)


def _remainder(inner: Array, outer: Array, width: Array) -> Array:
    """The integral past the last cell, of an exponential through its ends."""
    usable = (abs(outer) > 1e-200) & jnp.isfinite(outer) & (inner != 0)
    # The slope of a quotient would square the outer value, and underflow.
    logs = jnp.log(abs(jnp.where(usable, inner, 2))), jnp.log(abs(jnp.where(usable, outer, 1)))
    decay = (logs[0] - logs[1]) / width
    converges = decay > 1e-6
    rest = jnp.where(usable, outer, 0) / jnp.where(converges, decay, 1)
    return jnp.where(converges, rest, lax.stop_gradient(outer) * jnp.inf)


def variance_from_logs(scale: Numeric, log_mean: Array, log_excess: Array) -> Array:
    """The variance of scale X, from log E[X] and log(E[X^2] / E[X]^2)."""
    return scaled_exp(scale, log_mean + log_excess / 2) ** 2 * -expm1(-log_excess)


def moments_of_atoms(
    points: Array, log_masses: Array, used: Array, complete: Array
) -> tuple[Array, Array]:
    """The mean and variance over the points that are `used`; NaN unless they are `complete`."""
    masses = jnp.where(used, jnp.exp(log_masses), 0)
    masses /= jnp.where(complete, masses.sum(), jnp.nan)
    points = jnp.where(masses == 0, 0, points)
    mean = masses @ points
    return mean, masses @ (points - mean) ** 2
