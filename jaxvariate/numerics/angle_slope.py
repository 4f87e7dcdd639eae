"""How the angle of a von Mises or von Mises-Fisher draw moves with the concentration kappa.

The angle's density is sin(angle)^(dimension - 2) exp(kappa cos(angle)). Its implicit slope is an
integral of the score, cos(angle) less its mean, from the draw to an end. Towards one end the score
keeps its sign, so a short Gauss rule has the integral to rounding.
"""

import jax.numpy as jnp
import numpy as np

from ..tracing.types import Array, Numeric
from .bessel_ratio import bessel_ratio_lack
from .elementary import by_width, log1p


def angle_slope(sine: Array, cosine: Array, kappa: Array, dimension: int) -> Array:
    """d(angle) / d(kappa), from the sine and cosine of half the angle, which are positive."""
    power, depth = dimension - 2, by_width(sine, 17, 32)
    # Half the mean cosine less half this one.
    excess = sine * sine - bessel_ratio_lack(dimension, kappa) / 2
    side = jnp.where(excess < 0, -1, 1).astype(sine.dtype)

    # In the half angle's sine the log density is concave, so a parabola says where to stop.
    rate = side * (4 * kappa * sine + (power and power * (sine / (cosine * cosine) - 1 / sine)))
    rate, bend = jnp.clip(rate, -1e18, 1e18), 4 * kappa + 5 * power
    last = jnp.clip(
        sine + side * 2 * depth / (rate + jnp.sqrt(rate * rate + 2 * depth * bend)), 0, 1
    )
    across = jnp.sqrt((1 - last) * (1 + last))
    # The variable is the tangent of a quarter of the step in the angle, which needs no sine.
    reach = (last * cosine - across * sine) / (1 + across * cosine + last * sine)

    total: Numeric = 0.0
    count = by_width(sine, 12, 28) + (power and 4)
    for node, weight in np.transpose(np.polynomial.legendre.leggauss(count)).tolist():
        t = reach * ((node + 1) / 2)
        squeeze = 1 / (1 + t * t)
        # The sine of half the step, and 1 less its cosine.
        s = 2 * t * squeeze
        c = t * s
        rise, sink = s * cosine - c * sine, s * sine + c * cosine
        gain = rise * (2 * sine + rise)
        log_height = -2 * kappa * gain
        if power:
            up, down = rise / sine, sink / cosine
            log_height += power * log1p(jnp.maximum(up - down - up * down, -1))
        total += weight * squeeze * (excess + gain) * jnp.exp(log_height)
    return -4 * reach * total
