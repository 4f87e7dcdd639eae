"""The interface of a generator that has lanes: far-apart subsequences, read by position."""

from typing import Any, ClassVar, Self

from ..tracing.types import Array
from .base import Generator

# How many uniforms one element may take: each takes two lanes, and all must fit in the period.
MAX_UNIFORMS = 4_000_000


class LanedGenerator(Generator):
    """Attempt k of element i reads position i of lanes that belong to round k alone.

    All of these run in 64-bit mode, under tracing.
    """

    _has_lanes: ClassVar[bool] = True

    def _after_rounds(self, count: int, rounds: int) -> Self:
        """The generator for the round that follows so many of `count` uniforms each."""
        raise NotImplementedError

    def _row_starts(self, width: int, rows: int, count: int, rounds: int) -> Array:
        """[words, rounds, rows]: the state at the start of each row, in each round."""
        raise NotImplementedError

    def _at_row_starts(self, entries: Array) -> Self:
        """A batch of generators, from entries of `_row_starts` with the words first."""
        raise NotImplementedError

    def _strided(self, start: Any, stride: int, count: int | None = None) -> Self:
        """The state `start` strides on; with `count`, a batch of that one and the next."""
        raise NotImplementedError

    def _unmoved_from(self, earlier: Self) -> Self:
        """The generator with the very leaves of `earlier` that no draw changes, so no loop
        carries them."""
        return self

    def _next_round(self, count: int, active: Array) -> Self:
        return self._after_rounds(count, 1)
