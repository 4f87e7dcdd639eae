"""The stable laws."""

from typing import Any

import jax.numpy as jnp
from jax import lax

from ...engine.laws.law import NoFormula
from ...extend import (
    Array,
    Probability,
    Univariate,
    finite,
    from_uniforms,
    non_negative,
    parameter,
    setting,
    within,
)
from ...numerics.elementary import expm1_ratio, log, scaled_exp, sin_pi, sin_pi_ratio, xlogy
from ...tracing.derivatives import straight_through


def _value(law: "Stable", turn: Probability, wait: Probability) -> Array:
    """Chambers, Mallows and Stuck (1976), rearranged to be smooth as alpha passes through 1.

    The angle is measured from its nearer end, as r pi / 2, so every sum has terms of one sign.
    """
    alpha, r, side = law.alpha, 2 * turn.tail, jnp.where(turn.lower, -1.0, 1.0).astype(turn.p.dtype)
    gap, skew = 1 - alpha, side * law.beta
    cosine, sinc = sin_pi(jnp.where(gap > 0, alpha, 2 - alpha) / 2), sin_pi_ratio(gap / 2)

    def share(x: Array) -> Array:
        """sin(x e) / sin(e), for e = gap pi / 2."""
        return x * sin_pi_ratio(x * gap / 2) / sinc

    lean, sine = (1 + skew) * cosine, sin_pi(r / 2)
    level = lean * share(1 - r) + share(r)
    half = share((1 - r) / 2)
    factor = level * sin_pi((1 - r) / 2) / sine - gap * sinc * half * (
        lean * half + share((1 + r) / 2)
    )
    depth = log(level / (sine * -wait.log_q())) / alpha
    # tan(pi alpha / 2), times the gap.
    tangent, power = 2 * cosine / sinc, gap * depth
    shift = skew * tangent / jnp.where(gap == 0, 1, gap)
    plain = scaled_exp(law.scale * (factor + shift), power)
    smooth = law.scale * (factor * jnp.exp(power) + skew * tangent * depth * expm1_ratio(power))
    if law.parameterization == "S0":
        x = jnp.where(power > 1, plain - law.scale * shift, smooth)
    else:
        # No derivative in alpha exists at 1, where S1 jumps, unless beta is 0.
        at_one = smooth + xlogy(law.scale, log(law.scale)) * skew * tangent
        at_one += straight_through(jnp.where(skew == 0, 0, jnp.nan) * gap, jnp.zeros_like(at_one))
        x = jnp.where(gap == 0, at_one, plain)
    x = law.loc + side * x
    return straight_through(x, jnp.clip(x, *lax.stop_gradient(law)._support()))


def _s0_or_s1(name: str, value: str) -> str:
    if value not in ("S0", "S1"):
        raise ValueError(f"{name} must be 'S0' or 'S1', got {value!r}")
    return value


class Stable(Univariate):
    r"""The stable laws: the limits of sums of heavy-tailed variables.

    .. math::

        \log E\, e^{i t Z} = -|t|^\alpha \left(1 - i \beta \, \text{sign}(t) \tan\frac{\pi
        \alpha}{2}\right), \qquad X = \text{loc} + \text{scale} \, Z

    That is "S1" for α ≠ 1; Nolan's "S0" shifts Z by −β tan(πα / 2). The density has no closed form,
    so `log_prob`, `cdf` and `icdf` raise `TypeError`. Draws are differentiable.

    - Support: all real numbers, or a half line if α < 1 and β = ±1. Draws are floats.
    - SciPy: `levy_stable(alpha, beta, loc, scale)`, with "S1".
    - Method "chambers_mallows_stuck": an angle and an exponential (Chambers, Mallows and Stuck,
      1976).

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        alpha: The tail's exponent, from 0.01 to 2.
        beta: The skew, from -1 to 1.
        loc: The location, any finite number.
        scale: The scale, finite and at least 0.
        parameterization: "S0", which is continuous in `alpha`, or "S1".

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.Stable(0.5, 1, parameterization="S1")
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{np.median(x):.1f}")
        2.2
    """

    alpha: Array = parameter(within(0.01, 2))
    beta: Array = parameter(within(-1, 1), default=0.0)
    loc: Array = parameter(finite, default=0.0)
    scale: Array = parameter(non_negative, default=1.0, degenerate=True)
    parameterization: str = setting(_s0_or_s1, default="S0", kw_only=True)

    _methods = {"chambers_mallows_stuck": from_uniforms(_value, 2)}
    _has_formulas = False

    def _origin(self) -> Array:
        """The location in S1, which is the mean or else any end of the support."""
        if self.parameterization == "S1":
            return self.loc
        alpha = self.alpha
        tangent = sin_pi(jnp.where(alpha < 1, alpha, 2 - alpha) / 2) / sin_pi((1 - alpha) / 2)
        return self.loc - self.beta * self.scale * jnp.where(alpha == 1, 0, tangent)

    def _support(self) -> tuple[Array, Array]:
        low, high = (
            jnp.where(
                (self.alpha < 1) & (self.beta == -side) | (self.scale == 0),
                self._origin(),
                side * jnp.inf,
            )
            for side in (-1, 1)
        )
        return low, high

    def _no_formula(self, _: Any) -> Any:
        raise NoFormula(
            "Stable has no practical density, distribution function or quantile function; "
            "scipy.stats.levy_stable integrates them numerically"
        )

    _quantile = _log_tails = _log_density = _no_formula  # type: ignore[assignment]

    def _mean(self) -> Array:
        divergent = jnp.where(abs(self.beta) == 1, self.beta * jnp.inf, jnp.nan)
        return jnp.where((self.alpha > 1) | (self.scale == 0), self._origin(), divergent)

    def _variance(self) -> Array:
        divergent = jnp.where((self.alpha > 1) | (abs(self.beta) == 1), jnp.inf, jnp.nan)
        return jnp.where((self.alpha == 2) | (self.scale == 0), 2 * self.scale**2, divergent)
