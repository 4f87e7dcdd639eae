"""The log density of a draw, found from a hidden variable that rounding does not harm."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from ...generators.base import Generator
from ...numerics.float32.density import Density
from ...tracing.types import FLOAT64, Array, DType, Shape
from ..evaluation.float32 import evaluate_in_float32, suits_float32
from ..evaluation.pointwise import evaluate_pointwise
from .draw import draw, noise_of, transformed
from .method import Method
from .recipe import Recipe

if TYPE_CHECKING:
    from ..laws.law import Law


def for_one_step(recipe: Recipe) -> Recipe:
    """A rejection recipe for `sample_and_log_prob`, whose small draws compile in half the time.

    Retrying in groups would save about a tenth of their time, and less of a whole step's.
    """
    return dataclasses.replace(recipe, noise=recipe.rejection._replace(grouped_from=1024))


class Latent(NamedTuple):
    """A variable z from which a draw follows, such as the log of a gamma variate."""

    # Draws z. It must read the uniforms as the law's own recipe does.
    recipe: Recipe
    # (law, the law that draws, z) -> the first law's log density at the draw, in float64.
    log_density: Callable[..., Array]
    # (law, z) -> the same in float32, where the law itself draws. Its slope in z is named "x".
    float32_density: Callable[..., Density]
    # (law, z, the recipe's noise...) -> the value that `sample` gives, with its slope in z.
    value: Callable[..., Array] | None = None

    def method(self, recipe: Recipe) -> Method:
        """The method that draws by `recipe`, and has its densities from this variable."""
        return Method(recipe, log_density=self.log_densities, with_density=self.with_values)

    def log_densities(
        self, law: "Law", drawing: "Law", rng: Generator, shape: Shape, dtype: DType
    ) -> Any:
        z, rng = draw(self.recipe, drawing, rng, shape, dtype)
        return self._at(law, z) if drawing is law else self._in_float64(law, z, drawing), rng

    def with_values(self, law: "Law", rng: Generator, shape: Shape, dtype: DType) -> Any:
        assert self.value is not None
        recipe = for_one_step(self.recipe)
        noise, rng = noise_of(recipe, lax.stop_gradient(law), rng, shape, dtype)
        z = transformed(recipe, law, noise, dtype)
        x = transformed(dataclasses.replace(recipe, transform=self.value), law, [z, *noise], dtype)
        return (x, self._at(law, z)), rng

    def _at(self, law: "Law", z: Array) -> Array:
        if not suits_float32(law, z):
            return self._in_float64(law, z)
        return evaluate_in_float32(
            _flat_at_infinity, self._in_float64, law, z, self.float32_density
        )

    def _in_float64(self, law: "Law", z: Array, drawing: Any = None) -> Array:
        def at(law: "Law", z: Array, *arrays: Array) -> Array:
            law = law._cast(FLOAT64)
            other = law._with_arrays(arrays)._cast(FLOAT64) if arrays else law
            return self.log_density(law, other, z.astype(FLOAT64)).astype(z.dtype)

        return evaluate_pointwise(
            at, law, z, *([] if drawing is None else drawing._arrays()), plain=True
        )


def _flat_at_infinity(law: "Law", z: Array, density: Callable[..., Density]) -> Density:
    """A draw at the limit of a concentration of 0 stays there."""
    value, slopes = density(law, z)[:2]
    return Density(value, {name: jnp.where(jnp.isinf(z), 0, x) for name, x in slopes.items()})
