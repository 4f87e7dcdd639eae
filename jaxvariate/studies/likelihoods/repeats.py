"""Sees, as a model runs, whether two of its draws start from the same generator state.

Keeping every state would take memory for each draw. So a replication keeps only the state with the
least hash, and whether that was met twice. That is a random one of its states, so if k of m states
are shared, all n replications miss them with probability (1 - k / m)^n.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.extension.ledger import JUMPS, MOVES
from ...tracing.extension.program import Sources, follow
from ...tracing.types import Array

# Joins the flags of an entry, in the low bits of the second word of its hash.
_REPEATED, _FLAGS = np.uint32(4), np.uint32(7)


class Witness(NamedTuple):
    """The least of the hashes that have been met, in two words."""

    first: Array
    second: Array

    @classmethod
    def of_entry(cls, hashed: Sequence[Array], status: Array) -> "Witness":
        return cls(hashed[0], hashed[1] & ~_FLAGS | status)

    @classmethod
    def of_nothing(cls, shape: Any = ()) -> "Witness":
        return cls(jnp.full(shape, np.uint32(2**32 - 1)), jnp.zeros(shape, np.uint32))

    def joined(self, other: "Witness") -> "Witness":
        flags = (self.second | other.second) & _FLAGS
        same = (self.first == other.first) & (self.second | _FLAGS == other.second | _FLAGS)
        second = lax.select(other.first < self.first, other.second, self.second)
        # A jump in a density spoils the gradient whichever draw has it, so that flag is never lost.
        second |= lax.select(same, flags | _REPEATED, flags & JUMPS)
        return Witness(lax.min(self.first, other.first), second)

    def over(self, axes: Sequence[int]) -> "Witness":
        """The witness of all the entries along these axes."""
        if not axes:
            return self
        return Witness(*lax.reduce(self, Witness.of_nothing(), Witness.joined, axes))

    def without_states(self) -> "Witness":
        return Witness(jnp.full_like(self.first, np.uint32(2**32 - 1)), self.second & JUMPS)

    @property
    def shares_a_state(self) -> Array:
        """Draws that no derivative reaches may share one, as an antithetic pair does."""
        return self.second & (_REPEATED | MOVES) == _REPEATED | MOVES

    @property
    def jumps(self) -> Array:
        return self.second & JUMPS != 0


def in_mapped_branches(jaxpr: Any) -> set[int]:
    """The ids of the equations that came from the branches of a `cond` under the model's `vmap`.

    JAX runs all those branches from the same state and keeps one, so their repeats mean nothing. It
    opens each by selecting between an operand and its stopped copy, and joins them by a select.
    """
    found, copies = set[int](), {}

    def step(eqn: Any, given: list[Sources]) -> list[Sources]:
        reached = Sources().union(*given)
        if eqn.primitive.name == "stop_gradient":
            copies[id(eqn.outvars[0])] = eqn.invars[0]
        elif eqn.primitive is lax.select_n_p:
            reached, (_, first, *others) = Sources.intersection(*given[1:]), eqn.invars
            dtype = first.aval.dtype
            is_state = dtype == np.uint32 or jnp.issubdtype(dtype, jax.dtypes.prng_key)
            if is_state and others and copies.get(id(first), first) is others[0]:
                reached |= {id(eqn)}
        if reached:
            found.add(id(eqn))
        return [reached] * len(eqn.outvars)

    follow(jaxpr, [], step)
    return found
