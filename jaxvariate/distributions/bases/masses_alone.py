"""The quantiles of a law on the integers that gives only its masses.

Most are found by a running total. The few that lie far out are found by bisection on the tails.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.sampling.method import Method
from ...engine.sampling.recipe import Recipe
from ...numerics.adding import Survey, tails_by_adding
from ...numerics.probability import Probability
from ...tracing.branches import anywhere, largest_anywhere
from ...tracing.compiling import always_compiled
from ...tracing.concrete import is_traced
from ...tracing.extension.scope import eagerly
from ...tracing.extension.x64 import in_x64
from ...tracing.types import FLOAT64, Array, Shape

if TYPE_CHECKING:
    from .discrete import Discrete

# A probability that was rounded past a step still counts as on it.
_TIE = 2.0**-40
# How many steps are tried from the lower end, before the dearer search for the mode, and after.
_FIRST_STEPS, _MOST_STEPS = 1024, 2**28
# Bisection serves so many elements at a time, and costs about so many steps for each.
_GROUP, _COST_OF_BISECTION = 16, 20_000


def survey_of(law: "Discrete") -> Survey:
    fixed = lax.stop_gradient(law)
    return Survey.of(fixed._log_prob, *fixed._support())


def _short_masses(law: "Discrete") -> Array:
    return jnp.exp(law._log_prob(law._support()[0] + np.arange(_FIRST_STEPS)))


def _from_short_table(law: "Discrete", u: Probability) -> Array:
    masses = _short_masses(lax.stop_gradient(law))
    upwards = jnp.searchsorted(jnp.cumsum(masses), u.p * (1 - _TIE))
    downwards = jnp.searchsorted(jnp.cumsum(masses[::-1]), u.q * (1 + _TIE), "right")
    return law._support()[0] + jnp.where(u.lower, upwards, _FIRST_STEPS - 1 - downwards)


_FROM_SHORT_TABLE = Method(Recipe(_from_short_table, precise=True))


@always_compiled()
def _is_short(law: "Discrete") -> Array:
    def is_short(law: "Discrete") -> Array:
        masses = _short_masses(law._cast(FLOAT64))
        return (abs(masses.sum() - 1) < 1e-12) & (masses[-256:].max() < 1e-30)

    return in_x64(is_short, law)


def if_short(law: "Discrete", shape: Shape) -> Method | None:
    """A method that compiles faster, for one concrete law whose masses soon end; or None."""
    if is_traced(law) or law.batch_shape or law._axes or law._nested():
        return None
    with eagerly():
        return _FROM_SHORT_TABLE if _is_short(law) else None


def quantile_from_masses(law: "Discrete", u: Probability) -> Array:
    law, p, q, level = lax.stop_gradient((law, u.p, u.q, u.logit()))
    low = jnp.asarray(law._support()[0], p.dtype)
    # A running total cannot resolve the far upper tail.
    near = (q > 1e-9) & (p > 1e-290) & (low > -jnp.inf)

    def at_first(count: Array, work: Array, _: Array) -> Array:
        return (count < _FIRST_STEPS) & ((count < 64) | (work < 2**24))

    first = _walk(law, low, None, jnp.where(near, p, jnp.nan), at_first)
    pending = jnp.isnan(first) & (level == level) & law._valid()

    def from_the_mode() -> Array:
        survey = survey_of(law)

        def is_cheaper(count: Array, work: Array, left: Array) -> Array:
            return (count < _MOST_STEPS) & (
                work < largest_anywhere(left.sum()) * _COST_OF_BISECTION
            )

        wanted = jnp.where(pending & (jnp.minimum(p, q) > 1e-6), p, jnp.nan)
        x = jnp.where(pending, _walk(law, survey.mode, survey.below, wanted, is_cheaper), first)
        return _bisected(law, survey, level, x, pending & jnp.isnan(x) & ~jnp.isnan(survey.mode))

    return lax.cond(anywhere(pending), from_the_mode, lambda: first)


def _walk(
    law: "Discrete", base: Array, below: Array | None, p: Array, go_on: Callable[..., Array]
) -> Array:
    """The least k whose total reaches p, or NaN. With the mass `below` it walks downwards too.

    `go_on` is told the steps and the work so far, and which elements are left.
    """
    p, shape = p * (1 - _TIE), jax.eval_shape(law._log_prob, base).shape
    # If all the elements share one law, they search a block of its totals at a time.
    block = 1 if shape or below is None else min(max(p.size, 16), 2**14)

    def totals(start: Array, side: int, count: Array, total: Array) -> tuple[Array, Array]:
        """How many of the next totals lie before p, and the total after them."""
        if block == 1:
            total += side * jnp.exp(law._log_prob(start + side * count))
            return (total < p if side > 0 else total >= p), total
        sums = side * total + jnp.cumsum(
            jnp.exp(law._log_prob(start + side * (count + np.arange(block))))
        )
        return jnp.searchsorted(sums, side * p, "left" if side > 0 else "right"), side * sums[-1]

    def unfinished(up: Array, down: Array) -> Array:
        return (up < p) | (down >= p) & (below is not None)

    def step(state: Any) -> Any:
        count, up, down, moved = state
        passed, up = totals(base, 1, count, up)
        if below is not None:
            back, down = totals(base - 1, -1, count, down)
            moved -= back
        return count + block, up, down, moved + passed

    def going(state: Any) -> Array:
        left, count = unfinished(*state[1:3]), state[0]
        work = count * left.size if block == 1 else count * (1 + 30 * left.size / block)
        return anywhere(left) & go_on(count, work, left)

    total = jnp.zeros(shape) + (0 if below is None else below)
    start: Any = 0.0, total, total, jnp.zeros_like(total + p) - (total >= p) * (below is not None)
    _, up, down, moved = lax.while_loop(going, step, start)
    return jnp.where((up >= p) & ~unfinished(up, down), base + moved, jnp.nan)


def _bisected(law: "Discrete", survey: Survey, level: Array, x: Array, pending: Array) -> Array:
    """x, with the pending elements filled in, a few at a time."""
    shape, size = x.shape, math.prod(x.shape)

    def solve(state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, pending = state
        chosen = lax.top_k(pending.astype(jnp.float32), min(_GROUP, size))[1]

        def picked(y: Array) -> Array:
            return jnp.broadcast_to(y, shape).ravel()[chosen]

        part, known = law._map(picked), jax.tree.map(picked, survey)

        def halve(bracket: Any) -> Any:
            """Halve the bracket on a scale like a log's.

            A failed sum counts as beyond the quantile.
            """
            below, above, sure_below, sure_above = bracket
            sides = jnp.arcsinh(jnp.stack([below, above]) - known.mode)
            k = jnp.where(
                above - below < 2**20, (below + above) / 2, known.mode + jnp.sinh(sides.mean(0))
            )
            k = jnp.clip(jnp.floor(k), below + (above - below > 1), jnp.maximum(above - 1, below))
            log_p, log_q = tails_by_adding(part._log_prob, known, k)
            sure = log_p == log_p
            reached = jnp.where(sure, log_p - log_q >= picked(level) - _TIE, k >= known.mode)
            return (
                jnp.where(reached, below, k),
                jnp.where(reached, k, above),
                jnp.where(reached, sure_below, sure),
                jnp.where(reached, sure, sure_above),
            )

        ends = jnp.clip(known.low - 1, -(2.0**52)), jnp.clip(known.high, None, 2.0**52)
        _, found, *sure = lax.while_loop(
            lambda x: anywhere((x[1] - x[0] > 1) & pending[chosen]),
            halve,
            (*ends, *(abs(end) < 2.0**52 for end in ends)),
        )
        found = jnp.where(sure[0] & sure[1], found, jnp.nan)
        found = jnp.where(pending[chosen], found, x[chosen])
        return x.at[chosen].set(found), pending.at[chosen].set(False)

    if not size:
        return x
    start = x.ravel(), pending.ravel()
    return lax.while_loop(lambda state: anywhere(state[1]), solve, start)[0].reshape(shape)
