"""Any law as a proposal: a recipe for one point of its batch and event shape."""

import math
from collections.abc import Callable

from ...engine.laws.law import Law
from ...engine.sampling.independent import independent, member_by_member
from ...engine.sampling.placement import evaluate_anywhere
from ...engine.sampling.recipe import Recipe
from ...extend import INVERSION, Array
from ..bases.unnormalised import Unnormalised

# All components must accept at once, which many rarely do; and members are written out one by one.
_MOST_COMPONENTS = 16


def proposing(law: Law) -> Recipe:
    """The recipe that draws one point of a working law, or a TypeError that says why none can."""
    batch, name = law.batch_shape, type(law).__name__
    recipe, count = law._method(None).recipe_for(law), math.prod(batch)
    if isinstance(law, Unnormalised) and law.event_shape:
        raise TypeError(
            f"a multivariate {name} cannot be a proposal: its density has no known constant"
        )
    if recipe is None:
        raise TypeError(f"{name} cannot be a proposal: it has no way to draw one point at a time")
    if not (batch and (law.event_shape or law._needs_mapping)):
        return independent(
            INVERSION if recipe.noise and count > _MOST_COMPONENTS else recipe, batch
        )
    if count > _MOST_COMPONENTS:
        raise TypeError(
            f"a batch of {count} {name} laws cannot be a proposal: at most {_MOST_COMPONENTS} "
            "can. For a law with its own proposal for each element, use jax.vmap"
        )
    return member_by_member(recipe, batch)


def over_proposal(function: Callable[..., Array], law: Law, *points: Array) -> Array:
    """`function(law, *points)` for a proposal, which may be a stack."""
    return evaluate_anywhere(
        lambda law, *points: function(law._with_tables(), *points),
        law,
        *points,
        event_ndim=len(law.event_shape),
    )
