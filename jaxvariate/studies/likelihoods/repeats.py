"""Sees, as a model runs, whether two of its draws start from the same generator state.

Keeping every state would take memory for each draw. So a replication keeps only the state with the
least hash, and whether that was met twice. That is a random one of its states, so if k of m states
are shared, all n replications miss them with probability (1 - k / m)^n.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.extension.ledger import JUMPS, MOVES
from ...tracing.types import Array, Numeric

# Joins the flags of an entry, in the low bits of the second word of its hash.
_REPEATED, _FLAGS = np.uint32(4), np.uint32(7)


class Witness(NamedTuple):
    """The least of the hashes that have been met, in two words."""

    first: Array
    second: Array

    @classmethod
    def of_entry(cls, hashed: Sequence[Array], status: Numeric) -> "Witness":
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
