"""What an array's type says about where it lives, and running on each device's own part."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from .types import Array


def spec_of(x: Array) -> tuple[Any, ...]:
    """The explicit mesh axes that split each axis of x, or None."""
    if not isinstance(x, jax.Array):
        return (None,) * np.ndim(x)
    spec = tuple(jax.typeof(x).sharding.spec)
    return spec + (None,) * (x.ndim - len(spec))


def one_of(x: Array) -> Any:
    """The type of one entry of the first axis."""
    whole = jax.typeof(x)
    sharding = whole.sharding.update(spec=PartitionSpec(*whole.sharding.spec[1:]))
    return whole.update(shape=whole.shape[1:], sharding=sharding)


def is_sharded(x: Array) -> bool:
    return isinstance(x, jax.Array) and any(spec_of(x))


def resharded(x: Array, mesh: AbstractMesh, spec: PartitionSpec) -> Array:
    if not any(spec) and not is_sharded(x):
        return x
    return _resharded(x, NamedSharding(mesh, spec))


# Inside jit, the devices behind an abstract mesh are those of the arguments.
_resharded = jax.jit(lambda x, sharding: jax.reshard(x, sharding), static_argnums=1, inline=True)


def on_mesh(tree: Any, mesh: AbstractMesh) -> Any:
    """The tree, with any leaf that knows of no mesh repeated over this one."""
    whole = NamedSharding(mesh, PartitionSpec())
    return jax.tree.map(
        lambda x: _resharded(x, whole) if jax.typeof(x).sharding.mesh.empty else x, tree
    )


def gathered(x: Array) -> Array:
    return resharded(x, jax.typeof(x).sharding.mesh, PartitionSpec()) if is_sharded(x) else x


def varying_axes(tree: Any) -> frozenset[Any]:
    """The axes of a shard_map along which any leaf may differ between devices."""
    tracers = [x for x in jax.tree.leaves(tree) if isinstance(x, jax.core.Tracer)]
    return frozenset().union(*(jax.typeof(x).manual_axis_type.varying for x in tracers))


def also_varying(tree: Any, axes: frozenset[Any]) -> Any:
    def cast(x: Array) -> Array:
        missing = axes - varying_axes(x)
        return lax.pcast(x, tuple(missing), to="varying") if missing else x

    return jax.tree.map(cast, tree) if axes else tree


def like(x: Array, wanted: Any) -> Array:
    """A derivative with its value's type. Devices that share the value sum their parts."""
    varying = wanted.manual_axis_type.varying
    extra = varying_axes(x) - varying
    return also_varying(lax.psum(x, tuple(extra)) if extra else x, varying)


def mesh_axes(names: Any) -> tuple[Any, ...]:
    """One entry of a PartitionSpec, as a tuple."""
    return () if names is None else names if isinstance(names, tuple) else (names,)


def on_shards(
    function: Callable[..., Any], mesh: AbstractMesh, args: Sequence[Any], specs: Any, results: Any
) -> Any:
    """`function(*args)` on each device's part. `specs` has a PartitionSpec for every leaf."""
    args = jax.tree.map(lambda x, spec: resharded(x, mesh, spec), tuple(args), specs)
    used = {name for spec in jax.tree.leaves(specs) for names in spec for name in mesh_axes(names)}
    # An enclosing shard_map's checks must go on, but none is needed here.
    return jax.shard_map(
        function,
        mesh=mesh,
        in_specs=specs,
        out_specs=results,
        axis_names=used,
        check_vma=bool(varying_axes(args)),
    )(*args)
