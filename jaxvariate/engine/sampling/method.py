"""A way to draw from a law. Most are one `Recipe`; this describes the others."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays.marks import failures
from ...generators.base import Generator
from ...tracing.extension.x64 import in_x64
from ...tracing.types import Array, DType, Shape
from ..laws.parameters import Parameters
from .draw import draw
from .pieces import draw_in_pieces
from .recipe import Recipe

if TYPE_CHECKING:
    from ..laws.law import Law

# (law, the law that draws, generator, shape, dtype) -> (the first law's log density at each draw
# before it is rounded, generator). The two laws are equal, but the second may carry no derivative.
Unrounded = Callable[..., tuple[Array, Any]]
# (law, generator, shape, dtype) -> ((values, their log densities before rounding), generator)
WithDensity = Callable[..., tuple[tuple[Array, Array], Any]]
# (law, values, generator, shape): raises for a failure that only a finished, concrete draw shows.
Verify = Callable[[Any, Array, Any, Shape], None]


@dataclass(frozen=True)
class _Both:
    """Two `Verify`s in turn. Equal ones compare equal, since a method selects a compilation."""

    first: Verify
    second: Verify

    def __call__(self, law: "Law", values: Array, rng: Generator, shape: Shape) -> None:
        self.first(law, values, rng, shape)
        self.second(law, values, rng, shape)


@dataclass(frozen=True)
class Method:
    # Makes one value, or one attempt at it. It may be a function that picks a recipe for the law.
    recipe: Recipe | Callable[[Any], Recipe | None] | None = None
    # (law, generator, shape, dtype) -> (values, generator), in place of running the recipe, which
    # then serves only when the law is a proposal.
    draw: Callable[..., tuple[Array, Any]] | None = None
    # How far one value moves a generator with lanes, or None if values depend on their neighbours.
    positions: Callable[[Any], int | None] = lambda law: 1
    # For a likelihood ratio, if the density at the rounded values would not serve.
    log_density: Unrounded | None = None
    # For `sample_and_log_prob`, if one draw can give both. Otherwise `log_density` draws again.
    with_density: WithDensity | None = None
    # Whether to run `draw` on a bounded number of elements at a time.
    chunked: bool = False
    # Whether a chunked `draw` loops over an element's components, so that XLA would be slow.
    loops: bool = False
    # Whether to run `draw` in 64-bit mode.
    precise: bool = False
    # Whether `draw` is only a quicker way to the recipe's values.
    follows_recipe: bool = False
    # Whether `draw` needs the law's tables, which a traced law must build on the device.
    tables: bool = True
    # The rejection recipe inside `draw`, whose attempts `sample_with_attempts` counts.
    rejecting_recipe: Recipe | None = None
    # (law, shape) -> a method with the same values that compiles faster for concrete parameters.
    specialised: Callable[[Any, Shape], "Method | None"] | None = None
    verify: Verify | None = None

    @staticmethod
    def of(method: "Recipe | Method") -> "Method":
        return method if isinstance(method, Method) else Method(method)

    def also_verifying(self, verify: Verify) -> "Method":
        return replace(self, verify=_Both(self.verify, verify) if self.verify else verify)

    def recipe_for(self, law: Parameters) -> Recipe | None:
        return self.recipe(law) if callable(self.recipe) else self.recipe

    def run(self, law: Parameters, rng: Generator, shape: Shape, dtype: DType) -> tuple[Array, Any]:
        if self.draw is None:
            return draw(self.recipe_for(law), law, rng, shape, dtype)
        piece = partial(self.draw, dtype=dtype)

        def whole(law: Any, rng: Generator) -> tuple[Array, Generator]:
            if not self.chunked:
                return piece(law, rng, shape)
            return draw_in_pieces(piece, law, rng, shape, self.positions(law) or 0, self.loops)

        return in_x64(whole, law, rng) if self.precise else whole(law, rng)

    def beside(self, log_density: Unrounded) -> WithDensity:
        """A `WithDensity` whose densities come from a second draw, from the same state."""

        def both(law: "Law", rng: Generator, shape: Shape, dtype: DType) -> Any:
            values, later = self.run(law, rng, shape, dtype)
            return (values, log_density(law, law, rng, shape, dtype)[0]), later

        return both


Methods = Mapping[str, Recipe | Method]


def refusing_marks(reason: str, unbounded: bool = False) -> Verify:
    """A `verify` that raises if any value is marked or, if `unbounded`, saturated."""

    def verify(law: "Law", values: Array, rng: Generator, shape: Shape) -> None:
        size, kind = math.prod(shape), values.dtype.kind
        # In a small or unsigned dtype, the least value may be a real draw and not a mark.
        telling = kind not in "iub" or (
            kind != "b" and np.min(law._fetched()._reach()[0]) > np.iinfo(values.dtype).min
        )
        count = failures(values, size)[0] if telling else 0
        if unbounded and kind == "u":  # A saturated value is 0 once its bits are flipped.
            count += failures(~values, size)[0]
        if count:
            raise ValueError(f"{count} of the {values.dtype} values failed: {reason}")

    return verify


REFUSING_OVERFLOW = refusing_marks(
    "they are too large for it. Ask for a float dtype, or use Truncated", unbounded=True
)
