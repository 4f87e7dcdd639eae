"""A model's result on each of many streams, by the fastest means."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from ..compiler.graph import Refusal
from ..compiler.planning import planned, wants_kernel
from ..compiler.threads import thread_of
from ..generators.base import Generator
from ..generators.key_words import check_key
from ..inputs.args import check_args, closure_of
from ..inputs.arguments import as_method
from ..tracing.compiling import always_compiled
from ..tracing.extension.closure import Closure, LocalClosure
from ..tracing.extension.deferred import Plan
from ..tracing.meshes import gathered, mesh_axes, one_of, spec_of
from ..tracing.types import is_symbolic
from .running.mapping import by_kernel, by_xla, called_on
from .running.models import Model, check_model


def map_streams(
    model: Model, streams: Any, *, args: Sequence[Any] = (), method: str | None = None
) -> Any:
    """The results of `jax.vmap(lambda rng: model(rng, *args))(streams)`, by the fastest means.

    On an NVIDIA card that is one kernel with a thread for each stream, wherever that serves: see
    :doc:`/gpu`. It works inside `jit`, `grad` and `vmap`.

    Args:
        model: A JAX function `model(rng, *args)` that returns any pytree of arrays.
        streams: A batch of generators or of JAX keys. If it is spread over devices, each device
            runs its own part.
        args: Any pytrees, the same for all streams. New values of their arrays and floats compile
            nothing, unless the model needs them as Python numbers.
        method: "vmap" for exactly that. "one_kernel" insists on a kernel: on any machine, it
            refuses a model that could not run as one.

    Returns:
        The results, each with the streams on a new first axis.

    Raises:
        TypeError: If `streams` holds neither generators nor keys.
        ValueError: If it is not a batch, for another method, or if "one_kernel" refuses. That
            error names the operation and the line of the model.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> def longest(rng, scale):
        ...     return jv.Exponential(scale=scale).sample(rng, 3)[0].max()
        >>> streams = jv.MRG32k3a.from_seed(1).stream(np.arange(10_000))
        >>> print(f"{jv.map_streams(longest, streams, args=(6.0,)).mean():.0f}")
        11
    """
    check_model(model)
    check_args(args)
    method = method and as_method("map_streams", method, ("vmap", "one_kernel"))
    count = _count_of(streams)
    if method == "vmap":
        return jax.vmap(lambda rng: model(rng, *args))(streams)
    tracing = partial(closure_of, model, jax.tree.map(one_of, streams), tuple(args), model)
    traced = tracing()
    if traced.trace.is_uneven and _axes_of(streams):
        traced = tracing(LocalClosure)  # Each device packs its own part, and sees no mesh.
    if method == "one_kernel":
        try:
            thread_of(called_on, streams, traced)[0].kernel()
        except Refusal as refusal:
            raise ValueError(f"the model cannot run as one kernel: {refusal}") from None
    if is_symbolic(count) or not count:
        return jax.vmap(traced.__call__)(streams)
    return _mapped(traced, streams, method == "one_kernel")


def _count_of(streams: Any) -> Any:
    if isinstance(streams, Generator):
        shape = streams._batch_shape()
    else:
        typed = jax.dtypes.issubdtype(getattr(streams, "dtype", float), jax.dtypes.prng_key)
        shape = np.shape(streams)[: None if typed else -1]
        if not typed:
            words = np.zeros(np.shape(streams)[-1:], getattr(streams, "dtype", object))
            check_key(words, "streams must be a batch of generators or of JAX keys")
    if not shape:
        raise ValueError(
            "streams must be a batch, as from rng.stream(np.arange(n)) or jax.random.split(key, n)"
        )
    return shape[0]


def _axes_of(streams: Any) -> tuple[Any, ...]:
    """The axes of a mesh among which the streams are split, or may be."""
    first = jax.tree.leaves(streams)[0]
    return mesh_axes(spec_of(first)[0]) or tuple(jax.typeof(first).sharding.mesh.auto_axes)


@always_compiled(2)
def _mapped(model: Closure, streams: Any, insist: bool) -> Any:
    def run(plan: Plan | None, model: Closure, streams: Any) -> Any:
        first = jax.tree.leaves(streams)[0]
        mesh = jax.typeof(first).sharding.mesh
        # XLA cannot split a kernel of ours or a packed loop, so each device is handed its part.
        names = _axes_of(streams)
        devices = math.prod(mesh.shape[name] for name in names)
        mapper: Any = by_xla
        if plan and (wants_kernel(plan, model, len(first)) or (insist and plan.in_kernels)):
            mapper = partial(by_kernel, plan)
        if len(first) % devices or (mapper is by_xla and not model.trace.is_uneven):
            return by_xla(model, called_on, streams, model)

        def each(streams: Any, model: Closure) -> Any:
            return mapper(model, called_on, streams, model)

        if not names:
            return each(streams, model)
        split = jax.P(names)
        places: Any = {"in_specs": (split, jax.P()), "out_specs": split, "axis_names": set(names)}
        on_each = jax.shard_map(each, mesh=mesh, **places, check_vma=False)
        return on_each(streams, jax.tree.map(gathered, model))

    return planned(run, model, streams)
