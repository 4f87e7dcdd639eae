"""The triangular law."""

from collections.abc import Iterator

import jax.numpy as jnp

from ...extend import Array, Probability, Rule, Univariate, finite, parameter
from ...numerics.elementary import LOG_2, log
from ...numerics.float32.density import Density, rounding_of
from ...numerics.float32.logs import log_over
from .uniform import interval_rules


class Triangular(Univariate):
    r"""The triangular law, whose density rises linearly to a mode and then falls.

    .. math::

        f(x) = \frac{2}{\text{high} - \text{low}} \min\left(\frac{x - \text{low}}{\text{mode} -
        \text{low}}, \frac{\text{high} - x}{\text{high} - \text{mode}}\right)

    - Support: `low` to `high`. Draws are floats.
    - SciPy: `triang((mode - low) / (high - low), low, high - low)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        low: The lower end, finite.
        mode: The peak, from `low` to `high`.
        high: The upper end, finite.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Triangular(0, 1, 5)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        2.0 2.0
    """

    low: Array = parameter(finite, moves_support=True)
    mode: Array = parameter()
    high: Array = parameter(finite, moves_support=True)

    def _rules(self) -> Iterator[Rule]:
        yield from interval_rules(self.low, self.high)
        between = (self.mode >= self.low) & (self.mode <= self.high)
        yield Rule("mode", self.mode, between, "between low and high")

    def _support(self) -> tuple[Array, Array]:
        return self.low, self.high

    def _shares(self) -> tuple[Array, Array, Array]:
        """The width, and the probabilities before and after the mode."""
        width = self.high - self.low
        sides = self.mode - self.low, self.high - self.mode
        before, after = (jnp.where(width == 0, 0.5, side / width) for side in sides)
        return width, before, after

    def _quantile(self, u: Probability) -> Array:
        width, before, after = self._shares()
        # Measure from the nearer end, to keep its precision even when the mode is there.
        tail, own, other = (
            u.tail,
            *(jnp.where(u.lower, *s) for s in ((before, after), (after, before))),
        )
        rising = tail <= own
        root = jnp.sqrt(jnp.where(rising, tail * own, (1 - tail) * other))
        distance = width * jnp.where(rising, root, (own + tail * other) / (1 + root))
        return jnp.where(u.lower, self.low + distance, self.high - distance)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        width, before, after = self._shares()
        left, right = (x - self.low) / width, (self.high - x) / width
        rising = x < self.mode
        p = jnp.where(rising, left**2 / before, (left * (1 + right) - before) / after)
        q = jnp.where(rising, (right * (1 + left) - after) / before, right**2 / after)
        u = Probability(p, q)
        return u.log_p(), u.log_q()

    def _log_density_at(self, u: Probability) -> Array:
        width, before, after = self._shares()
        rising = jnp.where(u.lower, u.p <= before, u.q > after)
        share = jnp.where(rising, u.p, u.q) / jnp.where(rising, before, after)
        return log(share) / 2 - log(width / 2)

    def _log_density(self, x: Array) -> Array:
        rising, falling = (
            (x - self.low) / (self.mode - self.low),
            (self.high - x) / (self.high - self.mode),
        )
        height = jnp.where(x == self.mode, 1, jnp.where(x < self.mode, rising, falling))
        return log(2 * height / (self.high - self.low))

    def _float32_density(self, x: Array) -> Density:
        width, rising, top = self.high - self.low, x < self.mode, x == self.mode
        side = jnp.where(rising, self.mode - self.low, self.high - self.mode)
        distance = jnp.where(rising, x - self.low, self.high - x)
        distance = jnp.where(distance > 0, distance, jnp.minimum(rounding_of(x), width / 2))
        in_x, in_mode = (
            jnp.where(top, 0, jnp.where(rising, 1 / y, -1 / y)) for y in (distance, -side)
        )
        slopes = {
            "x": in_x,
            "low": 1 / width - jnp.where(rising, in_x + in_mode, 0),
            "mode": in_mode,
            "high": -1 / width - jnp.where(rising, 0, in_x + in_mode),
        }
        value = jnp.where(top, 0, log_over(distance, side)) + LOG_2 - log_over(width)
        return Density(value, slopes, ~top)

    def _mean(self) -> Array:
        return (self.low + self.mode + self.high) / 3

    def _variance(self) -> Array:
        rise, fall = self.mode - self.low, self.high - self.mode
        return (rise**2 + rise * fall + fall**2) / 18

    def _entropy(self) -> Array:
        return 0.5 + log((self.high - self.low) / 2)
