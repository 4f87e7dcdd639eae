"""Continuous laws from data, whose distribution functions are piecewise linear."""

from abc import abstractmethod

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.marks import mark
from ...engine.laws.declarations import table
from ...engine.laws.edges import NEXT_TO
from ...engine.laws.tabulated import Tabulated
from ...engine.sampling.recipe import Recipe
from ...extend import Array, Probability
from ...generators.mrg32k3a_uniforms import Digits
from ...numerics.elementary import log
from ...tables.search import take
from ...tracing.derivatives import straight_through
from ...tracing.types import FLOAT64
from ..bases.finite import ByPieces
from ..bases.univariate import invert


def _by_integers(law: "PiecewiseLinear", digits: Digits) -> Array:
    piece, done, left = law._locate(digits.fixed())
    done, left = done.astype(np.float32), left.astype(np.float32)
    start, end = take(law._knots, piece), take(law._knots, piece + 1)
    # From the nearer end, which keeps its precision.
    distance = (end - start) * (jnp.minimum(done, left) / (done + left))
    return mark(jnp.where(done < left, start + distance, end - distance), law._valid())


_INVERSION = Recipe(invert, precise=True, in_float32=lambda law: _by_integers)


class PiecewiseLinear(Tabulated, ByPieces):
    """Uniform within each piece between consecutive `_knots`."""

    _ok: Array = table()

    _methods = {"inversion": _INVERSION}
    _serves_one_member = True

    @property
    @abstractmethod
    def _knots(self) -> Array:
        """The sorted ends of the pieces, one more than there are pieces."""

    @abstractmethod
    def _piece(self, u: Probability) -> Array:
        """The number of the piece that holds the quantile of u."""

    @abstractmethod
    def _locate(self, fixed: Array) -> tuple[Array, Array, Array]:
        """The piece that holds u = fixed / 2^64, and whole numbers in the ratio that u cuts it."""

    @abstractmethod
    def _before(self, piece: Array) -> Probability:
        """The probability of all earlier pieces. The number may be one past the last."""

    @abstractmethod
    def _masses(self) -> Array:
        """Each piece's probability, in float64."""

    def _valid(self) -> Array:
        return self._ok

    def _ends(self, piece: Array) -> tuple[Array, Array]:
        return take(self._knots, piece).astype(FLOAT64), take(self._knots, piece + 1).astype(
            FLOAT64
        )

    def _support(self) -> tuple[Array, Array]:
        return self._knots[0].astype(FLOAT64), self._knots[-1].astype(FLOAT64)

    def _quantile(self, u: Probability) -> Array:
        piece = self._piece(Probability(*lax.stop_gradient((u.p, u.q))))
        (left, right), start, end = self._ends(piece), self._before(piece), self._before(piece + 1)
        done = jnp.where(u.lower, u.p - start.p, start.q - u.q)
        share = done / jnp.where(u.lower, end.p - start.p, start.q - end.q)
        return left + straight_through(share, jnp.clip(share, 0, 1)) * (right - left)

    def _holding(self, x: Array, side: str = "right") -> Array:
        place = jnp.searchsorted(self._knots.astype(FLOAT64), x, side)
        return jnp.clip(place - 1, 0, len(self._knots) - 2).astype(jnp.int32)

    def _tails_at(self, x: Array, side: str) -> Probability:
        piece = self._holding(x, side)
        (left, right), start, end = self._ends(piece), self._before(piece), self._before(piece + 1)
        past = (x > right) | ((x == right) & ((side == "right") | (right > left)))
        inside = ~past & ~(x < left) & (right > left)
        share = (jnp.where(inside, x, left) - left) / jnp.where(inside, right - left, 1)
        share = jnp.where(past, 1, share)
        share = jnp.where(x == x, share, x)
        return Probability(
            start.p + share * (end.p - start.p), end.q + (1 - share) * (start.q - end.q)
        )

    def _log_density(self, x: Array) -> Array:
        piece = self._holding(x)
        left, right = self._ends(piece)
        return log(take(self._masses(), piece) / (right - left)) + 0 * x

    def _mean(self) -> Array:
        knots = self._knots.astype(FLOAT64)
        return self._masses() @ (knots[1:] + knots[:-1]) / 2

    def _variance(self) -> Array:
        knots = self._knots.astype(FLOAT64) - self._mean()
        return self._masses() @ (knots[1:] ** 2 + knots[1:] * knots[:-1] + knots[:-1] ** 2) / 3

    def _entropy(self) -> Array:
        masses, widths = self._masses(), jnp.diff(self._knots.astype(FLOAT64))
        return -(masses * (log(jnp.where(masses > 0, masses, NEXT_TO[0])) - log(widths))).sum()
