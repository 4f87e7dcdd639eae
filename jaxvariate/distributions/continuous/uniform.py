"""The uniform law."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
from jax import lax

from ...extend import Array, Probability, Rule, Univariate, finite, parameter
from ...numerics.elementary import log
from ...numerics.float32.density import Density
from ...numerics.float32.logs import log_over
from ...tracing.derivatives import straight_through


def interval_rules(low: Array, high: Array) -> Iterator[Rule]:
    yield Rule("high", high, high >= low, "at least low")
    yield finite("high - low", high - low)


def strictly_inside(x: Array, low: Array, high: Array) -> Array:
    """Move a value that was rounded onto an end to the next number inside."""
    low, high = lax.stop_gradient((low, high))
    # A subnormal neighbour of zero would be flushed back onto it.
    tiny = jnp.where(high > low, jnp.finfo(x.dtype).tiny, 0).astype(x.dtype)
    first = jnp.maximum(jnp.nextafter(low, high), low + tiny)
    last = jnp.minimum(jnp.nextafter(high, low), high - tiny)
    return straight_through(x, jnp.clip(x, first, last))


class Uniform(Univariate):
    r"""The uniform law on an interval.

    .. math:: f(x) = \frac{1}{\text{high} - \text{low}}

    - Support: `low` to `high`, and neither is drawn unless they are equal. Draws are floats.
    - SciPy: `uniform(low, high - low)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        low: The lower end, finite.
        high: The upper end, finite and at least `low`.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Uniform(1, 3)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        2.0 2.0
    """

    low: Array = parameter(finite, default=0.0, moves_support=True)
    high: Array = parameter(finite, default=1.0, moves_support=True)
    _underflows = False

    def _rules(self) -> Iterator[Rule]:
        return interval_rules(self.low, self.high)

    def _support(self) -> tuple[Array, Array]:
        return self.low, self.high

    def _quantile(self, u: Probability) -> Array:
        distance = (self.high - self.low) * u.tail
        x = jnp.where(u.lower, self.low + distance, self.high - distance)
        return strictly_inside(x, self.low, self.high)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        width = self.high - self.low
        u = Probability((x - self.low) / width, (self.high - x) / width)
        return u.log_p(), u.log_q()

    def _log_density_at(self, u: Probability) -> Array:
        return self._log_density(u.p)

    def _log_density(self, x: Array) -> Array:
        return jnp.where(jnp.isnan(x), x, -log(self.high - self.low))

    def _float32_density(self, x: Array) -> Density:
        width = self.high - self.low
        slopes = {"x": jnp.zeros_like(x), "low": 1 / width, "high": -1 / width}
        return Density(-log_over(width), slopes)

    def _mean(self) -> Array:
        return self.low + (self.high - self.low) / 2

    def _variance(self) -> Array:
        return (self.high - self.low) ** 2 / 12

    def _entropy(self) -> Array:
        return log(self.high - self.low)

    def _divergence(self, other: Self) -> Array:
        gap = jnp.where(
            (self.low == other.low) & (self.high == other.high) & (self.low == self.high),
            0,
            other._entropy() - self._entropy(),
        )
        return jnp.where((self.low >= other.low) & (self.high <= other.high), gap, jnp.inf)
