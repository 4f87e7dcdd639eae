"""A location and a scale for a law that has none, as `from_scipy` needs."""

import jax.numpy as jnp
import numpy as np

from ...extend import Array, Probability, Rule, finite, parameter
from ...numerics.probability import LogTails
from ...tracing.derivatives import straight_through
from .wrapper import Wrapper, by_changing


def _moved(law: "Affine", x: Array) -> Array:
    return law.loc.astype(x.dtype) + law.scale.astype(x.dtype) * x


def _not_zero(name: str, x: Array) -> Rule:
    return Rule(name, x, (abs(x) < np.inf) & (x != 0), "finite and not 0")


class Affine(Wrapper):
    """The law of loc + scale X. For a discrete X, the scale is 1 and `loc` is whole.

    Unlike `Transformed`, it keeps the closed forms, and takes a `loc` and `scale` for each member.
    """

    loc: Array = parameter(finite, moves_support=True)
    scale: Array = parameter(_not_zero)

    _methods = {"shift": by_changing(_moved)}

    def _standard(self, x: Array) -> Array:
        """Rounding must not take a point that is on an end past it."""
        (low, high), z = self._support(), (x - self.loc) / self.scale
        inside = jnp.where((x >= low) & (x <= high), jnp.clip(z, *self.dist._support()), z)
        return straight_through(z, inside)

    def _support(self) -> tuple[Array, Array]:
        first, last = (
            jnp.where(jnp.isinf(end), end * jnp.sign(self.scale), self.loc + self.scale * end)
            for end in self.dist._support()
        )
        return jnp.where(self.scale > 0, first, last), jnp.where(self.scale > 0, last, first)

    def _quantile(self, u: Probability) -> Array:
        return self.loc + self.scale * self.dist._quantile(u.flipped_where(self.scale < 0))

    def _by_direction(self, tails: LogTails) -> LogTails:
        return jnp.where(self.scale > 0, *tails), jnp.where(self.scale < 0, *tails)

    def _log_tails_anywhere(self, x: Array) -> LogTails:
        return self._by_direction(self.dist._log_tails_anywhere(self._standard(x)))

    def _log_tails_before(self, x: Array) -> LogTails:
        return self._by_direction(self.dist._log_tails_before(self._standard(x)))

    def _log_prob(self, x: Array) -> Array:
        return self.dist._log_prob(self._standard(x)) - jnp.log(abs(self.scale))

    def _log_density_at(self, u: Probability) -> Array:
        standard = self.dist._log_density_at(u.flipped_where(self.scale < 0))
        return standard - jnp.log(abs(self.scale))

    def _mean(self) -> Array:
        return self.loc + self.scale * self.dist._mean()

    def _variance(self) -> Array:
        return self.scale**2 * self.dist._variance()

    def _entropy(self) -> Array:
        return self.dist._entropy() + jnp.log(abs(self.scale))

    def _candidates(self, first: Array, last: Array) -> tuple[Array, Array, Array]:
        points, used, complete = self.dist._candidates(first - self.loc, last - self.loc)
        return points + self.loc, used, complete
