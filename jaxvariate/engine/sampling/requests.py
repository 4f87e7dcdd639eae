"""What happens between a call to `sample` or a formula and the engine."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import lax

from ...arrays.eager_sizes import cut, on_one_device, size_to_draw
from ...generators.base import Generator
from ...generators.keys import Rng, RngLike, check_after, check_before, kept, using
from ...inputs.arguments import as_shape, check_size
from ...tracing.compiling import always_compiled
from ...tracing.concrete import is_traced, on_host
from ...tracing.derivatives import held, unless_differentiated
from ...tracing.extension.scope import outside_tracing, standard_promotion
from ...tracing.extension.x64 import in_x64
from ...tracing.types import (
    FLOAT32,
    FLOAT64,
    Array,
    DType,
    DTypeLike,
    Shape,
    ShapeLike,
    default_float,
    is_symbolic,
    last_symbolic,
)
from ..evaluation.formulas import OF_DRAWS, evaluate
from ..laws.law import Law
from .elements import run
from .method import Method
from .narrow_types import HALF_FLOATS, is_half_float, rounded_to, whole_numbers_in
from .placement import draw_anywhere
from .recipe import Recipe, Rejection


class Request(NamedTuple):
    """A checked call to `sample`. The shape includes the batch shape."""

    shape: Shape
    dtype: DType
    method: Method
    # The narrower type asked for, if float32 values are to be rounded to one.
    stored: DType | None = None

    @classmethod
    @standard_promotion
    def checked(
        cls, law: Law, rng: RngLike, shape: ShapeLike, dtype: DTypeLike, method: Method
    ) -> "Request":
        full = as_shape(shape) + law.batch_shape
        wanted = np.dtype(dtype) if is_half_float(dtype) else law._dtype(dtype)
        stored = wanted if wanted in HALF_FLOATS or wanted.kind == "b" else None
        dtype = wanted if stored is None else FLOAT32
        check_size(full + law.event_shape)
        counts = wanted in HALF_FLOATS and law._dtype(None).kind != "f"
        if law._discrete and (wanted.kind in "iu" or counts):
            with np.errstate(all="ignore"):
                check_fits(wanted, *law._fetched()._reach())
        if dtype == FLOAT32 and default_float() == FLOAT64 and not law._discrete:
            _check_in_float32(law)
        positions: Any = method.positions(law)
        per_value = positions if is_symbolic(positions) else positions or 1
        if method.draw is None and (recipe := method.recipe_for(law)):
            per_value = recipe.uniforms
            for rule in recipe.limits(law._fetched()):
                rule.enforce()
        check_before(rng, math.prod(full) * per_value)
        return cls(full, dtype, method, stored)

    def run(self, law: Law, rng: Rng) -> tuple[Array, Rng]:
        again = kept(rng) if self.method.verify else None
        values, later = self._run_rounded(law, rng) or _sample(law, rng, self._specialised(law))
        check_after(later)
        self.verify(law, values, again)
        return values, later

    def _specialised(self, law: Law) -> "Request":
        if not self.method.specialised or last_symbolic(self.shape):
            return self
        return self._replace(method=self.method.specialised(law, self.shape) or self.method)

    def _run_rounded(self, law: Law, rng: Any) -> tuple[Array, Any] | None:
        """The values cut from a longer draw, if that would save a compilation; otherwise None."""
        positions, generator = self.method.positions(law), isinstance(rng, Generator)
        if positions is None or not outside_tracing() or (generator and not rng._has_lanes):
            return None
        batch, event = law.batch_shape, law.event_shape
        count = math.prod(self.shape[: len(self.shape) - len(batch)])
        kind: Any = type(law), batch, event, generator, self[1:]
        drawn = size_to_draw(kind, count, math.prod(batch + event))
        if drawn == count or not on_one_device((law, rng)):
            return None
        values, later = _sample(law, rng, self._replace(shape=(drawn, *batch))._specialised(law))
        later = rng.advance(math.prod(self.shape) * positions) if generator else later
        return cut(values, count, self.shape + event), later

    def verify(self, law: Law, values: Array, rng: RngLike | None) -> None:
        if self.method.verify and not is_traced(values) and values.size:
            self.method.verify(law, values, rng, self.shape)

    def draw(self, law: Law, generator: Any) -> tuple[Array, Any]:
        """The values and the later generator, for a caller that is being compiled already."""

        def plain(operands: Any, generator: Generator, shape: Shape) -> tuple[Array, Any]:
            member = operands[0]._with_tables() if self.method.tables else operands[0]
            member = member._with_derivative_guards("sample")
            values, later = self.method.run(member, generator, shape, self.dtype)
            own = self.method in map(Method.of, member._methods.values())
            values = member._within_support(values) if own else values
            if self.stored is not None:
                values = rounded_to(member._with_tables(), values, self.stored, own)
            return values, later

        return draw_anywhere(plain, (law,), generator, self.shape, self.method.positions(law))

    def log_likelihoods(self, law: Law, rng: RngLike) -> Array:
        """The log densities of the draws before rounding, with the draws held fixed."""
        return _log_likelihoods(law, rng, self)

    def run_with_density(self, law: Law, rng: RngLike) -> tuple[tuple[Array, Array], Any]:
        """The values and their log densities before rounding, for a law with `_with_density`."""
        x, logs = _sample_with_density(law, kept(rng), self, not outside_tracing())
        # Another fusion may round another way, and plain calls promise the very same values.
        exact, later = self.run(held(law), rng)
        return (exact if x is None else unless_differentiated(exact, x), logs), later

    def draw_with_density(self, law: Law, generator: Any) -> tuple[Any, Any]:
        """`run_with_density` for a caller that is being traced."""

        def plain(operands: Any, generator: Generator, shape: Shape) -> tuple[Any, Any]:
            member = operands[0]._with_tables()._with_derivative_guards("sample")
            with_density = member._with_density(self.method, self.dtype)
            (x, logs), later = with_density(member, generator, shape, self.dtype)
            return (member._within_support(x), logs.astype(default_float())), later

        return draw_anywhere(plain, (law,), generator, self.shape, self.method.positions(law))

    def attempts(self, law: Law, rng: RngLike) -> Array:
        return _attempts(law, rng, self)

    def rejecting_recipe(self, law: Law) -> Recipe | None:
        recipe = self.method.rejecting_recipe if self.method.draw else self.method.recipe_for(law)
        return recipe if recipe and isinstance(recipe.noise, Rejection) else None


def default_draw(law: Law, rng: Generator, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    """A draw by the default method, for a law that draws from another inside its own program."""
    return Request(shape, dtype, law._method(None)).draw(law._working(), rng)


def default_draw_and_log_prob(
    law: Law, rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Array, Any]:
    request = Request(shape, dtype, law._method(None))
    if law._with_density(request.method, dtype):
        both, later = request.draw_with_density(law._working(), rng)
        return *both, later
    x, later = request.draw(law._working(), rng)
    return x, evaluate(law._working(), OF_DRAWS, x), later


def default_positions(law: Law) -> int:
    return int(law._method(None).positions(law) or 0)


def _check_in_float32(law: Law) -> None:
    with np.errstate(over="ignore"):
        narrow = on_host(law)._cast(FLOAT32)
    try:
        narrow._check()
    except ValueError as error:
        raise ValueError(f"in float32, {error}") from None


def check_fits(dtype: DType, least: Array, most: Array) -> None:
    """Refuse an integer dtype that concrete bounds on the values pass."""
    if is_traced((least, most)):
        return
    half = whole_numbers_in(dtype) if dtype in HALF_FLOATS else 0
    low, high = (-half, half) if half else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    for end in (np.min(least, initial=0).item(), np.max(most, initial=0).item()):
        if not low <= end <= high:
            raise ValueError(
                f"values as far out as {end:.12g} can be drawn, which dtype {dtype} cannot hold; "
                "ask for a wider dtype or a float one"
            )


@always_compiled(2)
def _sample(law: Law, rng: RngLike, request: Request) -> Any:
    return using(rng, partial(request.draw, law))


@always_compiled(2, 3)
def _sample_with_density(law: Law, rng: RngLike, request: Request, values_too: bool) -> Any:
    (x, logs), _ = using(rng, partial(request.draw_with_density, law))
    return x if values_too else None, logs


@always_compiled(2)
def _log_likelihoods(law: Law, rng: RngLike, request: Request) -> Array:
    log_density: Any = request.method.log_density

    def plain(operands: Any, generator: Generator, shape: Shape) -> tuple[Array, Any]:
        member = operands[0]._with_tables()._with_derivative_guards("_log_prob")
        return log_density(member, lax.stop_gradient(member), generator, shape, request.dtype)

    def over_all(generator: Any) -> tuple[Array, Any]:
        return draw_anywhere(plain, (law,), generator, request.shape, request.method.positions(law))

    return using(rng, over_all)[0].astype(default_float())


@always_compiled(2)
def _attempts(law: Law, rng: RngLike, request: Request) -> Array:
    recipe, dtype = request.rejecting_recipe(law), request.dtype
    assert recipe is not None

    def count(operands: Any, generator: Generator, shape: Shape) -> tuple[Array, Any]:
        def tally(law: Law, generator: Any) -> tuple[Array, Any]:
            (_, attempts), later = run(recipe, law, generator, shape, dtype, extra="attempts")
            return attempts, later

        return in_x64(tally, operands[0]._with_tables(), generator)

    operands = (lax.stop_gradient(law),)
    return using(
        rng, lambda generator: draw_anywhere(count, operands, generator, request.shape, 1)
    )[0]
