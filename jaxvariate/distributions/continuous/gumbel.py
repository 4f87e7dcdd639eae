"""The Gumbel law."""

import math

import jax.numpy as jnp
import numpy as np

from ...core.types import Array
from ...numerics.elementary import log, log1mexp
from ...numerics.probability import Probability
from ..location_scale import LocationScale


class Gumbel(LocationScale):
    """The law of maxima, with standard CDF exp(-exp(-z))."""

    def _standard_moments(self) -> tuple[Array, Array]:
        return float(np.euler_gamma), math.pi**2 / 6

    def _standard_quantile(self, u: Probability) -> Array:
        z = -log(-u.log_p())
        return jnp.where(u.log_q() < -40, -u.log_q(), z) if u.logs else z

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        log_p = -jnp.exp(-z)
        return log_p, jnp.where(z > 40, -z, log1mexp(log_p))

    def _standard_log_density(self, z: Array) -> Array:
        return -z - jnp.exp(-z)

    def _standard_entropy(self) -> Array:
        return 1 + float(np.euler_gamma)
