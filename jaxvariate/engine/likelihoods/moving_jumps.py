"""Tries whether a user's density jumps as its parameters move.

A likelihood ratio is unbiased if the density at each point is continuous in the parameters. An end
of the support that moves breaks that, and so does a step inside it. Our own laws declare the
parameters that do so, but a user's function says nothing. So we move the parameters by up to a
quarter, watch the density at some quantiles, and zoom in on anything abrupt.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...generators.keys import RngLike, kept, using
from ...tracing.branches import any_of_the_first
from ...tracing.meshes import also_varying, varying_axes
from ...tracing.types import Array, Numeric, default_float
from ..evaluation.formulas import evaluate
from ..laws.law import Law, NoFormula
from ..sampling.requests import default_draw

_LEVELS = np.r_[1e-6, 1e-4, np.linspace(0.004, 0.996, 60), 1 - 1e-4, 1 - 1e-6]
# Each zoom divides the range into so many cells. After the last, a cell is ten float32 steps wide.
_CELLS, _ZOOMS = 8, 6
# The least jump that counts, in f / (f + the density at the start). That is 0.8% of the density.
_LEAST_JUMP = 2e-3


def _suspects(law: Law) -> Iterator[Law]:
    if law._may_hide_jumps:
        yield law
    else:
        for inner in law._nested().values():
            yield from _suspects(inner)


def has_moving_jump(law: Law, moving: list[Array], rng: RngLike) -> Array:
    """`moving` are those of the law's leaves that a derivative reaches."""
    found: Numeric = False
    for suspect in _suspects(law):
        if any(x is y for x in jax.tree.leaves(suspect) for y in moving):
            tabulated = suspect if suspect._needs_mapping else suspect._with_tables()
            moves = [any(x is y for y in moving) for x in jax.tree.leaves(tabulated)]
            given = lax.stop_gradient(tabulated), None if not suspect.event_shape else kept(rng)
            try:
                found |= any_of_the_first(partial(_jumps, moves), *given)
            except NoFormula:  # With no density, the caller has its own error.
                continue
    return found


def _trial_points(law: Law, rng: Any) -> tuple[Numeric, Numeric]:
    """Points on a first axis, and the least jump that counts at each."""
    batch = law.batch_shape
    if not law.event_shape:
        # A large batch has fewer points for each member, but keeps both ends.
        chosen = np.linspace(0, len(_LEVELS) - 1, max(len(_LEVELS) // math.prod(batch), 4))
        levels = _LEVELS[chosen.round().astype(int)].reshape(-1, *[1] * len(batch))
        # A function that works in float32 is rough in its far tails.
        least = _LEAST_JUMP + 2e-7 / np.minimum(levels, 1 - levels)
        return evaluate(law, "_icdf", levels.astype(default_float())), least
    draw = partial(default_draw, law, shape=(len(_LEVELS), *batch), dtype=default_float())
    return using(rng, draw)[0], _LEAST_JUMP


def _jumps(moves: list[bool], law: Law, rng: RngLike | None) -> Array:
    (points, least), (leaves, structure) = _trial_points(law, rng), jax.tree.flatten(law)
    # Unequal steps, lest two parameters cancel in an end such as a - b.
    unequal = np.random.Generator(np.random.PCG64(0))
    steps = [
        jnp.where(x == 0, 1, x) * unequal.uniform(0.12, 0.25, x.shape).astype(x.dtype) if m else 0
        for x, m in zip(leaves, moves, strict=True)
    ]

    def log_densities(share: Array) -> Array:
        moved = [
            jnp.where(jnp.isinf(x), x, x + share.astype(x.dtype) * step) if m else x
            for x, step, m in zip(leaves, steps, moves, strict=True)
        ]
        return evaluate(jax.tree.unflatten(structure, moved), "_log_prob", points)

    def zoom(state: Any) -> Any:
        turn, start, width, _, _ = state
        # A cell more on each side tells what the smooth part would do. The last point is 0.
        shares = jnp.append(start + width * np.arange(-1, _CELLS + 2, dtype=np.float32), 0)
        logs = jax.vmap(log_densities)(shares)
        rises = jnp.diff(jax.nn.sigmoid(logs[:-1] - logs[-1]), axis=0) / least
        before, own, after = rises[:-2], rises[1:-1], rises[2:]
        # Where the parameters have become invalid, the density is NaN and shows nothing.
        abrupt = jnp.nan_to_num(abs(own - (before + after) / 2)).reshape(_CELLS, -1).max(1)
        alone = abs(own) > 1 + 4 * (abs(before) + abs(after))
        start += width * abrupt.argmax().astype(np.float32)
        return turn + 1, start, width / _CELLS, abrupt.max() > 1, alone.any()

    state = np.int32(0), np.float32(-1), np.float32(2 / _CELLS), np.True_, np.False_
    state = also_varying(state, varying_axes((law, points)))
    turns, _, _, _, alone = lax.while_loop(lambda x: x[3] & (x[0] < _ZOOMS), zoom, state)
    return alone & (turns == _ZOOMS)
