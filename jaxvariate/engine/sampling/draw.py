"""The engine: runs a recipe over every element of a draw, and differentiates it."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.chunks import Grid, fill, grid_for
from ...arrays.marks import is_marked, mark, overflowed
from ...arrays.words import as_signed, from_words, to_words
from ...generators.base import FEW, Generator, Source
from ...generators.threads import by_kernel, may_launch
from ...numerics.probability import Probability
from ...tracing.control import isolated, stored_if_many, stored_if_mapped, unless_certain
from ...tracing.derivatives import jvp_of_some, moving, no_tangent
from ...tracing.extension.scope import standard_promotion
from ...tracing.extension.x64 import in_x64
from ...tracing.platforms import platform
from ...tracing.subnormals import flushed
from ...tracing.types import FLOAT32, FLOAT64, Array, DType, Shape, default_float
from ..evaluation.pointwise import evaluate_pointwise
from ..laws.forms import NO_PARAMETERS
from ..laws.parameters import Parameters
from ..retries.pending import redone_if_mapped
from ..retries.rejection import Extra, resample
from ..retries.rounds import accumulate
from .placement import draw_anywhere, line_starts
from .recipe import Accumulation, Recipe, Rejection, Trial, unchanged

SIGNED_UNIFORM = Recipe(lambda _, u: u.signed, fused=True)
# The same for a precise recipe's uniform, rounded to float32 with both its tails.
SIGNED_FINE_UNIFORM = Recipe(
    lambda _, u: u.signed,
    precise=True,
    in_float32=lambda _: lambda _, digits: digits.single().signed,
    prefers_float32=True,
)


@partial(jax.custom_jvp, nondiff_argnums=(0, 3, 4))
def draw(
    recipe: Recipe, law: Parameters, rng: Any, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    """Values of shape `shape + event_shape`, where `shape` ends in the law's batch shape."""
    return in_x64(lambda law, rng: run(recipe, law, rng, shape, dtype), law, rng)


@standard_promotion
def _draw_jvp(recipe: Recipe, shape: Shape, dtype: DType, primals: Any, tangents: Any) -> Any:
    """Draw the noise on its own, then differentiate the transform of it."""
    law, rng = lax.stop_gradient(primals)
    if at_uniform := dtype == FLOAT32 and recipe.float32_slopes(law):
        *noise, later = draw(SIGNED_FINE_UNIFORM, NO_PARAMETERS, rng, shape, dtype)
    else:
        noise, later = noise_of(recipe, law, rng, shape, dtype)
    leaves, structure = jax.tree.flatten(primals[0])

    def transform(leaves: list[Array]) -> Array:
        law = jax.tree.unflatten(structure, leaves)
        if at_uniform:
            return at_uniform(law, *noise)
        return transformed(recipe, law, noise, dtype, rng._has_lanes)

    directions = jax.tree.leaves(tangents[0])
    values, slopes = jvp_of_some(transform, leaves, directions, moving(directions))
    return (values, later), (slopes, no_tangent(later))


draw.defjvp(_draw_jvp, symbolic_zeros=True)


def noise_of(recipe: Recipe, law: Parameters, rng: Any, shape: Shape, dtype: DType) -> Any:
    """The list of arrays that a recipe's transform takes, and the later generator.

    With x64 off, a float64 array comes as two halves. The law must carry no derivative.
    """
    work = FLOAT64 if recipe.precise else dtype
    halve = work.itemsize > default_float().itemsize
    rejects = isinstance(recipe.noise, Rejection)
    paired = rejects and recipe.rejection.paired
    kept = np.result_type(work, np.complex64) if paired else work
    extra: Extra = "rider" if rejects and recipe.rejection.has_rider else None

    def noise(law: Parameters, rng: Any) -> Any:
        arrays = []
        for i in range(1 if recipe.noise else recipe.uniforms):
            plain = unchanged if recipe.noise else lambda _, *u, i=i: u[i].signed
            bare = dataclasses.replace(recipe, transform=plain)
            z, later = run(bare, law, rng, shape, kept, extra=extra)
            z, *rider = z if extra else [z]
            for part in ([z.real, z.imag] if paired else [z]) + rider:
                arrays += list(jnp.moveaxis(to_words(part), -1, 0)) if halve else [part]
        return arrays, later

    return in_x64(noise, law, rng)


