"""The exponential law."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from ...core.arguments import as_real, on_host, require
from ...core.types import Array, ArrayLike
from ...engine.rules import Rule, non_negative, positive
from ...numerics.elementary import log, log1mexp
from ...numerics.probability import Probability
from ..univariate import Univariate, from_zero


def scale_from(rate: ArrayLike, scale: ArrayLike) -> ArrayLike:
    """The scale, from whichever of the two was given."""
    if rate is None:
        return 1.0 if scale is None else scale
    if scale is not None:
        raise TypeError("give rate or scale, not both: scale is 1 / rate")
    rate = on_host(as_real("rate", rate))
    rule = positive("rate", rate)
    require(*rule)
    return 1 / rate if isinstance(rate, np.ndarray) else 1 / jnp.where(rule.ok, rate, jnp.nan)


def tails_from_hazard(hazard: Array) -> tuple[Array, Array]:
    return log1mexp(-hazard), -hazard


class Exponential(Univariate):
    """Density exp(-x / scale) / scale for x >= 0. Give `rate` or `scale`; neither means 1."""

    _children = ("scale",)
    scale: Array

    def __init__(self, *, rate: ArrayLike = None, scale: ArrayLike = None) -> None:
        self._init(scale=scale_from(rate, scale))

    def _rules(self) -> Iterator[Rule]:
        yield non_negative("scale", self.scale)

    def _support(self) -> tuple[Array, Array]:
        return from_zero(self.scale)

    def _quantile(self, u: Probability) -> Array:
        return self.scale * -u.log_q()

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return tails_from_hazard(x / self.scale)

    def _log_density(self, x: Array) -> Array:
        return -x / self.scale - log(self.scale)

    def _mean(self) -> Array:
        return self.scale

    def _variance(self) -> Array:
        return self.scale**2
