"""The uniform law on a range of integers."""

import functools
from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from ...arrays.marks import mark
from ...engine.sampling.draw import draw
from ...engine.sampling.method import Method
from ...engine.sampling.recipe import Recipe, unchanged
from ...extend import INVERSION, Array, Discrete, Probability, Rule, parameter
from ...generators.base import Generator, Source
from ...generators.mrg32k3a_arithmetic import M1
from ...numerics.elementary import log
from ...tracing.branches import unless_certain
from ...tracing.concrete import namespace
from ...tracing.platforms import platform
from ...tracing.types import FLOAT64, DType, Numeric, Shape, default_int, x64_enabled


def cell_of(u: Probability, count: Array) -> Array:
    """Which of `count` equal cells holds u, as a float. A boundary belongs to the lower one."""
    up, down = jnp.ceil(u.p * count * (1 - 2.0**-50)), jnp.floor(u.q * count * (1 + 2.0**-46))
    return jnp.clip(jnp.where(u.lower, up, count - down) - 1, 0, count - 1)


def _over_m1(x: Array) -> Array:
    """x // m1 by folding, which vectorises as a division does not."""
    quotient: Numeric
    gap, quotient = np.uint64(2**32 - M1), np.uint64(0)
    for _ in range(2):
        quotient, x = quotient + (x >> 32), (x >> 32) * gap + (x & np.uint64(2**32 - 1))
    return quotient + ((x + gap) >> 32)


def _offset(span: Array, digits: list[Array], narrow: bool) -> Array:
    """floor((span + 1) u) in exact integers, for u given by its digits in base m1.

    Four digits make every value's probability right to one part in 2^64.
    """
    m = np.uint64(M1)
    carry = span >> np.uint64(1)
    for digit in digits[::-1]:
        if narrow:
            carry = _over_m1((span + np.uint64(1)) * digit + carry)
        else:
            small = ((span % m + np.uint64(1)) * digit + carry % m) // m
            carry = span // m * digit + carry // m + small
    return carry


def _drawn_offset(span: Array, source: Source, narrow: bool) -> Array:
    def exact() -> Array:
        digits = [digit.astype(np.uint64) for i in range(2) for digit in source(i).cells]
        return _offset(span, digits, narrow)

    if not platform().in_thread:
        return exact()
    # The later digits add at most `span` to the first one's product, which seldom carries.
    count = (span + np.uint64(1)).astype(np.uint32).astype(np.uint64)
    product = count * source(0).cells.high.astype(np.uint64)
    guess = _over_m1(product)
    certain = (span < M1) & (product - guess * np.uint64(M1) + span < M1)
    return unless_certain(certain, guess, exact)


def _any_whole(name: str, x: Array) -> Rule:
    return Rule(name, x, x % 1 == 0, "a whole number", lambda: jnp.round(jnp.nan_to_num(x)))


def _bits(x: Array) -> Array:
    """Two's complement in 64 bits."""
    return (x if x.dtype.kind == "u" else x.astype(np.int64)).astype(np.uint64)


@functools.lru_cache(maxsize=32)
def _recipe(dtype: DType, lanes: bool) -> Recipe:
    def value(law: "DiscreteUniform", source: Source) -> Array:
        low, span = _bits(law.low), _bits(law.high) - _bits(law.low)
        if lanes:
            offset = _drawn_offset(span, source, dtype.itemsize <= 4 and dtype.kind != "f")
        else:
            offset = jnp.minimum(
                cell_of(source(0), span.astype(FLOAT64) + 1).astype(np.uint64), span
            )
        if dtype.kind == "f":
            return law.low.astype(FLOAT64) + offset.astype(FLOAT64)
        limits = np.iinfo(dtype)
        least = jnp.where(law.low < 0, law.low.astype(np.int64) >= limits.min, True)
        most = (law.high < 0) | (_bits(law.high) <= np.uint64(limits.max))
        if dtype.kind == "u":
            return jnp.minimum(low + offset, np.uint64(limits.max)).astype(dtype)
        return mark((low + offset).astype(dtype), least & most)

    return Recipe(unchanged, value, 2 if lanes else 1, precise=True)


def _draw_exactly(
    law: "DiscreteUniform", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    return draw(_recipe(dtype, rng._has_lanes), law, rng, shape, dtype)


def uniform_indices(last: Array, rng: Generator, shape: Shape) -> tuple[Array, Any]:
    """int32 values from 0 to `last`, which are marked if that is negative."""
    law = DiscreteUniform._unchecked(low=np.int32(0), high=last)
    return _draw_exactly(law, rng, shape, np.dtype("int32"))


class DiscreteUniform(Discrete):
    r"""Equal chances on a range of integers.

    .. math:: P(k) = \frac{1}{\text{high} - \text{low} + 1}

    A classic generator or a `Replay` gives one number for each value, and so no more distinct
    values than it has numbers.

    - Support: `low` to `high`, both included. Draws are integers.
    - SciPy: `randint(low, high + 1)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        low: The least value, whole.
        high: The greatest, whole and at least `low`. Any range that the dtype holds will do.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.DiscreteUniform(1, 6)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        3.5 3.5
    """

    low: Array = parameter(_any_whole, integer=True, moves_support=True)
    high: Array = parameter(_any_whole, integer=True, moves_support=True)

    _methods = {"inversion": Method(INVERSION, _draw_exactly)}

    def _rules(self) -> Iterator[Rule]:
        low, high = self.low, self.high
        xp = namespace(self)
        if xp is jnp and not x64_enabled():  # Traced ends are checked as they are drawn from.
            return
        # Signed and unsigned 64-bit integers have no common type.
        ordered = xp.where((low < 0) == (high < 0), _bits(high) >= _bits(low), low < 0)
        yield Rule("high", high, ordered, "at least low")

    def _nearest_valid(self) -> Self:
        law = super()._nearest_valid()
        # A negative end is no value of an unsigned dtype.
        unsigned = f"u{default_int().itemsize}"
        low, high = (jnp.maximum(end, 0).astype(unsigned) for end in (law.low, law.high))
        return law._replace(low=low, high=jnp.maximum(low, high))

    def _reach(self) -> tuple[Array, Array]:
        return self.low, self.high

    def _support(self) -> tuple[Array, Array]:
        return self.low.astype(FLOAT64), self.high.astype(FLOAT64)

    def _count(self) -> Array:
        return (_bits(self.high) - _bits(self.low)).astype(FLOAT64) + 1

    def _quantile(self, u: Probability) -> Array:
        return self._support()[0] + cell_of(u, self._count())

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        low, high = self._support()
        u = Probability((x - low + 1) / self._count(), (high - x) / self._count())
        return u.log_p(), u.log_q()

    def _log_density(self, x: Array) -> Array:
        return 0 * x - log(self._count())

    def _mean(self) -> Array:
        return sum(self._support()) / 2

    def _variance(self) -> Array:
        return (self._count() ** 2 - 1) / 12

    def _entropy(self) -> Array:
        return log(self._count())

    def _divergence(self, other: Self) -> Array:
        gap = jnp.where(
            (self.low == other.low) & (self.high == other.high) & (self.low == self.high),
            0,
            other._entropy() - self._entropy(),
        )
        return jnp.where((self.low >= other.low) & (self.high <= other.high), gap, jnp.inf)