def transformed(
    recipe: Recipe, law: Parameters, noise: list[Array], dtype: DType, shallow: bool = False
) -> Array:
    """A recipe's marked values from `noise_of`, with safe derivatives.

    `shallow` is the promise of that name in `Probability`, for noise that is uniforms.
    """
    work = FLOAT64 if recipe.precise else dtype

    def transform(law: Parameters, *noise: Array) -> Array:
        z: list[Any] = list(noise)
        if noise[0].dtype != work:
            pairs = zip(noise[::2], noise[1::2], strict=True)
            z = [from_words(jnp.stack(pair, -1), FLOAT64) for pair in pairs]
        usable = recipe.serves(law) & ~jnp.isnan(z[0])
        if recipe.noise is None:
            z = [Probability.from_signed(x, shallow) for x in z]
        # Multiplying by NaN marks the derivative too, which a `where` would not.
        marks = jnp.where(usable, work.type(1), jnp.nan)
        values = (recipe.transform(law._cast(work), *z) * marks).astype(dtype)
        return flushed(values) if law._underflows else values

    return evaluate_pointwise(transform, law, *noise, plain=recipe.plain_slopes)


def draw_any_shape(
    recipe: Recipe, law: Parameters, rng: Any, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    """`draw` in a shape that may be symbolic."""

    def plain(operands: Any, rng: Any, shape: Shape) -> tuple[Array, Any]:
        return draw(recipe, *operands, rng, shape, dtype)

    return draw_anywhere(plain, (law,), rng, shape, 1)


def draw_noise(recipe: Recipe, rng: Any, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    """Values and the later generator, from a recipe that needs no law."""
    return draw_any_shape(recipe, NO_PARAMETERS, rng, shape, dtype)


def run(
    recipe: Recipe, law: Parameters, rng: Any, shape: Shape, dtype: DType, *, extra: Extra = None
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
    recipe: Recipe, law: Parameters, rng: Any, shape: Shape, dtype: DType, extra: Extra
) -> Any:
    """One launch, with no wait by the host. A parameter that is broadcast is read where it lies."""
    size = math.prod(shape)

    def element(rng: Any, index: Array, law: Parameters, own: list[Array]) -> tuple[Any, Any]:
        arrays = [
            _elements(x, shape, index, grid_for(1)).reshape(()) if y is None else y
            for x, y in zip(law._arrays(), own, strict=True)
        ]
        return _in_one_run(recipe, law._with_arrays(arrays), rng, (), dtype, extra)

    def by_xla(rng: Any, law: Parameters, own: Any) -> Any:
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

    def one(later: Any, own: list[Array]) -> tuple[Any, Any]:
        given = [x if y is None else y for x, y in zip(arrays, own, strict=True)]
        part, later = law._with_arrays(given), later._unmoved_from(rng)
        return _in_one_run(recipe, part, later, (), dtype, extra)[::-1]

    later, values = lax.scan(one, rng, [x if x.ndim else None for x in arrays], math.prod(shape))
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), values), later._unmoved_from(rng)


def _by_lines(
    recipe: Recipe, law: Parameters, rng: Any, shape: Shape, dtype: DType, extra: Extra
) -> Any:
    """Maps over lines that each lie on one device, however XLA splits the axes."""
    cuts = math.gcd(shape[-1], platform().devices)
    lines, length = (*shape[:-1], cuts), shape[-1] // cuts

    def cut(x: Array) -> Array:
        return x.reshape(()) if x.size == 1 else jnp.broadcast_to(x, shape).reshape(*lines, length)

    arrays = law._map(cut)._arrays()

    def line(arrays: list[Array], rng: Any) -> Any:
        return _in_one_run(recipe, law._with_arrays(arrays), rng, (length,), dtype, extra)[0]

    draw_lines: Any = line
    for _ in lines:
        draw_lines = jax.vmap(draw_lines, ([0 if x.ndim else None for x in arrays], 0))
    values = draw_lines(arrays, line_starts(rng, lines, length))
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[len(lines) + 1 :]), values)


