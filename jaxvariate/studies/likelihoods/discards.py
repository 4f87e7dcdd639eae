"""Finds the draws whose values a `where` may throw away.

A parameter that leaves the edge of its range makes the gradient NaN, since outcomes open that were
never drawn. That is needless if the draw is not used, as in `where(alive, Normal(t, alive), 0)`.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import lax

from ...tracing.types import Array

# (the id of a selecting equation, the place of one of its inputs)
Case = tuple[int, int]


def selects(eqn: Any) -> bool:
    return eqn.primitive is lax.select_n_p or eqn.params.get("name") == "_where"


def cases_taken(eqn: Any, given: Sequence[Array]) -> dict[Case, Array]:
    """Whether any element of a selecting equation comes from each of its cases."""
    if eqn.primitive is lax.select_n_p:
        taken = [given[0].astype(int) == case for case in range(len(given) - 1)]
    else:
        taken = [given[0] != 0, given[0] == 0]
    return {(id(eqn), place): jnp.any(x) for place, x in enumerate(taken, 1)}


def only_through_selects(jaxpr: Any) -> dict[int, set[Case]]:
    """The equations, by id, whose results are used only if one of some cases is taken."""
    always: set[Any] = {None}
    uses: dict[int, set[Any]] = {id(x): always for x in jaxpr.outvars}
    found = {}
    for eqn in reversed(jaxpr.eqns):
        own = set().union(
            *(uses.get(id(x), ()) for x in eqn.outvars), always if eqn.effects else ()
        )
        if own and None not in own:
            found[id(eqn)] = own
        for place, x in enumerate(eqn.invars):
            through = {(id(eqn), place)} if own and place and selects(eqn) else own
            uses[id(x)] = uses.get(id(x), set()) | through
    return found
