"""Three ways for a law to make its draws, to be named in its `_methods`.

Each keeps the contracts, and gives a derivative that is right or refused. Laws that are tuned by
hand build the engine's `Recipe` or `Method` themselves.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import cast

import jax.numpy as jnp

from ...arrays.marks import mark
from ...engine.laws.law import Law
from ...engine.sampling.grids import converted
from ...engine.sampling.method import Method, refusing_marks
from ...engine.sampling.recipe import Recipe, Rejection, Trial
from ...engine.sampling.stages import Stages, in_stages
from ...generators.base import Source
from ...generators.mrg32k3a import MAX_UNIFORMS
from ...inputs.arguments import as_index
from ...tracing.types import FLOAT64, Array, DType, Shape
from .on_the_line import with_slope_from_tails
from .univariate import Univariate


def from_uniforms(function: Callable[..., Array], count: int) -> Method:
    """The method whose value is `function(law, u1, ..., u_count)`, for a univariate law.

    Args:
        function: Elementwise. Each uniform is a `Probability` in the dtype of the draw, or in
            float64 for a discrete law. Derivatives pass through it, so in a continuous law it must
            be continuous in the parameters.
        count: How many uniforms it takes, from 1 to 1000.

    Returns:
        An entry for a law's `_methods`.

    Raises:
        ValueError: For a count outside that range.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import extend
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> class Tent(jv.Univariate):
        ...     _methods = {"sum": extend.from_uniforms(lambda law, u, v: u.p + v.p, 2)}
        >>> print(f"{Tent().sample(rng, 10_000)[0].mean():.1f}")
        1.0
    """
    count = as_index("count", count, 1, 1000)
    recipe = Recipe(function, uniforms=count)
    return Method(partial(_for_univariate, recipe, dataclasses.replace(recipe, precise=True)))


def by_rejection(
    attempt: Callable[..., tuple[Array, Array]], count: int, *, max_attempts: int = 1000
) -> Method:
    """The method that repeats `attempt(law, u1, ..., u_count)`, for a univariate law.

    The derivative of a continuous draw is implicit, and needs `_log_tails` and `_log_density`.

    Args:
        attempt: Elementwise, in float64. It returns a candidate, and whether that is accepted.
        count: How many uniforms it takes, from 1 to 1000. Each is a `Probability`.
        max_attempts: After so many rejections the draw is an error, or under tracing is marked.

    Returns:
        An entry for a law's `_methods`.

    Raises:
        ValueError: For a count or a limit outside its range.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import extend
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> class Ramp(jv.Univariate):
        ...     _methods = {"box": extend.by_rejection(lambda law, u, v: (u.p, v.p < u.p), 2)}
        >>> print(f"{Ramp().sample(rng, 10_000)[0].mean():.1f}")
        0.7
    """
    count = as_index("count", count, 1, 1000)
    max_attempts = as_index("max_attempts", max_attempts, 1, MAX_UNIFORMS // count)

    def trial(law: Univariate, source: Source) -> Trial:
        return Trial(*attempt(law, *map(source, range(count))))

    def value(law: Univariate, x: Array) -> Array:
        return x if law._discrete else with_slope_from_tails(law, x)

    recipe = Recipe(value, Rejection(trial, max_attempts, often_rejects=True), count, precise=True)
    reason = f"no candidate in {max_attempts} was accepted, or the dtype cannot hold it"
    return Method(partial(_for_univariate, recipe, recipe), verify=refusing_marks(reason))


def from_draws(build: Callable[..., Array]) -> Method:
    """The method whose values are `build(law, draw)`, made from draws of other laws.

    Args:
        build: Each of its calls `draw(other)` gives fresh values of a univariate law, as floats,
            one for each number in the result. So the other's parameters broadcast against
            `batch_shape + event_shape`, and may come from earlier draws.

    Returns:
        An entry for a law's `_methods`.

    Raises:
        TypeError: When drawing, if the other law is not one that it can draw from.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import extend
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> def product(law, draw):
        ...     return draw(jv.Uniform()) * draw(jv.Uniform())
        >>> class Product(jv.Univariate):
        ...     _methods = {"product": extend.from_draws(product)}
        >>> print(f"{Product().sample(rng, 10_000)[0].mean():.2f}")
        0.25
    """

    def values(law: Law, stages: Stages, shape: Shape, dtype: DType) -> Array:
        work = FLOAT64 if law._discrete else dtype

        def draw(other: Univariate) -> Array:
            other = cast(Univariate, _univariate(other)._working()._with_tables())
            method = other._method(None)
            if (recipe := method.recipe_for(other)) is None or other._needs_mapping:
                raise TypeError(
                    f"from_draws cannot draw from {other!r:.80}; draw its parts instead"
                )
            guarded = other._with_derivative_guards("sample")
            how = method if method.follows_recipe else recipe
            return stages.draw(how, guarded, shape + law.event_shape, work)

        x = build(law._cast(work), draw)
        if x.shape != shape + law.event_shape:
            raise ValueError(f"build must return shape {shape + law.event_shape}, got {x.shape}")
        valid = jnp.broadcast_to(law._valid(), shape)
        return converted(x * mark(jnp.ones_like(x, work), valid), dtype)

    return in_stages(values, lambda law: math.prod(law.event_shape), precise=True)


def _for_univariate(continuous: Recipe, discrete: Recipe, law: Law) -> Recipe:
    return discrete if _univariate(law)._discrete else continuous


def _univariate(law: object) -> Univariate:
    if not isinstance(law, Univariate) or law.event_shape:
        raise TypeError(f"this way of drawing needs a univariate law, got {law!r:.80}")
    return law
