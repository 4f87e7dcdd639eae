"""A recipe's values for one grid of elements, with their retries and their marks."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...arrays.chunks import Grid
from ...arrays.marks import is_marked, mark, overflowed
from ...arrays.words import as_signed
from ...generators.base import FEW, Generator, Source
from ...tracing.branches import unless_certain
from ...tracing.fences import isolated, stored_if_many, stored_if_mapped
from ...tracing.platforms import platform
from ...tracing.subnormals import flushed
from ...tracing.types import FLOAT64, Array, DType
from ..laws.parameters import Parameters
from ..retries.rejection import Extra, resample
from ..retries.rounds import accumulate
from .recipe import Accumulation, Recipe, Rejection, Trial


def fill_grid(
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
