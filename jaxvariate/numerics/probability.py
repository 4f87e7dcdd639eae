"""A probability kept together with its complement, so that both tails stay precise."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from ..tracing.types import Array, DType, Numeric
from .elementary import LOG_2, log, log1mexp, log1p, log_unchecked


class Probability(NamedTuple):
    """A probability kept together with its complement, so that both tails stay precise.

    The smaller has full relative precision, and the larger may round to 1. So write `u.q`, and
    never `1 - u.p`. The fields after those two are the generators' own.

    Args:
        p: The probability, as an array.
        q: 1 − p.
        shallow: A promise that both are at least 2^-33 in float32 and 2^-65 in float64, which lets
            a quantile function skip its far tails.
        logs: `(log p, log q)`, where the smaller may have underflowed.
        cells: The two digits that `MRG32k3a` made a float64 uniform from.
        folded: `(lower, tail)`, where those came first.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxvariate import extend
        >>> u = extend.Probability(jnp.array(1.0), jnp.array(1e-30))
        >>> print(f"{u.log_p():.0e} {u.log_q():.1f}")
        -1e-30 -69.1
    """

    p: Array
    q: Array
    shallow: bool = False
    logs: tuple[Array, Array] | None = None
    cells: Any = None
    folded: tuple[Array, Array] | None = None

    @classmethod
    def from_logs(cls, log_p: Array, log_q: Array) -> "Probability":
        """The probability with these two logs, which are kept.

        Args:
            log_p: log p.
            log_q: log(1 − p).
        """
        return cls(jnp.exp(log_p), jnp.exp(log_q), logs=(log_p, log_q))

    @classmethod
    def from_logit(cls, t: Array) -> "Probability":
        """The probability with these log odds.

        Args:
            t: log(p / q).
        """
        lower = t < 0
        log_odds = jnp.where(lower, t, -t)
        odds = jnp.exp(log_odds)
        small, large, log_large = odds / (1 + odds), 1 / (1 + odds), -log1p(odds)
        p, q = jnp.where(lower, small, large), jnp.where(lower, large, small)
        return cls(
            p, q, logs=(log_large + jnp.where(lower, t, 0), log_large - jnp.where(lower, 0, t))
        )

    @classmethod
    def from_tail(cls, lower: Array, tail: Array) -> "Probability":
        """The probability with this smaller tail.

        Args:
            lower: Where that is p.
            tail: Its value.
        """
        p, q = jnp.where(lower, tail, 1 - tail), jnp.where(lower, 1 - tail, tail)
        return cls(p, q, folded=(lower, tail))

    @classmethod
    def from_signed(cls, signed: Array, shallow: bool = False) -> "Probability":
        """The probability that one `signed` number stands for.

        Args:
            signed: p in the lower half, and −q in the upper.
            shallow: As for the class.
        """
        lower = ~jnp.signbit(signed)
        p, q = jnp.where(lower, signed, 1 + signed), jnp.where(lower, 1 - signed, -signed)
        return cls(p, q, shallow)

    @property
    def signed(self) -> Array:
        """p and q in one number: p in the lower half and -q in the upper."""
        return jnp.where(self.lower, self.tail, -self.tail)

    @property
    def lower(self) -> Array:
        """Where p is at most q."""
        return self.folded[0] if self.folded else self.p <= self.q

    @property
    def tail(self) -> Array:
        """The smaller of p and q."""
        return self.folded[1] if self.folded else jnp.where(self.lower, self.p, self.q)

    @property
    def centred(self) -> Array:
        """p - q, precise near one half."""
        size = 1 - 2 * self.tail
        return jnp.where(self.lower, -size, size)

    def flipped(self) -> "Probability":
        """The probability with p and q swapped."""
        return Probability(self.q, self.p, self.shallow, self.logs and self.logs[::-1])

    def flipped_where(self, flip: Array) -> "Probability":
        """The probability with p and q swapped in places.

        Args:
            flip: Booleans that say where.
        """

        def swapped(a: Array, b: Array) -> tuple[Array, Array]:
            return jnp.where(flip, b, a), jnp.where(flip, a, b)

        return Probability(
            *swapped(self.p, self.q), self.shallow, self.logs and swapped(*self.logs)
        )

    def astype(self, dtype: DType) -> "Probability":
        """The probability in another float width.

        Args:
            dtype: A float type.
        """
        if dtype == self.p.dtype:
            return self
        logs = self.logs and (self.logs[0].astype(dtype), self.logs[1].astype(dtype))
        return Probability(self.p.astype(dtype), self.q.astype(dtype), logs=logs)

    def log_p(self) -> Array:
        """log p, precise even where p rounds to 1."""
        return self.logs[0] if self.logs else self._log(self.p, -self.q)

    def log_q(self) -> Array:
        """log q, precise even where q rounds to 1."""
        return self.flipped().log_p()

    def log_tail(self) -> Array:
        """The log of the smaller of the two."""
        if self.logs:
            return jnp.where(self.lower, *self.logs)
        return self._log(self.tail, self.tail - 1)

    def log_4pq(self) -> Array:
        """log(4 p q), which is 0 at one half."""
        if self.logs:
            return 2 * LOG_2 + self.logs[0] + self.logs[1]
        product = 4 * self.tail * (1 - self.tail) if self.folded else 4 * self.p * self.q
        return self._log(product, product - 1)

    def logit(self) -> Array:
        """log(p / q)."""
        if self.logs:
            return self.logs[0] - self.logs[1]
        tail, other = self.tail, 1 - self.tail
        magnitude = self._log(tail / other, (2 * tail - 1) / other)
        return jnp.where(self.lower, magnitude, -magnitude)

    def _log(self, x: Numeric, excess: Array) -> Array:
        return log_unchecked(x, excess) if self.shallow else log(x, excess)


LogTails = tuple[Array, Array]


def log_between(start: LogTails, end: LogTails) -> Array:
    """The log of the probability between two points, from whichever tails are smaller."""
    lower = end[0] < start[1]
    large, small = jnp.where(lower, end[0], start[1]), jnp.where(lower, start[0], end[1])
    some = small < large
    gap = jnp.where(some & (small > -jnp.inf), small - large, -1)
    return jnp.where(some, large + jnp.where(small > -jnp.inf, log1mexp(gap), 0), -jnp.inf)


def tails_within(below: Array, above: Array, tails: LogTails) -> LogTails:
    """The log tails at any point, from those that hold where it is neither below nor above all the
    mass."""
    return (
        jnp.where(above, 0, jnp.where(below, -jnp.inf, tails[0])),
        jnp.where(above, -jnp.inf, jnp.where(below, 0, tails[1])),
    )


def by_side(z: Array, near: Array, far: Array) -> tuple[Array, Array]:
    """(log cdf, log sf) of a symmetric law, from the logs of its larger and smaller tails."""
    return jnp.where(z < 0, far, near), jnp.where(z < 0, near, far)


def magnitude(z: Array) -> Array:
    """|z| with the slope that `by_side` expects at zero."""
    return jnp.where(z < 0, -z, z)
