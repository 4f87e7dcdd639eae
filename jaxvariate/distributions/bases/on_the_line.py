"""The formulas of a univariate law at any point, from those that hold inside its support."""

import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.laws.law import Law
from ...numerics.probability import Probability, tails_within
from ...numerics.roots import Tails, implicit, least_reaching
from ...tracing.derivatives import straight_through
from ...tracing.types import FLOAT64, Array, Numeric


class OnTheLine(Law):
    def _support(self) -> tuple[Numeric, Numeric]:
        return -jnp.inf, jnp.inf

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        """The logs of the lower and the upper tail at x, inside the support."""
        raise self._lacks("_log_tails")

    def _log_prob(self, x: Array) -> Array:
        low, high = self._support()
        density = jnp.where(low == high, jnp.inf, self._log_density(x))
        return jnp.where((x < low) | (x > high) | jnp.isinf(x), -jnp.inf, density)

    def _log_tails_anywhere(self, x: Array) -> tuple[Array, Array]:
        low, high = self._support()
        return tails_within(x <= low, x >= high, self._log_tails(x))

    def _log_tails_before(self, x: Array) -> tuple[Array, Array]:
        """(log P(X < x), log P(X >= x))."""
        first, (log_p, log_q) = x <= self._support()[0], self._log_tails_anywhere(x)
        return jnp.where(first, -jnp.inf, log_p), jnp.where(first, 0, log_q)

    def _atom_at(self, x: Array) -> Array:
        """A law that has shrunk to a point is one atom."""
        low, high = self._support()
        return jnp.where((x == low) & (x == high), low, jnp.nan)

    def _implicit_slope(self, name: str, x: Array) -> Array:
        """How x moves with one parameter if its tails stay the same, for x inside the support."""

        def moved(parameter: Array) -> Array:
            return with_slope_from_tails(self._replace(**{name: parameter}), x)

        parameter = getattr(self, name)
        return jax.jvp(moved, (parameter,), (jnp.ones_like(parameter),))[1]

    def _is_endless(self) -> Numeric:
        """Whether every value is infinite, as at a rate of 0."""
        return np.False_

    def _component_ends(self) -> tuple[Array, Array]:
        return super()._component_ends() if self.event_shape else self._support()

    def _lowest(self) -> Array:
        return self._support()[0]

    def _highest(self) -> Array:
        return self._support()[1]

    def _log_odds(self, x: Array) -> Array:
        return operator.sub(*self._log_tails_anywhere(x))

    def _log_odds_before(self, x: Array) -> Array:
        return operator.sub(*self._log_tails_before(x))

    def _log_cdf(self, x: Array) -> Array:
        return self._log_tails_anywhere(x)[0]

    def _log_sf(self, x: Array) -> Array:
        return self._log_tails_anywhere(x)[1]

    def _cdf(self, x: Array) -> Array:
        return jnp.exp(self._log_cdf(x))

    def _cdf_before(self, x: Array) -> Array:
        return jnp.exp(self._log_tails_before(x)[0])

    def _sf(self, x: Array) -> Array:
        return jnp.exp(self._log_sf(x))


def _tails_at(x: Array, law: OnTheLine) -> Tails:
    log_p, log_q = law._log_tails_anywhere(x)
    return Tails(log_p, log_q, law._log_prob(x))


def with_slope_from_tails(law: OnTheLine, x: Array, level: Numeric = 0.0) -> Array:
    """A value of any continuous law, with the derivative that keeps its log odds at `level`."""
    law, wide = law._cast(FLOAT64), x.astype(FLOAT64)
    moved = implicit(_tails_at, wide, level, law)
    if law._may_have_atoms:  # An atom covers a range of levels, and moves only with its place.
        moved = jnp.where(law._is_atom(wide), law._atom_at(wide), moved)
    return straight_through(moved.astype(x.dtype), x)


def quantile_by_bisection(law: OnTheLine, u: Probability) -> Array:
    """A quantile by bisection, which is slow but right whatever steps and gaps the law has."""
    level = u.astype(FLOAT64).logit()
    fixed, wanted = lax.stop_gradient((law._cast(FLOAT64), level))
    low, high = fixed._support()
    wanted = jnp.broadcast_arrays(wanted, *fixed._arrays())[0] - (2.0**-40 if law._discrete else 0)

    def log_odds(x: Array) -> Array:
        found = fixed._log_odds(x)
        return jnp.where(jnp.isnan(found) & (x > 1e100), jnp.inf, found)

    x = least_reaching(log_odds, wanted, low - abs(low) - 1, high, unroll=1)
    x = jnp.where(wanted == wanted, jnp.maximum(x, low), jnp.nan)
    return (x if law._discrete else with_slope_from_tails(law, x, level)).astype(u.p.dtype)
