"""A sum of very many terms, in their own float type, that does not drift."""

from typing import NamedTuple

import jax.numpy as jnp

from ..tracing.types import Array, DType, Shape


class LongSum(NamedTuple):
    """The sum to rounding, and what that rounding took. Each term adds an error of about ε²."""

    rounded: Array
    rest: Array

    @classmethod
    def of_nothing(cls, shape: Shape, dtype: DType) -> "LongSum":
        return cls(jnp.zeros(shape, dtype), jnp.zeros(shape, dtype))

    def plus(self, x: Array) -> "LongSum":
        greatest = jnp.finfo(self.rounded.dtype).max
        # XLA would fold (a + c) - c for a constant c. It cannot see through the minimum.
        total = self.rounded + x
        part = jnp.minimum(total, greatest) - self.rounded
        lost = (self.rounded - (total - part)) + (x - part)
        rest = jnp.where(jnp.isfinite(total), self.rest + lost, 0)
        rounded = total + rest
        return LongSum(rounded, jnp.where(jnp.isfinite(rounded), rest - (rounded - total), 0))
