"""The quantiles of a law on the integers that gives only its masses.

Most are found by a running total. The few that lie far out are found by bisection on the tails.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ...engine.float32_formulas import is_built_in
from ...numerics.adding import MOST_TERMS, Survey, tails_by_adding
from ...numerics.probability import Probability
from ...numerics.roots import least_reaching
from ...tracing.control import anywhere, largest_anywhere
from ...tracing.types import Array

# A probability that was rounded past a step still counts as on it.
_TIE = 2.0**-40
# How many steps are tried from the lower end, before the dearer search for the mode.
_FIRST_STEPS = 1024
# Bisection serves so many elements at a time, and costs about so many steps for each.
_GROUP, _COST_OF_BISECTION = 16, 20_000


def survey_of(law: Any) -> Survey:
    fixed = lax.stop_gradient(law)
    # Our own laws have moments in closed form, and masses that are right however far out.
    hints = (fixed._mean(), fixed._variance() ** 0.5) if is_built_in(type(law)) else ()
    finite = (jnp.where(jnp.isfinite(x), x, 0) for x in hints)
    return Survey.of(fixed._log_prob, *fixed._support(), *finite)


def quantile_from_masses(law: Any, u: Probability) -> Array:
    law, p, q, level = lax.stop_gradient((law, u.p, u.q, u.logit()))
    low = jnp.asarray(law._support()[0], p.dtype)
    # A running total cannot resolve the far upper tail.
    near = (q > 1e-9) & (p > 1e-290) & (low > -jnp.inf)
    first = _walk(
        law, low, None, jnp.where(near, p, jnp.nan), lambda count, _: count < _FIRST_STEPS
    )
    pending = jnp.isnan(first) & (level == level) & law._valid()

    def from_the_mode() -> Array:
        survey = survey_of(law)

        def is_cheaper(count: Array, left: Array) -> Array:
            bisection = largest_anywhere(left.sum()) * _COST_OF_BISECTION
            return (count < MOST_TERMS) & (bisection > count * left.size)

        wanted = jnp.where(pending & (jnp.minimum(p, q) > 1e-6), p, jnp.nan)
        x = jnp.where(pending, _walk(law, survey.mode, survey.below, wanted, is_cheaper), first)
        return _bisected(law, survey, level, x, pending & jnp.isnan(x) & ~jnp.isnan(survey.mode))

    return lax.cond(anywhere(pending), from_the_mode, lambda: first)


def _walk(
    law: Any, base: Array, below: Array | None, p: Array, go_on: Callable[[Array, Array], Array]
) -> Array:
    """The least k whose total reaches p, or NaN. With the mass `below` it walks downwards too."""
    p = p * (1 - _TIE)

    def unfinished(up: Array, down: Array) -> Array:
        return (up < p) | (down >= p) & (below is not None)

    def step(state: Any) -> Any:
        count, up, down, moved = state
        up += jnp.exp(law._log_prob(base + count))
        moved += up < p
        if below is not None:
            moved -= down >= p
            down -= jnp.exp(law._log_prob(base - count - 1))
        return count + 1, up, down, moved

    def going(state: Any) -> Array:
        left = unfinished(*state[1:3])
        return anywhere(left) & go_on(state[0], left)

    total = jnp.zeros(jax.eval_shape(law._log_prob, base).shape) + (0 if below is None else below)
    start: Any = 0.0, total, total, jnp.zeros_like(total + p)
    _, up, down, moved = lax.while_loop(going, step, start)
    return jnp.where((up >= p) & ~unfinished(up, down), base + moved, jnp.nan)


def _bisected(law: Any, survey: Survey, level: Array, x: Array, pending: Array) -> Array:
    """x, with the pending elements filled in, a few at a time."""
    shape, size = x.shape, math.prod(x.shape)

    def solve(state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, pending = state
        chosen = lax.top_k(pending.astype(jnp.float32), min(_GROUP, size))[1]

        def picked(y: Array) -> Array:
            return jnp.broadcast_to(y, shape).ravel()[chosen]

        part, known = law._map(picked), jax.tree.map(picked, survey)

        def reached(k: Array) -> Array:
            """1 where k is at or past the quantile, or a half if that rests on a failed sum."""
            k = jnp.floor(k)
            log_p, log_q = tails_by_adding(part._log_prob, known, k)
            guess = jnp.where(k < known.mode, 0.0, 0.5)
            return jnp.where(jnp.isnan(log_p), guess, log_p - log_q >= picked(level) - _TIE)

        ends = jnp.clip(known.low - 1, -(2.0**52)), jnp.clip(known.high, None, 2.0**52)
        found = jnp.floor(least_reaching(reached, jnp.full(chosen.shape, 0.5), *ends, unroll=1))
        sums = tails_by_adding(part._log_prob, known, jnp.stack([found - 1, found]))[0]
        found = jnp.where(jnp.isnan(sums).any(0), jnp.nan, found)
        found = jnp.where(pending[chosen], found, x[chosen])
        return x.at[chosen].set(found), pending.at[chosen].set(False)

    if not size:
        return x
    start = x.ravel(), pending.ravel()
    return lax.while_loop(lambda state: anywhere(state[1]), solve, start)[0].reshape(shape)
