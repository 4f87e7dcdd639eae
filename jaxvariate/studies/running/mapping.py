"""A model over a batch of runs, by XLA or by a kernel. Neither waits for the longest run."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ...compiler.threads import in_threads
from ...generators.keys import RngLike
from ...loops.runs import map_runs
from ...tracing.extension.closure import Closure
from ...tracing.extension.deferred import Plan
from ...tracing.types import Array

# So many threads fill the largest cards.
FULL_CARD = 2**18
# The most runs of uneven length that a thread makes in turn, if their results are stored.
_MOST_IN_TURN = 64

# (one of the mapped, what all share) -> the results of a run of the model
Run = Callable[[Any, Any], Any]


def called_on(rng: RngLike, model: Closure) -> Any:
    return model(rng)


def by_xla(
    model: Closure, run: Run, mapped: Any, shared: Any, distinct: Array | None = None
) -> Any:
    """`jax.vmap(run, (0, None))(mapped, shared)`. `distinct` is as for `map_runs`."""
    if model.trace.has_open_loop:
        return map_runs(run, mapped, shared, distinct)
    return jax.vmap(run, (0, None))(mapped, shared)


def threads_for(plan: Plan, model: Closure) -> int:
    """How many threads should share a batch. Uneven runs even out better among fewer."""
    return max(FULL_CARD // plan.members // (2 if model.trace.is_uneven else 1), 2**10)


def by_kernel(plan: Plan, model: Closure, run: Run, mapped: Any, shared: Any) -> Any:
    """The same as one kernel. If runs are uneven, a thread that ends one starts another."""
    count = len(jax.tree.leaves(mapped)[0])
    each = min(count // threads_for(plan, model), _MOST_IN_TURN) if model.trace.is_uneven else 1
    if each <= 1:
        return in_threads(run, mapped, shared)
    threads = -(-count // each)

    def dealt(x: Array) -> Array:
        x = jnp.concatenate([x, x[: threads * each - count]])
        return x.reshape(each, threads, *x.shape[1:]).swapaxes(0, 1)

    def in_turn(own: Any, shared: Any) -> Any:
        return lax.map(lambda one: run(one, shared), own)

    found = in_threads(in_turn, jax.tree.map(dealt, mapped), shared)
    return jax.tree.map(
        lambda x: x.swapaxes(0, 1).reshape(threads * each, *x.shape[2:])[:count], found
    )
