"""Run a model on consecutive streams, a batch on each device at a time."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from ..core.arguments import FLOAT64, default_float
from ..core.extension.closure import Closure
from ..core.extension.dataflow import reaches
from ..core.extension.scope import lenient
from ..core.extension.wide import wide
from ..core.meshes import also_varying, varying_axes
from ..core.types import Array
from ..generators.base import Generator
from ..generators.mrg32k3a import HASHED, STREAM, STREAM_TAKEN, MRG32k3a
from . import moments
from .devices import on_each_device
from .moments import Moments, from_parts, to_parts

# A default batch holds about this many values in the model's largest array.
_VALUES, _LARGEST_BATCH = 2**20, 2**14


class Layout(NamedTuple):
    batch: int
    mesh: Mesh | None
    keep: bool

    @property
    def per_step(self) -> int:
        return self.batch * (1 if self.mesh is None else self.mesh.size)


def traced_model(model: Callable[[MRG32k3a], Any], like: MRG32k3a, antithetic: bool) -> Closure:
    if not callable(model):
        raise TypeError(f"model must be a function of a generator, got {model!r:.80}")

    def result(rng: MRG32k3a) -> Any:
        leaves, structure = jax.tree.flatten(model(rng), lambda x: isinstance(x, Generator))
        if not leaves or any(isinstance(leaf, Generator) for leaf in leaves):
            raise TypeError(
                "model must return numbers only; sample returns (values, rng), so take [0]"
            )
        return jax.tree.unflatten(structure, map(jnp.asarray, leaves))

    def pair(rng: MRG32k3a) -> Any:
        dtype = default_float()

        def mean(x: Array, y: Array) -> Array:
            return ((moments.as_float(x) + moments.as_float(y)) / 2).astype(dtype)

        return wide(lambda *both: jax.tree.map(mean, *both), result(rng), result(rng.antithetic()))

    traced = Closure(pair if antithetic else result, like)
    if reaches(traced, STREAM_TAKEN, HASHED):
        warnings.warn(
            "the model calls stream or replicate on the generator that it was given, which lands "
            "on other replications' streams; use rng.spawn(n) or rng.fold_in(i) instead",
            RuntimeWarning,
            stacklevel=6,
        )
    return traced


def batch_for(model: Closure, n: int, devices: int, asked: int | None) -> int:
    """At most the size asked for, and evened out so that the last batch wastes little."""
    most = asked or min(max(_VALUES // model.largest_array(), 1), _LARGEST_BATCH)
    each = -(-n // devices)
    return -(-each // -(-each // most))


def _step(
    model: Closure, layout: Layout, state: Moments, rng: MRG32k3a, end: Array
) -> tuple[Any, Any]:
    """Add the replications that follow those in `state`, up to number `end`."""
    dtype, batch = default_float(), layout.batch

    def local(
        device: Any, model: Closure, state: Moments, rng: MRG32k3a, end: Array
    ) -> tuple[Any, Any]:
        def own_streams(rng: MRG32k3a, *device: Array) -> MRG32k3a:
            first = rng._strided(device[0], batch * STREAM) if device else rng
            return first if batch == 1 else first._strided(0, STREAM, batch)

        streams = wide(own_streams, rng, *([device] if layout.mesh else []))
        if batch == 1:
            values = jax.tree.map(lambda x: jnp.asarray(x)[None], model(streams))
        else:
            values = jax.vmap(model.__call__)(streams)

        def summary(values: Any, done: Array, end: Array, device: Array) -> Moments:
            index = from_parts(done) + device.astype(FLOAT64) * batch + jnp.arange(batch)
            return to_parts(moments.of_batch(values, index, index < from_parts(end)), dtype)

        parts = wide(summary, values, state.count, end, device)
        parts, values = jax.tree.map(lambda x: x[None], parts), values if layout.keep else None
        return (
            lax.all_gather((parts, values), layout.mesh.axis_names, tiled=True)
            if layout.mesh
            else (parts, values)
        )

    if layout.mesh:
        parts, values = on_each_device(local, layout.mesh, PartitionSpec())(model, state, rng, end)
    else:
        parts, values = local(np.int32(0), model, state, rng, end)

    def update(state: Moments, parts: Moments) -> Moments:
        groups = jax.tree.map(lambda old, new: jnp.concatenate([old[None], new]), state, parts)
        return to_parts(moments.merged(jax.vmap(from_parts)(groups)), dtype)

    return (wide(update, state, parts), rng.advance(layout.per_step * STREAM)), values


@jax.jit(static_argnums=(1, 2))
@lenient
def run_steps(
    model: Closure, layout: Layout, steps: int, state: Moments, rng: MRG32k3a, end: Array
) -> Any:
    """The new state, the generator for the next step, and the results if they are kept."""

    # Reverse mode then runs each batch again, and does not store them all.
    @jax.checkpoint
    def step(carry: Any, _: None) -> Any:
        return _step(model, layout, carry[0], carry[1], end)

    state = also_varying(state, varying_axes((model, rng)))
    (state, rng), values = lax.scan(step, (state, rng), length=steps)
    return (
        state,
        rng,
        jax.tree.map(lambda x: x.reshape(math.prod(x.shape[:2]), *x.shape[2:]), values),
    )
