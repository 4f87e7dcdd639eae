"""Pytrees whose leaves lead with batch axes: how to map them, shard them and index them.

`ranks` is a like pytree that gives each leaf's number of batch axes. These line up from the
right, as in broadcasting.
"""

import math
import operator
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from ..tracing.concrete import is_traced, namespace, stays_on_device
from ..tracing.extension.x64 import in_x64
from ..tracing.meshes import gathered, mesh_axes, on_shards, spec_of
from ..tracing.pytree import Pytree
from ..tracing.types import Array, Numeric, Shape, last_symbolic

_MOST_COPIED = 2**22


def over_members(
    function: Callable[[Any], Any], tree: Any, ranks: Any, shape: Shape, axes: int
) -> Any:
    """`function(tree)`, mapped over the first `axes` of the batch `shape`."""
    leaves, structure = jax.tree.flatten(tree)

    def mapped(leaves: list[Array], ranks: list[int], axis: int) -> Any:
        if axis == axes:
            return function(jax.tree.unflatten(structure, leaves))
        has_axis = [rank == len(shape) - axis for rank in ranks]
        single = [has and x.shape[0] == 1 for x, has in zip(leaves, has_axis, strict=True)]
        return jax.vmap(
            lambda inner: mapped(inner, list(map(operator.sub, ranks, has_axis)), axis + 1),
            ([0 if has and not one else None for has, one in zip(has_axis, single, strict=True)],),
            axis_size=shape[axis],
        )([x[0] if one else x for x, one in zip(leaves, single, strict=True)])

    return mapped(leaves, jax.tree.leaves(ranks), 0)


class Split(NamedTuple):
    """How an explicit mesh splits each axis of a batch."""

    mesh: AbstractMesh
    spec: tuple[Any, ...]

    @classmethod
    def of(cls, tree: Any, ranks: Any, ndim: int) -> "Split | None":
        """The split that the leaves have. Where they disagree the first wins."""
        mesh, spec = None, [None] * ndim
        for x, rank in zip(jax.tree.leaves(tree), jax.tree.leaves(ranks), strict=True):
            for axis, names in enumerate(spec_of(x)[:rank], ndim - rank):
                taken = {name for entry in spec for name in mesh_axes(entry)}
                if names and not spec[axis] and taken.isdisjoint(mesh_axes(names)):
                    mesh, spec[axis] = jax.typeof(x).sharding.mesh, names
        return None if mesh is None else cls(mesh, tuple(spec))

    @property
    def parts(self) -> Shape:
        return tuple(math.prod(self.mesh.shape[name] for name in mesh_axes(x)) for x in self.spec)

    def local(self, shape: Shape) -> Shape:
        return tuple(map(operator.floordiv, shape, self.parts))

    def spec_for(self, x: Array, rank: int) -> PartitionSpec:
        own = zip(self.spec[len(self.spec) - rank :], x.shape, strict=False)
        return PartitionSpec(*(None if size == 1 else names for names, size in own))

    def run(self, function: Callable[[Any], Any], tree: Any, ranks: Any) -> Any:
        """`function(tree)` on each device's part. All results lead with the batch axes."""
        specs = jax.tree.map(self.spec_for, tree, ranks)
        return on_shards(function, self.mesh, [tree], (specs,), PartitionSpec(*self.spec))


def in_x64_on_own_parts(function: Callable[[Any], Any], tree: Any, ranks: Any) -> Any:
    """`function(tree)` in 64-bit mode, on each device's own part of a batch that may be sharded."""
    local, split = partial(in_x64, function), Split.of(tree, ranks, max(jax.tree.leaves(ranks)))
    return split.run(local, tree, ranks) if split else local(tree)


def spread(tree: Any, ranks: Any, shape: Shape) -> Any:
    """Every leaf with its batch axes broadcast to `shape`, which for NumPy copies nothing.

    A large shared table gains axes of size 1 instead. JAX then refuses to map them.
    """
    split = Split.of(tree, ranks, len(shape))

    def broadcast(x: Array, rank: int) -> Array:
        own, full = x.shape[:rank], shape + x.shape[rank:]
        if x.ndim > rank and not last_symbolic(full) and math.prod(full) > _MOST_COPIED:
            return x.reshape((1,) * (len(shape) - rank) + x.shape)
        if own == shape:
            return x
        if split is not None:
            sharding = NamedSharding(split.mesh, PartitionSpec(*split.spec))
            return _broadcast_onto(x, jax.tree.leaves(tree), full, sharding)
        return (jnp if stays_on_device(x) or last_symbolic(full) else np).broadcast_to(x, full)

    return jax.tree.map(broadcast, tree, ranks)


@jax.jit(static_argnums=(2, 3), keep_unused=True)
def _broadcast_onto(x: Array, siblings: list[Array], shape: Shape, sharding: Any) -> Array:
    """The siblings say which devices stand behind the abstract mesh."""
    return jnp.broadcast_to(x, shape, out_sharding=sharding)


class Batched(Pytree):
    """Gives `len`, indexing and iteration over the batch axes, which every leaf leads with."""

    @abstractmethod
    def _batch_shape(self) -> Shape:
        """The leading axes that every leaf shares."""

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        if not (shape := self._batch_shape()):
            raise TypeError(f"this {type(self).__name__} is not a batch, so it has no length")
        return shape[0]

    def __iter__(self) -> Iterator[Self]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Self:
        if not (shape := self._batch_shape()):
            raise TypeError(f"this {type(self).__name__} is not a batch, so it has no members")
        index = tuple(
            np.asarray(part) if isinstance(part, list) else part
            for part in (index if isinstance(index, tuple) else (index,))
        )
        traced = is_traced(index) or last_symbolic(shape)
        if not traced:  # JAX would clamp an index that is out of range.
            np.broadcast_to(0, shape)[index]

        def picked(x: Numeric) -> Numeric:
            own, member = x.shape[: len(shape)], x.shape[len(shape) :]
            x = jnp.asarray(gathered(x)) if traced or stays_on_device(x) else np.asarray(x)
            x = x if own == shape else namespace(x).broadcast_to(x, shape + member)
            x = x[(*index, *[slice(None)] * len(member))]
            return np.asarray(x) if isinstance(x, np.generic) else x

        return jax.tree.map(picked, self)


def for_each_member(tree: Any, batch: Shape) -> Any:
    """Every leaf with `batch` as new leading axes, as if it had come out of `vmap`."""
    return (
        jax.tree.map(lambda x: namespace(x).broadcast_to(x, batch + x.shape), tree)
        if batch
        else tree
    )
