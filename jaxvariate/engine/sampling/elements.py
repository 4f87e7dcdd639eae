"""How the elements of a draw are shared out: among chunks, devices or a kernel's threads."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ...arrays.chunks import Grid, fill, grid_for
from ...generators.base import FEW, Generator
from ...generators.threads import by_kernel, may_launch
from ...tracing.fences import stored_if_mapped
from ...tracing.platforms import platform
from ...tracing.types import Array, DType, Shape
from ..laws.parameters import Parameters
from ..retries.pending import redone_if_mapped
from ..retries.rejection import Extra
from .grids import fill_grid
from .placement import line_starts
from .recipe import Accumulation, Recipe, Rejection


def run(
    recipe: Recipe,
    law: Parameters,
    rng: Generator,
    shape: Shape,
    dtype: DType,
    *,
    extra: Extra = None,
) -> tuple[Any, Any]:
    """`draw` for callers in 64-bit mode. With an `extra`, values come paired with that."""
    size = math.prod(shape)
    if size == 0:
        empty = jnp.zeros(shape + recipe.event_shape, dtype)
        beside = jnp.zeros(shape, jnp.int32) if extra == "attempts" else empty.real
        return ((empty, beside) if extra else empty), rng
    if platform().devices > 1 and size > FEW and rng._has_lanes:
        return _by_lines(recipe, law, rng, shape, dtype, extra), rng._skip(size)
    if platform().in_thread and size > 1 and rng._has_lanes:
        return _in_turn(recipe, law, rng, shape, dtype, extra)
    loops = isinstance(recipe.noise, Rejection | Accumulation) or law._iterative
    if may_launch(rng) and (size > FEW or loops):
        return _by_kernel(recipe, law, rng, shape, dtype, extra), rng._skip(size)
    return _in_one_run(recipe, law, rng, shape, dtype, extra)


def _by_kernel(
    recipe: Recipe, law: Parameters, rng: Generator, shape: Shape, dtype: DType, extra: Extra
) -> Any:
    """One launch, with no wait by the host. A parameter that is broadcast is read where it lies."""
    size = math.prod(shape)

    def element(
        rng: Generator, index: Array, law: Parameters, own: list[Array | None]
    ) -> tuple[Any, Any]:
        arrays = [
            _elements(x, shape, index, grid_for(1)).reshape(()) if y is None else y
            for x, y in zip(law._arrays(), own, strict=True)
        ]
        return _in_one_run(recipe, law._with_arrays(arrays), rng, (), dtype, extra)

    def by_xla(rng: Generator, law: Parameters, own: Any) -> Any:
        values = _in_one_run(recipe, law, rng, shape, dtype, extra)[0]
        return jax.tree.map(lambda x: x.reshape(size, *x.shape[len(shape) :]), values)

    own = [x.ravel() if x.size == size else None for x in law._arrays()]
    values = by_kernel(element, by_xla, size, rng, law, own)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), values)


def _in_turn(
    recipe: Recipe, law: Parameters, rng: Any, shape: Shape, dtype: DType, extra: Extra
) -> tuple[Any, Any]:
    """One element after another, each of which steps the generator and retries by itself."""
    arrays = law._map(
        lambda x: x.reshape(()) if x.size == 1 else jnp.broadcast_to(x, shape).ravel()
    )._arrays()

    def one(later: Any, own: list[Array | None]) -> tuple[Any, Any]:
        given = [x if y is None else y for x, y in zip(arrays, own, strict=True)]
        part, later = law._with_arrays(given), later._unmoved_from(rng)
        return _in_one_run(recipe, part, later, (), dtype, extra)[::-1]

    later, values = lax.scan(one, rng, [x if x.ndim else None for x in arrays], math.prod(shape))
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), values), later._unmoved_from(rng)


def _by_lines(
    recipe: Recipe, law: Parameters, rng: Generator, shape: Shape, dtype: DType, extra: Extra
) -> Any:
    """Maps over lines that each lie on one device, however XLA splits the axes."""
    cuts = math.gcd(shape[-1], platform().devices)
    lines, length = (*shape[:-1], cuts), shape[-1] // cuts

    def cut(x: Array) -> Array:
        return x.reshape(()) if x.size == 1 else jnp.broadcast_to(x, shape).reshape(*lines, length)

    arrays = law._map(cut)._arrays()

    def line(arrays: list[Array], rng: Generator) -> Any:
        return _in_one_run(recipe, law._with_arrays(arrays), rng, (length,), dtype, extra)[0]

    draw_lines: Any = line
    for _ in lines:
        draw_lines = jax.vmap(draw_lines, ([0 if x.ndim else None for x in arrays], 0))
    values = draw_lines(arrays, line_starts(rng, lines, length))
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[len(lines) + 1 :]), values)


def _in_one_run(
    recipe: Recipe, law: Parameters, rng: Generator, shape: Shape, dtype: DType, extra: Extra
) -> tuple[Any, Any]:
    size = math.prod(shape)
    loops = isinstance(recipe.noise, Rejection | Accumulation)
    stride = 1 if rng._has_lanes else recipe.uniforms

    def piece(rng: Generator, start: Any, count: int) -> tuple[Any, Any]:
        grid = grid_for(count)
        part = law._map(lambda x: _elements(x, shape, start, grid))
        if size == 1 and not extra and _seldom_retries(recipe, rng, dtype):
            return _one_value(recipe, part, rng, dtype), None
        return fill_grid(recipe, part, rng, grid, dtype, extra)

    if loops and not rng._has_lanes:
        # Where a chunk starts would depend on the chunks before it.
        values, later = piece(rng, 0, size)
    else:
        values = fill(
            size,
            lambda start, count: piece(rng._skip(start * stride), start, count)[0],
            cost=math.prod(recipe.event_shape),
            fused=recipe.fused
            and rng._has_lanes
            and not law._iterative
            and all(x.size in (1, size) for x in law._arrays()),
        )
        if size == 1 and recipe.last:  # One fusion can write both these and the next state.
            values = stored_if_mapped(values)
        elif size <= FEW and recipe.last:
            values, rng = stored_if_mapped((values, rng))
        later = rng._skip(size * stride)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), values), later


def _seldom_retries(recipe: Recipe, rng: Generator, dtype: DType) -> bool:
    """Whether the members of a `vmap` that are rejected can be told by a NaN, and redone apart."""
    rejects = isinstance(recipe.noise, Rejection) and not recipe.noise.often_rejects
    in_place = platform().fences and platform().devices == 1 and rng._has_lanes
    return rejects and in_place and dtype.kind in "fc" and not recipe.event_shape


def _one_value(recipe: Recipe, law: Parameters, rng: Generator, dtype: DType) -> Array:
    """One value by rejection.

    Under `vmap`, members that have accepted do not work on for the rest.
    """

    def by(recipe: Recipe) -> Callable[..., Array]:
        return lambda law, rng: fill_grid(recipe, law, rng, grid_for(1), dtype, None)[0]

    once = dataclasses.replace(recipe, noise=recipe.rejection._replace(max_attempts=1))
    return redone_if_mapped(by(once), by(recipe))(law, rng)


def _elements(parameter: Array, shape: Shape, start: Any, grid: Grid) -> Array:
    """A parameter's values for the grid's elements, which begin at flat index `start`."""
    size = math.prod(shape)
    if parameter.size == 1:
        return parameter.reshape(())
    if grid.size == size:
        return grid.lay_out(jnp.broadcast_to(parameter, shape).ravel())
    if parameter.size == size:
        return grid.lay_out(lax.dynamic_slice_in_dim(parameter.ravel(), start, grid.size))
    positions = (start + jnp.arange(grid.size)).astype(jnp.uint64)
    index = tuple(
        positions
        // math.prod(parameter.shape[axis + 1 :] and shape[axis + 1 - parameter.ndim :])
        % length
        for axis, length in enumerate(parameter.shape)
    )
    return grid.lay_out(parameter.at[index].get(mode="promise_in_bounds"))