def _in_one_run(
    recipe: Recipe, law: Parameters, rng: Any, shape: Shape, dtype: DType, extra: Extra
) -> tuple[Any, Any]:
    size = math.prod(shape)
    loops = isinstance(recipe.noise, Rejection | Accumulation)
    stride = 1 if rng._has_lanes else recipe.uniforms

    def piece(rng: Generator, start: Any, count: int) -> tuple[Any, Any]:
        grid = grid_for(count)
        part = law._map(lambda x: _elements(x, shape, start, grid))
        if size == 1 and not extra and _seldom_retries(recipe, rng, dtype):
            return _one_value(recipe, part, rng, dtype), None
        return _fill_grid(recipe, part, rng, grid, dtype, extra)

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
        return lambda law, rng: _fill_grid(recipe, law, rng, grid_for(1), dtype, None)[0]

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


def _fill_grid(
    recipe: Recipe, law: Parameters, rng: Generator, grid: Grid, dtype: DType, extra: Extra
) -> tuple[Any, Any]:
    paired = dtype.kind == "c"
    work = FLOAT64 if recipe.precise else np.finfo(dtype).dtype if paired else dtype
    alive = rng._valid()

    def usable(law: Parameters, source: Source) -> Array:
        ok = recipe.serves(law) & alive
        if not rng._has_lanes:  # A Replay gives NaN once it has run out.
            ok &= ~jnp.isnan(source(slice(0, recipe.uniforms)).p).any(0)
        return ok

    def finished(values: Array, ok: Array) -> Array:
        return mark(flushed(values) if law._underflows else values, ok)

    def attempt(law: Parameters, source: Source, recipe: Recipe = recipe) -> Trial:
        law = law._cast(work)
        trial = (recipe.rejection if paired else recipe).attempt(law, source)
        ok = usable(law, source)
        return trial._replace(
            candidate=finished(trial.candidate, ok), accepted=trial.accepted | ~ok
        )

    beside = None
    if isinstance(recipe.noise, Rejection):
        values, beside, rng = resample(
            attempt, recipe, law, rng, grid, dtype if paired else work, extra
        )
        values = converted(values, dtype)
    elif isinstance(recipe.noise, Accumulation):
        law = law._cast(work)
        total, rng = accumulate(recipe, usable, law, rng, grid, work)
        values = converted(recipe.transform(law, total), dtype)
    else:
        source = rng._source(grid, recipe.uniforms, work)
        narrow = rng._has_lanes and dtype.itemsize <= 4
        narrow &= recipe.prefers_float32 or not platform().cheap_float64
        glance = recipe.at_a_glance(law) if narrow and platform().in_thread else None
        by_digits = recipe.in_float32(law) if narrow and not glance else None

        def compute() -> Array:
            if by_digits:
                valid = stored_if_mapped(alive) if grid.size <= FEW else alive
                return mark(converted(by_digits(law, source(0).cells), dtype), valid)
            x = converted(recipe.attempt(law._cast(work), source).candidate, dtype)
            return finished(x, usable(law._cast(work), source))

        if glance:
            guess, certain = glance(law, source(0).cells.high)
            certain &= usable(law, source)
            values = unless_certain(certain, converted(guess, dtype), compute)
        elif grid.size > FEW:
            values = isolated(compute)
        else:
            values = stored_if_many(compute()) if work == FLOAT64 and recipe.last else compute()
    return jax.tree.map(grid.flatten, (values, beside) if extra else values), rng


def converted(values: Array, dtype: DType) -> Array:
    """Cast, keeping marks. A whole float that an integer dtype cannot hold is `overflowed`."""
    if values.dtype.kind != "f":
        cast = values.astype(dtype)
        return cast if values.dtype == dtype else mark(cast, ~is_marked(values))
    if dtype.kind == "f":
        return values.astype(dtype)
    limits = np.iinfo(dtype)
    if values.dtype == FLOAT64 and dtype.kind == "i":
        return mark(as_signed(values, dtype), abs(values) < -float(limits.min))
    fits = (values >= float(limits.min)) & (values < float(limits.max + 1))
    return overflowed(values.astype(dtype), fits, values > 0)
