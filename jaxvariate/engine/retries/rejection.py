"""The masked batch resampling loop, shared by every rejection sampler.

Attempt k of element i always reads position i of the same lanes, so the order of work
changes no value. Whole passes run while many elements are pending. Then the elements form
groups, each of which retries only its first pending member. Where the host must wait for each turn
of a loop, there are only whole passes.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.chunks import IN_BOUNDS, Grid
from ...generators.base import Source
from ...generators.mrg32k3a import MRG32k3a
from ...tracing.branches import anywhere, where_needed
from ...tracing.fences import isolated
from ...tracing.platforms import platform
from ...tracing.types import Array, DType, Numeric
from ..laws.parameters import Parameters
from ..sampling.recipe import Recipe, Rejection, Trial
from .pending import Groups, is_pending, pending_unless, pick
from .rounds import whole_rounds

# Above this pending share, whole passes are cheaper than groups.
_GROUPED_SHARE = 0.2
# From this size, a quicker first pass repays its compilation.
_SHORTCUT_SIZE = 2**15
# Give up when this many attempts show that the limit is bound to be reached.
_EVIDENCE = 2**24

# (law, source, and optionally a recipe to use instead) -> a trial with its marks.
Attempt = Callable[..., Trial]
# What to keep for each element beside its value.
Extra = Literal["attempts", "rider", None]


def _spread(flags: Array, events: int) -> Array:
    return jnp.reshape(flags, jnp.shape(flags) + (1,) * events)


def _encoded(trial: Trial, events: int) -> Array:
    return pending_unless(_spread(trial.accepted, events), trial.candidate)


def _pending(values: Array, events: int) -> Array:
    return is_pending(values[(..., *[0] * events)])


def resample(
    attempt: Attempt,
    recipe: Recipe,
    law: Parameters,
    rng: Any,
    grid: Grid,
    dtype: DType,
    extra: Extra,
) -> tuple[Array, Array, Any]:
    """Accepted values on the grid, the `extra` for each, and the generator after the rounds."""
    method, events = recipe.rejection, len(recipe.event_shape)
    grouped = rng._has_lanes and grid.size >= method.grouped_from and platform().fences

    def merged(state: Any, active: Numeric, trial: Trial) -> Any:
        values, kept = state
        values = jnp.where(_spread(active, events), _encoded(trial, events), values)
        if extra == "rider":  # The last attempt that writes one is the accepted one.
            return values, jnp.where(active, trial.rider, kept)
        return values, kept + (active & trial.is_attempt) if extra else None

    def one_pass(state: Any, active: Array, done: Any, source: Source) -> Any:
        return merged(state, active, attempt(law, source))

    def unfinished(state: Any, done: Array) -> Array:
        return _pending(state[0], events)

    def hopeless(state: Any, done: Array) -> Array:
        def too_few() -> Array:
            accepted = jnp.sum(~unfinished(state, done))
            return 2.0 * accepted * max(method.max_attempts, 100_000) < spent

        spent = done * float(grid.size)
        return where_needed(spent >= _EVIDENCE, too_few, lambda: jnp.bool_(False))

    def go_on(state: Any, active: Array, done: Array) -> Array:
        # The switch to groups changes no value, so a sample of the rows can decide it.
        sample = active[:: max(1, grid.rows // 8)]
        many = sample.mean() > _GROUPED_SHARE if grouped else active.any()
        many &= ~hopeless(state, done) if method.often_rejects else True
        return anywhere(many) & (done < method.max_attempts)

    nothing = Trial(jnp.zeros(grid.shape + recipe.event_shape, dtype), False)
    dtype = np.finfo(dtype).dtype  # Of the uniforms, since the values may be pairs.
    state: Any = (
        _encoded(nothing, events),
        extra and jnp.zeros(grid.shape, dtype if extra == "rider" else jnp.int32),
    )
    if platform().in_thread and rng._has_lanes:
        return *_in_a_thread(
            one_pass, go_on, unfinished, state, rng, grid, recipe.uniforms, dtype
        ), rng
    if (grouped and not method.often_rejects) or (rng._has_lanes and method.max_attempts == 1):
        source = rng._source(grid, recipe.uniforms, dtype)

        def first_pass(recipe: Recipe = recipe) -> Any:
            return merged(state, np.True_, attempt(law, source, recipe))

        if method.shortcut and grid.size >= _SHORTCUT_SIZE:
            quick = dataclasses.replace(recipe, noise=Rejection(method.shortcut[1]))
            needed = anywhere(method.shortcut[0](law))
            state = lax.cond(
                lax.optimization_barrier(needed), first_pass, partial(first_pass, quick)
            )
        else:
            state = isolated(first_pass)
        done, start = jnp.int32(1), rng._after_rounds(recipe.uniforms, 1)
    else:
        state, done, rng = whole_rounds(
            one_pass, unfinished, go_on, state, rng, grid, recipe.uniforms, dtype
        )
        start = rng
    if grouped:
        allowed = method.max_attempts - done
        if method.often_rejects:
            allowed = jnp.where(hopeless(state, done), 0, allowed)
        flat = [x if x is None else x.reshape(-1, *x.shape[2:]) for x in state]
        flat = _retry_in_groups(attempt, recipe, law, start, flat, allowed, extra)
        state = tuple(x if x is None else x.reshape(grid.shape + x.shape[1:]) for x in flat)
    return *state, rng


def _in_a_thread(
    one_pass: Callable[..., Any],
    go_on: Callable[..., Array],
    unfinished: Callable[..., Array],
    state: Any,
    rng: MRG32k3a,
    grid: Grid,
    uniforms: int,
    dtype: DType,
) -> Any:
    """The first attempt stands apart from the loop, so only a retry pays for a jump."""

    def retry(carry: Any) -> Any:
        state, done, later = carry
        later = later._after_rounds(uniforms, 1)._unmoved_from(rng)
        source = later._source(grid, uniforms, dtype)
        return one_pass(state, unfinished(state, done), done, source), done + 1, later

    first = one_pass(state, np.True_, 0, rng._source(grid, uniforms, dtype))
    carry = first, jnp.int32(1), rng
    return lax.while_loop(lambda x: go_on(x[0], unfinished(*x[:2]), x[1]), retry, carry)[0]


def _retry_in_groups(
    attempt: Attempt,
    recipe: Recipe,
    law: Parameters,
    start: MRG32k3a,
    state: Any,
    allowed: Array,
    extra: Extra,
) -> Any:
    """Retry in sweeps, each of which gives every pending element up to `span` more attempts."""
    events, dtype, size = len(recipe.event_shape), state[0].real.dtype, len(state[0])
    groups, span = Groups.of(size), 32 if recipe.rejection.often_rejects else 6
    line = Grid(groups.width, 1, groups.width)
    flat_law = law._map(lambda x: x.ravel() if x.ndim else x)

    def sweep(carry: Any) -> Any:
        state, start, allowed, _ = carry
        starts = isolated(
            lambda: start._row_starts(groups.width, groups.rows, recipe.uniforms, span)
        )

        def one_round(carry: Any) -> Any:
            (values, kept), todo, place, tries, gave_up = carry
            row, index = groups.row(place), groups.flat_index(place, size)

            def gathered() -> Any:
                at = (
                    np.arange(len(starts), dtype=np.int32)[:, None, None] * span + tries
                ) * groups.rows + row
                return starts.ravel().at[at].get(**IN_BOUNDS), flat_law._map(
                    lambda x: pick(x, index)
                )

            def try_again() -> tuple[Numeric, Numeric]:
                source = start._at_row_starts(pairs)._source(line, recipe.uniforms, dtype)
                trial = attempt(part, source)
                return _encoded(trial, events), extra and (
                    trial.rider if extra == "rider" else trial.is_attempt
                )

            pairs, part = isolated(gathered)
            new, more = isolated(try_again)
            values = groups.put(values, index, new)
            if extra == "rider":
                kept = groups.put(kept, index, more)
            elif extra:
                kept = kept.at[index].add(jnp.int32(more), mode="drop")
            rejected = _pending(new, events) & (place >= 0)
            again = rejected & (tries + 1 < jnp.minimum(span, allowed))
            todo = groups.cleared(todo, place, ~again)
            tries, gave_up = jnp.where(again, tries + 1, 0), gave_up | (rejected & ~again)
            return (values, kept), todo, groups.first(todo), tries, gave_up

        todo = isolated(
            lambda: jnp.where(allowed > 0, groups.pack(state[0][(..., *[0] * events)]), 0)
        )
        place = groups.first(todo)
        carry = state, todo, place, jnp.zeros_like(place), jnp.zeros(place.shape, bool)
        state, *_, gave_up = lax.while_loop(lambda c: anywhere(c[2] >= 0), one_round, carry)
        later = start._after_rounds(recipe.uniforms, span)
        return state, later, allowed - span, anywhere(gave_up & (allowed > span))

    return lax.while_loop(lambda carry: carry[3], sweep, (tuple(state), start, allowed, True))[0]
