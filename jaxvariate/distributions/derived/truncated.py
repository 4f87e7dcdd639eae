"""Any univariate law, restricted to an interval."""

from collections.abc import Iterator
from functools import partial
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.evaluation.float32 import suits_float32
from ...engine.sampling.method import Method, WithDensity
from ...engine.sampling.recipe import Recipe
from ...extend import Array, Discrete, Probability, Rule, Univariate, log1mexp
from ...numerics.elementary import log, logaddexp
from ...numerics.float32.density import Density
from ...numerics.moments import moments_by_quantiles
from ...numerics.probability import LogTails, log_between
from ...tracing.concrete import fetched, is_traced
from ...tracing.derivatives import straight_through
from ...tracing.extension.scope import eagerly
from ...tracing.fences import computed_once, computed_once_for_slopes
from ...tracing.types import FLOAT32, FLOAT64, ArrayLike, DType
from ..bases.univariate import invert
from ..continuous.normal import Normal
from . import truncated_normal
from .long_sums import moments_between, unless_listed
from .wrapper import Bounded


def _is_normal(law: "Truncated") -> bool:
    return type(law.dist) is Normal


def _is_float32_normal(law: "Truncated") -> bool:
    return _is_normal(law) and suits_float32(law)


_INVERSION = Recipe(
    invert,
    precise=True,
    in_float32=lambda law: truncated_normal.values_from_digits if _is_normal(law) else None,
    prefers_float32=True,
    float32_slopes=lambda law: (
        truncated_normal.values_with_slopes if _is_float32_normal(law) else None
    ),
)


