"""The distribution functions of a univariate law known only by an unnormalised density."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...numerics import quadrature
from ...numerics.probability import Probability
from ...numerics.roots import Tails, implicit, solve
from ...tracing.derivatives import straight_through
from ...tracing.extension.x64 import in_x64
from ...tracing.types import FLOAT64, Array, Numeric, default_float
from .univariate import Univariate


def spread_levels(count: int, reach: float = 45) -> Numeric:
    """Log odds that are dense in the middle. A reach of 45 is 2^-65 from each end."""
    end = np.arcsinh(reach / 1.5)
    return 1.5 * np.sinh(np.linspace(-end, end, count))


def guide_points(guide: Univariate, levels: Array) -> Array:
    return guide._cast(FLOAT64)._quantile(Probability.from_logit(jnp.asarray(levels)))


def _tails_at(x: Array, law: "Unnormalised") -> Tails:
    density, edges = law._density_and_edges()
    return quadrature.tails(density, edges, x)


def _tails_without_gaps(x: Array, law: "Unnormalised") -> Tails:
    """Mass that crosses a gap in the support moves no draw smoothly, so the slope is NaN."""
    density, edges = law._density_and_edges()
    masses = lax.stop_gradient(quadrature.integral(density, edges[:-1], edges[1:]))
    below, has_width = jnp.cumsum(masses) / masses.sum(), edges[1:] > edges[:-1]
    gap = (has_width & (masses == 0) & (below > 1e-9) & (below < 1 - 1e-9)).any()
    at = quadrature.tails(density, edges, x)
    return at._replace(log_density=jnp.where(gap, jnp.nan, at.log_density))


class Unnormalised(Univariate):
    """Subclasses give `_log_target`, and a `_guide` law whose density bounds it.

    A continuous law is integrated between the guide's quantiles. A discrete one is summed,
    which gives NaN if the guide reaches over more than 65,536 integers.
    """

    _iterative = True
    _normalised = False
    _levels: ClassVar[Array] = spread_levels(1025)

    @property
    @abstractmethod
    def _guide(self) -> Univariate:
        """A law with the same support, a multiple of whose density bounds the target."""

    @abstractmethod
    def _log_target(self, x: Array) -> Array:
        """Scaled so that it neither overflows nor underflows."""

    def _support(self) -> tuple[Array, Array]:
        return self._guide._cast(FLOAT64)._support()

    def _density_and_edges(self) -> tuple[Callable[[Array], Array], Array]:
        fixed = lax.stop_gradient(self)
        edges = lax.cummax(jnp.clip(guide_points(fixed._guide, self._levels), -1e300, 1e300))
        at_edges = jnp.nan_to_num(jnp.exp(fixed._log_target(edges)), posinf=0)
        peak = edges[jnp.argmax(at_edges[1:] * jnp.diff(edges)) + 1]

        def density(x: Array, law: "Unnormalised" = self) -> Array:
            # Evaluating elsewhere keeps the NaN slope of a zero density out of reverse mode.
            usable = jnp.isfinite(fixed._log_target(lax.stop_gradient(x)))
            return jnp.where(usable, jnp.exp(law._log_target(jnp.where(usable, x, peak))), 0)

        edges = quadrature.refined(lambda x: density(x, fixed), edges)
        # Only the ends of the support move with the parameters.
        low, high = (jnp.where(jnp.isfinite(end), end, 0.0) for end in self._support())
        ends = straight_through(jnp.stack([low, high]), edges[np.array([0, -1])])
        edges = jnp.where(edges == edges[0], ends[0], jnp.where(edges == edges[-1], ends[1], edges))
        return density, edges

    def _atoms(self) -> tuple[Array, Array, Array]:
        """The points of a discrete law, their probabilities, and the total before scaling."""
        first, last = guide_points(lax.stop_gradient(self._guide), self._levels[[0, -1]])
        points, used, complete = lax.stop_gradient(self._guide)._candidates(first, last)
        masses = jnp.where(used, jnp.exp(self._log_target(points)), 0)
        total = jnp.where(complete, masses.sum(), jnp.nan)
        return points, masses / total, total

    def _atom_tails(self) -> tuple[Array, Array, Array]:
        points, masses, _ = self._atoms()
        return points, jnp.cumsum(masses), jnp.append(jnp.cumsum(masses[:0:-1])[::-1], 0)

    def _expect(self, function: Callable[[Array], Array], normalise: bool = True) -> Array:
        if self._discrete:
            total: Numeric
            points, masses, total = self._atoms()
            return (function(points) * masses).sum() * (1 if normalise else total)
        density, edges = self._density_and_edges()
        total = quadrature.integral(density, edges[:-1], edges[1:]).sum() if normalise else 1
        return (
            quadrature.integral(lambda x: function(x) * density(x), edges[:-1], edges[1:]).sum()
            / total
        )

    def _log_integral(self) -> Array:
        return jnp.log(self._expect(jnp.ones_like, normalise=False))

    def _log_density(self, x: Array) -> Array:
        return self._log_target(x) - self._log_integral()

    def _log_prob(self, x: Array) -> Array:
        if not self._discrete:
            return super()._log_prob(x)
        guide = self._guide._cast(FLOAT64)._log_prob(x)
        return jnp.where(guide > -jnp.inf, self._log_density(x), guide)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return _tails_at(x, self)[:2]

    def _log_atom_tails(self, x: Array, side: str) -> tuple[Array, Array]:
        points, below, above = self._atom_tails()
        passed = jnp.searchsorted(points, x, side)
        u = Probability(jnp.append(0, below)[passed], jnp.append(1, above)[passed])
        return jnp.where(x == x, u.log_p(), x), jnp.where(x == x, u.log_q(), x)

    def _log_tails_anywhere(self, x: Array) -> tuple[Array, Array]:
        return (
            self._log_atom_tails(x, "right") if self._discrete else super()._log_tails_anywhere(x)
        )

    def _log_tails_before(self, x: Array) -> tuple[Array, Array]:
        return self._log_atom_tails(x, "left") if self._discrete else super()._log_tails_before(x)

    def _candidates(self, first: Array, last: Array) -> tuple[Array, Array, Array]:
        return self._guide._candidates(first, last)

    def _quantile(self, u: Probability) -> Array:
        if self._discrete:
            points, below, above = self._atom_tails()
            index = jnp.where(u.lower, jnp.searchsorted(below, u.p), jnp.searchsorted(-above, -u.q))
            return points[index] + 0 * below[0]
        density, edges = lax.stop_gradient(self)._density_and_edges()
        level = lax.stop_gradient(u.astype(FLOAT64).logit())
        levels = quadrature.tails(density, edges, edges).level
        cell = jnp.clip(jnp.searchsorted(levels, level) - 1, 0, len(edges) - 2)
        start, width = edges[cell], edges[cell + 1] - edges[cell]

        def in_cell(t: Array) -> Tails:
            at = quadrature.tails(density, edges, start + width * t)
            return at._replace(log_density=at.log_density + jnp.log(width))

        x = start + width * solve(in_cell, level, 0.5, 0.0, 1.0)
        return implicit(_tails_at, x, u.astype(FLOAT64).logit(), self).astype(u.p.dtype)

    def _with_slope(self, x: Array) -> Array:
        """A value of this law, however it was made, with its implicit derivative."""
        return straight_through(
            implicit(_tails_without_gaps, x.astype(FLOAT64), 0.0, self).astype(x.dtype), x
        )

    def _log_prob_at_ends(self, x: Array, log_prob: Array, drawn: bool) -> Array:
        return log_prob  # A draw was accepted because its density is positive.

    def _log_likelihood(self, draws: Array) -> Array:
        dtype = default_float()
        return in_x64(lambda law, x: law._log_target(x).astype(dtype), self, draws)

    def _mean(self) -> Array:
        return self._expect(lambda x: x)

    def _variance(self) -> Array:
        mean = self._mean()
        return self._expect(lambda x: (x - mean) ** 2)
