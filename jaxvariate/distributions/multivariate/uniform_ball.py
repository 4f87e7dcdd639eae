"""The uniform law in a ball."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.laws.forms import NO_PARAMETERS
from ...engine.sampling.draw import SIGNED_UNIFORM
from ...engine.sampling.stages import Stages, in_stages
from ...extend import Array, Multivariate, Probability, parameter, setting, within
from ...numerics.elementary import LOG_2
from ...numerics.log_gamma import log_factorial, log_rising
from ...numerics.short_axis import over_last_axis
from ...tracing.types import DType, Shape
from .vectors import as_dimension, gamma_roots, marks


def _by_projection(law: "UniformBall", stages: Stages, shape: Shape, dtype: DType) -> Array:
    """Barthe, Guédon, Mendelson and Naor (2005), from generalised normal variates U G^(1 / p)."""
    p, full = law.p.astype(dtype)[..., None], (*shape, law.dimension + 1)
    step = 1 / p
    u = Probability.from_signed(
        stages.draw(SIGNED_UNIFORM, NO_PARAMETERS, full, dtype), shallow=True
    )
    gammas = gamma_roots(stages, 1 + step, full, dtype) ** 2
    centred, gammas = u.centred[..., :-1], gammas[..., :-1]
    sizes = jnp.log(jnp.maximum(abs(centred), 1e-30))
    powers = jnp.exp(jnp.minimum(p, 1e30) * sizes) * gammas
    total = over_last_axis("sum", powers) - u.log_q()[..., -1]
    return (
        centred
        * jnp.exp(step * jnp.log(gammas / total[..., None]))
        * marks(law)[..., None].astype(dtype)
    )


class UniformBall(Multivariate):
    r"""A uniform point in the unit ball of a p-norm, in d dimensions.

    .. math:: f(x) = \frac{\Gamma(1 + d / p)}{(2 \, \Gamma(1 + 1 / p))^d}

    - Support: vectors whose p-norm is at most 1. Draws are floats, with event shape `(d,)`.
    - SciPy: none.
    - Method "projection": generalised normal variables, scaled (Barthe, Guédon, Mendelson and Naor,
      2005).

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        dimension: d, the length of a vector drawn.
        p: The norm's power, from 0.01 to infinity.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.UniformBall(3)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, (x**2).sum(-1).max() <= 1)
        (10000, 3) True
    """

    dimension: int = setting(as_dimension)
    p: Array = parameter(within(0.01, np.inf), default=2.0, kw_only=True, moves_support=True)

    _fills_space = True
    _methods = {"projection": in_stages(_by_projection, lambda law: law.dimension + 1)}

    @property
    def event_shape(self) -> Shape:
        return (self.dimension,)

    def _log_density(self, x: Array) -> Array:
        # Float32 rounding is allowed for.
        total = lax.stop_gradient((abs(x * (1 - 1e-6)) ** self.p[..., None]).sum(-1))
        return jnp.where(
            total > 1 + 1e-6, -jnp.inf, jnp.where(total == total, -self._entropy(), total)
        )

    def _mean(self) -> Array:
        return jnp.zeros(())

    def _variance(self) -> Array:
        step = 1 / self.p[..., None]
        return (
            jnp.exp(
                log_rising(1 + step, 2 * step) - log_rising(1 + self.dimension * step, 2 * step)
            )
            / 3
        )

    def _entropy(self) -> Array:
        return self.dimension * (LOG_2 + log_factorial(1 / self.p)) - log_factorial(
            self.dimension / self.p
        )

    def _divergence(self, other: Self) -> Array:
        return jnp.where(
            (self.p <= other.p) | (self.dimension == 1), other._entropy() - self._entropy(), jnp.inf
        )
