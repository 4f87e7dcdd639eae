"""Methods that make each element from several draws."""

from collections.abc import Callable
from typing import Any

from ...generators.base import Generator
from ...tracing.extension.x64 import in_x64
from ...tracing.types import Array, DType, Shape
from ..laws.parameters import Parameters
from .method import Method
from .recipe import Recipe, Rejection


class Stages:
    """A source of independent draws of one size. They read the same positions of different lanes.

    `later` is the generator after all of them.
    """

    def __init__(self, rng: Any) -> None:
        self.later, self._rng, self._spent = rng, rng, 0

    @property
    def unspent(self) -> Any:
        """The generator for a last stage, which may read any number of lanes."""
        if not self._spent or not self._rng._has_lanes:
            return self.later
        # Read now: for another platform, `in_x64` calls its function after the later stages.
        spent = self._spent
        return in_x64(lambda rng: rng._after_rounds(spent, 1), self._rng)

    def draw(self, how: Recipe | Method, law: Parameters, shape: Shape, dtype: DType) -> Array:
        """A `Method` must read only the lanes that its recipe would."""
        method = Method.of(how)
        values, later = method.run(law, self.unspent, shape, dtype)
        if not self._spent or not self._rng._has_lanes:
            self.later = later
        recipe = method.recipe_for(law)
        assert recipe is not None
        rejects = isinstance(recipe.noise, Rejection)
        self._spent += recipe.uniforms * (recipe.rejection.max_attempts if rejects else 1)
        return values


def in_stages(
    build: Callable[..., Array], positions: Callable[[Any], int] = lambda law: 1, **options: Any
) -> Method:
    """The method whose values are `build(law, stages, shape, dtype)`, with `Method`'s options."""

    def draw(law: Parameters, rng: Generator, shape: Shape, dtype: DType) -> tuple[Array, Any]:
        stages = Stages(rng)
        return build(law, stages, shape, dtype), stages.later

    return Method(draw=draw, positions=positions, chunked=True, **options)
