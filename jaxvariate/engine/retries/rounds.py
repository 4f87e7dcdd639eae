"""Loops in which every unfinished element takes fresh uniforms in each round."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from ...arrays.chunks import Grid
from ...generators.base import Generator, Source
from ...generators.mrg32k3a import MAX_UNIFORMS
from ...tracing.branches import anywhere
from ...tracing.types import Array, DType
from ..laws.parameters import Parameters
from ..sampling.recipe import Accumulation, Recipe


def whole_rounds(
    step: Callable[[Any, Array, Array, Source], Any],
    unfinished: Callable[[Any, Array], Array],
    go_on: Callable[[Any, Array, Array], Array],
    state: Any,
    rng: Generator,
    grid: Grid,
    uniforms: int,
    dtype: DType,
) -> tuple[Any, Array, Any]:
    """Repeat `step(state, active, round, source)` while `go_on(state, active, round)`.

    Returns the state, the number of rounds, and the generator for the next round. With
    lanes, round k reads lanes of its own; without, active elements take turns.
    """

    def real(flags: Array) -> Array:
        if not grid.padding:
            return flags
        return flags & (jnp.arange(flags.size).reshape(grid.shape) < grid.size)

    def keep_going(carry: Any) -> Array:
        state, done, _ = carry
        return go_on(state, real(unfinished(state, done)), done)

    def one_round(carry: Any) -> Any:
        state, done, rng = carry
        active = real(unfinished(state, done))
        source = rng._source(grid, uniforms, dtype, active)
        return step(state, active, done, source), done + 1, rng._next_round(uniforms, active)

    return lax.while_loop(keep_going, one_round, (state, jnp.int32(0), rng))


def accumulate(
    recipe: Recipe,
    usable: Callable[[Any, Source], Array],
    law: Parameters,
    rng: Generator,
    grid: Grid,
    dtype: DType,
) -> tuple[Array, Any]:
    """Each element's total, or its number of steps; NaN where it could not finish."""
    method, uniforms = recipe.noise, recipe.uniforms
    assert isinstance(method, Accumulation)

    def unfinished(state: Any, done: Array) -> Array:
        total, steps = state
        return method.unfinished(law, total, steps) & ~jnp.isnan(total)

    def step(state: Any, active: Array, done: Array, source: Source) -> Any:
        total, steps = state
        added = jnp.where(usable(law, source), method.step(law, total, steps, source), jnp.nan)
        return jnp.where(active, added, total), steps + active

    def go_on(state: Any, active: Array, done: Array) -> Array:
        return anywhere(active) & (done < MAX_UNIFORMS // uniforms)

    zeros = jnp.zeros(grid.shape, dtype)
    start = jnp.where(recipe.serves(law) & rng._valid(), zeros, jnp.nan), zeros
    state, done, rng = whole_rounds(step, unfinished, go_on, start, rng, grid, uniforms, dtype)
    failed = unfinished(state, done) | jnp.isnan(state[0])
    return jnp.where(failed, jnp.nan, state[method.count_steps]), rng
