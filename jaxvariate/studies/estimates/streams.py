"""Which streams an estimate came from, so that it is not taken as independent of itself."""

import itertools
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from ...generators.mrg32k3a import STREAM, MRG32k3a
from ...generators.mrg32k3a_arithmetic import apply, jump_table
from ...tracing.concrete import fetched, is_traced, namespace
from ...tracing.pytree import Pytree
from ...tracing.types import Array, Numeric


class Streams(Pytree):
    """Stretches of consecutive streams: the six words of each one's first, and its length."""

    _children, _static = ("starts",), ("lengths",)
    starts: tuple[tuple[Array, ...], ...]
    lengths: tuple[int, ...]

    @classmethod
    def of(cls, rng: MRG32k3a, n: int) -> Self:
        return cls._unchecked(starts=(rng._words,), lengths=(n,))

    @classmethod
    def of_all(cls, parts: Sequence["Streams | None"]) -> Self | None:
        known = [x for x in parts if x is not None]
        if known and all(x.is_same_as(known[0]) for x in known[1:]):
            known = known[:1]
        starts, lengths = (
            sum((getattr(x, name) for x in known), ()) for name in ("starts", "lengths")
        )
        return cls._unchecked(starts=starts, lengths=lengths) if known else None

    def is_same_as(self, other: "Streams") -> bool:
        if is_traced((self, other)) or self.lengths != other.lengths:
            return False
        return np.array_equal(fetched(self.starts), fetched(other.starts))

    def overlaps(self, other: "Streams") -> Numeric:
        """Whether they share a stream. Under tracing, only a shared first one is seen."""
        own, others = (zip(x.starts, x.lengths, strict=True) for x in fetched((self, other)))
        pairs = list(itertools.product(own, others))
        if is_traced((self, other)):
            xp = namespace((self, other))
            return xp.stack([(xp.stack(a) == xp.stack(b)).all() for (a, _), (b, _) in pairs]).any()
        return any(_lies_within(b, a, n) or _lies_within(a, b, m) for (a, n), (b, m) in pairs)


def _lies_within(state: Sequence[Array], first: Sequence[Array], n: int) -> bool:
    """Whether a state is one of n streams from the first, by Shanks's baby and giant steps."""
    step = math.isqrt(n - 1) + 1

    def walk(start: Sequence[Array], stride: int, count: int) -> Array:
        words = apply(
            jump_table(stride * STREAM, count), np.array(start, np.uint64).reshape(2, 3, 1)
        )
        return words[0, 0] << np.uint64(32) | words[1, 0]

    near, far = walk(state, 1, step), walk(first, step, step + 2)
    _, ahead, giant = np.intersect1d(near, far, return_indices=True)
    return any(0 <= int(j) * step - int(i) < n for i, j in zip(ahead, giant, strict=True))
