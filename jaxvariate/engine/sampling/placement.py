"""Draws and formulas over batches that one device's plain code cannot serve.

Those are batches split over an explicit mesh, batches of a symbolic size, and stacks of laws
whose code takes one member. Each is cut into runs of consecutive elements, and since position
decides the value, a run is an ordinary draw from a generator moved to its start.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import PartitionSpec

from ...arrays.batches import Split, over_members
from ...generators.base import Generator
from ...generators.mrg32k3a import MRG32k3a
from ...tracing.extension.x64 import in_x64
from ...tracing.meshes import also_varying, gathered, is_sharded, resharded, varying_axes
from ...tracing.types import Array, Numeric, Shape, is_symbolic, last_symbolic
from ..laws.parameters import Parameters

# (operands, generator, shape) -> (results that lead with that shape, generator)
Draw = Callable[[Any, Any, Shape], tuple[Any, Any]]


def _ranked(operands: tuple[Any, ...], event_ndim: int = 0) -> tuple[Any, Any]:
    """The law and its points, ready to be split or mapped, with their ranks."""
    law, *points = operands
    law = law._separable()
    return (law, *points), (law._ranks(), *(x.ndim - event_ndim for x in points))


def _mapped_axes(law: Parameters, shape: Shape) -> int:
    return len(shape) if law._needs_mapping else last_symbolic(shape)


def _any_sharded(operands: Any) -> bool:
    return any(map(is_sharded, jax.tree.leaves(operands)))


def evaluate_anywhere(
    formula: Callable[..., Array], law: Parameters, *points: Array, event_ndim: int = 0
) -> Array:
    """`formula(law, *points)`, whose result leads with the shape that they broadcast to."""

    def shape_of(law: Parameters, *points: Array) -> Shape:
        return jnp.broadcast_shapes(
            law.batch_shape, *(x.shape[: x.ndim - event_ndim] for x in points)
        )

    def local(operands: Any) -> Array:
        shape = shape_of(*operands)
        if not (axes := _mapped_axes(operands[0], shape)):
            return formula(*operands)
        return over_members(lambda x: formula(*x), *_ranked(operands, event_ndim), shape, axes)

    if _any_sharded((law, points)):
        operands, ranks = _ranked((law, *points), event_ndim)
        if split := Split.of(operands, ranks, len(shape_of(*operands))):
            return split.run(local, operands, ranks)
    return local(jax.tree.map(gathered, (law, *points)))


def draw_anywhere(
    draw: Draw, operands: tuple[Any, ...], rng: Generator, shape: Shape, positions: int | None
) -> tuple[Any, Any]:
    """`draw(operands, rng, shape)`, where `operands` is a law and then any per-element arrays.

    `positions` is how far one element moves a generator with lanes, or None if the method's
    values depend on their neighbours.
    """
    split = Split.of(*_ranked(operands), len(shape)) if _any_sharded(operands) else None
    if split and positions is not None and rng._has_lanes:
        return _on_shards(draw, operands, rng, shape, positions, split), _past(
            rng, shape, positions
        )
    operands = jax.tree.map(gathered, operands)
    axes = _mapped_axes(operands[0], shape) if positions is not None else 0
    if not axes:
        values, later = draw(operands, rng, shape)
    elif rng._has_lanes:
        assert positions is not None
        values = _in_runs(draw, operands, rng, shape, _strides(shape, positions), axes)
        later = _past(rng, shape, positions)
    else:
        values, later = _in_turn(draw, operands, rng, shape)
    if split:
        values = jax.tree.map(
            lambda x: resharded(x, split.mesh, PartitionSpec(*split.spec)), values
        )
    return values, later


def _strides(shape: Shape, positions: int) -> list[int]:
    """The positions between neighbours along each axis."""
    return [math.prod(shape[axis + 1 :]) * positions for axis in range(len(shape))]


def _moved(rng: MRG32k3a, steps: Numeric, stride: int) -> Any:
    if not is_symbolic(stride):
        return rng._strided(steps, stride)
    return rng._strided(steps * jnp.asarray(stride, jnp.int64), 1)


def _past(rng: Generator, shape: Shape, positions: int) -> Any:
    return in_x64(lambda rng: _moved(rng, 1, math.prod(shape) * positions), rng)


def _starts(rng: MRG32k3a, shape: Shape, strides: Sequence[int]) -> Any:
    """A batch of generators, with neighbours along each axis its stride apart. In 64-bit mode."""
    if not shape:
        return rng
    count, stride = shape[0], strides[0]
    if is_symbolic(count) or is_symbolic(stride) or not count:
        along = jax.vmap(lambda i: _moved(rng, i, stride))(jnp.arange(count))
    else:
        along = rng._strided(0, stride, count)
    return jax.vmap(lambda rng: _starts(rng, shape[1:], strides[1:]))(along)


def line_starts(rng: Any, lines: Shape, length: int) -> Any:
    """The generator at the start of each of an array of consecutive lines."""
    return _starts(rng, lines, _strides(lines, length))


def _in_runs(
    draw: Draw, operands: Any, rng: Generator, shape: Shape, strides: Any, axes: int
) -> Any:
    """Map over the first `axes`, and draw the rest as a run from its own start."""

    def run(given: Any) -> Any:
        generator = jax.tree.map(lambda x: x.reshape(x.shape[len(shape) - axes :]), given[1])
        return draw(given[0], generator, shape[axes:])[0]

    operands, ranks = _ranked(operands)
    generators = jax.tree.map(
        lambda x: jnp.expand_dims(x, range(axes, len(shape))),
        in_x64(lambda rng: _starts(rng, shape[:axes], strides), rng),
    )
    ranks = ranks, jax.tree.map(lambda _: len(shape), generators)
    return over_members(run, (operands, generators), ranks, shape, axes)


def _on_shards(
    draw: Draw, operands: Any, rng: Generator, shape: Shape, positions: int, split: Split
) -> Any:
    part, strides = split.local(shape), _strides(shape, positions)
    cut = [axis for axis, names in enumerate(split.spec) if names]
    # Each device is handed the index at which its part begins, along each axis that is cut.
    corners = [
        (np.arange(split.parts[axis], dtype=np.int32) * part[axis]).reshape(
            -1, *[1] * (len(shape) - axis - 1)
        )
        for axis in cut
    ]

    def own_start(rng: Any, corners: list[Array]) -> Any:
        for axis, corner in zip(cut, corners, strict=True):
            rng = _moved(rng, corner.reshape(()).astype(jnp.int64), strides[axis])
        return rng

    def local(given: Any) -> Any:
        operands, rng, corners = given
        axes = max(cut[-1], _mapped_axes(operands[0], part))
        return _in_runs(draw, operands, in_x64(own_start, rng, corners), part, strides, axes)

    operands, ranks = _ranked(operands)
    ranks = ranks, jax.tree.map(lambda _: 0, rng), [x.ndim for x in corners]
    return split.run(local, (operands, rng, corners), ranks)


def _in_turn(draw: Draw, operands: Any, rng: Generator, shape: Shape) -> tuple[Any, Any]:
    """One element after another, for a generator that has only its one sequence."""
    operands, ranks = _ranked(operands)

    def one(rng: Any, flat: Array) -> tuple[Any, Any]:
        index: list[Array] = []
        for size in shape[::-1]:
            flat, place = jnp.divmod(flat, size)
            index.insert(0, place)

        return draw(jax.tree.map(partial(_entry, index), operands, ranks), rng, ())[::-1]

    start = also_varying(rng, varying_axes(operands))
    later, values = lax.scan(one, start, jnp.arange(math.prod(shape)))
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), values), later


def member_of(batch: Parameters, index: Sequence[Any]) -> Any:
    """One member, in the working form."""
    law = batch._working()._separable()
    return jax.tree.map(partial(_entry, index), law, law._ranks())


def _entry(index: Sequence[Any], x: Array, rank: int) -> Array:
    # Clipping reads the one entry of an axis that is broadcast.
    return jnp.asarray(x).at[tuple(index[len(index) - rank :])].get(mode="clip") if rank else x


def member_type(batch: Parameters) -> Any:
    """The working form with its batch axes cut from every leaf's shape."""
    law = batch._working()._separable()
    if not law.batch_shape:
        return law
    return jax.tree.map(
        lambda x, rank: jax.ShapeDtypeStruct(x.shape[rank:], x.dtype), law, law._ranks()
    )


def draw_spaced(
    draw: Draw, law: Parameters, rng: Generator, shape: Shape, positions: int
) -> tuple[Any, Any]:
    """`draw` from a generator with lanes, with each element `positions` after the one before."""
    values = _in_runs(draw, (law,), rng, shape, _strides(shape, positions), len(shape))
    return values, _past(rng, shape, positions)
