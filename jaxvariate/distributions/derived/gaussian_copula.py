"""The Gaussian copula."""

from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...extend import Array, Univariate
from ...numerics.probability import magnitude
from ...tracing.types import ArrayLike
from ..continuous.normal import Normal
from ..continuous.uniform import Uniform
from ..multivariate.multivariate_normal import MultivariateNormal
from .copula import Copula


class GaussianCopula(Copula):
    r"""Vectors with given marginal laws, joined as correlated normal variables are.

    .. math::

        f(x) = \frac{\phi_R(z)}{\prod_i \phi(z_i)} \prod_i f_i(x_i), \qquad z_i =
        \Phi^{-1}(F_i(x_i))

    - Support: that of each marginal. Draws are floats, with event shape `(d,)`.
    - SciPy: none.
    - Method "inversion": each marginal's quantile, at the level of its normal variable.

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        correlation: R, on the last two axes. The law keeps a `factor` of it.
        marginals: A list of univariate laws, or one law whose last batch axis lists them. Without
            it they are uniform.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.GaussianCopula([[1, 0.6], [0.6, 1]], [jv.Exponential(), jv.Normal(2)])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.round(x.mean(0), 1))
        (10000, 2) [1. 2.]
    """

    def __init__(
        self, correlation: ArrayLike, marginals: Sequence[Univariate] | Univariate | None = None
    ) -> None:
        self._build(correlation, marginals)

    def _joint(self) -> MultivariateNormal:
        return MultivariateNormal._unchecked(
            loc=np.zeros(self.event_shape, self.factor.dtype), factor=self.factor
        )

    def _margin(self) -> Normal:
        zero = np.zeros((), self.factor.dtype)
        return Normal._unchecked(loc=zero, scale=zero + 1)

    @staticmethod
    def _signed_tail(margin: Normal, z: Array) -> Array:
        tail = 0.5 * lax.erfc(magnitude(z) * 0.5**0.5)
        return jnp.where(z < 0, tail, -tail)

    def _divergence(self, other: Self) -> Array:
        if any(law._listed or type(law.marginals) is not Uniform for law in (self, other)):
            raise TypeError("kl_divergence has a closed form for copulas only without marginals")
        same = (
            (self.marginals.low == other.marginals.low)
            & (self.marginals.high == other.marginals.high)
        ).all()
        return jnp.where(same, self._joint()._divergence(other._joint()), jnp.nan)
