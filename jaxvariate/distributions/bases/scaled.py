"""Laws that are a scale times a positive variable."""

import jax.numpy as jnp

from ...tracing.types import Array, Numeric
from .univariate import Univariate


class Scaled(Univariate):
    """Subclasses declare `scale`. At a scale of 0, every value is 0."""

    def _support(self) -> tuple[Array, Array]:
        return from_zero(vars(self)["scale"])

    def _implicit_slope(self, name: str, x: Array) -> Array:
        return x / vars(self)[name] if name == "scale" else super()._implicit_slope(name, x)

    def _is_endless(self) -> Array:
        return vars(self)["scale"] == jnp.inf


def from_zero(scale: Array) -> tuple[Numeric, Numeric]:
    """The support of `scale` times a positive variable."""
    return 0.0, jnp.where(scale == 0, 0, jnp.inf)
