"""Run a model on consecutive streams, a batch on each device at a time."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import PartitionSpec

from ...compiler.planning import planned
from ...generators.mrg32k3a import STREAM, MRG32k3a
from ...tracing.compiling import always_compiled, executable
from ...tracing.extension.deferred import Plan
from ...tracing.extension.scope import outside_tracing
from ...tracing.extension.x64 import in_x64
from ...tracing.meshes import also_varying, varying_axes
from ...tracing.types import FLOAT64, Array, default_float
from ..devices import on_each_device
from ..estimates import moments, tally
from ..estimates.moments import Judged, Moments, from_parts, to_parts
from . import threads
from .layouts import Layout, on_a_card
from .models import Replication


def _numbers(layout: Layout, done: Array, end: Array, device: Array) -> tuple[Array, Array]:
    """The numbers of a device's replications, and which of them count. It needs 64-bit mode."""
    index = _first_number(layout, done, device) + jnp.arange(layout.batch)
    return index, index < from_parts(end)


def _first_number(layout: Layout, done: Array, device: Array) -> Array:
    return from_parts(done) + device.astype(FLOAT64) * layout.batch


def _streams(layout: Layout, rng: MRG32k3a, *place: Array) -> MRG32k3a | threads.Consecutive:
    """A device's batch, at the place that `_numbers` takes."""
    batch, device = layout.batch, place[-1]

    def made(rng: MRG32k3a, *place: Array) -> MRG32k3a:
        """Padding repeats the step's first replication, so it cannot spoil a gradient."""
        first = rng._strided(place[-1], batch * STREAM) if layout.mesh else rng
        streams = first if batch == 1 else first._strided(0, STREAM, batch)
        used = _numbers(layout, *place)[1].reshape(streams._batch_shape())

        def chosen(own: Array, first: Array) -> Array:
            return jnp.where(jnp.expand_dims(used, range(used.ndim, own.ndim)), own, first)

        return jax.tree.map(chosen, streams, rng)

    if not layout.each:
        return in_x64(made, rng, *place)
    sizes = {"threads": batch // layout.each, "each": layout.each, "devices": layout.devices}
    used = _count_used(layout, *place)
    return threads.Consecutive(rng, device, used, **sizes, differentiated=layout.differentiated)


def _count_used(layout: Layout, *place: Array) -> Array:
    def count(done: Array, end: Array, device: Array) -> Array:
        left = from_parts(end) - _first_number(layout, done, device)
        return jnp.clip(left, 0, layout.batch).astype(np.int32)

    return in_x64(count, *place)


def _step(
    model: Replication, layout: Layout, state: Moments, rng: MRG32k3a, end: Array
) -> tuple[Any, Any]:
    """Add the replications that follow those in `state`, up to number `end`."""
    dtype, like = default_float(), jax.tree.structure(state.mean)
    omit, covariance = state.omitted is not None, state.products is not None

    def of_values(runs: Judged, *place: Array) -> tuple[Moments, Any]:
        (index, used), bins = _numbers(layout, *place), None
        if layout.quantiles:
            bins = jax.tree.map(lambda x: tally.bins_of(x, used), runs.marked())
        return to_parts(
            moments.of_batch(runs.numbers(), index, used, omit, covariance), dtype
        ), bins

    def of_sums(sums: Any, done: Array, end: Array, device: Array) -> tuple[Moments, None]:
        first = _first_number(layout, done, device)
        return to_parts(threads.summary(sums, like, first, omit), dtype), None

    def local(device: Any, model: Replication, state: Moments, rng: MRG32k3a, end: Array) -> Any:
        place = lax.stop_gradient(state.count), end, device
        streams: Any = _streams(layout, rng, *place)
        if layout.summed:
            values = streams.sums(model, omit)
        elif model.trace.has_open_loop and not layout.each:
            streams = jax.tree.map(lambda x: x.reshape(layout.batch), streams)
            values = model.over(streams, jnp.maximum(_count_used(layout, *place), 1))
        elif layout.batch > 1 or layout.each:
            values = model.over(streams)
        else:
            values = jax.tree.map(lambda x: jnp.asarray(x)[None], model.over(streams))
        summary = of_sums if layout.summed else of_values
        parts, bins = in_x64(summary, values, state.count, end, device)
        found = (
            jax.tree.map(lambda x: x[None], parts),
            values.marked() if layout.keep else None,
            bins,
        )
        return lax.all_gather(found, layout.mesh.axis_names, tiled=True) if layout.mesh else found

    if layout.mesh:
        parts, *found = on_each_device(local, layout.mesh, PartitionSpec())(model, state, rng, end)
    else:
        parts, *found = local(np.int32(0), model, state, rng, end)

    def update(state: Moments, parts: Moments) -> Moments:
        groups = jax.tree.map(lambda old, new: jnp.concatenate([old[None], new]), state, parts)
        return to_parts(moments.merged(jax.vmap(from_parts)(groups)), dtype)

    merged = in_x64(update, state, parts)
    state = merged if model.wants_spread else merged._replace(spread=state.spread)
    return (state, rng.advance(layout.per_step * STREAM)), found


def _advance(
    model: Replication, layout: Layout, end: Array, carry: Any, wanted: Array | None = None
) -> tuple[Any, Any]:
    state, counts, rng = carry

    def run(state: Moments, rng: MRG32k3a) -> Any:
        return _step(model, layout, state, rng, end)

    if wanted is not None:  # Both branches need its types, and this traces it only once.
        run = jax.jit(run, inline=True)

    def skipped(state: Moments, rng: MRG32k3a) -> Any:
        found = jax.tree.map(
            partial(jnp.full_like, fill_value=-1), jax.eval_shape(run, state, rng)[1]
        )
        return (state, rng), also_varying(found, varying_axes((model, rng)))

    advance = run if wanted is None else partial(lax.cond, wanted, run, skipped)
    if not layout.is_one_launch:  # Reverse mode then runs each batch again, and stores only one.
        advance = jax.checkpoint(advance)
    (state, rng), (values, bins) = advance(state, rng)
    if layout.quantiles:
        counts = in_x64(partial(jax.tree.map, tally.added), counts, bins)
    return (state, counts, rng), values


def _run_steps(
    model: Replication,
    layout: Layout,
    most: int,
    reversible: bool,
    state: Moments,
    counts: Any,
    rng: MRG32k3a,
    end: Array,
    steps: Array | None,
) -> Any:
    """The new state and tally, and any results that are kept.

    It takes `most` steps, or fewer if `steps` is given. Reverse mode needs a loop of fixed length,
    so one that is `reversible` idles through the rest.
    """
    step: Any = partial(_advance, model, layout, end)
    # Adding zeros gives host arrays the current mesh's type, which the loop's carry must have.
    start = jax.tree.map(lambda x: x + jnp.zeros(x.shape, x.dtype), (state, counts))
    carry = (*also_varying(start, varying_axes((model, rng))), rng)
    if layout.is_one_launch:
        carry, values = step(carry)
        return *carry[:2], values
    if steps is None:
        carry, values = lax.scan(lambda carry, _: step(carry), carry, length=most)
    elif reversible:
        carry, values = lax.scan(step, carry, jnp.arange(most, dtype=np.int32) < steps)
    else:
        step = jax.jit(step, inline=True)  # Its types are needed first, and this traces it once.

        def turn(i: Array, both: Any) -> Any:
            carry, new = step(both[0])
            write = partial(lax.dynamic_update_index_in_dim, index=i, axis=0)
            return carry, jax.tree.map(write, both[1], new)

        room = jax.tree.map(
            lambda x: jnp.zeros((most, *x.shape), x.dtype), jax.eval_shape(step, carry)[1]
        )
        carry, values = lax.fori_loop(0, steps, turn, (carry, room))
    return *carry[:2], jax.tree.map(
        lambda x: x.reshape(math.prod(x.shape[:2]), *x.shape[2:]), values
    )


def _run_anywhere(
    model: Replication, layout: Layout, most: int, reversible: bool, *given: Any
) -> Any:
    """`_run_steps`. A GPU runs the same replications in batches of its own size."""
    rows = most * layout.per_step
    total = layout.count or rows

    def run(plan: Plan | None, model: Replication, *given: Any) -> Any:
        if plan is None:
            return _run_steps(model, layout, most, reversible, *given)
        state, counts, rng, end, steps = given
        result = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[:-1], x.dtype), state.mean)
        own = on_a_card(layout, plan, model, result, total, state.products is not None)

        def steps_left(done: Array, end: Array) -> Array:
            left = (from_parts(end) - from_parts(done)).astype(np.int64)
            return (-(-left // own.per_step)).astype(np.int32)

        if steps is not None:
            steps = in_x64(steps_left, lax.stop_gradient(state.count), end)
        room = -(-total // own.per_step)
        *found, values = _run_steps(model, own, room, reversible, state, counts, rng, end, steps)

        def fitted(x: Array) -> Array:
            return jnp.pad(x[:rows], [(0, max(rows - len(x), 0))] + [(0, 0)] * (x.ndim - 1))

        return *found, jax.tree.map(fitted, values)

    return planned(run, model, *given)


_COPYING = always_compiled(1, 2, 3)(_run_anywhere)
_IN_PLACE = always_compiled(1, 2, 3, donate_argnums=5)(_run_anywhere)


def run_steps(model: Replication, layout: Layout, most: int, *others: Any) -> Any:
    """Run some batches. Outside tracing this uses up the tally, which is too large to copy."""
    reuse = layout.quantiles and layout.mesh is None and outside_tracing()
    return (_IN_PLACE if reuse else _COPYING)(model, layout, most, not outside_tracing(), *others)


def program_for_steps(model: Replication, layout: Layout, most: int, *others: Any) -> Any:
    """`run_steps` outside tracing, as a function of the model and the others for any thread."""
    return executable(_COPYING, model, layout, most, False, *others)