class Truncated(Bounded):
    r"""Another law, given that its value lies in an interval.

    .. math:: f(x) = \frac{g(x)}{P(\text{low} \le X \le \text{high})}

    It inverts in logarithms, so it is right however far out the interval lies; but one that holds
    under about 1e-12 of its own tail is resolved coarsely. `mean` and `variance` come from
    quadrature, or from a sum that is NaN past 65,536 terms.

    - Support: `low` to `high`, both included. Draws are of the kind of `dist`.
    - SciPy: `truncnorm` for a normal law, and `truncate` for others.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        dist: Any univariate law with a distribution function. g is its density or mass.
        low: The lower bound, which broadcasts and may be infinite.
        high: The upper bound, likewise.

    Raises:
        ValueError: If the interval holds no probability.
        TypeError: If `dist` is not univariate.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Truncated(jv.Normal(), 1, 3)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.5 1.5
    """

    _may_have_atoms = property(lambda self: self.dist._may_have_atoms)
    _methods = {"inversion": _INVERSION}

    def __init__(
        self, dist: Univariate, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> None:
        self._hold(dist, low, high)
        self._init()

    def _canonical(self) -> Self:
        if not is_traced(self):
            self._check_mass()
        return self

    def _check_mass(self) -> None:
        with eagerly():
            if self._has_float32_density:  # It needs no compilation.
                empty = ~np.broadcast_to(fetched(self)._has_mass(), self.batch_shape)
            else:
                empty = np.isnan(self._evaluate("_log_mass"))
        if empty.any():
            index = np.unravel_index(empty.argmax(), empty.shape)
            low, high = (
                np.broadcast_to(x, empty.shape)[index] for x in fetched((self.low, self.high))
            )
            raise ValueError(
                f"the interval [{low}, {high}] is empty: {type(self.dist).__name__} gives it no "
                "probability that float64 can tell from zero"
            )

    def _rules(self) -> Iterator[Rule]:
        yield Rule(
            "high",
            self.high,
            ~(self.high < self.low),
            "at least low, or the interval is empty",
            lambda: self.low,
        )

    def _valid(self) -> Array:
        return super()._valid() & self._has_mass()

    def _has_mass(self) -> Array:
        if not self._has_float32_density:
            return lax.stop_gradient(self)._cast(FLOAT64)._log_mass() > -jnp.inf
        # Those laws have mass everywhere, unless they are one point.
        point, holds = (
            self.dist.scale == 0,
            (self.low <= self.dist.loc) & (self.dist.loc <= self.high),
        )
        return point & holds | ~point & (self.low < self.high)

    def _reach(self) -> tuple[Array, Array]:
        least, most = self.dist._fetched()._reach()
        if is_traced((least, most, self.low, self.high)):
            return 0, 0
        low, high = fetched((self.low, self.high))
        least, most = np.min(least), np.max(most)
        return np.clip(least, low, high), np.clip(most, low, high)

    def _ends(self) -> tuple[LogTails, LogTails]:
        low, high = self._bounds()
        if not self._iterative or self.dist._gives("_log_tails_before", Univariate):
            return computed_once(
                (self.dist._log_tails_before(low), self.dist._log_tails_anywhere(high))
            )
        # One loop compiles in half the time of two. A stack would slow plain arithmetic.
        both = jnp.stack(jnp.broadcast_arrays(low, high, *self.dist._arrays())[:2])
        (log_p, log_q), first = self.dist._log_tails_anywhere(both), low <= self.dist._support()[0]
        return (jnp.where(first, -jnp.inf, log_p[0]), jnp.where(first, 0, log_q[0])), (
            log_p[1],
            log_q[1],
        )

    def _log_mass(self) -> Array:
        return computed_once(log_between(*self._ends()))

    def _support(self) -> tuple[Array, Array]:
        (low, high), (least, most) = self._bounds(), self.dist._support()
        return jnp.where(low > least, low, least), jnp.where(high < most, high, most)

    def _quantile(self, u: Probability) -> Array:
        return self._quantile_between(self._ends(), u)

    def _level_in_dist(self, ends: tuple[LogTails, LogTails], u: Probability) -> Probability:
        start, end = ends
        # Each tail of the value is a weighted mean of the ends' tails, so nothing cancels.
        if u.logs:
            log_p, log_q = (
                logaddexp(a + u.log_q(), b + u.log_p()) for a, b in zip(start, end, strict=True)
            )
        else:
            log_p = end[0] + log(u.p + u.q * jnp.exp(start[0] - end[0]))
            log_q = start[1] + log(u.q + u.p * jnp.exp(end[1] - start[1]))
        if self._discrete:
            # Stay clear of the step at the lower end, which belongs to the value before it.
            log_p = jnp.maximum(log_p, start[0] * (1 - 2.0**-38) + 2.0**-38)
            log_q = jnp.minimum(log_q, start[1] * (1 + 2.0**-38) - 2.0**-38)
        lower = log_p < log_q
        small = computed_once_for_slopes(jnp.where(lower, log_p, log_q))
        large = computed_once_for_slopes(log1mexp(small))
        return Probability.from_logs(large, small).flipped_where(lower)

    def _quantile_between(self, ends: tuple[LogTails, LogTails], u: Probability) -> Array:
        x = self.dist._quantile(self._level_in_dist(ends, u))
        return x if self._discrete else straight_through(x, jnp.clip(x, *self._bounds()))

    def _log_density_at(self, u: Probability) -> Array:
        return self.dist._log_density_at(self._level_in_dist(self._ends(), u)) - self._log_divisor()

    def _with_density(self, method: Method, dtype: DType) -> WithDensity | None:
        quick = dtype == FLOAT32 and _is_float32_normal(self)
        return (
            truncated_normal.values_with_density if quick else super()._with_density(method, dtype)
        )

    def _log_divisor(self) -> Array:
        """`_log_mass`, more precise for a narrow interval."""
        if self._discrete:
            return self._log_mass()
        narrow, width, log_height = self._as_sliver()
        return jnp.where(narrow, log(width) + log_height, self._log_mass())

    def _quantile_anywhere(self, u: Probability) -> Array:
        if not self._discrete:
            return super()._quantile_anywhere(u)
        x = self._quantile(Probability(jnp.maximum(u.p, 1e-300), jnp.maximum(u.q, 1e-300)))
        return jnp.where((u.q == 0) & (self._support()[1] == jnp.inf), jnp.inf, x)

    def _rescaled(self, at: LogTails) -> LogTails:
        (start, end), mass = self._ends(), self._log_mass()
        log_p, log_q = log_between(start, at) - mass, log_between(at, end) - mass
        log_p, log_q = (
            jnp.where(jnp.isnan(at[0]), at[0], jnp.where(x > 0, 0, x)) for x in (log_p, log_q)
        )
        return log_p, log_q

    def _log_tails_anywhere(self, x: Array) -> LogTails:
        return self._rescaled(self.dist._log_tails_anywhere(x))

    def _log_tails_before(self, x: Array) -> LogTails:
        return self._rescaled(self.dist._log_tails_before(x))

    def _atom_at(self, x: Array) -> Array:
        low, high = self._bounds()
        return jnp.where((x < low) | (x > high), jnp.nan, self.dist._atom_at(x))

    def _log_prob(self, x: Array) -> Array:
        (low, high), inside = self._bounds(), self.dist._log_prob(x) - self._log_divisor()
        return jnp.where((x < low) | (x > high), -jnp.inf, inside)

    @property
    def _has_float32_density(self) -> bool:
        return hasattr(self.dist, "_float32_density_between") and suits_float32(self.dist)

    def _float32_density(self, x: Array) -> Density:
        return self.dist._float32_density_between(x, self.low, self.high)

    def _as_sliver(self) -> tuple[Array, Array, Array]:
        """Whether the density is all but flat, over a mass that is lost beside the tails.

        Then the width, and the log density in the middle, say more than the tails do.
        """
        (low, high), (start, end) = self._support(), self._ends()
        shape = jnp.broadcast_shapes(jnp.shape(low), *(x.shape for x in self._arrays()))
        shares = np.array([0.25, 0.5, 0.75]).reshape(3, *[1] * len(shape))
        width = jnp.where(high - low < jnp.inf, high - low, 0)
        first, middle, last = self.dist._log_prob(jnp.nan_to_num(low, neginf=0) + shares * width)
        lost = log_between(start, end) < jnp.minimum(end[0], start[1]) - 13
        flat = abs(first - middle) + abs(last - middle) < 1e-5
        return (
            lost & flat & (width > 0) & (log(width) + middle < log_between(start, end) + 2),
            width,
            middle,
        )

    def _candidates(self, first: Array, last: Array) -> tuple[Array, Array, Array]:
        return self.dist._candidates(first, last)

    def _member_moments(self) -> tuple[Array, Array]:
        if isinstance(self.dist, Discrete):
            added = partial(moments_between, self.dist, *self._bounds(), self._log_mass())
            return unless_listed(super()._member_moments, added, self.dist)
        if self._discrete:
            return super()._member_moments()
        return moments_by_quantiles(partial(self._quantile_between, self._ends()))

    def _variance(self) -> Array:
        if self._discrete or not self._has_formulas:
            return super()._variance()
        narrow, width, _ = self._as_sliver()
        return jnp.where(narrow, width**2 / 12, super()._variance())

    def _entropy(self) -> Array:
        if not _is_normal(self):
            return super()._entropy()
        # The log density is quadratic, so its mean follows from the moments.
        mean = self._mean()
        return self._variance() / (2 * self.dist.scale**2) - self._log_prob(mean)
