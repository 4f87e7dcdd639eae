"""A process that jumps from event to event, up to a horizon."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.marks import carries_marks, mark
from ..generators.keys import Rng, RngLike, check_before
from ..inputs.args import as_argument, check_args, closure_of
from ..inputs.arguments import as_index, require
from ..inputs.parameters import as_real
from ..numerics.long_sum import LongSum
from ..tracing.compiling import always_compiled
from ..tracing.concrete import fetched
from ..tracing.derivatives import with_forward_slopes
from ..tracing.extension.closure import Closure
from ..tracing.extension.ledger import recording
from ..tracing.extension.scope import standard_promotion
from ..tracing.extension.watching import noting_failures, watched
from ..tracing.meshes import also_varying, varying_axes
from ..tracing.types import Array, ArrayLike, default_float, default_int

_STEP = "step must return ((wait, new_state), rng)"


class Run(NamedTuple):
    """The result of `run_until`.

    Args:
        state: The state at the horizon.
        events: The number of jumps.
        average: The time average of each leaf of the state, as floats.
        at: The states at the chosen times, on a first axis.

    Example:
        >>> import jaxvariate as jv
        >>> def tick(rng, count, t):
        ...     return (1.0, count + 1), rng
        >>> run, _ = jv.run_until(tick, 0, jv.MRG32k3a.from_seed(1), 2.5, times=[0.5, 1])
        >>> print(run.state, run.events, run.at, f"{run.average:.1f}")
        2 2 [0 1] 0.8
    """

    state: Any
    events: jax.Array
    average: Any
    at: Any


jax.export.register_namedtuple_serialization(Run, serialized_name="jaxvariate.Run")


def run_until(
    step: Callable[..., Any],
    state: Any,
    rng: Rng,
    horizon: ArrayLike,
    *,
    times: ArrayLike = (),
    max_events: int = 10**9,
    args: Sequence[Any] = (),
) -> tuple[Run, Rng]:
    """Run a process from time 0, as a queue, an epidemic or a chemical reaction is run.

    The clock and the averages carry their rounding errors, so they do not drift, in float32 either.
    A jump at the horizon, or at one of the `times`, has happened by then. See :doc:`/events`.

    A NaN or negative wait, or too many events, gives a run whose results are :term:`marked <mark>`.

    Args:
        step: A JAX function `step(rng, state, t, *args)` that returns `((wait, new_state), rng)`.
            The state holds from time t for `wait`, and then becomes `new_state`. A wait may be 0.
            An infinite one, as `Exponential(rate=0)` gives, ends the run.
        state: The state at time 0: any pytree of numbers and arrays.
        rng: A generator or a JAX key.
        horizon: One number, at least 0. If it is 0 or infinite, the average is the last state.
        times: When to note the state: a vector, from 0 to the horizon, in any order. Each event
            costs more with their number.
        max_events: The most jumps to allow, below 2^31 unless x64 is on.
        args: Any pytrees. New values of their arrays and floats compile nothing.

    Returns:
        `(Run, rng)`.

    Raises:
        ValueError: For a horizon or times outside these limits.
        TypeError: If `step` returns anything else, or a state of another structure or shape.

    Example:
        >>> import jaxvariate as jv
        >>> def arrival(rng, count, t, rate):
        ...     wait, rng = jv.Exponential(rate=rate).sample(rng)
        ...     return (wait, count + 1), rng
        >>> run, rng = jv.run_until(arrival, 0, jv.MRG32k3a.from_seed(1), 1000, args=(50.0,))
        >>> print(f"{run.events / 1000:.0f} {run.average / 1000:.0f}")
        50 25
    """
    if not callable(step):
        raise TypeError(f"step must be a function of (rng, state, t), got {step!r:.80}")
    check_before(rng, 0)
    check_args(args)
    limit = as_index("max_events", max_events, 0, np.iinfo(default_int()).max - 1)
    horizon, times = _checked_times(horizon, times)
    traced, state = _traced(step, rng, jax.tree.map(_as_leaf, state), tuple(args))
    # A study must see into the loop, and takes the derivatives of its whole model.
    run = standard_promotion(_to_the_horizon) if watched.value or recording.value else _compiled
    found: tuple[Run, Rng] = run(traced, rng, state, horizon, times, default_int().type(limit))
    return found


@standard_promotion
def _checked_times(horizon: ArrayLike, times: ArrayLike) -> tuple[Array, Array]:
    horizon, times = (
        fetched(as_real(*given)).astype(default_float())
        for given in (("horizon", horizon), ("times", times))
    )
    if horizon.ndim or times.ndim != 1:
        raise ValueError(
            f"horizon must be one number and times a vector, got shapes {horizon.shape} and "
            f"{times.shape}; for several runs, use map_streams or jax.vmap"
        )
    require("horizon", horizon, horizon >= 0, "at least 0")
    require("times", times, (times >= 0) & (times <= horizon), "from 0 to the horizon")
    return horizon, times


def _as_leaf(x: Any) -> Array:
    return jnp.asarray(as_argument(x, jnp.asarray))


@standard_promotion
def _traced(step: Callable[..., Any], rng: RngLike, state: Any, args: Any) -> tuple[Closure, Any]:
    """The step, and the first state in the types that the step makes of it."""

    def checked(given: Any, *args: Any) -> Any:
        result = step(*given, *args)
        try:
            (wait, new), later = result
        except (TypeError, ValueError):
            raise TypeError(f"{_STEP}, got {result!r:.80}") from None
        if _shapes(later) != _shapes(rng) or np.shape(wait):
            raise TypeError(f"{_STEP}, with one wait and the generator last, got {result!r:.80}")
        new = jax.tree.map(jnp.asarray, new)
        if _shapes(new) != _shapes(given[1]):
            old, made = (jax.tree.map(np.shape, x) for x in (given[1], new))
            raise TypeError(f"step turned a state of shapes {old} into one of {made}")
        new = jax.tree.map(lambda x, old: x.astype(jnp.result_type(x, old)), new, given[1])
        return jnp.asarray(wait, default_float()), new, later

    time = jnp.zeros((), default_float())
    while True:  # Each turn widens a type, so there are few.
        like = also_varying((rng, state, time), varying_axes((rng, state, args)))
        traced = closure_of(checked, like, args, step)
        types = [x.dtype for x in jax.tree.leaves(traced.result_types()[1])]
        leaves, structure = jax.tree.flatten(state)
        state = jax.tree.unflatten(structure, map(lax.convert_element_type, leaves, types))
        if types == [x.dtype for x in leaves]:
            return traced, state


def _shapes(tree: Any) -> tuple[Any, ...]:
    return jax.tree.structure(tree), *map(np.shape, jax.tree.leaves(tree))


class _Progress(NamedTuple):
    going: Array
    failed: Array
    rng: Any
    state: Any
    clock: LongSum
    events: Array
    # For each leaf of the state.
    averages: list[LongSum]
    at: Any


@always_compiled()
def _compiled(*given: Any) -> Any:
    return with_forward_slopes(_to_the_horizon, *given)


def _to_the_horizon(
    step: Closure, rng: RngLike, state: Any, horizon: Array, times: Array, limit: Array
) -> tuple[Run, Any]:
    dtype, has_length = default_float(), (horizon > 0) & (horizon < np.inf)

    def one_event(now: _Progress) -> _Progress:
        wait, new, rng = step((now.rng, now.state, now.clock.rounded))
        clock = now.clock.plus(wait)
        jumps = (clock.rounded <= horizon) & (wait < np.inf)
        left = jnp.maximum(horizon - now.clock.rounded - now.clock.rest, 0)
        share = jnp.where(has_length, jnp.minimum(wait, left), 0) / jnp.where(
            has_length, horizon, 1
        )
        averages = [
            total.plus(jnp.where(share > 0, x.astype(dtype), 0) * share)
            for total, x in zip(now.averages, jax.tree.leaves(now.state), strict=True)
        ]
        failed = ~(wait >= 0) | (jumps & (now.events == limit))
        state = jax.tree.map(partial(jnp.where, jumps), new, now.state)
        at = jax.tree.map(partial(_rows_where, jumps & (clock.rounded <= times)), new, now.at)
        return _Progress(
            jumps & ~failed, failed, rng, state, clock, now.events + jumps, averages, at
        )

    sound = horizon >= 0
    averages = [LongSum.of_nothing(x.shape, dtype) for x in jax.tree.leaves(state)]
    at = jax.tree.map(lambda x: jnp.broadcast_to(x, times.shape + x.shape), state)
    clock, events = LongSum.of_nothing((), dtype), jnp.zeros_like(limit)
    start = _Progress(sound, ~sound, rng, state, clock, events, averages, at)
    start = also_varying(start, varying_axes((step, start, horizon, times)))
    last = lax.while_loop(lambda now: now.going, one_event, start)

    leaves, structure = jax.tree.flatten(last.state)
    pairs = zip(last.averages, leaves, strict=True)
    means = [jnp.where(has_length, total.rounded, x.astype(dtype)) for total, x in pairs]
    average = jax.tree.unflatten(structure, means)
    sound = ~last.failed
    at = _marked(last.at, sound & (times >= 0) & (times <= horizon))
    run = _marked(Run(last.state, last.events, average, ()), sound)._replace(at=at)
    return jax.tree.map(
        lambda x: noting_failures(x, lambda: last.failed, "run_until"), run
    ), last.rng


def _rows_where(chosen: Array, row: Array, rows: Array) -> Array:
    return jnp.where(jnp.expand_dims(chosen, range(1, rows.ndim)), row, rows)


def _marked(tree: Any, sound: Array) -> Any:
    return jax.tree.map(lambda x: mark(x, sound) if carries_marks(x.dtype) else x, tree)
