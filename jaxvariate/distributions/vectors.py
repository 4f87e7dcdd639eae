"""What laws on vectors share."""

import jax
import jax.numpy as jnp

from ..core.arguments import FLOAT64, as_exact, as_real, default_float, in_float64
from ..core.extension.wide import wide
from ..core.types import Array, ArrayLike
from .base import Distribution


class Multivariate(Distribution):
    """Parameters end in event axes, so subclasses list them all in `_shared` and define
    `batch_shape`. `_valid` gives one flag for each member of the batch."""

    def log_prob(self, x: ArrayLike) -> jax.Array:
        x = (as_exact if self._discrete else as_real)("x", x)
        if x.shape[-1:] != self.event_shape:
            raise ValueError(f"x must end in the event shape {self.event_shape}, got {x.shape}")
        return self._evaluate("_log_prob", x=x)

    def _evaluate(self, formula: str, **points: ArrayLike) -> Array:
        return _evaluate(self, formula, *points.values())


@jax.jit(static_argnums=1)
def _evaluate(law: Multivariate, formula: str, *points: Array) -> Array:
    dtype = default_float()

    def evaluate(law: Multivariate, *points: Array) -> Array:
        mark = jnp.where(law._valid(), 1, jnp.nan)
        law, points = in_float64(law), tuple(x.astype(FLOAT64) for x in points)
        value = getattr(law, formula)(*points)
        if not points:
            value = jnp.broadcast_to(value, law.batch_shape + law.event_shape)
        return (value * (mark if points else mark[..., None])).astype(dtype)

    return wide(evaluate, law, *points)


def as_vectors(name: str, value: ArrayLike) -> Array:
    array = as_real(name, value)
    if array.ndim == 0 or array.shape[-1] == 0:
        raise ValueError(
            f"{name} must be a non-empty vector or a batch of them, got shape {array.shape}"
        )
    return array
