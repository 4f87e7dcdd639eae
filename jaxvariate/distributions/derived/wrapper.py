"""What the laws that change one other law share."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np

from ...engine.rules import a_number
from ...engine.sampling.grids import converted
from ...engine.sampling.method import Method, refusing_marks
from ...engine.sampling.requests import default_draw, default_positions
from ...extend import INVERSION, Array, Univariate, parameter
from ...generators.base import Generator
from ...inputs.parameters import as_exact, as_real
from ...tracing.extension.x64 import in_x64
from ...tracing.types import FLOAT64, ArrayLike, DType, DTypeLike, Shape


class Wrapper(Univariate):
    """A law that is made from `dist`, and is of the same kind unless it says otherwise."""

    dist: Any = parameter()
    # Whether its own parameters move a discrete law's draws smoothly.
    _moves_counts: ClassVar[bool] = False

    _discrete = property(lambda self: self.dist._discrete)
    _iterative = property(lambda self: self.dist._iterative)
    _has_formulas = property(lambda self: self.dist._has_formulas)
    _has_paths = property(lambda self: self.dist._has_paths)

    def _valid(self) -> Array:
        return super()._valid() & self.dist._valid()

    def _dtype(self, dtype: DTypeLike) -> DType:
        return self.dist._dtype(dtype)

    def _with_derivative_guards(self, job: str) -> Self:
        law = self._replace(dist=self.dist._with_derivative_guards(job))
        return law if self._moves_counts else Univariate._with_derivative_guards(law, job)


class Bounded(Wrapper):
    """A wrapper with two bounds, which stay integers if its law is discrete."""

    low: Array = parameter(a_number, moves_support=True)
    high: Array = parameter(a_number, moves_support=True)

    def _hold(self, dist: Univariate, low: ArrayLike, high: ArrayLike) -> None:
        if not isinstance(dist, Univariate) or dist.event_shape:
            raise TypeError(f"dist must be a univariate jaxvariate law, got {dist!r:.80}")
        convert = as_exact if dist._discrete else as_real
        self._set(dist=dist, low=convert("low", low), high=convert("high", high))

    @property
    def _integers(self) -> tuple[str, ...]:
        return ("low", "high") if getattr(self.dist, "_discrete", False) else ()

    def _bounds(self) -> tuple[Array, Array]:
        """The two bounds, with integer ones cast to float64."""
        low, high = (x if x.dtype.kind == "f" else x.astype(FLOAT64) for x in (self.low, self.high))
        return low, high


def by_changing(change: Callable[[Any, Array], Array]) -> Method:
    """The method whose values are `change(law, x)`, for default draws x from a wrapper's law."""

    def draw(law: Wrapper, rng: Generator, shape: Shape, dtype: DType) -> tuple[Array, Any]:
        def changed(law: Wrapper, rng: Generator) -> tuple[Array, Generator]:
            # Counts are changed in float64, since they need not fit the dtype before that.
            x, rng = default_draw(law.dist, rng, shape, FLOAT64 if law._discrete else dtype)
            return converted(jnp.where(Univariate._valid(law), change(law, x), np.nan), dtype), rng

        return in_x64(changed, law, rng) if law._discrete else changed(law, rng)

    verify = refusing_marks("they are too large for it, or the law inside it has failed")
    return Method(INVERSION, draw, lambda law: default_positions(law.dist), verify=verify)
