"""The likelihood of the paths of a Poisson process, for `expectation`."""

from functools import partial
from typing import Any

import jax.numpy as jnp

from ..engine.likelihoods.counting import USE_PATHWISE, Terms
from ..engine.sampling.placement import evaluate_anywhere
from ..extend import Array, log1mexp
from ..generators.keys import RngLike
from ..tracing.derivatives import undifferentiable
from ..tracing.extension.x64 import in_x64
from ..tracing.types import FLOAT64, default_float
from .arrivals import Arrivals
from .rates import PiecewiseRate


def terms_of_paths(parameters: Any, rng: RngLike, drawn: Any, job: str, has_paths: bool) -> Terms:
    """The likelihood terms for the result of one of `Process._run`'s jobs."""
    (process, start), (paths, _) = parameters, drawn
    process, dtype = process._with_derivative_guards("inversion"), default_float()
    advice = USE_PATHWISE if has_paths else "Fix the horizon and scale the rate instead"
    reason = (
        "a likelihood ratio is biased in the start or horizon of a path, which move its support"
    )
    start, horizon = undifferentiable((start, process.horizon), reason, advice)
    process = process._replace(horizon=horizon)
    closed: Array = 0.0
    if isinstance(table := process.rate, PiecewiseRate):
        reason = "a likelihood ratio is biased in the edges of a rate, which move its jumps"
        edges = undifferentiable(table.edges, reason, "Hold them fixed and move the rates")
        process = process._replace(rate=table._replace(edges=edges))
        closed = jnp.where(table.rates == 0, table.rates, 0).sum()
    times = paths.times if isinstance(paths, Arrivals) else paths
    times = times[..., None] if job == "next" else times
    overflowed = paths.overflowed if job == "path" else jnp.zeros((), bool)

    def of_paths(process: Any, times: Array, start: Array, overflowed: Array) -> Array:
        given = process._cast(FLOAT64), times.astype(FLOAT64), start[..., 0], overflowed[..., 0]
        return jnp.stack(jnp.broadcast_arrays(*_of_paths(job, *given)), -1).astype(dtype)

    points = times, start[..., None], overflowed[..., None]
    both = evaluate_anywhere(partial(in_x64, of_paths), process, *points, event_ndim=1)
    return Terms(both[..., 0], both[..., 1].sum() + closed)


def _of_paths(job: str, process: Any, times: Array, start: Array, overflowed: Array) -> Any:
    """The rate at each event, times the chance of no other in the time that was watched."""
    rate, seen = process._invertible(), times < jnp.inf
    start = jnp.minimum(start.astype(FLOAT64), process.horizon)
    last = jnp.maximum(jnp.where(seen, times, 0).max(-1), start)
    # Time goes first, so that a batch of rates lines up with the paths.
    heights = rate._at(jnp.moveaxis(jnp.where(seen, times, 0), -1, 0))
    included = jnp.moveaxis(seen, -1, 0) & (heights > 0)
    at_events = jnp.log(jnp.where(included, heights, 1)).sum(0)

    def mass(begin: Array, end: Array) -> Array:
        return rate._cumulative(end) - rate._cumulative(begin)

    # An endless horizon adds nothing after the last event.
    horizon = jnp.where(process.horizon == jnp.inf, last, process.horizon)
    cut_short = overflowed if job == "path" else seen[..., -1] & (job != "given")
    watched = mass(start, jnp.where(cut_short, last, horizon))
    log_quiet = -times.shape[-1] * jnp.log(watched) if job == "given" else -watched
    if job == "path":  # An overflow tells of at least one more event.
        log_quiet += log1mexp(-jnp.where(overflowed & (last < horizon), mass(last, horizon), 1))
    closed = (watched == 0) & (start < process.horizon) & ~seen[..., 0]
    # A constant rate of 0 has no slope in its mass, so the height is added.
    return at_events + log_quiet, jnp.where(closed, watched + rate._at(start), 0)
