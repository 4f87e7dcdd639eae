"""A draw by a recipe, and its derivative."""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.words import from_words, to_words
from ...generators.base import Generator
from ...numerics.probability import Probability
from ...tracing.derivatives import jvp_of_some, moving, no_tangent
from ...tracing.extension.scope import standard_promotion
from ...tracing.extension.x64 import in_x64
from ...tracing.subnormals import flushed
from ...tracing.types import FLOAT32, FLOAT64, Array, DType, Shape, default_float
from ..evaluation.pointwise import evaluate_pointwise
from ..laws.forms import NO_PARAMETERS
from ..laws.parameters import Parameters
from ..retries.rejection import Extra
from .elements import (
    run,
)
from .placement import draw_anywhere
from .recipe import Recipe, Rejection, unchanged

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
    recipe: Recipe, law: Parameters, rng: Generator, shape: Shape, dtype: DType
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


def noise_of(recipe: Recipe, law: Parameters, rng: Generator, shape: Shape, dtype: DType) -> Any:
    """The list of arrays that a recipe's transform takes, and the later generator.

    With x64 off, a float64 array comes as two halves. The law must carry no derivative.
    """
    work = FLOAT64 if recipe.precise else dtype
    halve = work.itemsize > default_float().itemsize
    rejects = isinstance(recipe.noise, Rejection)
    paired = rejects and recipe.rejection.paired
    kept = np.result_type(work, np.complex64) if paired else work
    extra: Extra = "rider" if rejects and recipe.rejection.has_rider else None

    def noise(law: Parameters, rng: Generator) -> Any:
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
    recipe: Recipe, law: Parameters, rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    """`draw` in a shape that may be symbolic."""

    def plain(operands: Any, rng: Generator, shape: Shape) -> tuple[Array, Any]:
        return draw(recipe, *operands, rng, shape, dtype)

    return draw_anywhere(plain, (law,), rng, shape, 1)


def draw_noise(recipe: Recipe, rng: Generator, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    """Values and the later generator, from a recipe that needs no law."""
    return draw_any_shape(recipe, NO_PARAMETERS, rng, shape, dtype)
