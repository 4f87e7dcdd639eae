"""The von Mises law. Its density falls as exp(-2 concentration w), with w = sin^2(angle / 2)."""

import math
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.sampling.recipe import Recipe, Rejection, Trial
from ...extend import (
    INVERSION,
    Array,
    Probability,
    Univariate,
    finite,
    log1mexp,
    parameter,
    within,
)
from ...generators.base import Source
from ...numerics.angle_slope import angle_slope
from ...numerics.elementary import angle, log, sin_pi, sin_turns
from ...numerics.float32.bessel import circular_variance, log_circle_total
from ...numerics.float32.density import Density, rounding_of
from ...numerics.normal import normal_quantile
from ...numerics.probability import by_side, magnitude
from ...numerics.roots import Tails, implicit, solve
from ...tracing.derivatives import straight_through
from ...tracing.given_slopes import moving_with
from ...tracing.types import FLOAT64

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(36)


# Inside the support, where both tails are positive.
_END = math.pi - 4e-15


def _attempt(law: "VonMises", source: Source) -> Trial:
    """Best and Fisher's (1979) wrapped Cauchy envelope, in half angles, where nothing cancels."""
    kappa, u = law.concentration, source(0)
    least = 0.5 + 0.25 / (jnp.sqrt(kappa * kappa + 0.25) + kappa)
    sine, cosine = sin_pi(0.5 - u.tail) * lax.rsqrt(1 + 2 * kappa / least), sin_pi(u.tail)
    y = least + 2 * kappa * sine**2 / (sine**2 + cosine**2)
    half = angle(sine, cosine)
    return Trial(jnp.where(u.lower, -2 * half, 2 * half), source(1).p < y * jnp.exp(1 - y))


def _integral(
    kappa: Array, start: Array, weight: Callable[[Array], Array] = jnp.ones_like
) -> Array:
    """The integral from `start` to pi of weight(angle) times the density over that at `start`."""
    kappa, start = jnp.broadcast_arrays(kappa, start)
    # The half angle at which the density has fallen by exp(-40).
    room = jnp.cos(start / 2) ** 2 - 20 / kappa
    end = 2 * jnp.arctan2(
        jnp.sqrt(jnp.sin(start / 2) ** 2 + 20 / kappa), jnp.sqrt(jnp.maximum(room, 0))
    )
    width = jnp.where(room > 0, lax.stop_gradient(end - start), math.pi - start)[..., None]
    step, start = width * (_NODES + 1) / 2, start[..., None]
    fall = 2 * kappa[..., None] * jnp.sin(step / 2) * jnp.sin(start + step / 2)
    return (width * _WEIGHTS / 2 * weight(start + step) * jnp.exp(-fall)).sum(-1)


def _tails(z: Array, kappa: Array) -> Tails:
    size = magnitude(z)
    log_density = -2 * kappa * jnp.sin(size / 2) ** 2 - log(2 * _integral(kappa, 0.0))
    far = log_density + log(_integral(kappa, straight_through(size, jnp.minimum(size, math.pi))))
    return Tails(*by_side(z, log1mexp(far), far), log_density)


def _implicitly(z: Array, kappa: Array) -> Array:
    inside = jnp.clip(z.astype(FLOAT64), -_END, _END)
    return implicit(_tails, inside, 0.0, kappa.astype(FLOAT64)).astype(z.dtype)


def _slopes(z: Array, kappa: Array) -> list[Array]:
    turns = jnp.minimum(abs(z) * (0.5 / math.pi), 0.5)
    return [jnp.sign(z) * angle_slope(sin_pi(turns), sin_pi(0.5 - turns), kappa, 2)]


def _shifted(law: "VonMises", z: Array) -> Array:
    end = np.nextafter(z.dtype.type(math.pi), z.dtype.type(0))
    z = jnp.clip(z, -end, end)
    return law.loc + moving_with(_slopes, _implicitly, z, law.concentration)


class VonMises(Univariate):
    r"""Von Mises's law of an angle, with concentration κ.

    .. math:: f(x) = \frac{e^{\kappa \cos(x - \text{loc})}}{2 \pi I_0(\kappa)}

    - Support: `loc` − π to `loc` + π. Draws are floats.
    - SciPy: `vonmises(concentration, loc)`.
    - Method "best_fisher": rejection from a wrapped Cauchy law (Best and Fisher, 1979).
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        loc: The mean direction, finite.
        concentration: κ, from 0 to 1e15.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.VonMises(1, 2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.0 1.0
    """

    loc: Array = parameter(finite, moves_support=True)
    concentration: Array = parameter(within(0, 1e15))

    _iterative = True
    _methods = {
        "best_fisher": Recipe(
            _shifted, Rejection(_attempt, often_rejects=True), 2, plain_slopes=True
        ),
        "inversion": INVERSION,
    }

    def _support(self) -> tuple[Array, Array]:
        return self.loc - math.pi, self.loc + math.pi

    def _quantile(self, u: Probability) -> Array:
        kappa, level = self.concentration.astype(FLOAT64), u.astype(FLOAT64).logit()
        fixed, wanted = lax.stop_gradient((kappa, level))
        unit = lax.rsqrt(1 + fixed)

        def in_units(t: Array) -> Tails:
            at = _tails(t * unit, fixed)
            return at._replace(log_density=at.log_density + log(unit))

        guess, end = normal_quantile(Probability.from_logit(wanted)), _END / unit
        z = implicit(_tails, unit * solve(in_units, wanted, guess, -end, end), level, kappa)
        return (self.loc + z).astype(u.p.dtype)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return _tails(x - self.loc, self.concentration)[:2]

    def _log_density(self, x: Array) -> Array:
        return _tails(x - self.loc, self.concentration).log_density

    def _float32_density(self, x: Array) -> Density:
        kappa, z = self.concentration, x - self.loc
        turns = jnp.clip(z * (0.5 / math.pi), -0.5, 0.5)
        fall, pull = 2 * sin_pi(turns) ** 2, kappa * sin_turns(turns)
        slopes = {"x": -pull, "loc": pull, "concentration": circular_variance(kappa) - fall}
        # Float32 cannot hold the ends, so what rounds to one of them is inside.
        depth = (math.pi - abs(z)) + rounding_of(x)
        return Density(-kappa * fall - log_circle_total(kappa), slopes, None, depth, False)

    def _expect(self, function: Callable[[Array], Array]) -> Array:
        """The mean of an even function of the angle."""
        return _integral(self.concentration, 0.0, function) / _integral(self.concentration, 0.0)

    def _mean(self) -> Array:
        return self.loc

    def _variance(self) -> Array:
        return self._expect(jnp.square)

    def _entropy(self) -> Array:
        fall = 2 * self.concentration * self._expect(lambda z: jnp.sin(z / 2) ** 2)
        return fall - self._log_density(self.loc)

    def _divergence(self, other: Self) -> Array:
        """The divergence of the two laws as angles, so their intervals need not be the same."""
        w = self._expect(lambda z: jnp.sin(z / 2) ** 2)
        fall = w + (1 - 2 * w) * jnp.sin((self.loc - other.loc) / 2) ** 2
        return 2 * other.concentration * fall - other._log_density(other.loc) - self._entropy()
