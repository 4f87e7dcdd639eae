"""The implicit derivatives of a draw from a continuous, univariate mixture.

In a component's parameter, the draw moves as that component's own value would, times the chance
that the component made it. So only the slopes in the weights need any distribution function.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from ...arrays.batches import over_members
from ...engine.float32_formulas import is_built_in
from ...engine.formulas import formula_of
from ...engine.pointwise import evaluate_pointwise
from ...numerics.short_axis import over_last_axis
from ...tracing.derivatives import saturate
from ...tracing.given_slopes import Formulas, with_given_slopes
from ...tracing.types import FLOAT64, Array
from ..bases.on_the_line import with_slope_from_tails


def with_mixture_slopes(law: Any, x: Array) -> Array:
    """Draws from one member of a batch of mixtures, with their derivatives to any order."""
    if not all(map(_is_plain, law._members)):
        return _from_tails(law, x)
    leaves, structure = jax.tree.flatten((law, x))
    reduced = [jnp.ndim(leaf) for leaf in leaves[:-1]] + [0]

    def general(leaves: list[Array]) -> Array:
        # A second derivative gives each draw a copy of its own of one parameter.
        ranks = [leaf.ndim - axes for leaf, axes in zip(leaves, reduced, strict=True)]
        axes = x.ndim if any(ranks[:-1]) else 0
        both = jax.tree.unflatten(structure, leaves)
        return over_members(lambda both: _from_tails(*both), both, ranks, x.shape, axes)

    def quick(leaves: list[Array]) -> Any:
        return leaves[-1], [*_slopes(*jax.tree.unflatten(structure, leaves)), None]

    return with_given_slopes(Formulas(quick, general, reduced), list(map(jnp.asarray, leaves)))


def _is_plain(law: Any) -> bool:
    """Whether it is built in, and its leaves are its parameters, one number of each for a value."""
    return is_built_in(law) and not (law._axes or law._tables or law._nested())


def _from_tails(law: Any, x: Array) -> Array:
    return evaluate_pointwise(lambda law, x: with_slope_from_tails(law._flowing(), x), law, x)


def _slopes(law: Any, x: Array) -> list[Any]:
    """For each leaf of the mixture in order, a function that gives the slope in it."""
    logs = law._each(partial(_log_density, dtype=x.dtype), x[..., None])
    log_total = law._log_mean_of(logs)
    # At a point mass, that component has it all.
    chances = jnp.where(
        logs == jnp.inf, 1, law._shares(x.dtype) * jnp.exp(logs - log_total[..., None])
    )
    chances = jnp.where(law.weights > 0, chances, 0)

    def in_part(place: int, part: Any, name: str) -> Array:
        point, chance = (x, chances[..., place]) if law._listed else (x[..., None], chances)
        point = jnp.broadcast_to(point, chance.shape)
        slope = part._cast(x.dtype)._implicit_slope(name, point).astype(x.dtype)
        slope = saturate(jnp.where(chance == 0, 0, chance * slope))
        own = getattr(part, name).shape
        # Components may share a parameter.
        return (
            slope if law._listed or own == chances.shape[-1:] else slope.sum(-1, keepdims=bool(own))
        )

    def in_weights() -> Array:
        odds = law._formula("_log_odds", x[..., None])
        shares = law._shares()
        # The smaller of the mixture's two tails is the precise one.
        side = jnp.where(over_last_axis("sum", shares * jax.nn.sigmoid(odds)) < 0.5, 1, -1)[
            ..., None
        ]
        tails = jax.nn.sigmoid(side * odds)
        gaps = side * (over_last_axis("sum", shares * tails)[..., None] - tails)
        slopes = gaps * jnp.exp(-log_total.astype(FLOAT64))[..., None] / law.weights.sum()
        return jnp.where(law._covered(), saturate(slopes.astype(x.dtype)), jnp.nan)

    return [in_weights] + [
        partial(in_part, place, part, name)
        for place, part in enumerate(law._members)
        for name in part._children
    ]


def _log_density(law: Any, x: Array, dtype: Any) -> Array:
    return formula_of(law, "_log_prob", x, dtype=dtype, rounded="draws")
