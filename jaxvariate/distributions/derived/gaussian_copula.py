"""The Gaussian copula."""

from collections.abc import Sequence

import numpy as np

from ...core.types import ArrayLike
from ..continuous.normal import Normal
from ..multivariate.multivariate_normal import MultivariateNormal
from ..univariate import Univariate
from .copula import Copula


class GaussianCopula(Copula):
    """Vectors with the given `marginals`, joined as normal variables with this `correlation` are.

    `marginals` is a list of univariate laws, or one whose last batch axis lists them; without it
    they are uniform. The law keeps a `factor` of the correlation.
    """

    _children = ("factor", "marginals")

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
