"""Any univariate law, with its tails gathered onto two bounds."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from ...extend import Array, Discrete, Probability, Rule, Univariate, setting
from ...inputs.arguments import as_dtype
from ...numerics.probability import LogTails, tails_within
from ...tracing.concrete import fetched, is_traced
from ...tracing.types import ArrayLike, DType, DTypeLike
from .long_sums import moments_between, unless_listed
from .wrapper import Bounded, by_changing


def _clipped(x: Array, low: Array, high: Array) -> Array:
    """Unlike `jnp.clip`, a value on a bound has that bound's whole slope."""
    return jnp.where(x <= low, low, jnp.where(x >= high, high, x))


def _within_bounds(law: "Censored", x: Array) -> Array:
    return _clipped(x, law.low.astype(x.dtype), law.high.astype(x.dtype))


def _is_whole(bound: Array) -> bool:
    if bound.dtype.kind != "f" or is_traced(bound):
        return bool(bound.dtype.kind != "f")
    return bool((np.round(fetched(bound)) == fetched(bound)).all())


class Censored(Bounded):
    r"""The law of `clip(X, low, high)`, as of a claim under a limit or a lifetime cut short.

    .. math:: P(Y = a) = P(X \le a), \qquad P(Y = b) = P(X \ge b)

    Each bound is an :term:`atom`, where `log_prob` is the log of that mass, however far out. So
    `log_prob` is the likelihood of censored data.

    - Support: that of `dist`, within the bounds. Draws are of its kind, or floats if a bound may
      not be whole.
    - SciPy: none; its `CensoredData` holds such data.
    - Method "clip": a draw from `dist`, clipped.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        dist: Any univariate law.
        low: The least value a, which may be minus infinity.
        high: The greatest value b, at least `low`, which may be infinite.

    Raises:
        ValueError: For a bound that is NaN or out of order.
        TypeError: If `dist` is not a univariate law.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Censored(jv.Exponential(), high=2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.max()} {x.mean():.1f} {law.log_prob(2):.1f}")
        2.0 0.9 -2.0
    """

    # Whether both bounds are known to be whole numbers.
    _whole: bool = setting()

    _methods = {"clip": by_changing(_within_bounds)}
    _moves_counts = True
    _may_have_atoms = property(lambda self: not self._discrete)

    def __init__(
        self, dist: Univariate, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> None:
        self._hold(dist, low, high)
        self._init(_whole=dist._discrete and _is_whole(self.low) and _is_whole(self.high))

    def _rules(self) -> Iterator[Rule]:
        yield Rule("high", self.high, ~(self.high < self.low), "at least low", lambda: self.low)
        yield Rule("low", self.low, self.low < np.inf, "below infinity")
        yield Rule("high", self.high, self.high > -np.inf, "above minus infinity")

    def _dtype(self, dtype: DTypeLike) -> DType:
        return self.dist._dtype(dtype) if self._whole else as_dtype(dtype)

    def _support(self) -> tuple[Array, Array]:
        least, most = self.dist._support()
        return _clipped(least, *self._bounds()), _clipped(most, *self._bounds())

    def _quantile(self, u: Probability) -> Array:
        return _within_bounds(self, self.dist._quantile(u))

    def _log_tails_anywhere(self, x: Array) -> LogTails:
        return tails_within(x < self.low, x >= self.high, self.dist._log_tails_anywhere(x))

    def _log_tails_before(self, x: Array) -> LogTails:
        return tails_within(x <= self.low, x > self.high, self.dist._log_tails_before(x))

    def _on_a_bound(self, x: Array) -> Array:
        """Whether x is a bound that has gathered some mass. One beyond the support has none."""
        (low, high), (least, most) = self._bounds(), self.dist._support()
        return (x == low) & ((low > least) | (low == high)) | (x == high) & (high < most)

    def _atom_at(self, x: Array) -> Array:
        low, high = self._bounds()
        inside = jnp.where((x < low) | (x > high), jnp.nan, self.dist._atom_at(x))
        return jnp.where(self._on_a_bound(x), jnp.where(x == low, low, high), inside)

    def _log_prob(self, x: Array) -> Array:
        low, high = self._bounds()
        below, above = self.dist._log_tails_anywhere(low)[0], self.dist._log_tails_before(high)[1]
        mass = jnp.where(low == high, 0, jnp.where(x == low, below, above))
        inside = jnp.where((x < low) | (x > high), -jnp.inf, self.dist._log_prob(x))
        return jnp.where(self._on_a_bound(x), mass, inside)

    def _member_moments(self) -> tuple[Array, Array]:
        if not isinstance(self.dist, Discrete):
            return super()._member_moments()
        return unless_listed(super()._member_moments, self._moments_by_parts, self.dist)

    def _moments_by_parts(self) -> tuple[Array, Array]:
        """From the two atoms and what lies between them."""
        low, high = self._bounds()
        logs = self.dist._log_tails_anywhere(low)[0], self.dist._log_tails_before(high)[1]
        masses = jnp.exp(jnp.stack(logs))
        inside = 1 - masses.sum()
        mean, variance = moments_between(
            self.dist, jnp.floor(low) + 1, jnp.ceil(high) - 1, jnp.log(inside)
        )
        masses = jnp.append(masses, inside)
        places = jnp.where(masses > 0, jnp.stack([low, high, mean]), 0)
        whole = masses @ places
        return whole, masses @ (places - whole) ** 2 + jnp.where(inside > 0, inside * variance, 0)

    def _candidates(self, first: Array, last: Array) -> tuple[Array, Array, Array]:
        low, high = self._bounds()
        points, used, complete = self.dist._candidates(jnp.ceil(first), jnp.floor(last))
        ends = jnp.stack([low, high])
        return (
            jnp.concatenate([ends[:1], _clipped(points, low, high), ends[1:]]),
            jnp.r_[low > -jnp.inf, used & (points > low) & (points < high), high < jnp.inf]
            & jnp.append(jnp.ones(len(points) + 1, bool), low < high),
            complete,
        )
