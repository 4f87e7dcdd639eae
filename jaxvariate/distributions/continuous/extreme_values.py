"""What the two extreme-value laws share: z = (exp(xi y) - 1) / xi, for a standard y."""

from functools import partial
from typing import Self

import jax.numpy as jnp

from ...extend import Array, finite, non_negative, parameter, within
from ...numerics.elementary import expm1_ratio, log1p_ratio, scaled_exp, xlogy
from ...numerics.float32.compensated import Pair, exact_sum, pair_product_minus
from ...numerics.float32.density import Density, rounding_of
from ...numerics.float32.logs import LARGEST, TINY, is_near, log1p_bend, log_over, times_log
from ...tracing.derivatives import straight_through, without_slope
from ...tracing.types import FLOAT64
from ..bases.location_scale import Shifted


class ExtremeValue(Shifted):
    xi: Array = parameter(within(-100, 100))
    loc: Array = parameter(finite, default=0.0)
    scale: Array = parameter(non_negative, default=1.0, degenerate=True, edges=(0,))

    def _with_score_guards(self) -> Self:
        """Refuse a likelihood ratio from xi = -1 down, where the moving upper end has density."""
        return self._map(partial(without_slope, (self.xi <= -1).any()))

    def _end(self, side: int) -> Array:
        """The end of the support on one side, where it has one."""
        bounded = side * self.xi < 0
        reach = self.scale / jnp.where(bounded, -self.xi, 1)
        return self.loc + jnp.where(bounded | (self.scale == 0), reach, side * jnp.inf)

    def _bent(self, y: Array) -> Array:
        """The value for y. The scale comes in before the range can be lost."""
        power = self.xi * y
        large = scaled_exp(self.scale, power) / self.xi
        x = self.loc + jnp.where(power > 40, large, self.scale * y * expm1_ratio(power))
        return straight_through(
            x, jnp.clip(x, *(end.astype(x.dtype) for end in self._cast(FLOAT64)._support()))
        )

    def _straight(self, x: Array) -> Array:
        """The y of a value."""
        z, excess = self._standard_within_range(x)
        y = z * log1p_ratio(straight_through(self.xi * z, jnp.maximum(self.xi * z, -1)))
        return y + jnp.where(excess > 0, excess / self.xi, 0)

    def _log_stretch(self, y: Array) -> Array:
        """-(1 + xi) y, which is zero even at the end of the support when xi is -1."""
        return xlogy(1 + self.xi, -y)

    def _float32_bent_density(self, x: Array, with_hazard: bool) -> Density:
        """exp(-(1 + xi) y) / scale, and `with_hazard` times exp(-exp(-y)) as well."""
        xi = self.xi
        # The product with xi must not overflow.
        shrink = jnp.where(jnp.maximum(abs(x), self.scale) > 1e30, jnp.float32(2**-9), 1)
        gap, scale = exact_sum(x * shrink, -self.loc * shrink), self.scale * shrink
        # scale (1 + xi z), which cancels towards the end of the support.
        left = pair_product_minus(Pair(xi), gap, Pair(-scale))
        reach = rounding_of(xi * (x * shrink))
        stretch = jnp.where(left > 0, left, jnp.where(xi == -1, TINY, reach))
        w, share = xi * gap.rounded / scale, gap.rounded / stretch
        straight = gap.rounded / scale * (1 + w * log1p_bend(w))
        y = jnp.where(is_near(w), straight, log_over(stretch, scale) / xi)
        y = jnp.clip(jnp.where(xi == 0, gap.rounded / scale, y), -LARGEST, LARGEST)
        in_xi = jnp.where(is_near(w), share * share * log1p_bend(-xi * share), (share - y) / xi)
        hazard = jnp.exp(-y) if with_hazard else 0
        in_y = hazard - (1 + xi)
        in_x = in_y * shrink / stretch
        slopes = {
            "x": in_x,
            "xi": times_log(in_y, in_xi) - y,
            "loc": -in_x,
            "scale": -(1 + times_log(in_y, share)) / self.scale,
        }
        value = jnp.minimum(times_log(1 + xi, -y), LARGEST) - hazard - log_over(self.scale)
        # Float32 cannot hold the end, so a point just past it counts as on it, and as no pole.
        depth = jnp.where(left < -reach, -1, jnp.maximum(left, 0))
        power = jnp.where((left < 0) & (xi != -1), 1, 1 + xi)
        return Density(value, slopes, power, depth, self.scale == 0)
