"""An interval as a NumPyro constraint, and the map onto it from the real line."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import constraints, transforms

from ...tracing.types import Array, Numeric


class Between(constraints.interval):
    """An interval whose ends may be infinite, which under tracing cannot be known in advance.

    As an `interval`, it tells NumPyro's samplers that its ends may depend on other sites.
    """

    def feasible_like(self, prototype: Array) -> Array:
        return Onto(self)(jnp.zeros_like(prototype))


class Atoms(Between):
    """Separate points that need not be whole numbers."""

    is_discrete = True


class WithAtoms(Between):
    """An interval in which single points have mass. No map from the line would ever reach them."""


def _refuse_atoms(_: WithAtoms) -> None:
    raise TypeError(
        "a law with atoms can be observed or drawn, but NUTS and automatic guides would never "
        "reach its atoms. Sample the law that it censors and clip that, or its parts apart"
    )


class Onto(transforms.Transform):
    """NumPyro's own map for each element's kind of interval: a sigmoid, an exp or none."""

    def __init__(self, codomain: Between) -> None:
        self._codomain = codomain

    codomain = property(lambda self: self._codomain)

    def _ends(self) -> tuple[Array, Array, Array, Array]:
        """Which ends are finite, and then those ends, with 0 for the others."""
        low, high = self.codomain.lower_bound, self.codomain.upper_bound
        below, above = jnp.isfinite(low), jnp.isfinite(high)
        return below, above, jnp.where(below, low, 0), jnp.where(above, high, 0)

    def __call__(self, x: Numeric) -> Array:
        below, above, low, high = self._ends()
        gap = jnp.exp(jnp.where(below ^ above, x, 0))
        # From the nearer end, which keeps the precision there and never passes it.
        share = (high - low) * jax.nn.sigmoid(jnp.where(x < 0, x, -x))
        inside = jnp.where(x < 0, low + share, high - share)
        return jnp.select([below & above, below, above], [inside, low + gap, high - gap], x)

    def _inverse(self, y: Array) -> Array:
        below, above, low, high = self._ends()
        first, second = (
            jnp.log(jnp.where(below, y - low, 1)),
            jnp.log(jnp.where(above, high - y, 1)),
        )
        return jnp.select([below, above], [first - second, second], y)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        below, above, low, high = self._ends()
        width = jnp.where(below & above, high - low, 1)
        inside = jnp.log(width) + jax.nn.log_sigmoid(x) + jax.nn.log_sigmoid(-x)
        return jnp.select([below & above, below | above], [inside, x], 0)

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return jnp.broadcast_shapes(shape, *map(jnp.shape, self._ends()))

    inverse_shape = forward_shape

    def tree_flatten(self) -> Any:
        return (self._codomain,), (("_codomain",), {})

    def eq(self, other: object, static: bool = False) -> Any:
        return isinstance(other, Onto) and self.codomain.eq(other.codomain, static=static)


transforms.biject_to.register(Between, Onto)
transforms.biject_to.register(WithAtoms, _refuse_atoms)
